"""Short-term aftershock incompleteness: which earthquakes a catalog misses, learned from the magnitudes alone.

Each large event adds to the incompleteness D, by an amount that grows with its magnitude and fades as a power of the
time since. An event of a size that a share u of all events reach is recorded with chance 1 / (1 + D u). Under the
Gutenberg-Richter law that is a logistic curve in the magnitude, about a threshold that falls with the log of time.

Counts play no part in the fit. So the gap cannot be confused with inhibition or with low productivity, which leave the
magnitudes as they are.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from kstpp.arrays import Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.data.domain import Domain, MarkSummary
from kstpp.data.events import Events

NEGLIGIBLE = 0.02
"""Each event's incompleteness is lowered by this, so that it ends."""
_CALM = 0.1
_PAIRS_A_BLOCK = 1 << 18
_FEWEST_EVENTS = 200
_CLEAR_GAIN = 10.0
"""Nats. The fit has four parameters, so chance alone gives this less than once in a thousand."""
_GROWTH, _FADING = (2.3, 0.5), (1.2, 0.25)
"""Prior means and deviations. A catalog with few large events says little about these two."""
MOST_SEVERE = 30.0


@dataclass(frozen=True)
class Detection:
    """An event above `least` adds exp(growth (magnitude - least)) ((lag + delay) / duration)^-fading to D."""

    least: float
    duration: float
    growth: float
    fading: float
    delay: float
    largest: float = np.inf
    """Larger events hide as much as one of this magnitude."""

    def reach(self, magnitudes: Floats) -> Floats:
        """The lag at which each large event's incompleteness ends."""
        return self.duration * np.exp((self._severity(magnitudes) - np.log(NEGLIGIBLE)) / self.fading) - self.delay

    def incompleteness(
        self, times: Floats, events: Floats, magnitudes: Floats, known: Ints | None = None, longest: float = np.inf
    ) -> Floats:
        """At `times` (P,), from the events at the times `events`. Point i knows `known[i, 0]:known[i, 1]`, or all."""
        large, total = np.flatnonzero(magnitudes > self.least), np.zeros(len(times))
        if not len(large) or not len(times):
            return total
        order = np.argsort(times, kind="stable")
        ordered, severity = times[order], self._severity(magnitudes[large])
        first = np.searchsorted(ordered, events[large], "right" if known is None else "left")
        stop = np.searchsorted(ordered, events[large] + np.minimum(self.reach(magnitudes[large]), longest)).clip(first)
        for rows in blocks_by_cost(stop - first, _PAIRS_A_BLOCK):
            source, rank = expand_ranges(first[rows], stop[rows])
            event, point = large[rows][source], order[rank]
            lags = (ordered[rank] - events[event] + self.delay) / self.duration
            values = np.maximum(np.exp(severity[rows][source] - self.fading * np.log(lags)) - NEGLIGIBLE, 0)
            if known is not None:
                values *= (known[point, 0] <= event) & (event < known[point, 1])
            total += np.bincount(point, values, len(total))
        return total

    def scaled(self, factor: float) -> "Detection":
        return replace(self, duration=self.duration * factor ** (1 / self.fading))

    def _severity(self, magnitudes: Floats) -> Floats:
        return np.minimum(self.growth * (np.minimum(magnitudes, self.largest) - self.least), MOST_SEVERE)


def recorded_share(incompleteness: Floats) -> Floats:
    """Of all events: the mean of 1 / (1 + D u) over u from 0 to 1."""
    incompleteness = np.maximum(incompleteness, 1e-100)
    return np.log1p(incompleteness) / incompleteness


def recorded_ranks(incompleteness: Floats, uniforms: Floats) -> Floats:
    """Draws of u among the events that are recorded."""
    incompleteness = np.maximum(incompleteness, 1e-100)
    return np.expm1(uniforms * np.log1p(incompleteness)) / incompleteness


def usual_ranks(marks: Floats, usual: MarkSummary) -> Floats:
    """The share of the usual magnitudes above each. Equal ones share the middle, and the top is exponential."""
    quantiles = np.array(usual.quantiles[:-1])
    logs, tie = np.log1p(-np.arange(len(quantiles)) / len(quantiles)), 1e-9
    ranks = np.exp([np.interp(marks + side, quantiles, logs) for side in (-tie, tie)]).mean(axis=0)
    return ranks * 10 ** -(marks - quantiles[-1]).clip(0)


def fit_detection(events: Events, domain: Domain) -> Detection | None:
    """The most probable law; None unless magnitudes are clearly higher after large events."""
    assert domain.mark is not None
    record, least = _Record(events), domain.mark.quantiles[-2]
    if len(record.times) < _FEWEST_EVENTS or not (record.magnitudes > least).any():
        return None
    waits = np.diff(record.times)
    quickest = float(np.log(np.quantile(waits[waits > 0], 0.002))) if (waits > 0).any() else 0.0
    means, deviations = np.transpose([(quickest, 5.0), _GROWTH, _FADING, (quickest, 1.5)])

    def law(point: Floats) -> Detection:
        duration, growth, fading, delay = (means + deviations * point).tolist()
        return Detection(least, float(np.exp(duration)), growth, fading, float(np.exp(delay)))

    def loss(point: Floats, ranks: Floats) -> float:
        incompleteness = record.incompleteness(law(point))
        return float(
            np.sum(np.log1p(incompleteness * ranks) + np.log(recorded_share(incompleteness))) + point @ point / 2
        )

    # Growth stays positive, and the incompleteness fades at least as the root of the lag.
    point, calm, bounds = np.zeros(4), np.ones(len(record.times), dtype=bool), [(-3, 3), (-4, 4), (-2.8, 4), (-4, 4)]
    for _ in range(2):
        best = minimize(loss, point, (record.ranks(calm),), "L-BFGS-B", bounds=bounds, options={"ftol": 1e-5})
        if best.fun > -_CLEAR_GAIN:
            return None
        point, calm = best.x, record.calm(law(best.x))
    return Detection(*(float(f"{value:.4g}") for value in vars(law(point)).values()))


def calm_marks(events: Events, mark: MarkSummary, detection: Detection) -> MarkSummary:
    """`mark` with the quantiles of the events of complete periods. The extremes stay those of all events."""
    record = _Record(events)
    quantiles = np.quantile(record.magnitudes[record.calm(detection)], np.linspace(0, 1, len(mark.quantiles)))
    return replace(mark, quantiles=(mark.quantiles[0], *quantiles[1:-1].tolist(), mark.quantiles[-1]))


class _Record:
    """The events of all sequences in one row."""

    def __init__(self, events: Events) -> None:
        parts = [part for part in events if len(part)]
        lengths, sizes = np.array([(part.end - part.origin, len(part)) for part in parts]).T
        starts, sizes = np.cumsum(2 * lengths) - 2 * lengths, sizes.astype(np.int64)
        self.times = np.concatenate([part.times - part.origin + at for part, at in zip(parts, starts, strict=True)])
        self.magnitudes = np.concatenate([part.marks for part in parts if part.marks is not None])
        self._known = np.column_stack([(np.cumsum(sizes) - sizes).repeat(sizes), np.arange(len(self.times))])

    def incompleteness(self, detection: Detection) -> Floats:
        return detection.incompleteness(self.times, self.times, self.magnitudes, self._known)

    def calm(self, detection: Detection) -> np.ndarray:
        """The events with little incompleteness; in a record that is all one sequence, the calmest fifth."""
        incompleteness = self.incompleteness(detection)
        return incompleteness <= max(_CALM, np.quantile(incompleteness, 0.2))

    def ranks(self, calm: np.ndarray) -> Floats:
        """Each event's u among the `calm` ones. Equal magnitudes share the middle of their ranks."""
        usual = np.sort(self.magnitudes[calm])
        below = (np.searchsorted(usual, self.magnitudes) + np.searchsorted(usual, self.magnitudes, "right")) / 2
        return 1 - (below + 0.5) / (len(usual) + 1)
