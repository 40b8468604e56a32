"""Exact Poisson draws from KSTPP's background and from the positive part of its kernel, each by thinning a bound."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.integration.raster import Raster
from kstpp.integration.rings import Rings
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import cell_maxima
from kstpp.models.kstpp.background.term import CELLS, Peaked, spots_of
from kstpp.models.kstpp.background.total import TermSum
from kstpp.models.kstpp.filters.background import Levels
from kstpp.models.kstpp.parts import Parts
from kstpp.models.kstpp.timeline import Timeline
from kstpp.models.kstpp.triggering.local_density import Pieces

_CANDIDATES_A_BLOCK = 1 << 19
_FEW_CANDIDATES, _MANY_CANDIDATES = 8, 10_000
_MOST_CANDIDATES = 30_000_000
_MOST_HALVINGS, _WORTH_HALVING = 12, 0.8


@dataclass(frozen=True)
class Ceiling:
    """A bound on the background from `start` to `end`: a raster, plus the peaks times another raster."""

    parts: Parts
    region: Region
    history: Timeline | None
    start: float
    end: float
    cells: Floats
    on_peaks: Floats
    peaked: list[Peaked]

    @property
    def masses(self) -> Floats:
        """The candidates to expect from the raster, and then from each peaked term."""
        peaks = [term.peak_mass(self.history) * self.on_peaks.max() for term in self.peaked if self.history]
        return (self.end - self.start) * np.array([self.cells.mean() * self.region.sides.prod(), *peaks])

    def draw(self, source: int, count: int, rng: np.random.Generator) -> Floats:
        """Places in the region, from `count` candidates of the source with that place in `masses`."""
        if not source:
            places = Raster(self.region, self.cells).draw(rng.random((count, 2)))
        else:
            assert self.history is not None
            places = self.peaked[source - 1].draw_peaks(self.history, count, rng)
            places = places[rng.random(count) * self.on_peaks.max() < self.on_peaks[self._cell(places)]]
        return places[self.region.contains(places)]

    def at(self, places: Floats) -> Floats:
        bounds, background = self.cells[self._cell(places)], self.parts.background
        if self.history is None or not self.peaked or not isinstance(background, TermSum):
            return bounds
        spots = spots_of(self.history, np.zeros(len(places)), places, np.full(len(places), len(self.history.times)))
        return bounds + self.on_peaks[self._cell(places)] * np.exp(to_numpy(background.log_peaks(spots)))

    def _cell(self, places: Floats) -> tuple[Ints, ...]:
        return tuple(((places - self.region.corner) / self.region.sides * CELLS).astype(np.int64).clip(0, CELLS - 1).T)


def background_ceiling(
    parts: Parts, region: Region, history: Timeline | None, levels: Levels | None, start: float, end: float
) -> Ceiling:
    """For a window that follows the events of `history`."""
    followed: Floats | float = 0.0
    if history is not None and levels is not None:
        followed = cell_maxima(levels.highest(history.sequences[0].seen_before(np.array([start, end]))))
    background = parts.background
    cells = parts.unit * np.exp(background.log_ceiling(start, end, history, parts.link) + followed)
    if history is None or not isinstance(background, TermSum) or not background.peaked:
        return Ceiling(parts, region, history, start, end, cells, cells, [])
    on_peaks = parts.unit * np.exp(background.log_ceiling_of_peaks(start, end, history) + followed)
    return Ceiling(parts, region, history, start, end, cells, on_peaks, background.peaked)


def draw_under_ceilings(
    ceiling_of: Callable[[float, float], Ceiling],
    intensity: Callable[[Floats], Floats],
    window: tuple[float, float],
    copies: int,
    rng: np.random.Generator,
) -> Floats:
    """A Poisson draw at `copies` times `intensity`: (K, 3)."""
    ceilings = _tightened(ceiling_of, ceiling_of(*window), copies, _MOST_HALVINGS)
    _check_cost(copies * sum(each.masses.sum() for each in ceilings), "background gives this window", "candidates")
    return np.concatenate([_draw_under(each, intensity, copies, rng) for each in ceilings])


def _tightened(
    ceiling_of: Callable[[float, float], Ceiling], whole: Ceiling, copies: int, halvings: int
) -> list[Ceiling]:
    """Halve the window while that saves many candidates. Each term has its own highest time in it."""
    if not halvings or not copies * whole.masses.sum() > _MANY_CANDIDATES:
        return [whole]
    middle = (whole.start + whole.end) / 2
    halves = ceiling_of(whole.start, middle), ceiling_of(middle, whole.end)
    if sum(half.masses.sum() for half in halves) > _WORTH_HALVING * whole.masses.sum():
        return [whole]
    return [part for half in halves for part in _tightened(ceiling_of, half, copies, halvings - 1)]


def _draw_under(
    ceiling: Ceiling, intensity: Callable[[Floats], Floats], copies: int, rng: np.random.Generator
) -> Floats:
    kept = [np.empty((0, 3))]
    for source, count in enumerate(rng.poisson(copies * ceiling.masses)):
        for block in blocks(int(count), _CANDIDATES_A_BLOCK):
            places = ceiling.draw(source, block.stop - block.start, rng)
            points = np.column_stack([rng.uniform(ceiling.start, ceiling.end, len(places)), places])
            kept.append(points[rng.random(len(points)) * ceiling.at(places) < intensity(points)])
    return np.concatenate(kept)


def _check_cost(expected: float, giver: str, what: str) -> None:
    if not expected <= _MOST_CANDIDATES:
        raise KstppError(
            f"The model's {giver} about {expected:.1e} {what}, too many to draw. Its fit has probably failed: "
            "`kstpp report` checks it. Fit it again with the default settings, or forecast a shorter time."
        )


def draw_under_rings(
    rings: Rings, low: Floats, high: Floats, weights: Floats, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each parent a Poisson draw at `weights` times the rings, between two lags.

    Yields blocks of parents, lags and heights.
    """
    first, last = rings.mass_until(low), rings.mass_until(np.maximum(high, low))
    expected = weights * (last - first)
    _check_cost(expected.sum(), "kernel gives these events", "offspring")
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
