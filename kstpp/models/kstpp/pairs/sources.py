"""Finds the earlier events that act on a point: all recent ones, and the old ones that are near it."""

from typing import Any

import numpy as np

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.region import Region
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.timeline import Timeline
from kstpp.models.kstpp.triggering.support import Support

MOST_CELLS_A_SIDE = 1 << 14
_POINTS_A_BLOCK = 1 << 16


class Sources:
    """The events of a time line in time order and, for a long memory, once more in order of grid cell and time.

    Either way the events that a point needs lie in a few runs, which binary search finds.
    """

    def __init__(self, line: Timeline, support: Support, levels: Ints, traits: Ints, region: Region) -> None:
        self.line, self.levels, self.traits, self.support = line, levels, traits, support
        corner, sides = region.corner, region.sides
        self._corner, self._centre = corner, corner + sides / 2
        order = np.arange(len(line.times))
        self._keys: Ints | None = None
        self._copies: dict[object, Any] = {}
        if support.wide_lag < support.max_lag:
            self._cell = max(support.core_radius, sides.max() / MOST_CELLS_A_SIDE)
            self._shape = (sides // self._cell).astype(np.int64) + 3
            keys = self._cells(line.locations) * (len(order) + 1) + order
            self._keys = np.sort(keys)
            order = np.concatenate([order, np.argsort(keys)])
        self._times = line.times[order] / support.lag_scale
        self._places = self._scaled(line.locations[order])
        self._levels, self._traits = levels[order].astype(np.int32), traits[order].astype(np.uint8)

    def recent(self, times: Floats, seen: Ints) -> Ints:
        """The first of the events that still act at any distance."""
        return np.minimum(self.line.before(times - self.support.wide_lag), seen)

    def pairs(self, times: Floats, locations: Floats, seen: Ints) -> Pairs:
        """For points in line time that know the first `seen` events of the line."""
        support, recent = self.support, self.recent(times, seen)
        ranges = np.empty((len(times), 1 if self._keys is None else 10, 2), dtype=np.int64)
        ranges[:, 0, 0], ranges[:, 0, 1] = recent, seen
        if self._keys is not None:
            for rows in blocks(len(times), _POINTS_A_BLOCK):
                ranges[rows, 1:] = self._old(self._keys, times[rows], locations[rows], recent[rows])
        core = support.core_radius / support.offset_scale
        scaled = times / support.lag_scale, self._scaled(locations), ranges
        return Pairs(*scaled, self._times, self._places, self._levels, core, self._traits, self._copies)

    def _old(self, known: Ints, times: Floats, locations: Floats, recent: Ints) -> Ints:
        """The ranges of the older sources in the nine cells around each point."""
        count = len(known)
        old = np.stack([np.minimum(self.line.before(times - self.support.max_lag), recent), recent], axis=1)
        around = (np.arange(-1, 2)[:, None] * self._shape[1] + np.arange(-1, 2)).ravel()
        keys = self._cells(locations)[:, None] * (count + 1) + old
        # Searching in the order of the keys is several times quicker than at random.
        order = np.argsort(keys[:, 1])
        found = np.empty((len(times), len(around), 2), dtype=np.int64)
        found[order] = np.searchsorted(known, keys[order].T[:, None] + around[:, None] * (count + 1)).T
        return count + found

    def _scaled(self, locations: Floats) -> np.ndarray:
        return np.ascontiguousarray(((locations - self._centre) / self.support.offset_scale).T, dtype=np.float32)

    def _cells(self, locations: Floats) -> Ints:
        # A margin of one cell all round keeps the neighbours of a cell from wrapping into the next column.
        cells = np.clip((locations - self._corner) / self._cell, 0, self._shape - 3).astype(np.int64) + 1
        return cells[:, 0] * self._shape[1] + cells[:, 1]
