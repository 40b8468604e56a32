"""Sums of the tabulated kernel over pairs, and their gradients, as `pairs/compiled.py` has them.

The gradient is written out: autograd would keep dozens of tensors for each pair.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from kstpp.arrays import Floats
from kstpp.models.kstpp.pairs.table import Pairs, Table
from kstpp.models.kstpp.torch_backend.ragged import upload
from kstpp.models.kstpp.torch_backend.tiles import Points, Tiles, index_slope, knot_index, split, spread

Slope = Callable[[slice, Tensor, Tensor], Tensor]
"""The loss's derivative by the summed influence at some points, given that and the summed rings there."""
_MARGIN = 1e-4


@dataclass(frozen=True)
class Heights:
    """The rings from which nodes were drawn, with the marks' factors as they were then."""

    values: Tensor
    """(lag cells, ring cells + 1). The last column is zero, and stands for all that lies beyond."""
    strength: Tensor
    shrink: Tensor

    @classmethod
    def of(cls, rings: Floats, table: Table) -> "Heights":
        values = pad(upload(rings, table.values.device).to(table.values), (0, 1))
        return cls(values, table.strength.detach(), table.shrink.detach())


class LookUp:
    """The table at the pairs of one block."""

    def __init__(self, table: Table, tiles: Tiles) -> None:
        self._table, self._tiles = table, tiles
        along, across, side = table.lag_knots, table.offset_knots, table.values.shape[1]
        self._strides, edge = (side * side, side, 1), across.cells - _MARGIN
        self._offsets = tiles.offsets if tiles.levels is None else tiles.offsets * tiles.by_level(table.shrink)
        self._lag_cells, late = split(knot_index(tiles.lags, along.per_octave, along.cells - _MARGIN))
        away = knot_index(self._offsets.abs(), across.per_octave, edge)
        self._factors = torch.maximum(*away).lt_(edge).mul_(tiles.counted).mul_(tiles.by_level(table.strength))
        (x, y), (right, up) = split(away.copysign_(self._offsets).add_(across.cells))
        # Floats hold these whole numbers exactly, and are quicker.
        self._cells = y.add_(x, alpha=side).add_(self._lag_cells, alpha=side * side).long().view(-1)
        self._shares = late, right, up
        flat = table.values.view(-1)
        # The four spatial corners, interpolated in lag.
        self._corners = [
            flat[corner:]
            .index_select(0, self._cells)
            .lerp_(flat[corner + side * side :].index_select(0, self._cells), late.view(-1))
            .view_as(late)
            for corner in (0, 1, side, side + 1)
        ]
        a, b, c, d = self._corners
        self._sides = torch.lerp(a, b, up), torch.lerp(c, d, up)
        self.values = torch.lerp(*self._sides, right).mul_(self._factors)

    def rings(self, heights: Heights) -> Tensor:
        tiles, knots = self._tiles, self._table.ring_knots
        squares = tiles.squares if tiles.levels is None else tiles.squares * tiles.by_level(heights.shrink.square())
        cells = knot_index(squares, knots.per_octave, knots.cells).floor_().add_(self._lag_cells, alpha=knots.cells + 1)
        found = heights.values.view(-1).index_select(0, cells.int().view(-1)).view_as(cells).mul_(tiles.counted)
        return found.mul_(tiles.by_level(heights.strength))

    def add_gradient(self, slopes: Tensor, by_values: Tensor, by_logs: Tensor) -> None:
        """Given the loss's `slopes` at the points. `by_logs` is by the log strength and log shrink of each level."""
        tiles, (_, right, _) = self._tiles, self._shares
        slopes = slopes.index_select(0, tiles.point)[:, None]
        weights = self._factors * slopes
        if tiles.levels is not None:
            a, b, c, d = self._corners
            slope_x, slope_y = index_slope(self._offsets, self._table.offset_knots.per_octave)
            widening = slope_x.mul_(self._sides[1] - self._sides[0]).addcmul_(slope_y, (b - a).lerp_(d - c, right))
            by_logs[0].scatter_add_(0, tiles.levels, (self.values * slopes).view(-1))
            by_logs[1].scatter_add_(0, tiles.levels, widening.mul_(weights).view(-1))
        spread(by_values, self._cells, weights, list(zip(self._strides, self._shares, strict=True)))


@torch.no_grad()
def sweep(
    table: Table, points: Points, heights: Heights, slope: Slope | None = None, positive: bool = False
) -> tuple[Tensor, Tensor, list[Tensor]]:
    """At each point the sum of the kernel and that of the rings; and the gradients by the table's three tensors.

    A block holds all pairs of its points. So their `slope` is known at once, and no pair is kept or visited again.
    """
    table = replace(table, values=table.values.contiguous())
    totals, rings = table.values.new_zeros(2, len(points.times))
    by_values = table.values.new_zeros(0 if slope is None else table.values.numel())
    by_logs = table.values.new_zeros(2, len(table.strength))
    for tiles in points.tiles(marked=len(table.strength) > 1):
        found, rows = LookUp(table, tiles), tiles.rows
        totals[rows] = tiles.by_point(found.values.clamp_min(0) if positive else found.values)
        rings[rows] = tiles.by_point(found.rings(heights))
        if slope is not None:
            found.add_gradient(slope(rows, totals[rows], rings[rows]), by_values, by_logs)
        del found  # Or two blocks would be held at once.
    if slope is None:
        return totals, rings, []
    return totals, rings, [by_values.view_as(table.values), by_logs[0] / table.strength, by_logs[1] / table.shrink]


class _SumPairs(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, arguments: tuple[Table, Points, Heights], positive: bool, *_: Tensor) -> Tensor:
        ctx.arguments = arguments
        return torch.stack(sweep(*arguments, positive=positive)[:2])

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Any:
        table, points, heights = ctx.arguments
        return None, None, *sweep(table, points, heights, lambda rows, *_: upstream[0, rows])[2]


def sum_pairs(table: Table, pairs: Pairs, rings: Floats, positive: bool = False) -> tuple[Tensor, Floats]:
    """As `compiled.sum_pairs`, for points that the host has chosen."""
    arguments = table, Points.of(pairs, table.values), Heights.of(rings, table)
    total, density = _SumPairs.apply(arguments, positive, table.values, table.strength, table.shrink)
    return total.detach() if positive else total, density.detach().cpu().double().numpy()
