"""Excitation and inhibition as findings. The test says whether there is any, and the model how much and how far."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kstpp.data.events import Events
from kstpp.inference.estimates import Estimate, as_json
from kstpp.inference.reach import Effect, Reach, measure_reach
from kstpp.models.contract.attribution import Course, Effects
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.significance import Search, Verdict, search_influence

_QUANTILES = (0.1, 0.5, 0.9)
_LEAST_SIZE = 1e-4
"""Events for each event. Below this a kernel has no such part, and so no lag or distance of it."""


@dataclass(frozen=True)
class Influence:
    """Of one sign."""

    verdict: Verdict
    size: Estimate | None = None
    """Events triggered, or prevented, for each event. Zero if the test finds none; None if the model has no kernel."""
    lags: dict[float, Estimate] = field(default_factory=dict)
    """Within which 10%, 50% and 90% of it falls. Empty unless the test finds it and the kernel holds it."""
    distances: dict[float, Estimate] = field(default_factory=dict)
    attributed: Estimate | None = None
    """The size by the model alone, whatever the test says."""
    within: dict[float, Estimate] = field(default_factory=dict)
    """The part of `size` that falls within each of some lags. Empty without a posterior."""

    @property
    def found(self) -> bool:
        return bool(self.verdict.found)

    @property
    def p_value(self) -> float:
        return float(self.verdict.p_value)

    @property
    def median_lag(self) -> Estimate | None:
        return self.lags.get(0.5)

    @property
    def median_distance(self) -> Estimate | None:
        return self.distances.get(0.5)

    def to_json(self) -> dict[str, Any]:
        return {
            "found": self.found,
            "p_value": self.p_value,
            "median_lag": as_json(self.median_lag),
            "median_distance": as_json(self.median_distance),
            "lag_90": as_json(self.lags.get(0.9)),
            "distance_90": as_json(self.distances.get(0.9)),
            "attributed": as_json(self.attributed),
            "everywhere": bool(self.verdict.everywhere),
            "detectable": None if self.verdict.detectable is None else float(self.verdict.detectable),
        }


@dataclass(frozen=True)
class Influences:
    excitation: Influence
    inhibition: Influence
    search: Search = field(repr=False)
    resolution: tuple[float, float]
    course: Course | None = field(repr=False)
    """None where the model has no posterior, or no influence."""
    reach: Reach | None = field(repr=False)
    """Measured here only for a kernel with no posterior."""

    @property
    def triggered_share(self) -> Estimate | None:
        return self.excitation.size

    @property
    def has_intervals(self) -> bool:
        return self.course is not None

    def of_the_test(self) -> "Influences":
        """Without all that the model says."""
        signs = Influence(self.excitation.verdict), Influence(self.inhibition.verdict)
        return Influences(*signs, self.search, self.resolution, None, None)

    def to_json(self) -> dict[str, Any]:
        search, answered = self.search, self.search.unanswerable is None
        scales = {"lag": search.lag, "distance": search.distance, "longest_lag": search.longest_lag}
        return {
            "triggered_share": as_json(self.triggered_share),
            "share_by_horizon": [{"lag": lag, "share": each.to_json()} for lag, each in self.excitation.within.items()],
            "excitation": self.excitation.to_json(),
            "inhibition": self.inhibition.to_json() | {"prevented": as_json(self.inhibition.size)},
            "unanswerable": search.unanswerable,
            "searched": {key: float(value) for key, value in scales.items()} if answered else None,
            "resolution": {"time": float(self.resolution[0]), "distance": float(self.resolution[1])},
            "has_intervals": self.has_intervals,
        }


def find_influences(model: Model, events: Events, seed: int = 0) -> Influences:
    """`events` must be aligned with the model's domain."""
    search, course, reach = search_influence(events, seed), None, None
    verdicts = search.excitation, search.inhibition
    if search.unanswerable is None and not any(each.found or each.detectable for each in verdicts):
        # Not even an influence on most events would show, so finding none says nothing.
        search = replace(search, unanswerable="few_events")
    if not isinstance(model, KernelModel):
        signs = [Influence(verdict) for verdict in verdicts]
    elif not model.reach > 0:
        signs = [Influence(verdict, Estimate(0.0)) for verdict in verdicts]
    elif attribution := model.attribution(events, seed):
        course = attribution.course
        signs = [
            _from_posterior(search.excitation, attribution.excitation, 1.0, model.reach, events),
            _from_posterior(search.inhibition, attribution.inhibition, math.inf, model.reach, events),
        ]
    else:
        reach = measure_reach(model, events, seed)
        signs = [
            _from_pairs(search.excitation, reach.excitation, reach.triggered, events),
            _from_pairs(search.inhibition, reach.inhibition, reach.inhibition.events, events),
        ]
    signs = [_borne_out(sign, search.unanswerable is None) for sign in signs]
    return Influences(signs[0], signs[1], search, events.resolution, course, reach)


def _borne_out(own: Influence, answered: bool) -> Influence:
    """A kernel also takes up what its background cannot follow. Unconfirmed, its size only widens the interval.

    Bursts of the whole region confirm nothing: a level that changes as quickly leaves the very same events.
    """
    size, attributed = own.size, own.attributed or own.size
    if size is None or not answered or (own.found and not own.verdict.everywhere):
        return replace(own, attributed=attributed)
    within = {lag: _up_to(each) for lag, each in own.within.items()}
    return Influence(own.verdict, _up_to(size), attributed=attributed, within=within)


def _up_to(size: Estimate) -> Estimate:
    return Estimate(0.0, None if size.low is None else 0.0, size.high)


def _from_posterior(verdict: Verdict, effects: Effects, most: float, longest: float, events: Events) -> Influence:
    size = Estimate.of_amount(effects.size, most)
    within = {lag: Estimate.of_amount(part, most) for lag, part in effects.within.items()}
    if not verdict.found or size.estimate < _LEAST_SIZE:
        # A prior that shrinks towards none must not rule out what the test could have missed, or has found.
        missed = 1.0 if verdict.detectable is None or verdict.found else verdict.detectable
        widened = Estimate.between(size.estimate, 0.0, max(size.high or 0.0, missed))
        return Influence(verdict, widened, attributed=size, within=dict.fromkeys(within, widened))
    widest, (tick, step) = float(np.hypot(*events.region.sides)), events.resolution
    return Influence(
        verdict,
        size,
        {share: Estimate.of_log(log, longest).no_finer_than(tick) for share, log in effects.log_lags.items()},
        {share: Estimate.of_log(log, widest).no_finer_than(step) for share, log in effects.log_distances.items()},
        within=within,
    )


def _from_pairs(verdict: Verdict, effect: Effect, size: float, events: Events) -> Influence:
    if not verdict.found or effect.events < _LEAST_SIZE:
        return Influence(verdict, Estimate(size))
    tick, step = events.resolution
    return Influence(
        verdict,
        Estimate(size),
        {share: Estimate(effect.lag(share)).no_finer_than(tick) for share in _QUANTILES},
        {share: Estimate(effect.distance(share)).no_finer_than(step) for share in _QUANTILES},
    )
