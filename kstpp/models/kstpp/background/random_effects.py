"""What covariates of places leave unexplained, at the scales at which they vary themselves.

A coefficient is known only as well as the map could not have done the same. The map's own layers have nothing as wide
as the region, and nothing that jumps at a border. Without these two terms, a gradient would count as hundreds of
independent patches, and a district as all of its events.
"""

from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot

from kstpp.arrays import Floats
from kstpp.data.covariates.zones import Zones
from kstpp.data.domain import Domain
from kstpp.data.region import Region
from kstpp.gp.grid import GridGP
from kstpp.gp.natural import Block
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import as_tensor, cell_maxima, look_up, map_axes, slopes_of, unit_square
from kstpp.models.kstpp.background.term import CELLS, Factors, Spots, Term
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_WIDE_GRID, _WIDE_LENGTHSCALE, _WIDE_KNOTS = 7, 2.2, 37
_FIRST_WIDE, _FIRST_DISTRICT = 0.3, 0.15
_WIDE_ANCHOR, _DISTRICT_ANCHOR = 6.0, 1.0
"""A handful of coefficients cannot show that their amplitude is small, least of all if a covariate has taken the
largest of them."""
MOST_DISTRICTS = 600
"""More do not fit into the posterior's matrix."""


def has_dated(domain: Domain) -> bool:
    """Whether a covariate competes with the season and the trend."""
    return domain.covariates is not None and any(field.dated for field in domain.covariates.fields)


class WideMap(Term):
    name, varies = "wide_map", "space"

    def __init__(self, region: Region) -> None:
        super().__init__()
        self._region = region
        sizes = tuple(max(2, round(_WIDE_GRID * side / region.sides.max())) for side in region.sides)
        self.gp = GridGP(map_axes(region, sizes, ("matern52",) * 2, _WIDE_LENGTHSCALE, (_WIDE_KNOTS,) * 2), _FIRST_WIDE)

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        wanted = domain.covariates is not None and any(field.spatial for field in domain.covariates.fields)
        return cls(domain.region) if wanted else None

    def prepare(self, spots: Spots) -> Tensor:
        return as_tensor(unit_square(self._region, spots.places), self.gp.whitened)

    def log_value(self, prepared: Tensor, beneath: Tensor) -> Tensor:
        return look_up(self.gp.on_knots(), prepared)

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> Floats:
        return cell_maxima(to_numpy(self.gp.on_knots()))

    def blocks(self) -> list[Block]:
        return [Block(self.gp.whitened, self.gp, delay=1, anchor=_WIDE_ANCHOR)]

    def slopes(self, prepared: Tensor, beneath: Tensor) -> list[Factors]:
        return [slopes_of(self.gp, prepared)]


class Districts(Term):
    """An independent effect for each polygon, as in the model of Besag, York and Mollié (1991)."""

    name, varies = "districts", "space"

    def __init__(self, divisions: list[Zones]) -> None:
        super().__init__()
        self._divisions = divisions
        self.gps = [_independent(len(zones)) for zones in divisions]
        self.layers = nn.ModuleList(self.gps)

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        divisions = dict.fromkeys(field.zones for field in (domain.covariates.fields if domain.covariates else ()))
        few = [zones for zones in divisions if 1 < len(zones) <= MOST_DISTRICTS]
        return cls(few) if few else None

    def prepare(self, spots: Spots) -> list[Tensor]:
        return [
            torch.as_tensor(zones.of(spots.places), device=self.gps[0].whitened.device) for zones in self._divisions
        ]

    def log_value(self, prepared: list[Tensor], beneath: Tensor) -> Tensor:
        parts = [gp.coefficients().index_select(0, zone) for gp, zone in zip(self.gps, prepared, strict=True)]
        return sum(parts[1:], parts[0])

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> Floats | float:
        pairs = zip(self._divisions, self.gps, strict=True)
        return sum(zones.highest(to_numpy(gp.coefficients()), CELLS) for zones, gp in pairs)

    def blocks(self) -> list[Block]:
        return [Block(gp.whitened, gp, delay=2, anchor=_DISTRICT_ANCHOR) for gp in self.gps]

    def slopes(self, prepared: list[Tensor], beneath: Tensor) -> list[Factors]:
        pairs = zip(self.gps, prepared, strict=True)
        return [[one_hot(zone, len(gp.whitened)).to(beneath) * gp.amplitude] for gp, zone in pairs]


def _independent(count: int) -> GridGP:
    """With no axes, a GP is its coefficients times an amplitude that follows the evidence."""
    gp = GridGP([], _FIRST_DISTRICT)
    gp.whitened = nn.Parameter(torch.zeros(count))
    return gp
