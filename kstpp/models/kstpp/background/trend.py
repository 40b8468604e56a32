"""trend(t): the slow rise and fall of the whole region."""

from typing import Self

import numpy as np
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.splits import ENOUGH_SEQUENCES
from kstpp.gp.grid import GridGP
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.lattice import along, as_tensor, knots_between, slopes_of
from kstpp.models.kstpp.background.random_effects import has_dated
from kstpp.models.kstpp.background.slow import SlowTerm
from kstpp.models.kstpp.background.term import Factors, Spots
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_LAYERS = ((6, 0.3), (18, 0.1), (66, 0.05))
"""Inducing points and first amplitude. Each layer shrinks on its own, so the evidence chooses the smoothness."""
_LEAST_WANDER = 0.05**2
"""Over one training period. A level that has been steady may still move."""
_LEAST_AFTER_UPDATE = 1 / 3
"""Of the first amplitudes, for the same reason."""
_SETTLING, _STRETCHES = 0.15, 8
_LEAST_TREND, _CLEAR_TREND = 0.1, 0.01


class Trend(SlowTerm):
    name, varies = "trend", "time"
    lengthscale, knots = 1.5, 261

    def __init__(self, anchored: bool = False) -> None:
        """No layer of an `anchored` trend vanishes, so a slow covariate always has it to compete with."""
        super().__init__()
        self._anchor = float(anchored)
        self.lay_out()

    def make_layers(self) -> list[GridGP]:
        return [GridGP([self.time_axis(size)], first) for size, first in _LAYERS]

    def extend(self, events: Events, since: float) -> None:
        super().extend(events, since)
        for gp in self.gps:
            gp.widen(_LEAST_AFTER_UPDATE * gp.first_amplitude)

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        return cls(has_dated(domain)) if settings.trend else None

    def prepare(self, spots: Spots) -> Tensor:
        return as_tensor(self.progress(spots.times), self.gps[0].whitened)

    def log_value(self, prepared: Tensor, beneath: Tensor) -> Tensor:
        return along(self._table(), prepared)

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> float:
        return float(knots_between(self._table(), self.progress(np.array([start, end]))).max())

    def blocks(self) -> list[Block]:
        return [Block(gp.whitened, gp, delay=depth, anchor=self._anchor) for depth, gp in enumerate(self.gps)]

    def slopes(self, prepared: Tensor, beneath: Tensor) -> list[Factors]:
        return [slopes_of(gp, prepared[:, None]) for gp in self.gps]

    def wander(self, places: Floats) -> Floats:
        rate = sum(gp.amplitude**2 * (gp.axes[0].size - 1) / self.lengthscale for gp in self.gps) + _LEAST_WANDER
        return np.full((len(places),) * 2, rate)

    def _table(self) -> Tensor:
        return sum((gp.on_knots() for gp in self.gps[1:]), self.gps[0].on_knots())


def share_a_trend(repeats: Events) -> bool:
    """Whether repeats of one experiment rise and fall together, once they have settled.

    They begin with no history, so influence alone moves their early rate. A trend would take that from the kernel.
    """
    from scipy.stats import friedmanchisquare  # Slow to import, and seldom needed.

    start, end = np.median([(part.start, part.end) for part in repeats], axis=0)
    edges = np.linspace(start + _SETTLING * (end - start), end, _STRETCHES + 1)
    counts = [np.histogram(part.times, edges)[0] for part in repeats if part.start <= start and part.end >= end]
    if len(counts) < ENOUGH_SEQUENCES:
        return True
    totals = np.sum(counts, axis=0)
    large = np.ptp(totals) > _LEAST_TREND * totals.mean()
    return bool(large and friedmanchisquare(*np.transpose(counts)).pvalue < _CLEAR_TREND)
