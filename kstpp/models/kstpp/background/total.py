"""The background as a whole: the intensity that events would have without influence, in multiples of a unit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.models.kstpp.background.covariates import OfPlaces, OfPlacesAndTimes, OfTimes
from kstpp.models.kstpp.background.drift import Drift
from kstpp.models.kstpp.background.map import Map
from kstpp.models.kstpp.background.random_effects import Districts, WideMap
from kstpp.models.kstpp.background.rhythm import Rhythm
from kstpp.models.kstpp.background.season import Season
from kstpp.models.kstpp.background.sites import Sites, highest_on_boxes
from kstpp.models.kstpp.background.steps import Steps
from kstpp.models.kstpp.background.term import CELLS, Spots, Term
from kstpp.models.kstpp.background.trend import Trend
from kstpp.models.kstpp.background.urn import Urn
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.settings import WarpedSettings
from kstpp.models.kstpp.timeline import Timeline

TERMS: tuple[type[Term], ...] = (
    Map,
    WideMap,
    Districts,
    OfPlaces,
    OfPlacesAndTimes,
    Sites,
    OfTimes,
    Rhythm,
    Season,
    Trend,
    Steps,
    Drift,
)
"""A term sees the sum of those before it. The sites stand in for a part of all that tells places apart."""
_LEAST_LOG = -30.0
_TIMES_IN_A_MEAN = 24


class Background(nn.Module, ABC):
    def prime(self, train: Events) -> None:
        """Fill the buffers that come from the training data."""

    @abstractmethod
    def log_value(self, spots: Spots, link: Link) -> Tensor:
        """(P,)"""

    @abstractmethod
    def log_ceiling(self, start: float, end: float, history: Timeline | None, link: Link) -> Floats:
        """At least the log background on `start..end`, in each cell of a raster: (CELLS, CELLS). Sites may pass it."""

    def log_ceiling_on_sites(self, start: float, end: float, history: Timeline | None) -> tuple[Urn, Floats] | None:
        """The same in the box of each site, if there are any."""
        return None

    def latent(self, spots: Spots, link: Link) -> Tensor:
        """What the influences are added to."""
        return under_link(self.log_value(spots, link), link)

    def log_mean(self, places: Floats, link: Link) -> Tensor:
        """The log of its mean over time, with no history."""
        return self.log_value(Spots(np.zeros(len(places)), places), link)

    def on_product(self, times: Floats, places: Floats, link: Link) -> Tensor:
        """Its log at every time and every place, with no history: (T, S)."""
        return self.log_mean(places, link).expand(len(times), -1)

    def cycles(self, times: Floats) -> Floats:
        """The periodic factor."""
        return np.ones(len(times))


class TermSum(Background):
    def __init__(self, settings: WarpedSettings, domain: Domain) -> None:
        super().__init__()
        self.terms = [term for kind in TERMS if (term := kind.of(settings, domain)) is not None]
        for term in self.terms:
            self.add_module(term.name, term)
        self._region = domain.region
        self.drawn_from: list[TermSum] = []
        """For a posterior draw, the fit. A list keeps it out of the module's parameters."""

    def prime(self, train: Events) -> None:
        for term in self.terms:
            term.prime(train)

    def log_value(self, spots: Spots, link: Link) -> Tensor:
        return self._tempered(lambda own: own._sum(own.terms, spots))

    def log_ceiling(self, start: float, end: float, history: Timeline | None, link: Link) -> Floats:
        def ceiling(own: TermSum) -> Tensor:
            bound = np.zeros((CELLS, CELLS))
            for term in own.terms:
                bound = bound + term.log_ceiling(start, end, history, bound)
            return torch.as_tensor(bound)

        return self._tempered(ceiling).numpy()

    def log_ceiling_on_sites(self, start: float, end: float, history: Timeline | None) -> tuple[Urn, Floats] | None:
        sites = next((term for term in self.terms if isinstance(term, Sites)), None)
        if sites is None or history is None or not len(history.times):
            return None
        urn = sites.peaks(history)

        def ceiling(own: TermSum) -> Tensor:
            bound = np.zeros(len(urn.places))
            for term in own.terms:
                if isinstance(term, Sites):
                    bound = bound + term.log_ceiling_on_boxes(start, end, history, bound)
                else:
                    cells = term.log_ceiling(start, end, history, np.zeros((CELLS, CELLS)))
                    bound = bound + highest_on_boxes(cells, self._region, urn)
            return torch.as_tensor(bound)

        return urn, self._tempered(ceiling).numpy()

    def log_mean(self, places: Floats, link: Link) -> Tensor:
        start, end = self.known_period() or (0.0, 0.0)
        count = _TIMES_IN_A_MEAN if end > start else 1
        times = start + (np.arange(count) + 0.5) / count * (end - start)
        logs = self._tempered(
            lambda own: own._product([term for term in own.terms if term.varies != "cycle"], times, places)
        )
        return logs.logsumexp(0) - np.log(count)

    def on_product(self, times: Floats, places: Floats, link: Link) -> Tensor:
        return self._tempered(lambda own: own._product(own.terms, times, places))

    def cycles(self, times: Floats) -> Floats:
        total = self._product([term for term in self.terms if term.varies == "cycle"], times, np.zeros((1, 2)))
        return np.exp(total[:, 0].detach().cpu().double().numpy())

    def known_period(self) -> tuple[float, float] | None:
        return next((period for term in self.terms if (period := term.known_period())), None)

    def add_up(self, terms: list[Term], prepared: list[Any], count: int) -> Tensor:
        total = next(self.parameters()).new_zeros(count)
        for term, each in zip(terms, prepared, strict=True):
            total = total + term.log_value(each, total)
        return total

    def _tempered(self, logs_of: "Callable[[TermSum], Tensor]") -> Tensor:
        """A draw whose log lies d above the fit's has 1 + d times its intensity, which is the tangent of exp(d).

        Where there are no events, the data bounds the background from above only, and a Gaussian posterior ignores
        that bound. The result rises with both logs, so two ceilings give a ceiling.
        """
        logs = logs_of(self)
        for fit in self.drawn_from:
            rise = (logs - logs_of(fit)).nan_to_num().clamp_min(0)
            logs = logs - rise + rise.log1p()
        return logs

    def _product(self, terms: list[Term], times: Floats, places: Floats) -> Tensor:
        """Each term is evaluated only along what it varies with."""
        in_space = self._sum([term for term in terms if term.varies == "space"], Spots(np.zeros(len(places)), places))
        timely = [term for term in terms if term.varies in ("time", "cycle")]
        total = in_space + self._sum(timely, Spots(times, np.zeros((len(times), 2))))[:, None]
        if both := [term for term in terms if term.varies == "both"]:
            total = total + torch.stack([self._sum(both, Spots(np.full(len(places), time), places)) for time in times])
        return total

    def _sum(self, terms: list[Term], spots: Spots) -> Tensor:
        return self.add_up(terms, [term.prepare(spots) for term in terms], len(spots))


def under_link(log_background: Tensor, link: Link) -> Tensor:
    return link.inverse(torch.exp(log_background.clamp_min(_LEAST_LOG)))
