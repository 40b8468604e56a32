"""The summed influence at fixed points, as a cheap function of the kernel's parameters.

It is exact in the radial profile, up to interpolation. In directions and marks it holds near where it was made.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.gp.grid import GridGP
from kstpp.gp.kronecker import mode_products
from kstpp.models.kstpp.background.term import Factors
from kstpp.models.kstpp.pairs.binning import count_pairs, octave_knots
from kstpp.models.kstpp.pairs.sparse import SparseRows, compressed
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.torch_backend import counting, serves
from kstpp.models.kstpp.torch_backend.tiles import Points
from kstpp.models.kstpp.triggering.directions import Harmonics
from kstpp.models.kstpp.triggering.levels import MarkLevels
from kstpp.models.kstpp.triggering.local_density import pair_factors
from kstpp.models.kstpp.triggering.warped import WarpedKernel

_KNOTS = 28, 22
_TURNING_KNOTS = 7, 8
_POINTS_A_BLOCK, _POINTS_A_SPARSE_BLOCK = 4096, 16_384
_KNOTS_AN_OCTAVE, _FEWEST_KNOTS, _NEGLIGIBLE_LAG = 3.5, 10, 1e-5
_MARK_MOVES = (2.5, 0.7)
"""How far the log strength and the log range of a mark may go before the pairs must be counted again."""


class CountedInfluence:
    @torch.no_grad()
    def __init__(
        self,
        kernel: WarpedKernel,
        pairs: Pairs,
        levels: MarkLevels,
        weights: Floats | None = None,
        only_total: bool = False,
    ) -> None:
        """With `weights` on the points, only weighted sums of them are kept. That serves an integral without a link.

        `only_total` gives up `slopes` and the rows of `radial`, so that the counts at many points can be kept sparse.
        """
        self.kernel, profile, table = kernel, kernel.profile, levels.table()
        scales = kernel.support.lag_scale, kernel.support.offset_scale
        extents = [span.high / scale for span, scale in zip(profile.spans, scales, strict=True)]
        sizes = _KNOTS
        if kernel.marks is None and kernel.support.wide_lag < _NEGLIGIBLE_LAG * kernel.support.max_lag:
            # A local kernel needs no knots beyond its radius, and a million events have no room for them.
            extents[1] = min(extents[1], kernel.support.core_radius / scales[1])
            sizes = _KNOTS[0], int(np.clip(_KNOTS_AN_OCTAVE * np.log2(1 + extents[1]), _FEWEST_KNOTS, _KNOTS[1]))
        knots, rates = zip(*map(octave_knots, extents, sizes), strict=True)
        self.lags, self.radii = (scale * each for scale, each in zip(scales, knots, strict=True))
        self._bases = {
            gp: [gp.axes[0].basis(self.lags), gp.axes[1].basis(self.radii)]
            for gp in profile.modules()
            if isinstance(gp, GridGP)
        }
        self._harmonics = kernel.directions if isinstance(kernel.directions, Harmonics) else None
        waves = 0
        if self._harmonics is not None:
            gp, waves = self._harmonics.gp, 2 * self._harmonics.count
            coarse = zip(gp.axes, scales, map(octave_knots, extents, _TURNING_KNOTS), strict=False)
            self._bases[gp] = [axis.basis(scale * each[0]) for axis, scale, each in coarse]
            self._bases[gp].append(torch.eye(waves).to(table.values))
        size, shape = profile.pieces(self._values, self.lags[:, None], self.radii)[0], self.shape()
        shapes = sizes, (*_TURNING_KNOTS, waves), (3, sum(kernel.mark_knots))
        positions, factors = torch.as_tensor(levels.positions).to(size), pair_factors(kernel.local_density, size)
        tables = [profile.height * table.strength, table.shrink, positions, size, shape, factors]
        count = partial(_count, tables, rates, shapes)
        self.radial: Any
        self._turning: Any
        if only_total and len(pairs.times) > _POINTS_A_SPARSE_BLOCK and not serves(size):
            self.radial, self._turning, marked = _sparse(count, pairs)
        else:
            radial, turning, marked = count(pairs) if weights is None else _summed(count, pairs, weights)
            self.radial, self._turning = radial.flatten(1), turning.flatten(1)
        self._marked = marked
        if kernel.by_marks:
            self._first_logs = self._mark_logs()
            # The knots of each mark hold every pair once.
            self._shares = marked[:, 1] / marked[:, 1, : kernel.mark_knots[0]].sum(1, keepdim=True).clamp_min(1e-30)
            self._surplus = marked[:, 0] - self._shares * (self.radial @ shape.flatten())[:, None]

    def shape(self) -> Tensor:
        """The kernel over its envelope, averaged over directions: (lags, radii)."""
        size, signed, dip = self.kernel.profile.pieces(self._values, self.lags[:, None], self.radii)
        return size * self.kernel.profile.floored(signed) - dip

    def total(self) -> Tensor:
        total = self.radial @ self.shape().flatten()
        if knots := self.kernel.mark_knots:
            stronger, wider = self.mark_moves()
            # The factor follows a large change of strength. The surplus makes the slope right where signs are mixed.
            for shares, own in zip(self._shares.split(knots, dim=1), stronger.split(knots), strict=True):
                total = total * (1 + shares @ own.expm1())
            total = total + self._surplus @ stronger + self._marked[:, 2] @ wider
        if self._harmonics is not None:
            total = total + self._turning @ self._values(self._harmonics.gp).flatten()
        return total

    def by_range(self, rows: slice) -> tuple[Tensor, Tensor]:
        """`radii` are in units of each source's range. These are some log ranges, and each point's shares of them."""
        if self.kernel.marks is None:
            return self.radial.new_zeros(1), self.radial.new_ones(len(self.radial[rows]), 1)
        return self.kernel.marks.logs_at_knots()[1], self._shares[rows, : self.kernel.mark_knots[0]]

    def overstep(self) -> float:
        """How far the marks' factors have moved since the pairs were counted, where 1 is as far as the counts hold."""
        if not self.kernel.by_marks:
            return 0.0
        return max(float(own.abs().max()) / most for own, most in zip(self.mark_moves(), _MARK_MOVES, strict=True))

    def mark_moves(self) -> Tensor:
        """How far the log strength and the log range have gone since the pairs were counted: (2, knots)."""
        return self._mark_logs() - self._first_logs

    def _mark_logs(self) -> Tensor:
        return torch.cat([each.logs_at_knots() for each in self.kernel.by_marks], dim=1)

    @torch.no_grad()
    def slopes(self, rows: Ints) -> list[Factors]:
        """The derivatives of `total` at some points, in the order of the kernel's blocks."""
        radial = self.radial[rows]
        slopes = [
            radial @ each
            for each in self.kernel.profile.slopes(self._values, self._dense, self.lags[:, None], self.radii)
        ]
        if self._harmonics is not None:
            slopes.append(self._turning[rows] @ self._dense(self._harmonics.gp))
        by_logs = self._marked[rows][:, ::2]
        for marks in self.kernel.by_marks:
            own, by_logs = by_logs.tensor_split([sum(marks.sizes)], dim=2)
            slopes += [own.flatten(1) @ each for each in marks.slopes_at_knots()]
        return [[each] for each in slopes]

    def _values(self, gp: GridGP) -> Tensor:
        return mode_products(gp.coefficients(), self._bases[gp])

    def _dense(self, gp: GridGP) -> Tensor:
        """The GP's values at the knots, by its whitened coefficients."""
        dense = gp.log_amplitude.exp().view(1, 1)
        for basis in self._bases[gp]:
            dense = torch.kron(dense, basis.contiguous())
        return dense


def _summed(count: Callable[[Pairs], list[Tensor]], pairs: Pairs, weights: Floats) -> list[Tensor]:
    """One row for each block of points."""
    parts = [
        [torch.tensordot(torch.as_tensor(weights[rows]).to(each), each, 1) for each in count(pairs[rows])]
        for rows in blocks(len(weights), _POINTS_A_BLOCK) or [slice(0)]
    ]
    return [torch.stack(each) for each in zip(*parts, strict=True)]


def _sparse(count: Callable[[Pairs], list[Tensor]], pairs: Pairs) -> tuple[SparseRows, SparseRows, Tensor]:
    parts = (count(pairs[rows]) for rows in blocks(len(pairs.times), _POINTS_A_SPARSE_BLOCK))
    kept = [(compressed(radial), compressed(turning), marked) for radial, turning, marked in parts]
    radial, turning, marked = map(list, zip(*kept, strict=True))
    return SparseRows(radial), SparseRows(turning), torch.cat(marked)


def _count(
    tables: list[Tensor],
    rates: tuple[float, ...],
    shapes: tuple[tuple[int, ...], ...],
    pairs: Pairs,
) -> list[Tensor]:
    like, sizes = tables[0], [(len(pairs.times), *shape) for shape in shapes]
    if serves(like):
        found = [like.new_zeros(size) for size in sizes]
        counting.count_pairs(Points.of(pairs, like), tables, rates, found)
        return found
    counts, arrays = [np.zeros(size, np.float32) for size in sizes], (part.float().cpu().numpy() for part in tables)
    points = pairs.times, *pairs.places, pairs.ranges, np.float32(pairs.core_radius**2)
    sources = pairs.source_times, *pairs.source_places, pairs.source_levels, pairs.source_traits
    count_pairs(points, sources, (*arrays, *map(np.float32, rates)), *counts)
    return [torch.as_tensor(part).to(like) for part in counts]
