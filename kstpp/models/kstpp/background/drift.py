"""drift(t, s): hot spots that wax, wane and move."""

from typing import Self

import numpy as np
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.region import Region
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Memo
from kstpp.gp.natural import Block
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import (
    as_tensor,
    cell_maxima,
    knots_between,
    look_up,
    map_axes,
    slopes_of,
    unit_square,
)
from kstpp.models.kstpp.background.slow import SlowTerm
from kstpp.models.kstpp.background.term import Factors, Spots
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_LAYERS = ((7, 9, 0.2), (21, 11, 0.1), (7, 27, 0.3))
"""Inducing points along time and along the region's longer side, and first amplitude. None is both quick and
narrow: that is what influence looks like."""
_SPACE_KNOTS = 53


class Drift(SlowTerm):
    """A sum of Kronecker GPs over t, x and y."""

    name, varies = "drift", "both"
    lengthscale, knots = 1.2, 41

    def __init__(self, region: Region) -> None:
        super().__init__()
        self._region = region
        self._memo: Memo[Tensor] = Memo()
        self.lay_out()

    def make_layers(self) -> list[GridGP]:
        region, layers = self._region, []
        for steps, across, first in _LAYERS:
            sizes = tuple(max(2, round(across * side / region.sides.max())) for side in region.sides)
            space = map_axes(region, sizes, ("matern52",) * 2, self.lengthscale, (_SPACE_KNOTS,) * 2)
            layers.append(GridGP([self.time_axis(steps), *space], first))
        return layers

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        return cls(domain.region) if settings.drift else None

    def prepare(self, spots: Spots) -> Tensor:
        coordinates = np.column_stack([self.progress(spots.times), unit_square(self._region, spots.places)])
        return as_tensor(coordinates, self.gps[0].whitened)

    def log_value(self, prepared: Tensor, beneath: Tensor) -> Tensor:
        return look_up(self._table(), prepared)

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> Floats:
        return cell_maxima(to_numpy(knots_between(self._table(), self.progress(np.array([start, end]))).amax(dim=0)))

    def blocks(self) -> list[Block]:
        """They start early. A kernel that has once taken a moving hot spot does not give it back."""
        return [Block(gp.whitened, gp, delay=2) for gp in self.gps]

    def slopes(self, prepared: Tensor, beneath: Tensor) -> list[Factors]:
        return [slopes_of(gp, prepared) for gp in self.gps]

    def wander(self, places: Floats) -> Floats:
        total = np.zeros((len(places),) * 2)
        for gp in self.gps:
            x, y = (to_numpy(axis.basis(values)) for axis, values in zip(gp.axes[1:], places.T, strict=True))
            total += gp.amplitude**2 * (gp.axes[0].size - 1) / self.lengthscale * (x @ x.T) * (y @ y.T)
        return total

    def _table(self) -> Tensor:
        return self._memo.get(
            self.parameters(), lambda: sum((gp.on_knots() for gp in self.gps[1:]), self.gps[0].on_knots())
        )
