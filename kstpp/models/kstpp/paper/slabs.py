"""The exact GP kernel summed over a history, at many times and on one spatial grid.

The nodes are the same at all times, so each source's two spatial bases are contracted just once, into a slab
(inducing lag, node). What is left is a causal sum of lag covariances times slabs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.gp.axis import Axis
from kstpp.gp.grid import GridGP
from kstpp.gp.kernels import SquaredExponential

_TIMES_A_BLOCK = 96
_SOURCES_A_BLOCK = 96
_LARGEST_STATE = 1 << 24


@dataclass(frozen=True)
class Lags:
    """Rows of times (T, K), each of which sees the first `seen` of the `sources`, up to a lag of `reach`."""

    times: Floats
    seen: Ints
    sources: Floats
    reach: float

    def tiles(self, axis: Axis) -> Iterator[tuple[slice, slice, Tensor, Tensor]]:
        """Rows, sources, and the distances to and covariances with the inducing lags: (rows * K, sources * M)."""
        for rows in blocks(len(self.times), _TIMES_A_BLOCK // self.times.shape[1]):
            times, seen = self.times[rows, :, None], self.seen[rows, None, None]
            first = int(np.searchsorted(self.sources, times.min() - self.reach))
            for block in blocks(seen.max() - first, _SOURCES_A_BLOCK):
                columns = slice(first + block.start, first + block.stop)
                lags = times - self.sources[columns]
                distances = axis.distances(axis.positions(lags))
                covariances = axis.kernel(distances)
                visible = (np.arange(columns.start, columns.stop) < seen) & (lags <= self.reach)
                if not visible.all():
                    covariances *= torch.as_tensor(visible[..., None]).to(covariances)
                yield rows, columns, distances.flatten(2).flatten(0, 1), covariances.flatten(2).flatten(0, 1)


class _CausalSum(torch.autograd.Function):
    """For any kernel, in tiles that fit the cache. The backward pass computes its tiles again, to save memory."""

    @staticmethod
    def forward(ctx: Any, slabs: Tensor, log_lengthscale: Tensor, axis: Axis, lags: Lags) -> Tensor:
        ctx.save_for_backward(slabs)
        ctx.axis, ctx.lags = axis, lags
        total = slabs.new_zeros(*lags.times.shape, slabs.shape[2])
        for rows, columns, _, covariances in lags.tiles(axis):
            total[rows].flatten(0, 1).addmm_(covariances, slabs[columns].flatten(0, 1))
        return total

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Any:
        (slabs,) = ctx.saved_tensors
        by_slabs, by_lengthscale = torch.zeros_like(slabs), slabs.new_zeros(())
        for rows, columns, distances, covariances in ctx.lags.tiles(ctx.axis):
            block = upstream[rows].flatten(0, 1)
            by_slabs[columns].flatten(0, 1).addmm_(covariances.T, block)
            if ctx.needs_input_grad[1]:
                by_covariances = block @ slabs[columns].flatten(0, 1).T
                by_lengthscale += by_covariances.flatten() @ ctx.axis.kernel.stretch(distances, covariances).flatten()
        return by_slabs, by_lengthscale, None, None


class _Prefixes(torch.autograd.Function):
    """The sums of the first `seen[i]` rows. Whole rows are added at a time, far quicker than `cumsum` on axis 0."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor, seen: Ints) -> Tensor:
        ctx.count, ctx.seen = len(rows), torch.as_tensor(seen, device=rows.device)
        sums = rows.new_empty(len(rows) + 1, *rows.shape[1:])
        parts = sums.unbind()
        parts[0].zero_()
        for row, before, after in zip(rows.unbind(), parts, parts[1:], strict=False):
            torch.add(before, row, out=after)
        return sums[ctx.seen] if len(seen) != len(sums) or (np.diff(seen) != 1).any() else sums

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Any:
        sums = upstream.new_zeros(ctx.count + 1, *upstream.shape[1:]).index_add_(0, ctx.seen, upstream)
        for later, earlier in pairwise(sums.unbind()[:0:-1]):
            earlier += later
        return sums[1:], None


def _running_sum(slabs: Tensor, axis: Axis, lags: Lags) -> Tensor | None:
    """The same sum in time linear in the events, or None where that cannot be done.

    A Gaussian in t - t_n is the convolution of two narrower ones, in t - s and s - t_n, and the trapezoid rule over s
    gives it to rounding error. So each source adds to one state on a grid of s, and each time reads that state.
    """
    if not isinstance(axis.kernel, SquaredExponential) or lags.times.max() - lags.sources[0] > lags.reach:
        return None
    origin, extent = lags.times.min(), axis.kernel.extent(slabs)
    lengthscale = axis.log_lengthscale.exp()
    step, margin = float(lengthscale.detach()) * 2.8 / extent, float(lengthscale.detach()) * extent / math.sqrt(2)
    count = math.ceil((axis.span.fraction(lags.times.max() - origin) * (axis.size - 1) + 2 * margin) / step) + 1
    if count * len(slabs) * slabs.shape[2] > _LARGEST_STATE:
        return None
    grid = torch.arange(count, dtype=slabs.dtype, device=slabs.device) * step - margin
    writing = axis.kernel(math.sqrt(2) * axis.distances(grid - axis.positions(lags.sources - origin)[:, None]))
    reading = axis.kernel((axis.positions(lags.times - origin)[..., None] - grid) * (math.sqrt(2) / lengthscale))
    states = _Prefixes.apply(writing @ slabs, lags.seen)
    return (reading * (step * math.sqrt(2 / math.pi) / lengthscale)) @ states


def causal_sum(gp: GridGP, lags: Lags, locations: Floats, x: Floats, y: Floats) -> Tensor:
    """The summed influence of sources at `locations`, at each time and each node of x by y: (T, K, nx * ny)."""
    lag_axis, x_axis, y_axis = gp.axes
    count = len(locations)
    if not count:
        return gp.whitened.new_zeros(*lags.times.shape, len(x) * len(y))
    along_x = x_axis.basis((x - locations[:, :1]).ravel())
    along_y = y_axis.basis((y - locations[:, 1:]).ravel()).view(count, len(y), -1)
    partial = (along_x @ lag_weights(gp).flatten(1)).view(count, len(x) * lag_axis.size, -1)
    slabs = (partial @ along_y.mT).view(count, len(x), -1, len(y)).transpose(1, 2).flatten(2)
    total = _running_sum(slabs, lag_axis, lags)
    return _CausalSum.apply(slabs.contiguous(), lag_axis.log_lengthscale, lag_axis, lags) if total is None else total


def lag_weights(gp: GridGP) -> Tensor:
    """The coefficients of the x basis, the lag covariances and the y basis, in that order of axes.

    Unlike the whitened basis, the covariances are local. Along one axis alone float32 still holds their weights.
    """
    coefficients = gp.coefficients()
    return gp.axes[0].whitener().to(coefficients) @ coefficients.transpose(0, 1)
