"""The rings around each event from which the sampled integral draws, and such draws."""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Bools, Floats, Ints
from kstpp.integration.rings import Rings
from kstpp.integration.sampled import Choice
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.pairs.sources import Sources
from kstpp.models.kstpp.pairs.table import Table
from kstpp.models.kstpp.quadrature.places import Places

MAP_SHARE = 0.7


@dataclass(frozen=True)
class Mixture:
    table: Table
    rings: Rings
    productivity: Floats
    stretch: Floats

    @classmethod
    def of(cls, table: Table, rings: Rings) -> "Mixture":
        stretch = 1 / to_numpy(table.shrink)
        return cls(table, rings, to_numpy(table.strength) * stretch**2, stretch)

    def offsets(self, cells: Ints, levels: Ints, uniforms: Floats) -> Floats:
        return self.rings.draw_offsets(cells, uniforms)[0] * self.stretch[levels, None]


@dataclass(frozen=True)
class Draws:
    """From the mixture, S places at each of T times."""

    places: Floats
    held: Bools
    """(T, S): False where the source does not act on the place."""
    totals: Floats
    """(T,) the mixture's mass."""
    on_ring: Bools
    lags: Floats
    """Of the R places on rings: (R, 3) from their sources, with the `sources` and the rings' `heights`."""
    sources: Ints
    heights: Floats


def draw_places(
    mixture: Mixture,
    sources: Sources,
    background: Places,
    gap: float,
    times: Floats,
    seen: Ints,
    uniforms: Floats,
    boosts: Floats | None = None,
) -> Draws:
    """At each of `times`, from the map and the rings. `boosts` scale the rings of each event of the line."""
    line, rings, support = sources.line, mixture.rings, sources.support
    # The sources in one cell of lag are a run of the line, so running sums give the cell's mass at any size.
    edges = np.minimum(line.before(times[:, None] - rings.lag_edges.clip(max=support.max_lag)), seen[:, None])
    edges[:, 0], first = seen, int(edges.min())
    acting = slice(first, seen.max())
    masses = mixture.productivity[sources.levels[acting]] * (1 if boosts is None else boosts[acting])
    running = np.append(0, np.cumsum(masses))
    sums = running[edges - first]
    choice = Choice((rings.rates * -np.diff(sums))[:, ::-1])  # Oldest first, as within a cell.
    totals = choice.totals + MAP_SHARE / gap
    position = uniforms[..., 0] * totals[:, None]
    on_ring = position < choice.totals[:, None]
    places, held = np.empty((*on_ring.shape, 2)), np.ones_like(on_ring)
    known = np.outer(seen[np.nonzero(~on_ring)[0]], [0, 1])
    places[~on_ring] = background.draw(line, known, uniforms[~on_ring][:, 1:])
    row = np.nonzero(on_ring)[0]
    cells, within = choice.draw(row, position[on_ring] / choice.totals[row])
    cells = len(rings.rates) - 1 - cells
    low, high = sums[row, cells + 1], sums[row, cells]
    source = first + np.searchsorted(running[1:-1], low + within * (high - low), side="right")
    levels, (offsets, heights) = sources.levels[source], rings.draw_offsets(cells, uniforms[on_ring][:, 1:])
    lags = np.column_stack([times[row] - line.times[source], offsets * mixture.stretch[levels, None]])
    places[on_ring], held[on_ring] = line.locations[source] + lags[:, 1:], support.holds(lags)
    return Draws(places, held, totals, on_ring, lags, source, heights)
