"""covariates(t, s) + log exposure(t, s): what the user knows of places and times."""

from typing import ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.covariates.checks import sampled_values
from kstpp.data.covariates.fields import Exposure, Field, values_at
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.gp.natural import Block
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import CELLS, Factors, Spots, Term
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_DEVIATION = 2.0
"""The prior's, of the log rate ratio for one deviation of a covariate. It is wide enough to leave all to the data."""


class Regression(Term):
    """Linear in the covariates. The log of the exposure is one more, whose coefficient is fixed at one."""

    changes: ClassVar[tuple[bool, bool]]
    """Whether its fields do, with place and with time."""

    def __init__(self, fields: tuple[Field, ...], exposure: Exposure | None) -> None:
        super().__init__()
        self.fields, self._exposure = fields, exposure
        self.weights = nn.Parameter(torch.zeros(len(fields)))
        self.register_buffer("centres", torch.zeros(len(fields), dtype=torch.float64))
        self.register_buffer("units", torch.ones(len(fields), dtype=torch.float64))
        """The change of each covariate that multiplies the background by the exponential of its weight."""

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        if (given := domain.covariates) is None:
            return None
        own = [field for field in given.every if (field.spatial, field.dated) == cls.changes]
        exposure = given.exposure if given.exposure is not None and given.exposure.given in own else None
        return cls(tuple(field for field in own if field in given.fields), exposure) if own else None

    def prime(self, train: Events) -> None:
        """Centred where the events are, so that a weight hardly moves their total."""
        if self.fields:
            at_events, everywhere = sampled_values(self.fields, train)
            centres = at_events.mean(axis=0)
            spreads = np.sqrt((at_events.var(axis=0) + np.square(everywhere - centres).mean(axis=0)) / 2)
            spreads = np.where(spreads > 1e-12 * np.abs(centres), spreads, 1.0)
            self.get_buffer("centres").copy_(torch.as_tensor(centres))
            self.get_buffer("units").copy_(torch.as_tensor(spreads / _DEVIATION))

    def prepare(self, spots: Spots) -> tuple[Tensor, Tensor]:
        exposed = () if self._exposure is None else (self._exposure.field,)
        values, count = values_at((*self.fields, *exposed), spots.times, spots.places), len(self.fields)
        scaled = (values[:, :count] - to_numpy(self.get_buffer("centres"))) / to_numpy(self.get_buffer("units"))
        return as_tensor(scaled, self.weights), as_tensor(np.log(values[:, count:]).sum(axis=1), self.weights)

    def log_value(self, prepared: tuple[Tensor, Tensor], beneath: Tensor) -> Tensor:
        return prepared[0] @ self.weights + prepared[1]

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> Floats:
        slopes = to_numpy(self.weights) / to_numpy(self.get_buffer("units"))
        highest = {field.zones: np.zeros(len(field.zones)) for field in self.fields}
        for field, centre, slope in zip(self.fields, to_numpy(self.get_buffer("centres")), slopes, strict=True):
            highest[field.zones] += ((field.during(start, end) - centre) * slope).max(axis=0)
        if self._exposure is not None:
            field = self._exposure.field
            highest[field.zones] = highest.get(field.zones, 0) + np.log(field.during(start, end).max(axis=0))
        return np.sum([zones.highest(values, CELLS) for zones, values in highest.items()], axis=0)

    def blocks(self) -> list[Block]:
        return [Block(self.weights, rotated=True)] if self.fields else []

    def slopes(self, prepared: tuple[Tensor, Tensor], beneath: Tensor) -> list[Factors]:
        return [[prepared[0]]] if self.fields else []


class OfPlaces(Regression):
    name, varies, changes = "covariates_of_places", "space", (True, False)


class OfPlacesAndTimes(Regression):
    name, varies, changes = "covariates_of_both", "both", (True, True)


class OfTimes(Regression):
    name, varies, changes = "covariates_of_times", "time", (False, True)
