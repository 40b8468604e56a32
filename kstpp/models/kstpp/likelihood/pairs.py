"""Sums of a tabulated kernel over pairs of points and earlier events, in portable torch.

On the CPU the compiled loops of `compiled.py` do the same, and are tested against this.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample
from torch.utils.checkpoint import checkpoint

from kstpp.arrays import Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.models.kstpp.influence.knots import Knots

_PAIRS_A_BLOCK = 1 << 20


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
    """(sources, GPs) of `Crowding`; without one, there are no columns."""


def sum_pairs(table: Table, pairs: Pairs, rings: Floats, positive: bool = False) -> tuple[Tensor, Floats]:
    """At each point, the sum of the kernel (or its positive part) and that of `rings`."""
    totals, densities = [table.values.new_zeros(0)], [np.zeros(0)]
    for rows in blocks_by_cost(np.diff(pairs.ranges).sum(axis=(1, 2)) + 1, _PAIRS_A_BLOCK):
        # Each block is computed again in the backward pass, so that memory does not grow with the number of pairs.
        total, density = checkpoint(_sum_block, table, pairs, rows, rings, positive, use_reentrant=False)
        totals.append(total)
        densities.append(density.cpu().numpy())
    return torch.cat(totals), np.concatenate(densities)


def _sum_block(table: Table, pairs: Pairs, rows: slice, rings: Floats, positive: bool) -> tuple[Tensor, Tensor]:
    ranges = pairs.ranges[rows]
    slot, source = expand_ranges(ranges[..., 0].ravel(), ranges[..., 1].ravel())
    owner, column = np.divmod(slot, ranges.shape[1])
    point, recent, level = (
        torch.as_tensor(part, device=table.values.device)
        for part in (owner, column == 0, pairs.source_levels[source].astype(np.int64))
    )
    lags = torch.as_tensor(pairs.times[rows][owner] - pairs.source_times[source]).to(table.values).clamp_min(0)
    offsets = torch.as_tensor((pairs.places[:, rows][:, owner] - pairs.source_places[:, source]).T).to(table.values)
    counted = recent | (offsets.square().sum(dim=1) <= pairs.core_radius**2)
    offsets = offsets * table.shrink[level, None]
    values = table.strength[level] * table.interpolate(lags, offsets) * counted
    empty = values.new_zeros(len(ranges))
    with torch.no_grad():
        cell = table.lag_knots.index(lags).long().clamp_max(rings.shape[0] - 1)
        ring = table.ring_knots.index(offsets.square().sum(dim=1)).long()
        heights = torch.as_tensor(rings).to(values)[cell, ring.clamp_max(rings.shape[1] - 1)]
        density = empty.index_add(0, point, table.strength[level] * heights * (counted & (ring < rings.shape[1])))
    return empty.index_add(0, point, values.clamp_min(0) if positive else values), density
