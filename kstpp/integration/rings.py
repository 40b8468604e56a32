"""A function of lag and distance that is constant on rings, so that it can be integrated and drawn from exactly."""

from functools import cached_property

import numpy as np

from kstpp.arrays import Floats, Ints, blocks
from kstpp.integration.sampled import Choice, locate

_RINGS_A_BAND = 6


class Rings:
    def __init__(self, lag_edges: Floats, squared_radii: Floats, heights: Floats) -> None:
        """`heights[i, j]` holds from `lag_edges[i]` and `squared_radii[j]` to the next of each."""
        self.lag_edges, self.squared_radii, self.heights = lag_edges, squared_radii, heights
        self._rings = Choice(heights * np.pi * np.diff(squared_radii))
        self.rates = self._rings.totals
        """The integral over the plane, in each cell of lag."""
        self._cumulative = np.concatenate([[0.0], np.cumsum(self.rates * np.diff(lag_edges))])

    @cached_property
    def bands(self) -> "list[Rings]":
        """The same function, cut by distance into parts."""
        cuts = blocks(self.heights.shape[1], _RINGS_A_BAND)
        return [Rings(self.lag_edges, self.squared_radii[c.start : c.stop + 1], self.heights[:, c]) for c in cuts]

    def mass_until(self, lags: Floats) -> Floats:
        """The integral over the plane and over all lags up to each of `lags`."""
        return np.interp(lags, self.lag_edges, self._cumulative)

    def lags_at(self, masses: Floats) -> tuple[Ints, Floats]:
        """The inverse of `mass_until`, as cells and lags."""
        cells, within = locate(self._cumulative, masses)
        return cells, self.lag_edges[cells] + within * np.diff(self.lag_edges)[cells]

    def draw_offsets(self, cells: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        """Offsets (P, 2) in proportion to the function at the given cells of lag, and its heights there (P,)."""
        ring, within = self._rings.draw(cells, uniforms[:, 0])
        radius = np.sqrt(self.squared_radii[ring] + within * np.diff(self.squared_radii)[ring])
        angle = (2 * np.pi * uniforms[:, 1]).astype(np.float32)
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), self.heights[cells, ring]
