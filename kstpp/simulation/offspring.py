"""About how many candidates an event proposes, by mark and lag, for any `KernelModel`.

It is known before any is drawn, so that an event with a billion offspring costs no memory.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import map_coordinates

from kstpp.arrays import Floats
from kstpp.models.contract.kernel import KernelModel

_LEVELS, _LAGS, _OFFSETS = 10, 48, 72
_SHORTEST_GAPS = 1e-8
_NEAREST = 1e-6
_GOLDEN = (5**0.5 - 1) / 2


class ExpectedOffspring:
    """The integral of the kernel's positive part over the plane and up to a lag, in a table."""

    def __init__(self, model: KernelModel, marks: tuple[float, float] | None, longest: float) -> None:
        longest = max(min(longest, model.reach), 2 * _SHORTEST_GAPS * model.domain.gap)
        self.lags = np.geomspace(min(_SHORTEST_GAPS * model.domain.gap, 1e-4 * longest), longest, _LAGS)
        self.levels = np.zeros(1) if marks is None else np.linspace(marks[0], marks[1], _LEVELS)
        offsets, areas = _spiral(float(np.hypot(*model.domain.region.sides)))
        grid = np.column_stack([self.lags.repeat(_OFFSETS), np.tile(offsets, (_LAGS, 1))])
        values = [model.kernel(grid, None if marks is None else np.full(len(grid), level)) for level in self.levels]
        rates = np.reshape(values, (-1, _LAGS, _OFFSETS)).clip(0) @ areas
        totals = cumulative_trapezoid(rates * self.lags, np.log(self.lags), initial=0)
        # Strengths grow about exponentially with the mark, so that part is interpolated in logarithms.
        self.log_totals = np.log(totals[:, -1] + 1e-300)
        self.shares = totals / np.exp(self.log_totals)[:, None]

    def total(self, marks: Floats) -> Floats:
        return np.exp(np.interp(marks, self.levels, self.log_totals))

    def between(self, marks: Floats, low: Floats, high: Floats) -> Floats:
        """The candidates that each event proposes at lags from `low` to `high`."""
        level = np.interp(marks, self.levels, np.arange(len(self.levels)))
        steps = np.log(np.maximum([low, high], self.lags[0]) / self.lags[0]) / np.log(self.lags[1] / self.lags[0])
        first, last = (map_coordinates(self.shares, [level, step], order=1, mode="nearest") for step in steps)
        return self.total(marks) * (last - first).clip(0)


def _spiral(farthest: float) -> tuple[Floats, Floats]:
    """Offsets (S, 2) and areas (S,) that are even in log distance, as kernels are narrow and have long tails."""
    step = -np.log(_NEAREST) / _OFFSETS
    distances = farthest * np.exp(-step * (np.arange(_OFFSETS) + 0.5))
    offsets = distances * np.exp(2j * np.pi * _GOLDEN * np.arange(_OFFSETS))
    return np.column_stack([offsets.real, offsets.imag]), 2 * np.pi * step * distances**2
