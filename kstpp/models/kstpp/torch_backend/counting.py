"""The pair counts of whole passes, as `pairs/binning.py` has them."""

import torch
from torch import Tensor

from kstpp.models.kstpp.pairs.binning import NEGLIGIBLE
from kstpp.models.kstpp.torch_backend.tiles import Points, Tiles, index_slope, knot_index, split, spread

_MARGIN = 1e-4


@torch.no_grad()
def count_pairs(points: Points, tables: list[Tensor], rates: tuple[float, ...], counts: list[Tensor]) -> None:
    """`tables` are as `pairs/binning.py` has them; `counts` are its `radial`, `turning` and `marked`."""
    strength, shrink, positions, size, shape, factors = tables
    lags, radii = counts[0].shape[1:]
    for tiles in points.tiles(marked=len(strength) > 1):
        radial, turning, marked = (each[tiles.rows] for each in counts)
        distance = tiles.squares.sqrt()
        radius = distance * tiles.by_level(shrink)
        wide = 1 + radius.square()
        weight = tiles.counted * tiles.by_level(strength) / ((1 + tiles.lags) * wide)
        if tiles.traits is not None:
            weight *= tiles.local_density(factors)
        u, v = knot_index(tiles.lags, rates[0], lags - 1 - _MARGIN), knot_index(radius, rates[1], radii - 1 - _MARGIN)
        cell, late, far = _cell(u.clone(), v.clone(), radii)
        if tiles.levels is not None:
            inner, outer = _in_lag(shape, cell, late)
            value = weight * torch.lerp(inner, outer, far)
            widening = -2 * value / wide - weight * (outer - inner) * index_slope(radius, rates[1])
            for own in positions.T:
                knot, high = split(tiles.by_level(own))
                for channel, amount in enumerate((value.clone(), value.abs(), widening.clone())):
                    _add(marked, tiles, knot.long() + channel * marked.shape[2], amount, [(1, high)])
        if turning.numel():
            tapered = weight * torch.lerp(*_in_lag(size, cell, late), far)
            tapered *= (tapered >= NEGLIGIBLE) * radius / wide.sqrt()
            coarse = u * ((turning.shape[1] - 1) / (lags - 1)), v * ((turning.shape[2] - 1) / (radii - 1))
            _add_waves(turning, tiles, tiles.offsets / distance.clamp_min(1e-30), tapered, *coarse)
        _add(radial, tiles, cell, weight, [(radii, late), (1, far)])


def _add_waves(turning: Tensor, tiles: Tiles, directions: Tensor, weight: Tensor, u: Tensor, v: Tensor) -> None:
    (radii, waves), (dx, dy) = turning.shape[2:], directions
    cell, late, far = _cell(u, v, radii)
    cosine, sine = weight, torch.zeros_like(weight)
    for harmonic in range(0, waves, 2):
        cosine, sine = cosine * dx - sine * dy, sine * dx + cosine * dy
        for channel, wave in enumerate((cosine, sine), harmonic):
            _add(turning, tiles, cell * waves + channel, wave.clone(), [(radii * waves, late), (waves, far)])


def _cell(u: Tensor, v: Tensor, radii: int) -> tuple[Tensor, Tensor, Tensor]:
    (i, late), (j, far) = split(u), split(v)
    return j.add_(i, alpha=radii).long(), late, far


def _in_lag(table: Tensor, cell: Tensor, late: Tensor) -> tuple[Tensor, Tensor]:
    """At the inner and the outer radius of each cell."""
    radii = table.shape[1]
    inner, outer = (torch.lerp(table.take(each), table.take(each + radii), late) for each in (cell, cell + 1))
    return inner, outer


def _add(out: Tensor, tiles: Tiles, cell: Tensor, weight: Tensor, axes: list[tuple[int, Tensor]]) -> None:
    spread(out.view(-1), (cell + tiles.point[:, None] * out.stride(0)).view(-1), weight, axes)
