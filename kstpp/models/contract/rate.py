"""Models with a conditional rate in time. Their temporal likelihood and next-time prediction follow from it."""

from abc import abstractmethod

import numpy as np
import torch
from numpy.typing import ArrayLike

from kstpp.arrays import Floats, Ints, expand_ranges
from kstpp.data.events import EventSequence
from kstpp.integration.gauss import logarithmic_rule
from kstpp.integration.waiting import WaitingRule, logarithmic_waits
from kstpp.models.contract.model import History, Model, Predictions, Terms, as_rows, last_times

_PANEL_GAPS = 3.0
_MOST_PANELS = 256
_LONGEST_WAIT_GAPS = 60.0
SINGLE_TIME_EFFORT = 8
"""A rate that is used alone needs a finer spatial rule than one of the many in an integral over time."""


class RateModel(Model):
    spatial = False

    @abstractmethod
    def rates(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Floats:
        """The rate over the whole region at `times` (T, K), where row i knows the first `seen[i]` events only."""

    @property
    def quickest_lag(self) -> float:
        """The shortest time over which the rate may change after an event. Rules in time are densest below it."""
        return self.domain.gap / 10

    def rate(self, history: History, times: ArrayLike) -> Floats:
        """The intensity integrated over the region, given the history strictly before each time: (P,) -> (P,)."""
        sequence, column = self.as_sequence(history), as_rows(np.reshape(times, (-1, 1)), "times", (1,))
        if not len(column):
            return np.empty(0)
        with torch.no_grad():
            return self.rates(sequence, column, sequence.seen_before(column[:, 0]), effort=SINGLE_TIME_EFFORT)[:, 0]

    def compensators(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> tuple[Floats, Floats | None]:
        """Integrate the rate over the n + 1 intervals that the scored events cut the window into.

        Also returns the differences from a second, coarser rule. Override it where there is a closed form.
        """
        edges = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
        lengths = np.diff(edges)
        panels = np.clip(np.ceil(lengths / (_PANEL_GAPS * self.domain.gap)), 1, _MOST_PANELS).astype(np.int64)
        interval, panel = expand_ranges(np.zeros_like(panels), panels)
        seen = sequence.first + interval
        last, width = last_times(sequence, seen), (lengths / panels)[interval]
        low = edges[interval] - last + panel * width

        def integrate(order: int, stream: int) -> Floats:
            lags, weights = logarithmic_rule(low, low + width, self.quickest_lag, order + effort // 2)
            rates = self.rates(sequence, last[:, None] + lags, seen, stream, effort)
            return np.bincount(interval, (rates * weights).sum(axis=1), len(lengths)).astype(float)

        fine = integrate(7, 2 * seed + 1)
        return fine, fine - integrate(5, 2 * seed + 2)

    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        compensators, discrepancy = self.compensators(sequence, seed, effort)
        times = sequence.times[sequence.first :]
        rates = np.empty(0)
        if len(times):
            rates = self.rates(sequence, times[:, None], sequence.seen_before(times), seed, SINGLE_TIME_EFFORT)[:, 0]
        return Terms(np.log(rates) - compensators[:-1], None, -compensators[-1], compensators[:-1], discrepancy)

    def waiting_rule(self) -> WaitingRule:
        return logarithmic_waits(self.quickest_lag, _LONGEST_WAIT_GAPS * self.domain.gap, 28)

    def mean_waits(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Floats:
        """The expected time from the last event seen to the next."""
        rule = self.waiting_rule()
        return rule.mean(self.rates(sequence, last_times(sequence, seen)[:, None] + rule.waits, seen, seed))

    def predict(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Predictions:
        return Predictions(last_times(sequence, seen) + self.mean_waits(sequence, seen, seed))
