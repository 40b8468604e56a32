"""Hot spots: the events that fall in the riskiest part of the area, by a forecast and by the maps that analysts use."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter

from kstpp.arrays import Floats, Ints
from kstpp.data.events import EventSequence
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.places import Places
from kstpp.simulation.windows import just_before, rows_within

SHARES = (0.01, 0.05, 0.1)
"""Of the region's area."""
CELLS_ACROSS = 60
"""So that the smallest share holds tens of cells."""
SIMPLE_MAPS = {"kde": "a kernel density map", "past_counts": "past counts"}
_WIDTHS = (0.3, 0.5, 0.8, 1.3, 2.0, 3.2, 5.0, 8.0)
"""In cells."""
_MEMORIES = (np.inf, 1 / 3, 1 / 10, 1 / 30, 1 / 100)
"""As shares of the record before the first window."""
_TUNING_WINDOWS, _TUNING_PART = 40, 1 / 3
_TUNED_SHARES = np.linspace(0.01, 0.1, 10)


def hits(expected: Floats, sizes: Floats, observed: Ints, shares: Sequence[float] | Floats = SHARES) -> Floats:
    """The events in the places of the highest density that fill each share of the area.

    `expected` and `sizes` are by place, and `observed` has each event's place. The last place, or the last group of
    tied ones, counts for the part of it that fits.
    """
    density = np.divide(expected, sizes, out=np.full(len(sizes), -1.0), where=sizes > 0)
    levels = np.unique(-density.astype(np.float32), return_inverse=True)[1]
    area, events = np.bincount(levels, sizes), np.bincount(levels[observed], minlength=levels.max() + 1)
    return np.interp(shares, np.append(0, area.cumsum()) / sizes.sum(), np.append(0, events.cumsum()))


def hit_columns(found: Floats, prefix: str = "") -> dict[str, float]:
    return {f"{prefix}hits:{share:g}": float(each) for share, each in zip(SHARES, found, strict=True)}


@dataclass(frozen=True)
class Tuning:
    bandwidth: float
    """The deviation of the Gaussian kernel, in the model's unit of distance."""
    half_life: float | None
    """Of an event's weight. None if all earlier events count alike."""


class SimpleMaps:
    """A kernel density estimate and past counts, each from the events before a window."""

    def __init__(self, sequence: EventSequence, grid: CellGrid, places: Places) -> None:
        self._sequence, self._grid, self._places, self._times = sequence, grid, places, sequence.as_recorded[:, 0]
        self._cells, self._own = (each.of(sequence.as_recorded[:, 1:]) for each in (grid, places))
        bounds, frame = grid.bounds(), grid.domain.frame
        centres = frame.project(np.column_stack([bounds[:, :2].mean(axis=1), bounds[:, 2:].mean(axis=1)]))
        self._of_cells = np.arange(len(grid)) if places is grid else places.of(np.nan_to_num(centres))
        self._narrowing = np.cos(np.radians(bounds[:, 2:].mean())) if frame.geographic else 1.0
        self._side = grid.size * (111.2 if frame.geographic else 1.0)

    def tuned(self, first: float, length: float) -> Tuning:
        """What would have caught the most events in windows of this `length` before `first`."""
        span = max(first - self._sequence.origin, length)
        count = int(np.clip(_TUNING_PART * span / length, 1, _TUNING_WINDOWS))
        starts = np.linspace(first - length, first - max(_TUNING_PART * span, length), count)
        came = [self._own[rows_within(self._sequence, start, start + length)] for start in starts]

        def caught(tuning: Tuning) -> float:
            maps = ((self._density(start, tuning), own) for start, own in zip(starts, came, strict=True) if len(own))
            return sum(hits(each, self._places.sizes, own, _TUNED_SHARES).sum() for each, own in maps)

        memories = [None if np.isinf(memory) else memory * span for memory in _MEMORIES]
        return max((Tuning(width * self._side, memory) for memory, width in product(memories, _WIDTHS)), key=caught)

    def columns(self, start: float, end: float, tuning: Tuning) -> dict[str, float]:
        came, sizes = self._own[rows_within(self._sequence, start, end)], self._places.sizes
        counts = np.bincount(self._own[self._times < just_before(start)], minlength=len(sizes)).astype(float)
        by_density, by_counts = (hits(each, sizes, came) for each in (self._density(start, tuning), counts))
        return hit_columns(by_density, "kde_") | hit_columns(by_counts, "past_counts_")

    def _density(self, start: float, tuning: Tuning) -> Floats:
        """Summed within each place."""
        earlier, grid = self._times < just_before(start), self._grid
        weights = 0.5 ** ((start - self._times[earlier]) / (tuning.half_life or np.inf))
        counts = np.bincount(self._cells[earlier], weights, len(grid)).astype(float).reshape(grid.shape)
        width = tuning.bandwidth / self._side
        density = gaussian_filter(counts, (width / self._narrowing, width), mode="constant", truncate=6).ravel()
        return np.bincount(self._of_cells, density * grid.filled, len(self._places)).astype(float)
