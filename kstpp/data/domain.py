"""What a model remembers of its training data: region, units and natural scales."""

import logging
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.covariates.checks import check_events
from kstpp.data.covariates.fields import Covariates
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.data.traits import Category, Trait, aligned, summarise, trait_from_json
from kstpp.errors import KstppError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MarkSummary:
    name: str
    mean: float
    deviation: float
    quantiles: tuple[float, ...]
    """At evenly spaced probabilities from 0 to 1."""

    @property
    def median(self) -> float:
        return float(np.median(self.quantiles))


@dataclass(frozen=True)
class Domain:
    region: Region
    frame: Frame
    gap: float
    """Observed time per event: the natural unit of time."""
    span: float
    """The longest sequence, history included."""
    mark: MarkSummary | None = None
    covariates: Covariates | None = field(default=None, kw_only=True)
    types: Category | None = None
    traits: tuple[Trait, ...] = ()
    """Of the further marks."""

    def __repr__(self) -> str:
        return (
            f"Domain({self.region.area:,.4g} square {self.frame.space_unit}, {self.span:,.4g} {self.frame.time_unit})"
        )

    @classmethod
    def of(cls, train: Events) -> "Domain":
        if train.count == 0 or train.exposure <= 0:
            raise KstppError("The training data has no events, or no length in time. Check the file and the split.")
        mark = None
        if train.mark is not None:
            marks = np.concatenate([sequence.marks for sequence in train if sequence.marks is not None])
            quantiles = tuple(np.quantile(marks, np.linspace(0, 1, 201)).tolist())
            mark = MarkSummary(train.mark, float(marks.mean()), float(marks.std()), quantiles)
        span = max(sequence.end - sequence.origin for sequence in train)
        given = train.covariates and train.covariates.scaled_to([(part.start, part.end) for part in train])
        gap = float(train.exposure / train.count)
        return cls(train.region, train.frame, gap, float(span), mark, *summarise(train), covariates=given)

    @property
    def mean_intensity(self) -> float:
        return 1 / (self.gap * self.region.area)

    def align(self, events: Events) -> Events:
        """Express `events` in this frame and region. Events outside the region are left out, with a notice."""
        for what, ours, theirs in (
            ("dates", self.frame.dated, events.frame.dated),
            ("longitude and latitude", self.frame.geographic, events.frame.geographic),
        ):
            if ours != theirs:
                fitted, given = (what, "plain numbers") if ours else ("plain numbers", what)
                raise KstppError(f"The model was fitted on {fitted}, but these events have {given}. Use one form.")
        events = aligned(events, self.mark.name if self.mark else None, self.types, self.traits)
        if self.mark is not None and events.mark is None:
            name = self.mark.name
            raise KstppError(f"The model uses the mark {name!r}. Read the events with mark={name!r}.")
        moved = [self._reproject(sequence, events.frame) for sequence in events]
        kept = [sequence.within(self.region) for sequence in moved]
        notices = events.notices
        if lost := sum(map(len, moved)) - sum(map(len, kept)):
            notices += (f"{lost:,} events outside the model's region were left out; a wider --region keeps them.",)
            log.warning(notices[-1])
        events = replace(events, sequences=tuple(kept), region=self.region, frame=self.frame, notices=notices)
        check_events(events := replace(events, covariates=self.covariates))
        return events

    def _reproject(self, sequence: EventSequence, frame: Frame) -> EventSequence:
        if frame.centre == self.frame.centre:
            return sequence

        def moved(points: Floats) -> Floats:
            return np.column_stack([points[:, 0], self.frame.project(frame.unproject(points[:, 1:]))])

        recorded = None if sequence.recorded is None else moved(sequence.recorded)
        outside = None if sequence.outside is None else self._reproject(sequence.outside, frame)
        return replace(sequence, points=moved(sequence.points), recorded=recorded, outside=outside)

    def to_json(self) -> dict[str, Any]:
        mark = None if self.mark is None else asdict(self.mark)
        units = self.frame.to_json()
        stored = {"region": self.region.to_json(), "units": units, "gap": self.gap, "span": self.span, "mark": mark}
        if self.types is not None or self.traits:
            stored |= {"types": self.types and asdict(self.types), "traits": [asdict(each) for each in self.traits]}
        return stored if self.covariates is None else stored | {"covariates": self.covariates.to_json()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Domain":
        frame, mark = Frame.from_json(stored["units"]), stored["mark"]
        summary = mark and MarkSummary(**mark | {"quantiles": tuple(mark["quantiles"])})
        types = Category.from_json(stored["types"]) if stored.get("types") else None
        traits = tuple(map(trait_from_json, stored.get("traits", ())))
        return cls(Region.from_json(stored["region"]), frame, stored["gap"], stored["span"], summary, types, traits)
