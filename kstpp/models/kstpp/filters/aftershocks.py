"""Aftershock filters: how incomplete the catalog is in each sequence, and how productive that sequence is.

Networks improve and sequences differ, so the fitted laws are right only on average. Each of the two factors is a hidden
Markov chain on a grid, which is now and then drawn afresh, most likely at a large event. A point uses the filter's mean
after the events that it knows. Magnitudes alone move the incompleteness, and times and places alone the productivity.
"""

from typing import Any

import numpy as np

from kstpp.arrays import Bools, Floats
from kstpp.compiling import compiled
from kstpp.data.detection import Detection, recorded_share, usual_ranks
from kstpp.data.domain import MarkSummary
from kstpp.models.kstpp.timeline import Timeline

_INCOMPLETENESS_LOGS, _INCOMPLETENESS_SPREAD, _INCOMPLETENESS_WANDER = np.linspace(-5, 5, 41), 1.5, 0.03
_INCOMPLETENESS_RENEWAL = 0.003, 0.5
"""The chance of a fresh draw at any event, and at one that outweighs all earlier ones."""
_COMPARED_AFTER = 4.0
"""Where a new incompleteness is compared with the earlier ones, in `Detection.duration`."""
_STRENGTH_LOGS, _STRENGTH_RENEWAL = np.linspace(-3, 3, 61), (0.01, 0.5)
_USUAL_SPREAD, _ODD_SPREAD, _ODD_SHARE = 0.12, 0.8, 0.01
"""The local density already follows most sequences. A few are far from any that training saw."""


def follow_incompleteness(
    detection: Detection, mark: MarkSummary, line: Timeline, filtered: bool
) -> tuple[Floats, Floats]:
    """The factor on the incompleteness after the first i events, (N + 1,); and the corrected value at each event."""
    assert line.marks is not None
    times, marks, rows = line.times, line.marks, np.arange(len(line.times))
    known = np.column_stack([line.firsts[np.searchsorted(line.firsts, rows, side="right") - 1], rows])
    incompleteness, large = (
        detection.incompleteness(times, times, marks, known),
        np.flatnonzero(marks > detection.least),
    )
    if not filtered:
        return np.ones(len(rows) + 1), incompleteness
    later = times[large] + _COMPARED_AFTER * detection.duration
    before, after = (detection.incompleteness(later, times, marks, known[large] + [0, own]) for own in (0, 1))
    renewals = np.full(len(rows), _INCOMPLETENESS_RENEWAL[0])
    renewals[large] += _INCOMPLETENESS_RENEWAL[1] * (after - before) / np.maximum(after, 1e-300)
    renewals[line.firsts[line.firsts > 0] - 1] = 1
    informative = (incompleteness > 0) | (renewals > _INCOMPLETENESS_RENEWAL[0])
    incompletenesses = np.outer(incompleteness[informative], np.exp(_INCOMPLETENESS_LOGS))
    likelihoods = 1 / (
        (1 + incompletenesses * usual_ranks(marks[informative], mark)[:, None]) * recorded_share(incompletenesses)
    )
    means = _filter(
        likelihoods,
        renewals[informative],
        _normal(_INCOMPLETENESS_LOGS, _INCOMPLETENESS_SPREAD),
        _INCOMPLETENESS_WANDER,
        _INCOMPLETENESS_LOGS,
    )
    factors = np.exp(means)[np.append(0, np.cumsum(informative))]
    return factors, factors[:-1] * incompleteness


def strengths(shares: Floats, expected: Floats, large: Bools) -> Floats:
    """On the kernel, before each of N events and after the last.

    At strength one, `shares` of the intensity at the events are influence, which had `expected` events in the wait
    before each.
    """
    prior = (1 - _ODD_SHARE) * _normal(_STRENGTH_LOGS, _USUAL_SPREAD) + _ODD_SHARE * _normal(
        _STRENGTH_LOGS, _ODD_SPREAD
    )
    factors = np.exp(_STRENGTH_LOGS) / (prior @ np.exp(_STRENGTH_LOGS))
    likelihoods = (1 + np.outer(shares, factors - 1)) * np.exp(-np.outer(expected.clip(max=30), factors - factors[0]))
    renewals = np.where(large, _STRENGTH_RENEWAL[1], _STRENGTH_RENEWAL[0])
    return _filter(likelihoods, renewals, prior, 0.0, factors)


def _normal(grid: Floats, deviation: float) -> Floats:
    heights = np.exp(-0.5 * (grid / deviation) ** 2)
    return heights / heights.sum()


@compiled()
def _filter(likelihoods: Any, renewals: Any, prior: Any, wander: float, values: Any) -> Any:
    """The mean of `values` before each event and after the last. A share `wander` moves to either neighbour."""
    chances, means = prior.copy(), np.empty(len(likelihoods) + 1)
    for event in range(len(likelihoods)):
        means[event] = (chances * values).sum()
        chances *= likelihoods[event]
        chances /= chances.sum()
        flow = wander * (chances[1:] - chances[:-1])
        chances[1:] -= flow
        chances[:-1] += flow
        chances += renewals[event] * (prior - chances)
    means[-1] = (chances * values).sum()
    return means
