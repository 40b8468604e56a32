"""The exact GP kernel at millions of scattered lags, in blocks that fit the cache, with a hand-written gradient.

Pairs are taken in order of lag, so that a block needs only the band of inducing lags within the kernel's extent.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, blocks
from kstpp.gp.axis import Axis
from kstpp.gp.grid import GridGP
from kstpp.models.kstpp.paper.slabs import lag_weights

_PAIRS_A_BLOCK = 2048


class _AtPairs(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        axes: tuple[Axis, ...],
        bands: list[tuple[slice, slice]],
        positions: Tensor,
        weights: Tensor,
        *rest: Tensor,
    ) -> Tensor:
        """`rest` is the whiteners of x and y, then the three log length-scales."""
        values, by_lag_scale = positions.new_empty(2, positions.shape[1])
        by_y = positions.new_empty(len(values), axes[2].size)
        for rows, band in bands:
            distances = axes[0].distances(positions[0, rows])[:, band]
            t = axes[0].kernel(distances)
            x, y = (axes[i].covariance(positions[i, rows]) @ rest[i - 1] for i in (1, 2))
            planes = (x @ weights[:, band].flatten(1)).view(*t.shape, -1)
            # One pass over the planes gives the value and, for the backward pass, two of its derivatives.
            lines = torch.stack([t, axes[0].kernel.stretch(distances, t)], dim=1) @ planes
            values[rows], by_lag_scale[rows] = (lines * y[:, None]).sum(dim=2).T
            by_y[rows] = lines[:, 0]
        ctx.save_for_backward(positions, weights, by_lag_scale, by_y, *rest[:2])
        ctx.axes, ctx.bands = axes, bands
        return values

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Any:
        positions, weights, by_lag_scale, by_y, *whiteners = ctx.saved_tensors
        lag_axis, *axes = ctx.axes
        by_weights, by_whiteners = torch.zeros_like(weights), [torch.zeros_like(whitener) for whitener in whiteners]
        by_scales = [upstream @ by_lag_scale, upstream.new_zeros(()), upstream.new_zeros(())]
        for rows, band in ctx.bands:
            t = lag_axis.kernel(lag_axis.distances(positions[0, rows])[:, band]) * upstream[rows, None]
            distances = [axis.distances(positions[1 + i, rows]) for i, axis in enumerate(axes)]
            covariances = [axis.kernel(distance) for axis, distance in zip(axes, distances, strict=True)]
            x, y = (covariance @ whitener for covariance, whitener in zip(covariances, whiteners, strict=True))
            outer = (t[:, :, None] * y[:, None, :]).flatten(1)
            by_weights[:, band].flatten(1).addmm_(x.T, outer)
            if not any(ctx.needs_input_grad[4:]):
                continue
            for i, by_basis in enumerate((outer @ weights[:, band].flatten(1).T, by_y[rows] * upstream[rows, None])):
                by_whiteners[i].addmm_(covariances[i].T, by_basis)
                stretch = axes[i].kernel.stretch(distances[i], covariances[i])
                by_scales[1 + i] += (by_basis @ whiteners[i].T).flatten() @ stretch.flatten()
        return None, None, None, by_weights, *by_whiteners, *by_scales


def at_pairs(gp: GridGP, lags: Floats) -> Tensor:
    """`gp.at(lags)`: (P, 3) -> (P,)."""
    lag_axis, weights = gp.axes[0], lag_weights(gp).contiguous()
    extent = lag_axis.kernel.extent(weights) * math.exp(lag_axis.log_lengthscale.item())
    cells = np.clip(lag_axis.span.fraction(lags[:, 0]), 0, 1) * (lag_axis.size - 1)
    order = np.argsort((cells * 8).astype(np.int16), kind="stable")
    bands = []
    for rows in blocks(len(order), _PAIRS_A_BLOCK):
        within = cells[order[rows]]
        bands.append((rows, slice(max(math.floor(within.min() - extent + 1), 0), math.ceil(within.max() + extent) + 1)))
    positions = torch.stack([axis.positions(lags[order, i]) for i, axis in enumerate(gp.axes)])
    whiteners = [axis.whitener().to(weights) for axis in gp.axes[1:]]
    values = _AtPairs.apply(gp.axes, bands, positions, weights, *whiteners, *(axis.log_lengthscale for axis in gp.axes))
    return torch.empty_like(values).index_copy(0, torch.as_tensor(order, device=values.device), values)
