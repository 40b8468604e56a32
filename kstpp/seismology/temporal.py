"""A temporal ETAS model of one sequence, for many values of its parameters at once.

The rate of earthquakes from the least magnitude up, t days after the main shock, is

    background + K exp(departure(t)) (t + c)^-p + sum over recorded events of k 10^(ALPHA x) omori(t - t_i),

where x is an event's excess of magnitude, and the departure is a random walk in log time. A catalog misses an event
that follows a larger one within the blind time T (Hainzl 2016). So it records at the rate (1 - exp(-T rate)) / T.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from kstpp.arrays import Floats, blocks
from kstpp.integration.gauss import logarithmic_rule
from kstpp.seismology.priors import OWN, SHARED, STEPS
from kstpp.seismology.sequence import AftershockSequence

ALPHA = 1.0
DECAYS = np.exp(np.arange(-8.0, 10.5, 0.9))
"""Omori's law is a mixture of exponentials with these rates a day. The least ends it after some years."""
_KNOTS, _ANCHOR = np.linspace(-3, 3, STEPS + 1), 5
"""Of the departure, as powers of ten of a day. It is zero at the anchor."""
_REFERENCE = 3.0
"""The productivity is the log rate, at one day, of the aftershocks down to so far below the main shock."""
_UNKNOWN_BACKGROUND = 1e-4
"""Without an earlier record: events a day, down to that reference."""
_NODES, _QUICKEST, _VALUES_A_BLOCK = 4, 0.001, 1 << 20


@dataclass(frozen=True)
class Parameters:
    """D values of each, from rows that are laid out as `Prior.mean`."""

    rows: Floats
    sequence: AftershockSequence

    def __getitem__(self, name: str) -> Floats:
        return self.rows[:, SHARED.index(name)]

    @cached_property
    def beta(self) -> Floats:
        return np.log(10) * np.exp(self["log_b"])

    @property
    def blind_time(self) -> Floats:
        return np.exp(self["log_blind_time"])

    @property
    def branching(self) -> Floats:
        return expit(self["logit_branching"])

    @property
    def own(self) -> Floats:
        return np.exp(self.rows[:, -OWN:])

    @property
    def background(self) -> Floats:
        rate = self.sequence.usual_rate or _UNKNOWN_BACKGROUND * np.exp(self._log_scale)
        return rate * np.exp(self["log_background"])

    @property
    def _log_scale(self) -> Floats:
        """From the reference magnitude to the least."""
        return self.beta * (self.sequence.excess(self.sequence.magnitude) - _REFERENCE)

    def direct(self, ages: Floats) -> Floats:
        """The rate of the main shock's own aftershocks: (D, ages)."""
        places = np.interp(np.log10(np.maximum(ages, 1e-9)), _KNOTS, np.arange(STEPS + 1))
        taken = (places - np.arange(STEPS)[:, None]).clip(0, 1) - (np.arange(STEPS) < _ANCHOR)[:, None]
        logs = self.rows[:, len(SHARED) : -OWN] @ taken + (self["productivity"] + self._log_scale)[:, None]
        return np.exp(logs - self["p"][:, None] * np.log(ages + np.exp(self["log_c"])[:, None]))

    @cached_property
    def kernel(self) -> Floats:
        """The rate that an event of no excess adds to each exponential, so that the mean offspring are `branching`."""
        masses = softmax((self["p"][:, None] - 1) * np.log(DECAYS) - np.exp(self["log_c"])[:, None] * DECAYS, axis=1)
        beta, top = self.beta, self.sequence.excess(self.sequence.largest)
        slope = (ALPHA * np.log(10) - beta) * top + 1e-12
        mean = beta * top * np.expm1(slope) / slope / -np.expm1(-beta * top)
        return (self.branching / mean)[:, None] * masses * DECAYS


def decayed_sums(sequence: AftershockSequence, ages: Floats, ties: bool = False) -> Floats:
    """Over the events before each age, the productivity times each exponential: (1 + OWN, DECAYS, ages).

    The first holds all events but those with a productivity of their own: the largest, favouring the recent.
    """
    times, sizes = sequence.ages, 10 ** (ALPHA * sequence.excess(sequence.magnitudes))
    groups = np.zeros(len(times), dtype=np.int64)
    chosen = np.argsort(-sizes / np.sqrt(1 + sequence.age - times), kind="stable")[:OWN]
    groups[chosen] = 1 + np.arange(len(chosen))
    states, clock = np.zeros((len(times) + 1, 1 + OWN, len(DECAYS))), np.append(times[:1].sum(), times)
    for event, fading in enumerate(np.exp(-np.outer(np.diff(clock), DECAYS))):
        states[event + 1] = states[event] * fading
        states[event + 1, groups[event]] += sizes[event]
    seen = np.searchsorted(times, ages, "right" if ties else "left")
    return (states[seen] * np.exp(-np.outer((ages - clock[seen]).clip(0), DECAYS))[:, None]).transpose(1, 2, 0)


class Likelihood:
    """Of the times and the magnitudes that were recorded since the main shock."""

    def __init__(self, sequence: AftershockSequence) -> None:
        self.sequence, after = sequence, sequence.ages > 0
        self._excess, events = sequence.excess(sequence.magnitudes[after]), sequence.ages[after]
        marks = np.logspace(-4, 4, 17)
        edges = np.unique([0, *events, *marks[marks < sequence.age], sequence.age])
        lags, weights = logarithmic_rule(0 * edges[1:], np.diff(edges), _QUICKEST, _NODES)
        self._ages, self._weights = np.append(events, edges[:-1, None] + lags), weights.ravel()
        self._sums = decayed_sums(sequence, self._ages).reshape((1 + OWN) * len(DECAYS), -1)

    def __call__(self, rows: Floats) -> Floats:
        size = max(_VALUES_A_BLOCK // max(len(self._ages), 1), 1)
        return np.concatenate([self._log(Parameters(rows[part], self.sequence)) for part in blocks(len(rows), size)])

    def _log(self, drawn: Parameters) -> Floats:
        factors = np.column_stack([np.ones(len(drawn.rows)), drawn.own])
        rates = (factors[:, :, None] * drawn.kernel[:, None]).reshape(len(factors), -1) @ self._sums
        rates += drawn.background[:, None] + drawn.direct(self._ages)
        count, beta, blind = len(self._excess), drawn.beta[:, None], drawn.blind_time[:, None]
        larger = rates[:, :count] * np.exp(-beta * self._excess)
        return (np.log(beta * larger) - blind * larger).sum(axis=1) + (
            np.expm1(-blind * rates[:, count:]) / blind
        ) @ self._weights
