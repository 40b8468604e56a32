"""Axes and colour scales that show a kernel's sharp core and its long tail at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kstpp.arrays import Bools, Floats
from kstpp.data.frame import Frame
from kstpp.evaluation.fields import grid_locations
from kstpp.inference.reach import SECTORS, Effect
from kstpp.models.contract.kernel import KernelModel
from kstpp.report.page.document import Tick
from kstpp.report.page.wording import distance, number


@dataclass(frozen=True)
class Stretch:
    """A map of -limit..limit to -1..1 that is even below `core` and logarithmic above it."""

    core: float
    limit: float

    @classmethod
    def even(cls, limit: float) -> "Stretch":
        return cls(1e3 * limit, limit)

    @property
    def stretched(self) -> bool:
        return self.core < self.limit

    def place(self, values: ArrayLike) -> Floats:
        return np.arcsinh(np.divide(values, self.core)) / np.arcsinh(self.limit / self.core)

    def plane(self, count: int) -> tuple[Floats, Bools]:
        """The offsets (count^2, 2) at the pixels of a square picture, and which of them to show.

        Distance is stretched, not each axis, which would turn circles into squares. The picture is then a disc.
        """
        steps = (2 * np.arange(count) + 1) / count - 1
        places = grid_locations(steps, steps)
        if not self.stretched:
            return places * self.limit, np.ones(len(places), dtype=bool)
        radii = np.maximum(np.hypot(*places.T), 1e-9)
        distances = self.core * np.sinh(radii * np.arcsinh(self.limit / self.core))
        return places * (distances / radii)[:, None], radii <= 1

    def rings(self, frame: Frame, spacing: float = 0.2) -> list[Tick]:
        """Round distances, each placed by its radius as a share of the disc's."""
        values = [value for value in self._round_values(spacing) if value > 0]
        return [
            Tick(float(self.place(each)), distance(each, frame) if frame.geographic else number(each))
            for each in values
        ]

    def ticks(self, spacing: float = 0.2) -> list[Tick]:
        return [Tick(float(self.place(value) + 1) / 2, number(value)) for value in self._round_values(spacing)]

    def _round_values(self, spacing: float) -> list[float]:
        """Round values, the roundest first, no two nearer than `spacing` of half the axis."""
        powers = 10.0 ** np.arange(np.floor(np.log10(self.limit)), np.log10(min(self.core, self.limit)) - 2, -1)
        candidates = np.outer((1, 3) if self.stretched else (1, 5, 2), powers).ravel()
        if not self.stretched:
            step = min(value for value in (*candidates, self.limit) if value >= self.limit * max(spacing, 0.3))
            candidates = step * np.arange(1, 4)
        values = [0.0]
        for value in candidates[candidates <= self.limit * (1 + 1e-9)]:
            if np.abs(self.place(values) - self.place(value)).min() >= spacing * (1 - 1e-3):
                values += [value, -value]
        return sorted(values)


@dataclass(frozen=True)
class KernelView:
    """The part of a kernel that matters in the data."""

    effect: Effect
    offsets: Stretch
    faint: float
    """The size of influence below which a fifth of its effect lies."""

    @classmethod
    def of(cls, model: KernelModel, effect: Effect) -> "KernelView":
        limit = min(1.3 * effect.distance(0.98), float(model.domain.region.sides.max()))
        core = effect.distance(0.1)
        offsets = Stretch(core, limit) if limit > 15 * core else Stretch.even(limit)
        cells = np.nonzero(effect.mass)
        if not len(cells[0]):
            return cls(effect, offsets, model.domain.mean_intensity)
        lag, radius, angle = effect.lag_edges[cells[0]], effect.distance_edges[cells[1]], cells[2] * 2 * np.pi / SECTORS
        sizes = np.abs(model.influence(np.column_stack([lag, radius * np.cos(angle), radius * np.sin(angle)])))
        return cls(effect, offsets, float(np.quantile(sizes, 0.2, weights=effect.mass[cells], method="inverted_cdf")))

    def lags(self, count: int) -> Floats:
        """From zero to the end of the effect, closest together at first."""
        quick, last = self.effect.lag(0.05), self.effect.lag(0.98)
        return quick * np.expm1(np.linspace(0, np.log1p(last / quick), count))

    def colours(self, values: Floats) -> Stretch:
        top = float(np.abs(values).max()) or self.faint
        return Stretch(float(np.clip(self.faint, top * 1e-8, top / 4)), top)
