"""Exact Poisson draws from KSTPP's background and from the positive part of its kernel, each by thinning a bound."""

from collections.abc import Callable, Iterator

import numpy as np

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.integration.raster import Raster
from kstpp.integration.rings import Rings
from kstpp.models.kstpp.influence.crowding import Pieces

_CANDIDATES_A_BLOCK = 1 << 19
_FEW_CANDIDATES, _MANY_CANDIDATES = 8, 10_000
_MOST_OFFSPRING = 30_000_000


def draw_under_raster(
    region: Region,
    heights: Floats,
    intensity: Callable[[Floats], Floats],
    window: tuple[float, float],
    copies: int,
    rng: np.random.Generator,
) -> Floats:
    """A Poisson draw at `copies` times `intensity`, which `heights` bound over the region's rectangle: (K, 3)."""
    raster, rate = Raster(region, heights), float(heights.mean() * region.sides.prod())
    kept = [np.empty((0, 3))]
    for block in blocks(int(rng.poisson(copies * (window[1] - window[0]) * rate)), _CANDIDATES_A_BLOCK):
        count = block.stop - block.start
        points = np.column_stack([rng.uniform(*window, count), raster.draw(rng.random((count, 2)))])
        points = points[region.contains(points[:, 1:])]
        kept.append(points[rng.random(len(points)) * rate * raster.density(points[:, 1:]) < intensity(points)])
    return np.concatenate(kept)


def draw_under_rings(
    rings: Rings, low: Floats, high: Floats, weights: Floats, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each parent a Poisson draw at `weights` times the rings, between two lags.

    Yields blocks of parents, lags and heights.
    """
    first, last = rings.mass_until(low), rings.mass_until(np.maximum(high, low))
    if not (expected := weights * (last - first)).sum() <= _MOST_OFFSPRING:
        raise KstppError(
            f"The model's kernel gives these events about {expected.sum():.1e} offspring, too many to draw. Its fit "
            "has probably failed: fit it again with the default samples and epochs."
        )
    ends = np.cumsum(rng.poisson(expected))
    for block in blocks(int(ends.max(initial=0)), _CANDIDATES_A_BLOCK):
        parents = np.searchsorted(ends, np.arange(block.start, block.stop), side="right")
        cells, lags = rings.lags_at(rng.uniform(first[parents], last[parents]))
        offsets, heights = rings.draw_offsets(cells, rng.random((len(parents), 2)))
        yield parents, np.column_stack([lags, offsets]), heights


def draw_under_pieces(
    rings: Rings, pieces: Pieces, weights: Floats, stretch: Floats, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The same under the rings times the bounds of `pieces`. `stretch` takes each parent's rings to the kernel's scale.

    The factor may peak where the kernel has little mass. So heavy pieces get a bound for each band of distance.
    """
    weights, bounds, low, high = weights[pieces.events], pieces.bounds(), pieces.low, pieces.high
    expected = weights * bounds * (rings.mass_until(high) - rings.mass_until(low))
    banded = (expected > _FEW_CANDIDATES) & (expected.sum() > _MANY_CANDIDATES)
    heavy, layers = np.flatnonzero(banded), [(rings, np.flatnonzero(~banded), bounds[~banded])]
    for band in rings.bands if len(heavy) else ():
        edges = np.outer(band.squared_radii[[0, -1]], stretch[pieces.events[heavy]] ** 2)
        layers.append((band, heavy, pieces.bounds_between(heavy, *edges)))
    for layer, rows, own in layers:
        for chosen, lags, heights in draw_under_rings(layer, low[rows], high[rows], weights[rows] * own, rng):
            yield pieces.events[rows[chosen]], lags, heights * own[chosen]
