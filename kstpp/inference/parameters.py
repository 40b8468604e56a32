"""The parameters that seismologists cite, in Ogata's (1998) convention.

An event of magnitude m has offspring in proportion to exp(alpha m). Their lags t have a density in proportion to
(t + c)^-p, and their distances r one in proportion to (r^2 + D exp(gamma (m - Mc)))^-q.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import log_softmax
from scipy.stats import gamma

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events
from kstpp.evaluation.held_out import latest
from kstpp.inference.estimates import NORMAL_95, Band, Estimate
from kstpp.models.baselines.etas import ETAS, OmoriPowerLaw
from kstpp.models.contract.kernel import KernelModel
from kstpp.simulation.marks import GutenbergRichter, mark_distribution

_LARGEST, _OTHERS, _LAGS, _RADII = 60, 140, 24, 28
_NEAREST, _GOLDEN = 1e-5, (5**0.5 - 1) / 2
_DRAWS, _RESAMPLES, _CURVATURE_EVENTS, _STEP = 16, 40, 10_000, 1e-3
_POSITIVE = ("c", "D", "branching_ratio")


@dataclass(frozen=True)
class Decay:
    """The offspring of an average event in a unit of time, by lag."""

    lags: Floats
    learned: Band
    omori: Floats


@dataclass(frozen=True)
class Parameters:
    values: dict[str, Estimate]
    law: GutenbergRichter = field(repr=False)
    decay: Decay | None = field(default=None, repr=False)
    """Where the values sum up a kernel of another form."""


def seismic_parameters(
    model: KernelModel, draws: Sequence[KernelModel], events: Events, excites: bool, seed: int
) -> Parameters | None:
    """None without magnitudes. Those of the kernel need excitation that adds up, or its integral counts nothing."""
    count = model.record.get("events", events.count)
    law, rng = mark_distribution(model.domain.mark, events=count), np.random.default_rng(seed)
    if not isinstance(law, GutenbergRichter):
        return None
    values = _of_the_magnitudes(law, count, rng)
    if not (excites and model.additive and model.reach > 0):
        return Parameters(values, law)
    if isinstance(model, ETAS):
        own, drawn = _of_etas(model, events, law.completeness, rng)
        return Parameters(values | _estimates(own, drawn), law)
    sample = _Sample(model, events, law.completeness, rng)
    (own, curve), *others = (sample.summary(each) for each in (model, *draws[:_DRAWS]))
    omori = (sample.lags + own["c"]) ** -own["p"]
    learned = Band.of(curve, [each for _, each in others], logarithmic=True)
    decay = Decay(sample.lags, learned, omori * (curve @ sample.widths) / (omori @ sample.widths))
    return Parameters(values | _estimates(own, [each for each, _ in others]), law, decay)


def _of_the_magnitudes(law: GutenbergRichter, count: int, rng: np.random.Generator) -> dict[str, Estimate]:
    """The law that forecasts draw from. Mc's interval is by the bootstrap, and b's is given that Mc."""
    shares = np.linspace(0, 1, len(law.below.quantiles))
    step, size = law.step or 0.01, min(count, 50_000)
    laws = (
        GutenbergRichter.fit(np.quantile((law.below(size, rng) / step).round() * step, shares), events=size)
        for _ in range(_RESAMPLES)
    )
    levels = [law.completeness, *(each.completeness for each in laws if each)]
    b, weight = law.posterior(count)
    return {
        "mc": Estimate.between(law.completeness, *np.quantile(levels, [0.025, 0.975])),
        "b": Estimate.between(b, *gamma.ppf([0.025, 0.975], weight, scale=b / weight)),
    }


def _estimates(own: dict[str, float], draws: Sequence[dict[str, float]]) -> dict[str, Estimate]:
    """Normal intervals with the spread of the draws; for amounts, in their logarithms."""
    if len(draws) < 2:
        return {name: Estimate(value) for name, value in own.items()}
    found = {}
    for name, value in own.items():
        values, sides = np.array([each[name] for each in draws]), NORMAL_95 * np.array([-1, 1])
        if name in _POSITIVE:
            ends = value * np.exp(sides * min(np.log(values.clip(1e-300)).std(ddof=1), 10))
        else:
            ends = value + sides * values.std(ddof=1)
        found[name] = Estimate.between(value, *ends)
    return found


def _of_etas(
    model: ETAS, events: Events, mc: float, rng: np.random.Generator
) -> tuple[dict[str, float], list[dict[str, float]]]:
    """Its own, and those of draws from the curvature of its likelihood on the latest events that it was fitted on."""
    twin, until = deepcopy(model).eval(), model.record.get("trained_until", np.inf)
    trained = events.with_sequences(
        part.window(part.start, min(part.end, until)) for part in events if part.start < until
    )
    some, fitted = latest(trained, _CURVATURE_EVENTS) if trained.count else events, model.raw.detach().clone()
    marks = twin.tensor(np.concatenate([part.marks for part in trained or events if part.marks is not None]))
    batches = twin.batches(some, rng)

    def gradient(raw: torch.Tensor) -> Floats:
        twin.raw.data = raw
        with torch.enable_grad():
            return sum(torch.autograd.grad(twin.loss(batch, rng), twin.raw)[0] for batch in batches).cpu().numpy()  # type: ignore[union-attr]

    @torch.no_grad()
    def values(raw: torch.Tensor) -> dict[str, float]:
        twin.raw.data = raw
        own = twin.triggering()
        assert isinstance(own, OmoriPowerLaw)
        found = {"p": own.p, "c": own.c, "alpha": own.productivity, "q": 1 + own.rho, "D": own.spread(twin.tensor(mc))}
        within = 1 - own.share_after(twin.tensor([model.domain.span]))[0]
        found |= {"gamma": own.gamma, "branching_ratio": within * own.strength(marks).mean()}
        return {name: float(value) for name, value in found.items()}

    steps = _STEP * torch.eye(len(fitted)).to(fitted)
    curvature = np.array([gradient(fitted + step) - gradient(fitted - step) for step in steps]) / (2 * _STEP)
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2 * model.record.get("events", some.count) / some.count)
    # A direction that the data leaves open still ends at the parameters' bounds.
    moves = rng.standard_normal((200, len(sizes))) / np.sqrt(sizes.clip(0.25)) @ axes.T
    return values(fitted), [values(fitted + twin.tensor(move)) for move in moves]


class _Sample:
    """Some events, weighted to stand for all, and a grid of lags and distances around each."""

    def __init__(self, model: KernelModel, events: Events, mc: float, rng: np.random.Generator) -> None:
        marks = np.concatenate([part.marks for part in events if part.marks is not None])
        order, codes = np.argsort(-marks, kind="stable"), [model.local_density_of(part) for part in events]
        others = order[_LARGEST:][:: max(len(order[_LARGEST:]) // _OTHERS, 1)]
        chosen = np.append(order[:_LARGEST], others)
        weights = np.append(
            np.ones(len(order[:_LARGEST])), np.full(len(others), len(order[_LARGEST:]) / max(len(others), 1))
        )
        self._weights, self._marks, self._excess = weights / len(marks), marks[chosen], marks[chosen] - mc
        self._codes: Ints | None = None if codes[0] is None else np.concatenate(codes)[chosen]  # type: ignore[arg-type]
        factors = [model.mark_factors(part) for part in events]
        self._factors = np.ones(len(chosen)) if factors[0] is None else np.concatenate(factors)[chosen]  # type: ignore[arg-type]
        longest, farthest = min(model.reach, model.domain.span), float(np.hypot(*events.region.sides))
        lags = np.append(0, np.geomspace(min(model.quickest_lag / 4, longest / 1e3), longest, _LAGS))
        radii = np.append(0, np.geomspace(_NEAREST * farthest, farthest, _RADII))
        self.lags, self._radii = (np.sqrt(each[1:] * np.maximum(each[:-1], each[1] / 4)) for each in (lags, radii))
        self.widths, self._areas = np.diff(lags), np.pi * np.diff(radii**2)
        turns = np.exp(2j * np.pi * (rng.random() + _GOLDEN * np.arange(len(chosen) * _LAGS * _RADII)))
        offsets = np.resize(self._radii, len(turns)) * turns
        self._grid = np.column_stack([np.resize(self.lags.repeat(_RADII), len(turns)), offsets.real, offsets.imag])

    @torch.no_grad()
    def summary(self, model: KernelModel) -> tuple[dict[str, float], Floats]:
        """The ETAS form under which the kernel's own offspring are likeliest, and their rate by lag."""
        codes = None if self._codes is None else self._codes.repeat(_LAGS * _RADII)
        values = model.with_densities(codes).kernel(self._grid, self._marks.repeat(_LAGS * _RADII))
        masses = values.clip(0).reshape(-1, _LAGS, _RADII) * np.outer(self.widths, self._areas)
        masses = masses * (self._weights * self._factors)[:, None, None] + 1e-300
        by_lag, by_radius, excess = masses.sum(axis=(0, 2)), masses.sum(axis=1), self._excess
        p, log_c = _likeliest(
            by_lag, lambda p, c: np.log(self.widths) - p * np.log(self.lags + np.exp(c)), 1, np.log(self.lags[3])
        )
        (alpha,) = _likeliest(by_radius.sum(axis=1), lambda alpha: np.log(self._weights) + alpha * excess, 1)

        def in_space(q: float, log_d: float, growth: float) -> Floats:
            return np.log(self._areas) - q * np.logaddexp(2 * np.log(self._radii), log_d + growth * excess[:, None])

        q, log_d, growth = _likeliest(
            by_radius, in_space, 1.5, 2 * np.log(self._radii[by_radius.sum(axis=0).argmax()]), 1
        )
        found = {"p": p, "c": np.exp(log_c), "alpha": alpha, "q": q, "D": np.exp(log_d), "gamma": growth}
        return found | {"branching_ratio": float(masses.sum())}, by_lag / self.widths


def _likeliest(masses: Floats, logs: Callable[..., Floats], *start: float) -> list[float]:
    """The parameters of `logs`, which give the shares along the last axis of `masses` but for a factor."""

    def loss(point: Floats) -> float:
        return -float((masses * log_softmax(logs(*point), axis=-1)).sum() / masses.sum())

    return minimize(loss, start, bounds=[(each - 15, each + 15) for each in start], tol=1e-10).x.tolist()
