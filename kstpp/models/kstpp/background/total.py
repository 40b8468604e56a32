"""The background as a whole: the intensity that events would have without influence, in multiples of a unit."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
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
from kstpp.models.kstpp.background.sites import Sites
from kstpp.models.kstpp.background.slow_map import SlowMap
from kstpp.models.kstpp.background.steps import Steps
from kstpp.models.kstpp.background.term import CELLS, Factors, Peaked, Spots, Term, damped
from kstpp.models.kstpp.background.trend import Trend
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

TERMS: tuple[type[Term], ...] = (
    Map,
    WideMap,
    Districts,
    OfPlaces,
    OfPlacesAndTimes,
    Sites,
    SlowMap,
    OfTimes,
    Rhythm,
    Season,
    Trend,
    Steps,
    Drift,
)
"""A term sees the sum of those before it. Sites and slow map stand in for a part of all that tells places apart."""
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
        """At least the log background on `start..end`, in each cell of a raster: (CELLS, CELLS). Peaks may pass it."""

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
    def __init__(self, settings: Spec, domain: Domain) -> None:
        super().__init__()
        self.terms = [term for kind in TERMS if (term := kind.of(settings, domain)) is not None]
        for term in self.terms:
            self.add_module(term.name, term)
        self.peaked = [term for term in self.terms if isinstance(term, Peaked)]
        self.drawn_from: list[TermSum] = []
        """For a posterior draw, the fit. A list keeps it out of the module's parameters."""

    def prime(self, train: Events) -> None:
        for term in self.terms:
            term.prime(train)

    @torch.no_grad()
    def conclude(self, spots: Spots) -> None:
        """`spots` are training events."""
        total = next(self.parameters()).new_zeros(len(spots))
        for term in self.terms:
            term.conclude(values := term.log_value(term.prepare(spots), total))
            total = total + values

    def mark_as_draw(self, fitted: "TermSum") -> None:
        self.drawn_from = [fitted]
        for term, own in zip(self.terms, fitted.terms, strict=True):
            term.temper(own)

    def log_value(self, spots: Spots, link: Link) -> Tensor:
        return self._sum(self.terms, spots)

    def log_ceiling(self, start: float, end: float, history: Timeline | None, link: Link) -> Floats:
        return self._ceiling(self.terms, start, end, history)

    def log_ceiling_of_peaks(self, start: float, end: float, history: Timeline) -> Floats:
        """The same for the terms that multiply the peaks."""
        return self._ceiling(self.terms[self.terms.index(self.peaked[-1]) + 1 :], start, end, history)

    def log_peaks(self, spots: Spots) -> Tensor:
        """What the peaked terms give where the map is nothing."""
        return self.add_up(self.peaked, [term.prepare(spots) for term in self.peaked], len(spots), _LEAST_LOG)

    def log_mean(self, places: Floats, link: Link) -> Tensor:
        start, end = self.known_period() or (0.0, 0.0)
        count = _TIMES_IN_A_MEAN if end > start else 1
        times = start + (np.arange(count) + 0.5) / count * (end - start)
        logs = self._product([term for term in self.terms if term.varies != "cycle"], times, places)
        return logs.logsumexp(0) - np.log(count)

    def on_product(self, times: Floats, places: Floats, link: Link) -> Tensor:
        return self._product(self.terms, times, places)

    def cycles(self, times: Floats) -> Floats:
        total = self._product([term for term in self.terms if term.varies == "cycle"], times, np.zeros((1, 2)))
        return np.exp(total[:, 0].detach().cpu().double().numpy())

    def known_period(self) -> tuple[float, float] | None:
        return next((period for term in self.terms if (period := term.known_period())), None)

    def add_up(self, terms: Sequence[Term], prepared: list[Any], count: int, first: float = 0.0) -> Tensor:
        total = next(self.parameters()).new_full((count,), first)
        for term, each in zip(terms, prepared, strict=True):
            values = term.log_value(each, total)
            if fit := self._fitted(term):
                values = _tempered(values, fit.log_value(each, total))
            total = total + values
        return total

    @torch.no_grad()
    def slopes(self, spots: Spots) -> tuple[Tensor, list[Factors]]:
        """The log background, and for each block its derivative by the block's coefficients."""
        with torch.enable_grad():
            total, values, slopes = next(self.parameters()).new_zeros(len(spots)), [], []
            for term in self.terms:
                prepared = term.prepare(spots)
                with torch.no_grad():
                    slopes.append(term.slopes(prepared, total))
                values.append(term.log_value(prepared, total).requires_grad_())
                total = total + values[-1]
            by_terms = torch.autograd.grad(total.sum(), values)
        scaled = zip(by_terms, slopes, strict=True)
        return total.detach(), [[first * outer[:, None], *rest] for outer, own in scaled for first, *rest in own]

    def _ceiling(self, terms: list[Term], start: float, end: float, history: Timeline | None) -> Floats:
        bound = np.zeros((CELLS, CELLS))
        for term in terms:
            own = torch.as_tensor(term.log_ceiling(start, end, history, bound))
            if fit := self._fitted(term):
                own = _tempered(own, torch.as_tensor(fit.log_ceiling(start, end, history, bound)))
            bound = bound + own.numpy()
        return bound

    def _fitted(self, term: Term) -> Term | None:
        """In a posterior draw, the fit's own term, if it is one that can run away."""
        return None if isinstance(term, Peaked) or not self.drawn_from else getattr(self.drawn_from[0], term.name)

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


def _tempered(drawn: Tensor, fitted: Tensor) -> Tensor:
    """A term whose draw lies d above the fit multiplies the intensity by 1 + d. One that lies d below divides it so.

    Where there are no events, the data bounds the background from above only, and a Gaussian posterior ignores that
    bound. A fall is treated alike, since it often balances another term's rise. The result rises with both logs, so two
    ceilings give a ceiling.
    """
    move = (drawn - fitted).nan_to_num()
    return drawn - move + damped(move)


def under_link(log_background: Tensor, link: Link) -> Tensor:
    return link.inverse(torch.exp(log_background.clamp_min(_LEAST_LOG)))
