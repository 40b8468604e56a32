"""All sequences on one time line, so that many short ones and one long catalog are the same case."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kstpp.arrays import Floats, Ints, expand_ranges
from kstpp.data.events import EventSequence

WHOLE_WINDOW = 32
"""Events in a window, where all windows are taken at once."""


@dataclass(frozen=True)
class Windows:
    """Stretches of a time line, each with its events `first:stop`."""

    line: "Timeline"
    start: Floats
    end: Floats
    first: Ints
    stop: Ints
    shift: Floats
    """Line time plus this is the sequence's own time."""
    origin: Ints
    """The first event of the window's sequence."""

    def __len__(self) -> int:
        return len(self.start)

    def events(self) -> tuple[Ints, Ints]:
        """The window of each scored event, and its place on the line."""
        home, events = expand_ranges(self.first, self.stop)
        return home[scored := self.line.inside[events]], events[scored]

    def __getitem__(self, rows: Ints | slice) -> "Windows":
        return Windows(
            self.line,
            self.start[rows],
            self.end[rows],
            self.first[rows],
            self.stop[rows],
            self.shift[rows],
            self.origin[rows],
        )


class Timeline:
    def __init__(self, sequences: Sequence[EventSequence], reach: float) -> None:
        """Sequences follow each other with more than `reach` between them, so that none sees another."""
        self.sequences = sequences
        self._windows: dict[int, Windows] = {}
        lengths = np.array([sequence.end - sequence.origin + 2 * reach for sequence in sequences])
        self.shifts = np.array([sequence.origin for sequence in sequences]) - (np.cumsum(lengths) - lengths)
        self.times = np.concatenate([part.times - shift for part, shift in zip(sequences, self.shifts, strict=True)])
        self.locations = np.concatenate([sequence.locations for sequence in sequences])
        self.firsts = np.cumsum([0, *map(len, sequences)])[:-1]
        self.inside = np.concatenate([np.ones(len(p), bool) if p.inside is None else p.inside for p in sequences])
        """The others lie outside the region, and are history only."""
        marks = [sequence.marks for sequence in sequences if sequence.marks is not None]
        self.marks = np.concatenate(marks) if len(marks) == len(sequences) else None

    @cached_property
    def recorded_places(self) -> Floats:
        return np.concatenate([sequence.as_recorded[:, 1:] for sequence in self.sequences])

    def before(self, times: Floats) -> Ints:
        """How many events of the line lie strictly before each time."""
        return np.searchsorted(self.times, times)

    def continues(self, other: "Timeline") -> bool:
        """Whether both are one sequence, and this has the events of the other and perhaps later ones."""
        count = len(other.times)
        if len(self.sequences) != 1 or len(other.sequences) != 1 or self.shifts[0] != other.shifts[0]:
            return False
        ours, theirs = ((line.times, line.locations, line.recorded_places, line.marks) for line in (self, other))
        return all(np.array_equal(a if a is None else a[:count], b) for a, b in zip(ours, theirs, strict=True))  # type: ignore[arg-type]

    def windows(self, size: int) -> Windows:
        """Cut each sequence's scored time, at events, into even parts of at most `size` events."""
        if size not in self._windows:
            self._windows[size] = self._cut(size)
        return self._windows[size]

    def some_windows(self, events: int, rng: np.random.Generator) -> tuple[Windows, float]:
        """All windows, or if they hold far more than so many `events` an even part of them; and their share."""
        count = sum(part.count for part in self.sequences)
        if count <= 1.5 * events:
            return self.windows(WHOLE_WINDOW), 1.0
        windows = self.windows(4)
        wanted = round(len(windows) * events / count)
        chosen = ((np.arange(wanted) + rng.random(wanted)) * len(windows) / wanted).astype(np.int64)
        return windows[chosen], wanted / len(windows)

    def _cut(self, size: int) -> Windows:
        parts, offset = [], 0
        for sequence, shift in zip(self.sequences, self.shifts, strict=True):
            pieces = max(-(-sequence.count // size), 1)
            cuts = offset + sequence.first + np.arange(pieces + 1) * sequence.count // pieces
            edges = np.concatenate([[sequence.start - shift], self.times[cuts[1:-1] - 1], [sequence.end - shift]])
            parts.append((edges[:-1], edges[1:], cuts[:-1], cuts[1:], np.full(pieces, shift), np.full(pieces, offset)))
            offset += len(sequence)
        return Windows(self, *(np.concatenate(column) for column in zip(*parts, strict=True)))
