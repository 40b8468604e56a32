"""The times and places of a real record, paired at random, as the ground on which to plant an influence."""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Bools, Floats
from kstpp.data.changes import MOST_GAPS, find_gaps
from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.simulation.worlds.town import Addresses

_REPEATS = 0.01


@dataclass(frozen=True)
class RealGround:
    """Times count from the start of the record."""

    events: Events

    def __post_init__(self) -> None:
        if len(self.events) != 1:
            raise KstppError("A world is made from one record, and this file has several sequences. Give one of them.")

    @property
    def side(self) -> float:
        return float(np.sqrt(self.events.region.area))

    @property
    def addresses(self) -> Addresses | None:
        """Where places repeat, offspring are recorded at those places too."""
        places, counts = np.unique(self.events[0].as_recorded[:, 1:], axis=0, return_counts=True)
        return Addresses(places, counts.astype(float)) if len(places) < (1 - _REPEATS) * counts.sum() else None

    def contains(self, places: Floats) -> Bools:
        return self.events.region.contains(places)

    def records(self, times: Floats) -> Bools:
        gaps = find_gaps(self.events, MOST_GAPS) - self.events[0].start
        return np.asarray(((times[:, None] <= gaps[:, 0]) | (times[:, None] >= gaps[:, 1])).all(axis=1))

    def ends(self, times: Floats) -> float:
        return self.events.exposure

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """No time and no place is taken twice, unless the record has too few."""
        (part,) = self.events
        when, where = (np.resize(part.first + rng.permutation(part.count), count) for _ in range(2))
        return np.column_stack([np.sort(part.times[when]) - part.start, part.as_recorded[where, 1:]])
