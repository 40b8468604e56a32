"""Checks of a fit against events: counts in time, counts in space, and the time-rescaling test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import stats

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.region import Region
from kstpp.evaluation.expectation import Expectation
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.model import Terms

_LOCATED_EVENTS = 600
_PERIODS = 60
_TESTABLE_COUNT = 3.0
"""A bin is tested on its own if it expects this many events."""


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
    noise: Floats | float = 0.0
    """The variance of `expected` that comes from its nodes."""

    @property
    def residuals(self) -> Floats:
        """Signed deviance residuals: about standard normal if the model is right, even for rather small counts."""
        expected = np.maximum(self.expected, 1e-2)
        excess = self.observed * np.log(np.maximum(self.observed, 1) / expected) - (self.observed - expected)
        spread = 1 + np.minimum(self.noise / expected, 1)
        return np.sign(self.observed - expected) * np.sqrt(2 * np.maximum(excess, 0) / spread)

    def pooled(self) -> "Counts":
        """In one row, with the bins that expect too few events to be tested joined into one."""
        few = self.expected < _TESTABLE_COUNT
        parts = self.observed, self.expected, np.broadcast_to(self.noise, few.shape)
        joined = bool(self.observed[few].sum() or self.expected[few].sum())
        return Counts((), *(np.append(part[~few], [part[few].sum()] * joined) for part in parts))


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


def expected_counts(expected: Expectation, events: Events) -> tuple[Counts, Counts]:
    """Counts in periods and in cells, against the intensity integrated over each."""
    seen = events.scored_points()

    def counts(columns: slice, edges: tuple[Floats, ...]) -> Counts:
        sums = (_tally(expected.points[:, columns], edges, expected.masses**power) for power in (1, 2))
        return Counts(edges, _tally(seen[:, columns], edges), *sums)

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
