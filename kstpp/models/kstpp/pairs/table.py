"""The tabulated kernel, and the pairs of points and earlier events over which it is summed.

The sums are in `compiled.py` for the CPU, and in `torch_backend/sums.py` for other devices.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from kstpp.arrays import Floats, Ints
from kstpp.models.kstpp.triggering.knots import Knots


@dataclass(frozen=True)
class Table:
    """f(lag, offset) = strength * values(lag, offset * shrink), with both factors set by the source's mark level."""

    values: Tensor
    """(lag knots, signed offset knots, signed offset knots); interpolated trilinearly, and zero outside."""
    strength: Tensor
    shrink: Tensor
    lag_knots: Knots
    offset_knots: Knots
    ring_knots: Knots
    """On the squared distance."""

    def interpolate(self, lags: Tensor, offsets: Tensor) -> Tensor:
        """(P,), (P, 2) -> (P,)"""
        along = self.lag_knots.index(lags) / self.lag_knots.cells
        across = offsets.sign() * self.offset_knots.index(offsets.abs()) / self.offset_knots.cells
        grid = torch.stack([across[:, 1], across[:, 0], 2 * along - 1], dim=1)
        values = grid_sample(self.values[None, None], grid[None, None, None], align_corners=True).flatten()
        return values * ((along < 1) & (across.abs() < 1).all(dim=1))


@dataclass(frozen=True)
class Pairs:
    """Points, sources, and which sources each point sees. Times and places are in units of the kernel's scales."""

    times: Floats
    places: np.ndarray
    """(2, P) float32."""
    ranges: Ints
    """(P, R, 2) of first and stop. The first range holds the recent sources, the others old ones near the point."""
    source_times: Floats
    source_places: np.ndarray
    source_levels: np.ndarray
    core_radius: float
    """Old sources count within this distance only."""
    source_traits: np.ndarray
    """(sources, GPs) of `LocalDensity`; without one, there are no columns."""
    copies: dict[object, Any] = field(default_factory=dict)
    """The sources on each device to which they have gone."""

    def __getitem__(self, rows: slice) -> "Pairs":
        """Some of the points."""
        places = np.ascontiguousarray(self.places[:, rows])
        return replace(self, times=self.times[rows], places=places, ranges=self.ranges[rows])
