"""map(s): where events arise."""

from typing import Self

import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.region import Region
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Memo
from kstpp.gp.natural import Block
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import as_tensor, cell_maxima, look_up, map_axes, slopes_of, unit_square
from kstpp.models.kstpp.background.term import Factors, Spots, Term
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_LAYER_RATIO = 3
_COARSEST = 6
_MEAN_DEVIATION = 3.0


class Map(Term):
    """A sum of GPs from fine to coarse, since real backgrounds span orders of magnitude."""

    name, varies = "map", "space"

    def __init__(self, settings: Spec, region: Region) -> None:
        super().__init__()
        layers: list[tuple[int, ...]] = [settings.background_grid]
        while max(layers[-1]) >= _LAYER_RATIO * _COARSEST:
            layers.append(tuple(max(2, round(size / _LAYER_RATIO)) for size in layers[-1]))
        knots = tuple((size - 1) * max(1, 192 // max(layers[0])) + 1 for size in layers[0])
        self.gps = [GridGP(map_axes(region, sizes, settings.kernels[1:], 1.0, knots), 0.6) for sizes in layers]
        self.layers = nn.ModuleList(self.gps)
        self.mean = nn.Parameter(torch.zeros(()))
        self._region = region
        self._table: Memo[Tensor] = Memo()

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self:
        return cls(settings, domain.region)

    def table(self) -> Tensor:
        return self._table.get(
            self.parameters(), lambda: sum((gp.on_knots() for gp in self.gps), _MEAN_DEVIATION * self.mean - 0.5)
        )

    def prepare(self, spots: Spots) -> Tensor:
        return as_tensor(unit_square(self._region, spots.places), self.mean)

    def log_value(self, prepared: Tensor, beneath: Tensor) -> Tensor:
        return look_up(self.table(), prepared)

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> Floats:
        return cell_maxima(to_numpy(self.table()))

    def blocks(self) -> list[Block]:
        layers = [Block(gp.whitened, gp, delay=1 + depth) for depth, gp in enumerate(self.gps[::-1])]
        return [*layers, Block(self.mean)]

    def slopes(self, prepared: Tensor, beneath: Tensor) -> list[Factors]:
        layers = [slopes_of(gp, prepared) for gp in self.gps[::-1]]
        return [*layers, [torch.full_like(beneath, _MEAN_DEVIATION)[:, None]]]
