"""The share of any radial density that falls inside a polygon.

Seen from the density's centre, that share is the integral of F(distance) d(angle) / 2 pi along the boundary, where F
is the share within a distance. Interpolating F between fixed radii turns it into weights that no parameter changes.
"""

from functools import lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray

from kstpp.arrays import Floats, blocks, expand_ranges
from kstpp.data.region import Region
from kstpp.integration.gauss import gauss_legendre

_STEP = 0.2
_LOG_RADII = _STEP * np.arange(-58, 3)
_PANEL = 0.6
_OUTLINE_TOLERANCE = 5e-5
_EDGES_A_BLOCK = 1 << 14


def diameter(region: Region) -> float:
    return float(np.hypot(*region.sides))


def boundary_radii(region: Region) -> Floats:
    return diameter(region) * np.exp(_LOG_RADII)


def boundary_weights(region: Region, centres: Floats) -> NDArray[np.float32]:
    """The matrix (N, radii) whose product with F(`boundary_radii`) is the share inside, to about 1e-4."""
    starts, directions, lengths = _edges(region)
    weights = np.empty((len(centres), len(_LOG_RADII)), dtype=np.float32)
    for rows in blocks(len(centres), _EDGES_A_BLOCK // len(starts)):
        to_start = (starts - centres[rows, None]) / diameter(region)
        along = np.vecdot(to_start, directions)
        across = to_start[..., 0] * directions[:, 1] - to_start[..., 1] * directions[:, 0]
        weights[rows] = _integrate(along, along + lengths / diameter(region), across)
    return weights


def _integrate(near: Floats, far: Floats, across: Floats) -> Floats:
    """With position = height sinh(v) along an edge, the distance is height cosh(v) and d(angle) is dv / cosh(v)."""
    count, edges = across.shape
    heights = np.maximum(np.abs(across.ravel()), 1e-12)
    signs = np.sign(across.ravel()) * (heights > 1e-12)
    low, high = np.arcsinh(near.ravel() / heights), np.arcsinh(far.ravel() / heights)
    panels = np.maximum(np.ceil((high - low) / _PANEL), 1).astype(np.int64)
    edge, panel = expand_ranges(np.zeros_like(panels), panels)
    width = ((high - low) / panels)[edge]
    nodes, steps = gauss_legendre(low[edge] + panel * width, low[edge] + (panel + 1) * width, 2)
    stretch = np.cosh(nodes)
    angles = signs[edge, None] * steps / (2 * np.pi * stretch)
    position = np.clip((np.log(heights[edge, None] * stretch) - _LOG_RADII[0]) / _STEP, 1, len(_LOG_RADII) - 2.5)
    u = position % 1
    cubic = (u * (1 - u) * (u - 2) / 6, (u * u - 1) * (u - 2) / 2, u * (u + 1) * (2 - u) / 2, u * (u * u - 1) / 6)
    cell = ((edge // edges * len(_LOG_RADII))[:, None] + position.astype(np.int64) - 1).ravel()
    size = count * len(_LOG_RADII)
    parts = [np.bincount(cell + shift, (angles * basis).ravel(), size) for shift, basis in enumerate(cubic)]
    return np.sum(parts, axis=0).reshape(count, -1)


@lru_cache(maxsize=16)
def _edges(region: Region) -> tuple[Floats, Floats, Floats]:
    """The start, direction and length of each edge, with the inside on its left."""
    outline = region.outline.simplify(_OUTLINE_TOLERANCE * np.sqrt(region.area))
    oriented = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(outline) if part.area > 0]
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(oriented)]
    starts = np.concatenate([ring[:-1] for ring in rings])
    steps = np.concatenate([np.diff(ring, axis=0) for ring in rings])
    lengths = np.hypot(*steps.T)
    real = lengths > 0
    return starts[real], steps[real] / lengths[real, None], lengths[real]
