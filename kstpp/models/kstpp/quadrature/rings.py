"""Functions on rings that follow the tabulated kernel: one to sample its integral, one to bound it for thinning."""

import numpy as np
import torch

from kstpp.arrays import Floats
from kstpp.integration.rings import Rings
from kstpp.models.kstpp.pairs.table import Table
from kstpp.models.kstpp.triggering.kernel import Influence
from kstpp.models.kstpp.triggering.warped import WarpedKernel

_DIRECTIONS = 12
_ENVELOPE_SHARE = 0.15


def proposal(influence: WarpedKernel, table: Table, unit: float) -> Rings:
    """About |f| on each ring, plus some of the envelope so that the fit also learns where f is still zero."""
    support, squared = influence.support, table.ring_knots.values
    radii = np.sqrt((squared[1:] + squared[:-1]) / 2)
    points = radii[:, None] * np.exp(2j * np.pi * (np.arange(_DIRECTIONS) + 0.25) / _DIRECTIONS)
    knots = table.offset_knots.signed_values
    rows, columns = (
        torch.as_tensor(np.searchsorted((knots[1:] + knots[:-1]) / 2, part), device=table.values.device)
        for part in (points.real, points.imag)
    )
    heights = table.values.detach()[:, rows, columns].abs().mean(dim=-1).cpu().double().numpy()
    lags = support.lag_scale * table.lag_knots.values
    heights += _ENVELOPE_SHARE * influence.profile.envelope(lags[:, None], support.offset_scale * radii)
    # The outermost rings lie mostly outside the region, where draws would be wasted.
    heights *= 1 / (1 + (2.5 * radii / knots[-1]) ** 4)
    heights = (heights[1:] + heights[:-1]) / 2
    core = support.core_radius / support.offset_scale * float(table.shrink.detach().max())
    heights[np.ix_(lags[:-1] >= support.wide_lag, squared[:-1] > core**2)] = 0
    return _rings(influence, unit * heights)


def ceiling(influence: Influence, table: Table, unit: float) -> Rings:
    """At least f on each ring. Interpolation never exceeds a cell's corners, but the GP itself may."""
    values = table.values.detach()
    highest = values
    for axis, size in enumerate(values.shape):
        highest = torch.maximum(highest.narrow(axis, 0, size - 1), highest.narrow(axis, 1, size - 1))
    if not influence.is_its_table:
        # Linear interpolation errs by an eighth of the second difference along each axis. Allow four times that.
        bends = [torch.diff(values, n=2, dim=axis).abs().amax(dim=(1, 2)) for axis in range(3)]
        highest = highest + sum(bend.max() for bend in bends) / 2
    cells = highest.clamp_min(0).flatten(1).T.contiguous().cpu().numpy()
    knots = np.abs(table.offset_knots.signed_values)
    nearest, farthest = (
        (part[:, None] ** 2 + part**2).ravel()
        for part in (np.minimum(knots[1:], knots[:-1]), np.maximum(knots[1:], knots[:-1]))
    )
    edges = table.ring_knots.values
    touched = (nearest <= edges[1:, None]) & (farthest >= edges[:-1, None])
    heights = np.column_stack([cells[ring].max(axis=0, initial=0) for ring in touched])
    return _rings(influence, unit * heights.astype(float))


def _rings(influence: Influence, heights: Floats) -> Rings:
    support = influence.support
    lag_edges = support.lag_scale * influence.lag_knots.values
    return Rings(lag_edges, support.offset_scale**2 * influence.ring_knots.values, heights)
