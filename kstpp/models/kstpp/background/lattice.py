"""Tables on an even lattice over the region's rectangle, which are bilinear between their knots."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from kstpp.arrays import Floats
from kstpp.data.region import Region
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.kernels import KernelName
from kstpp.models.kstpp.background.term import CELLS, Factors


def map_axes(
    region: Region, sizes: tuple[int, ...], kernels: tuple[KernelName, ...], lengthscale: float, knots: tuple[int, ...]
) -> list[Axis]:
    spans = Span(region.x0, region.x1), Span(region.y0, region.y1)
    layout = zip(spans, sizes, kernels, knots, strict=True)
    return [Axis(s, size, kernel, lengthscale, np.linspace(s.low, s.high, n)) for s, size, kernel, n in layout]


def unit_square(region: Region, places: Floats) -> Floats:
    """From -1 to 1 across the region's rectangle."""
    return 2 * (places - region.corner) / region.sides - 1


def look_up(table: Tensor, coordinates: Tensor) -> Tensor:
    """A table of two or three axes at (P, axes) coordinates from -1 to 1. Beyond them it is constant."""
    grid = coordinates.view(*(1,) * table.dim(), -1, table.dim())
    turned = table.permute(*range(table.dim())[::-1])[None, None]
    return grid_sample(turned, grid, padding_mode="border", align_corners=True).flatten()


def along(table: Tensor, coordinates: Tensor) -> Tensor:
    """The first axis of a table at (P,) coordinates from -1 to 1."""
    position = (coordinates.clamp(-1, 1) + 1) * ((len(table) - 1) / 2)
    low = position.long().clamp_max(len(table) - 2)
    within = (position - low).view(-1, *(1,) * (table.dim() - 1))
    return torch.lerp(table.index_select(0, low), table.index_select(0, low + 1), within)


def slopes_of(gp: GridGP, coordinates: Tensor) -> Factors:
    """The derivative of the GP's table at (P, axes) coordinates, by its whitened coefficients."""
    first, *rest = (along(axis.knot_basis(), each) for axis, each in zip(gp.axes, coordinates.T, strict=True))
    return [first * gp.amplitude, *rest]


def knots_between(table: Tensor, ends: Floats) -> Tensor:
    """The part of the first axis that interpolation uses between two coordinates."""
    low, high = (ends + 1) * (len(table) - 1) / 2
    return table[int(low) : int(np.ceil(high)) + 1]


def cell_maxima(table: Floats) -> Floats:
    """The largest knot in or around each cell of the raster, which interpolation cannot exceed: (CELLS, CELLS)."""
    for _ in range(2):
        edges = np.linspace(0, len(table) - 1, CELLS + 1)
        spans = zip(np.floor(edges[:-1]).astype(int), np.ceil(edges[1:]).astype(int) + 1, strict=True)
        table = np.stack([table[first:stop].max(axis=0) for first, stop in spans], axis=1)
    return table


def as_tensor(values: Floats, like: Tensor) -> Tensor:
    return torch.as_tensor(np.require(values, requirements=["C", "W"])).to(like)
