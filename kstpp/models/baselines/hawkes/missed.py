"""The events that a catalog misses after large ones, by the same law and the same filter as in KSTPP."""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.detection import Detection, recorded_share
from kstpp.data.domain import MarkSummary
from kstpp.data.events import EventSequence
from kstpp.integration.gauss import logarithmic_rule
from kstpp.models.kstpp.filters.aftershocks import follow_incompleteness
from kstpp.models.kstpp.timeline import Timeline

_NODES = 6


@dataclass(frozen=True)
class Waits:
    """A rule for integrals over the n + 1 waits of a sequence's window, in those where events are missed."""

    rows: Ints
    times: Floats
    weights: Floats
    """(rows, nodes), with the share that is missed."""


class Missed:
    def __init__(self, detection: Detection, mark: MarkSummary, sequence: EventSequence) -> None:
        self.detection, self.sequence = detection, sequence
        self.factors = follow_incompleteness(detection, mark, Timeline([sequence], 0.0), True)[0]
        """On the incompleteness, after the first i events."""

    def recorded(self, times: Floats, seen: Ints) -> Floats:
        """The share at each of `times`, (T,) or (T, K), where row i knows the first `seen[i]` events."""
        own, seen = self.sequence, seen.repeat(times[:1].size)
        assert own.marks is not None
        found = self.detection.incompleteness(times.ravel(), own.times, own.marks, np.outer(seen, [0, 1]))
        return recorded_share(self.factors[seen] * found).reshape(times.shape)

    def waits(self) -> Waits:
        own = self.sequence
        edges, seen = (
            np.concatenate([[own.start], own.times[own.first :], [own.end]]),
            np.arange(own.first, len(own) + 1),
        )
        rows = np.flatnonzero(self.recorded(edges[:-1], seen) < 1 - 1e-9)
        lags, weights = logarithmic_rule(0 * rows, np.diff(edges)[rows], self.detection.delay, _NODES)
        times = edges[rows, None] + lags
        return Waits(rows, times, weights * (1 - self.recorded(times, seen[rows])))

    def shares_by_lag(self, edges: Floats) -> tuple[Floats, float]:
        """For each event, the share that is missed within each cell of lags; and the time that the window loses."""
        waits, own = self.waits(), self.sequence
        if not len(waits.rows):
            return np.zeros((len(own), len(edges) - 1)), 0.0
        bounds = np.concatenate([[own.start], own.times[own.first :], [own.end]])
        knots = np.column_stack(
            [bounds[waits.rows], (waits.times[:, 1:] + waits.times[:, :-1]) / 2, bounds[waits.rows + 1]]
        )
        lost = np.cumsum(np.pad(waits.weights, ((0, 0), (1, 0))))
        return np.diff(np.interp(own.times[:, None] + edges, knots.ravel(), lost)) / np.diff(edges), float(lost[-1])
