"""The rings around each event from which the sampled integral draws, and such draws."""

from dataclasses import dataclass

from kstpp.arrays import Bools, Floats, Ints
from kstpp.integration.rings import Rings
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.pairs.table import Table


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
