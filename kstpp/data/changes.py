"""Gaps in a record, and the dates at which its rate steps, from the event times alone."""

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.events import Events

MOST_GAPS = 24
_NEIGHBOURS = 60
_GAP_MARGIN = 7.0
"""Of n random waits, the longest is about log n times the mean. A gap is this many means longer still."""
_BINS = 512
_SMOOTH_TERMS = 10
_BINS_A_GROUP = 8
_STEP_SIGNAL = 14.0
"""The squared standard score that a step must reach, against a smooth curve and the counts' own scatter."""
_YEAR = 365.2425


def find_gaps(events: Events, most: int) -> Floats:
    """The longest waits that the pace on neither side can explain, as (K, 2) of start and end."""
    times = np.sort(events.scored_points()[:, 0])
    if len(times) < 2 * _NEIGHBOURS:
        return np.empty((0, 2))
    waits, here = np.diff(times), np.arange(len(times) - 1)
    first, last = np.maximum(here - _NEIGHBOURS, 0), np.minimum(here + 1 + _NEIGHBOURS, len(waits))
    before = (times[here] - times[first]) / np.maximum(here - first, 1)
    after = (times[last] - times[here + 1]) / np.maximum(last - here - 1, 1)
    usual = np.maximum(np.maximum(before, after), (times[-1] - times[0]) / len(waits))
    found = np.flatnonzero(waits > usual * (np.log(len(waits)) + _GAP_MARGIN))
    if events.frame.dated:
        # Nights without events belong to a rhythm. So do long weekends, unless they are as rare as holidays.
        found = found[waits[found] > 1]
        weekly = (waits[found] <= 4).sum() > (times[-1] - times[0]) / 7 / 4
        found = found[waits[found] > 4 * weekly]
    found = found[np.argsort(-waits[found])[:most]]
    return np.column_stack([times[found], np.nextafter(times[found + 1], -np.inf)])


def find_steps(events: Events, gaps: Floats, most: int) -> Floats:
    """One step at a time, each by the score test of a Poisson regression on a smooth curve and the earlier steps."""
    times = np.sort(events.scored_points()[:, 0])
    windows = np.array([[part.start, part.end] for part in events])
    edges = np.linspace(windows.min(), windows.max(), _BINS + 1)
    counts = np.histogram(times, edges)[0]
    observed = (_overlap(windows, edges) - _overlap(gaps, edges)).clip(0) / (edges[1] - edges[0])
    centres = (edges[1:] + edges[:-1]) / 2
    columns = list(np.cos(np.pi * np.arange(_SMOOTH_TERMS)[:, None] * np.linspace(0, 1, _BINS)))
    if events.frame.dated and np.ptp(edges) > 2 * _YEAR:
        columns += [wave(2 * np.pi * order * centres / _YEAR) for wave in (np.cos, np.sin) for order in (1, 2)]
    steps: list[float] = []
    while len(steps) < most:
        design = np.column_stack(columns)
        expected = _poisson_fit(design, counts, observed)
        # For a step at each edge: its score, and the variance that the other columns leave it.
        scores, weights = (np.cumsum(part[::-1], axis=0)[::-1] for part in (counts - expected, expected))
        shared = np.cumsum((design * expected[:, None])[::-1], axis=0)[::-1]
        explained = np.vecdot(shared @ np.linalg.inv(_information(design, expected)), shared)
        signals = scores**2 / np.maximum(weights - explained, 1.0) / _scatter(counts, expected)
        signals[:_BINS_A_GROUP] = signals[-_BINS_A_GROUP:] = 0
        for step in steps:
            signals[np.abs(edges[:-1] - step) < _BINS_A_GROUP * (edges[1] - edges[0])] = 0
        if signals[best := int(signals.argmax())] < _STEP_SIGNAL:
            break
        steps.append(_exact_date(times, edges[best - _BINS_A_GROUP], edges[min(best + _BINS_A_GROUP, _BINS)]))
        columns.append(((edges[1:] - steps[-1]) / (edges[1] - edges[0])).clip(0, 1))
    return np.array(steps)


def _overlap(stretches: Floats, edges: Floats) -> Floats:
    """The length of all `stretches` (K, 2) within each bin."""
    return np.diff(np.array([np.clip(edge, *stretches.T).sum() for edge in edges]))


def _information(design: Floats, expected: Floats) -> Floats:
    return (design.T * expected) @ design + 0.1 * np.eye(design.shape[1])


def _poisson_fit(design: Floats, counts: np.ndarray, observed: Floats) -> Floats:
    base, weights = observed * counts.sum() / max(observed.sum(), 1e-300), np.zeros(design.shape[1])
    for _ in range(15):
        expected = base * np.exp(design @ weights)
        move = np.linalg.solve(_information(design, expected), design.T @ (counts - expected) - 0.1 * weights)
        weights += move / max(1.0, np.abs(design @ move).max())
    return base * np.exp(design @ weights)


def _scatter(counts: np.ndarray, expected: Floats) -> float:
    """How much more than Poisson's the counts vary. By the median, so that the steps themselves do not raise it."""
    seen, wanted = (part.reshape(-1, _BINS_A_GROUP).sum(axis=1) for part in (counts, expected))
    return max(1.0, float(np.median(((seen - wanted) ** 2 / np.maximum(wanted, 1e-9))[wanted > 0])) / 0.455)


def _exact_date(times: Floats, low: float, high: float) -> float:
    """The event time at which two constant rates best divide `low..high`."""
    inside = times[(times > low) & (times < high)]
    if len(inside) < 4:
        return (low + high) / 2
    early, cuts = np.arange(1, len(inside)), (inside[1:] + inside[:-1]) / 2
    late = len(inside) - early
    return float(cuts[np.argmax(early * np.log(early / (cuts - low)) + late * np.log(late / (high - cuts)))])
