"""Checks of a fit against events: counts in time, counts in space, and the time-rescaling test."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from scipy import stats

from kstpp.arrays import Floats
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Terms

_DRAWS = 1_000_000
_MOST_COPIES = 25
_WEIGHED_DRAWS = 40_000
_FEWEST_WEIGHED = 2_000
_MOST_PAIRS = 100_000_000
_LOCATED_EVENTS = 600
_PERIODS = 60
TESTABLE_COUNT = 3.0
"""A cell enters the share of outliers if it expects or holds this many events."""


@dataclass(frozen=True)
class Rescaling:
    """Under the true model, the events expected between one event and the next are unit exponential (Ogata 1988)."""

    uniforms: Floats
    """1 - exp(-compensator), sorted."""
    distance: float
    """Kolmogorov-Smirnov's distance from the uniform distribution."""
    p_value: float

    @property
    def band(self) -> float:
        """The distance that the true model stays within 95 times in 100."""
        return float(stats.kstwo.ppf(0.95, len(self.uniforms)))


@dataclass(frozen=True)
class Counts:
    """Observed and expected events in periods (one axis) or in cells (two)."""

    edges: tuple[Floats, ...]
    observed: Floats
    expected: Floats

    @property
    def residuals(self) -> Floats:
        """Signed deviance residuals: about standard normal if the model is right, even for rather small counts."""
        expected = np.maximum(self.expected, 1e-2)
        excess = self.observed * np.log(np.maximum(self.observed, 1) / expected) - (self.observed - expected)
        return np.sign(self.observed - expected) * np.sqrt(2 * np.maximum(excess, 0))

    def outliers(self) -> tuple[int, int]:
        """How many bins lie more than two deviations off, and how many could be tested."""
        testable = np.maximum(self.expected, self.observed) >= TESTABLE_COUNT
        return int((np.abs(self.residuals[testable]) > 2).sum()), int(testable.sum())


def time_rescaling(events: Events, terms: Sequence[Terms]) -> Rescaling | None:
    """None if the model has no compensator.

    The end of a window cuts its last gap short, which would favour short gaps in short sequences. So the rescaled
    sequences are laid end to end, and each quiet tail joins the first gap of the next.
    """
    gaps, carried = [], 0.0
    for sequence, part in zip(events, terms, strict=True):
        if sequence.count:
            if part.compensator is None:
                return None
            gaps.append(np.concatenate([part.compensator[:1] + carried, part.compensator[1:]]))
            carried = 0.0
        carried -= part.tail
    if not gaps:
        return None
    uniforms = np.sort(-np.expm1(-np.concatenate(gaps)))
    test = stats.kstest(uniforms, "uniform")
    return Rescaling(uniforms, float(test.statistic), float(test.pvalue))


def simulated_counts(model: KernelModel, events: Events, seed: int = 0) -> tuple[Counts, Counts]:
    """Counts in periods and in cells, against the intensity integrated over each.

    Many draws from the model's envelope follow even the sharpest kernel. The share of the envelope that the intensity
    fills varies slowly, so a part of the draws is enough to measure it in each bin.
    """
    rng = np.random.default_rng(seed)
    copies = int(np.clip(_DRAWS // events.count, 2, _MOST_COPIES))
    with torch.no_grad():
        followers = [model.after(sequence) for sequence in events]
        draws = [_envelope_draws(*each, copies, rng) for each in zip(followers, events, strict=True)]
        count = max(sum(map(len, draws)), 1)
        pairs = sum(_pair_count(model, part, points[:, 0]) for part, points in zip(events, draws, strict=True))
        kept = max(min(_WEIGHED_DRAWS / count, _MOST_PAIRS / max(pairs, 1)), _FEWEST_WEIGHED / count)
        weighed = [points[rng.random(len(points)) < kept] for points in draws]
        filled = np.concatenate([_filled(*each) for each in zip(followers, events, weighed, strict=True)])
    every, some, seen = np.concatenate(draws), np.concatenate(weighed), events.scored_points()
    usual = filled.mean() if len(filled) else 1.0

    def counts(columns: slice, edges: tuple[Floats, ...]) -> Counts:
        share = (_tally(some[:, columns], edges, filled) + usual) / (_tally(some[:, columns], edges) + 1)
        return Counts(edges, _tally(seen[:, columns], edges), _tally(every[:, columns], edges) * share / copies)

    return counts(slice(1), (_periods(events),)), counts(slice(1, 3), _cells(events.region, events.count))


def compensated_counts(events: Events, terms: Sequence[Terms]) -> Counts | None:
    """Counts in periods, with each gap's expected events spread evenly over it. None without a compensator."""
    edges = _periods(events)
    expected = np.zeros(len(edges) - 1)
    for sequence, part in zip(events, terms, strict=True):
        if part.compensator is None and sequence.count:
            return None
        knots = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
        steps = np.concatenate([[0.0], [] if part.compensator is None else part.compensator, [-part.tail]])
        expected += np.diff(np.interp(edges, knots, np.cumsum(steps)))
    return Counts((edges,), _tally(events.scored_points()[:, :1], (edges,)), expected)


def located_counts(model: IntensityModel, events: Events, seed: int = 0) -> Counts:
    """Counts in cells of a random part of the events, against the model's density of locations at their times."""
    rng = np.random.default_rng(seed)
    kept = min(_LOCATED_EVENTS / events.count, 1.0)
    # Few cells, so that each holds several nodes of the model's spatial rule.
    edges = _cells(events.region, 0)
    observed, expected = np.zeros((2, len(edges[0]) - 1, len(edges[1]) - 1))
    for sequence in events:
        points = sequence.points[sequence.first :][rng.random(sequence.count) < kept]
        if not len(points):
            continue
        observed += _tally(points[:, 1:], edges)
        with torch.no_grad():
            for _, nodes, masses in model.slices(sequence, points[:, :1], sequence.seen_before(points[:, 0]), seed, 16):
                chances = masses / masses.sum(axis=-1, keepdims=True)
                expected += _tally(np.broadcast_to(nodes, (*masses.shape, 2)).reshape(-1, 2), edges, chances.ravel())
    return Counts(edges, observed, expected)


def _envelope_draws(model: KernelModel, sequence: EventSequence, copies: int, rng: np.random.Generator) -> Floats:
    # A background that learns from earlier events has a tight bound only while their number changes little.
    doublings = sequence.times[2 ** np.arange(len(sequence).bit_length()) - 1].clip(sequence.start, sequence.end)
    cuts = np.unique([sequence.start, *(doublings if getattr(model.settings, "sites", False) else ()), sequence.end])
    draws = [np.empty((0, 3)), *(model.draw_background(*window, copies, rng) for window in pairwise(cuts))]
    low = np.maximum(sequence.start - sequence.times, 0.0)
    high = np.minimum(sequence.end - sequence.times, model.reach)
    if (active := np.flatnonzero(high > low)).size:
        marks = None if sequence.marks is None else sequence.marks[active]
        crowding = model.crowding_of(sequence)
        crowded = model.crowded(None if crowding is None else crowding[active])
        parents, lags = crowded.draw_offspring(low[active], high[active], marks, copies, rng)
        draws.append(sequence.points[active[parents]] + lags)
    points = np.concatenate(draws)
    points = points[model.domain.region.contains(points[:, 1:])]
    return points[np.argsort(points[:, 0])]


def _pair_count(model: KernelModel, sequence: EventSequence, times: Floats) -> int:
    return int((sequence.seen_before(times) - sequence.seen_before(times - model.reach)).sum())


def _filled(model: KernelModel, sequence: EventSequence, points: Floats) -> Floats:
    """The intensity over its envelope."""
    if not len(points):
        return np.empty(0)
    seen, background = sequence.seen_before(points[:, 0]), model.background_at(points)
    envelope = background + model.summed_influence(sequence, points, seen, positive=True)
    intensity = model.link(background, model.summed_influence(sequence, points, seen))
    return np.divide(intensity, envelope, out=np.zeros(len(points)), where=envelope > 0)


def _periods(events: Events) -> Floats:
    start, end = min(part.start for part in events), max(part.end for part in events)
    return np.linspace(start, end if end > start else start + 1, int(np.clip(events.count // 20, 4, _PERIODS)) + 1)


def _cells(region: Region, count: int) -> tuple[Floats, Floats]:
    """Nearly square cells that hold about 20 events on average."""
    side = (region.sides.prod() / np.clip(count / 20, 36, 900)) ** 0.5
    across, up = np.clip(np.rint(region.sides / side), 2, 60).astype(int)
    return np.linspace(region.x0, region.x1, across + 1), np.linspace(region.y0, region.y1, up + 1)


def _tally(points: Floats, edges: tuple[Floats, ...], weights: Floats | None = None) -> Floats:
    return np.histogramdd(points, edges, weights=weights)[0].astype(float)
