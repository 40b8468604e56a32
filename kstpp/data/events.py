"""Event sequences with their windows of observation."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints, Values
from kstpp.data.covariates.fields import Covariates
from kstpp.data.dates import show_day
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError

_MOMENT = 1e-6
"""Days. A window that ends at midnight does not hold the next day."""


@dataclass(frozen=True, eq=False)
class EventSequence:
    """Events in time order, scored on the window `start..end`. Those before `start` are history only."""

    points: Floats
    """(N, 3) of t, x, y."""
    start: float
    end: float
    marks: Floats | None = None
    """(N,) numbers that describe the events, such as magnitudes."""
    name: str = ""
    rows: Ints | None = None
    """(N,) the line or record of each event in the file that it came from."""
    recorded: Floats | None = None
    """(N, 3) the points as the file gave them, before ties and repeats were jittered. None if nothing moved."""
    types: Values | None = None
    """(N,) each event's type, as text."""
    traits: dict[str, Values] = field(default_factory=dict)
    """Further marks by name, each (N,) of numbers or of text."""
    outside: "EventSequence | None" = None
    """Events just beyond the region's edge. They are never scored, but they trigger events inside."""
    inside: Bools | None = None
    """(N,) which events lie in the region, if this is a sequence `with_outside`."""

    def __post_init__(self) -> None:
        place = f"Sequence {self.name!r}" if self.name else "The sequence"
        if self.points.ndim != 2 or self.points.shape[1] != 3:
            raise KstppError(f"{place} has shape {self.points.shape}. Give an (N, 3) array of t, x, y.")
        if not np.isfinite(self.points).all() or (self.marks is not None and not np.isfinite(self.marks).all()):
            raise KstppError(f"{place} holds NaN or infinity. Remove those events, or read it with read_events.")
        if (np.diff(self.times) < 0).any():
            raise KstppError(f"{place} is not in time order. Sort it, or read it with read_events.")
        if not self.start <= self.end or (len(self) and self.times[-1] > self.end):
            raise KstppError(f"{place} does not fit its window {self.start:g}..{self.end:g}. Give a later end.")

    def __repr__(self) -> str:
        return f"EventSequence({self.name!r}: {self.count:,} events, after {self.first:,} of history)"

    def __len__(self) -> int:
        """The number of events, history included."""
        return len(self.points)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.points, dtype=dtype, copy=copy)

    @property
    def times(self) -> Floats:
        return self.points[:, 0]

    @property
    def locations(self) -> Floats:
        return self.points[:, 1:]

    @property
    def as_recorded(self) -> Floats:
        """(N, 3). Within one cell of rounding, these times need not be in order."""
        return self.points if self.recorded is None else self.recorded

    @property
    def first(self) -> int:
        """The index of the first scored event."""
        return int(np.searchsorted(self.times, self.start))

    @property
    def count(self) -> int:
        """The number of scored events."""
        return len(self) - self.first

    @property
    def origin(self) -> float:
        """When observation began, history included."""
        return min(self.start, float(self.times[0])) if len(self) else self.start

    def seen_before(self, times: Floats) -> Ints:
        """How many events lie strictly before each time."""
        return np.searchsorted(self.times, times)

    def select(self, keep: slice | Bools) -> "EventSequence":
        """The same window with some of the events."""
        marks, recorded = (None if part is None else part[keep] for part in (self.marks, self.recorded))
        rows, types, inside = (None if part is None else part[keep] for part in (self.rows, self.types, self.inside))
        points, traits = self.points[keep], {name: values[keep] for name, values in self.traits.items()}
        described = {"marks": marks, "rows": rows, "recorded": recorded, "types": types, "inside": inside}
        return replace(self, points=points, traits=traits, **described)  # type: ignore[arg-type]

    def from_mark(self, least: float) -> "EventSequence":
        """With the marks from `least` up, outside too."""
        assert self.marks is not None
        outside = None if self.outside is None else self.outside.from_mark(least)
        return replace(self.select(self.marks >= least), outside=outside)

    @cached_property
    def with_outside(self) -> "EventSequence":
        """All that can trigger an event within the window, in one row. It has no types.

        The further marks of the events outside are NaN.
        """
        if self.outside is None:
            return self
        parts = self, self.outside.select(self.outside.times < self.end)
        points, recorded = (
            np.concatenate(each) for each in zip(*((p.points, p.as_recorded) for p in parts), strict=True)
        )
        order = np.argsort(points[:, 0], kind="stable")
        marks = None if self.marks is None else np.concatenate([np.asarray(part.marks) for part in parts])[order]
        lacking = np.full(len(parts[1]), np.nan)
        traits = {name: np.append(values, lacking)[order] for name, values in self.traits.items()}
        row = EventSequence(points[order], self.start, self.end, marks, self.name, traits=traits)
        return replace(row, recorded=recorded[order], inside=order < len(self))

    def within(self, region: Region) -> "EventSequence":
        """Those of its own events that lie just beyond `region` join the ones outside."""
        if (kept := region.contains(self.locations)).all():
            return self
        every = self.with_outside
        beyond = every.select(region.borders(every.locations))
        outside = EventSequence(beyond.points, self.start, self.end, beyond.marks) if len(beyond) else None
        return replace(self.select(kept), outside=outside)

    def window(self, start: float, end: float) -> "EventSequence":
        """Score `start..end` only, with earlier events as history. An event at a cut belongs to the later window."""
        stop = len(self) if end >= self.end else int(np.searchsorted(self.times, end))
        return replace(self.select(slice(stop)), start=start, end=end)


@dataclass(frozen=True, eq=False)
class Events:
    """Independent sequences in one region. One long catalog is a single sequence."""

    sequences: tuple[EventSequence, ...]
    region: Region
    frame: Frame = field(default_factory=Frame)
    mark: str | None = None
    """The name of the mark that the sequences carry."""
    resolution: tuple[float, float] = (0.0, 0.0)
    """The time and the distance below which the records say nothing, because they were rounded; 0 if exact."""
    notices: tuple[str, ...] = ()
    """What reading changed or left out, with counts."""
    covariates: Covariates | None = None
    """What a fit on these events is told of their places and times. No part of the digest, nor of stored events."""
    type: str | None = None
    """The name of the column of types."""
    traits: tuple[str, ...] = ()
    """The names of the marks beyond the first numeric one."""
    about: tuple[str, ...] = ()
    """What counts as an event, and on which clock, in sentences. Not stored."""

    def __len__(self) -> int:
        return len(self.sequences)

    def __iter__(self) -> Iterator[EventSequence]:
        return iter(self.sequences)

    def __getitem__(self, index: int) -> EventSequence:
        return self.sequences[index]

    def __repr__(self) -> str:
        several = f" in {len(self):,} sequences" * (len(self) != 1)
        return f"Events({self.count:,} events{several}{', ' + self.period if len(self) else ''})"

    @property
    def period(self) -> str:
        """Its first and its last day, or time."""
        first, last = min(part.start for part in self), max(part.end for part in self)
        last = max(last - _MOMENT * self.frame.dated, first)
        return f"{show_day(first, self.frame)} to {show_day(last, self.frame)}"

    def to_frame(self) -> pd.DataFrame:
        """The scored events as they were recorded, in the user's dates and coordinates."""
        tables = []
        for index, part in enumerate(self):
            table = self.frame.table(part.as_recorded).round({"longitude": 8, "latitude": 8})
            table.insert(0, "sequence", part.name or str(index))
            described = {self.mark: part.marks, self.type: part.types} | {key: part.traits[key] for key in self.traits}
            more = {key + "_" * (key in table): values for key, values in described.items() if key is not None}
            tables.append(table.assign(**more)[part.first :])
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    @property
    def count(self) -> int:
        """The number of scored events."""
        return sum(sequence.count for sequence in self)

    @property
    def exposure(self) -> float:
        """The total length of the scored windows."""
        return sum(sequence.end - sequence.start for sequence in self)

    def scored_points(self, recorded: bool = False) -> Floats:
        """The scored events of all sequences, (count, 3); if `recorded`, as the file gave them."""
        parts = ((part.as_recorded if recorded else part.points)[part.first :] for part in self)
        return np.concatenate([np.empty((0, 3)), *parts])

    def with_sequences(self, sequences: Iterable[EventSequence]) -> "Events":
        return replace(self, sequences=tuple(sequences))

    def untyped(self) -> "Events":
        """As a model sees them that knows neither types nor further marks."""
        return replace(self, type=None, traits=())

    def digest(self) -> str:
        """A SHA-256 of the events, their windows, region and units."""
        header = [self.region.to_json(), self.frame.to_json(named=False), self.mark, self.resolution]
        digest = hashlib.sha256(json.dumps(header).encode())
        for sequence in self:
            for part in ([len(sequence), sequence.start, sequence.end], sequence.points, sequence.marks):
                if part is not None:
                    digest.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
            described = {name: sequence.traits[name].tolist() for name in self.traits}
            if self.type is not None and sequence.types is not None:
                described[self.type] = sequence.types.tolist()
            if described:
                digest.update(json.dumps(described).encode())
        return digest.hexdigest()
