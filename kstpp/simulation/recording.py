"""Which simulated events the catalog would record, for a model with a `Detection`.

The incompleteness only grows as large events are added. So that of the history thins candidates as they are made, and
the rest of the loss, from each simulation's own large events, is taken when a candidate's turn comes.
"""

import numpy as np

from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.detection import Detection, recorded_share
from kstpp.data.events import EventSequence

_KNOTS = 256
_RISE = 6.0
"""The recorded share grows by up to this factor within a stretch."""


class Recording:
    def __init__(self, detection: Detection, history: EventSequence, end: float) -> None:
        assert history.marks is not None
        self.detection, self.start, self.length = detection, history.end, end - history.end
        # The history's incompleteness is smooth in the logarithm of time, and a table serves millions of candidates.
        self._lags = np.append(0, np.geomspace(min(detection.delay, self.length) / 16, self.length, _KNOTS))
        everything = np.tile([0, len(history)], (len(self._lags), 1))
        self._earlier = detection.incompleteness(self.start + self._lags, history.times, history.marks, everything)
        self._large = np.empty((0, 3))
        """Simulation, time and magnitude."""
        shares = recorded_share(self._earlier)
        lasts = np.flatnonzero(np.diff(np.floor(-np.log(shares) / np.log(_RISE)))) + 1
        edges = [self.start, *(self.start + self._lags[lasts]), np.inf]
        self.stretches = list(zip(edges[:-1], edges[1:], [*shares[lasts], shares[-1]], strict=True))
        """Start, end and the largest share that is recorded after the history. Candidates are made at that share."""

    def earlier(self, times: Floats) -> Floats:
        """The incompleteness from the history."""
        return np.interp(times - self.start, self._lags, self._earlier)

    def sift(self, times: Floats, rng: np.random.Generator, share: float = 1.0) -> Bools:
        """Which candidates outlast the history's incompleteness, if they were made at `share` of their rate."""
        if not self._earlier[0]:
            return np.ones(len(times), dtype=bool)
        return share * rng.random(len(times)) < recorded_share(self.earlier(times))

    def incompleteness(self, owners: Ints, times: Floats) -> Floats:
        """With that of each simulation's large events so far."""
        total = self.earlier(times)
        if len(self._large):
            # The simulations stand in one row, a window's length apart, and no incompleteness is followed for longer.
            (simulation, when, magnitude), apart = self._large.T, 2 * self.length
            places = simulation * apart + (when - self.start)
            total += self.detection.incompleteness(
                owners * apart + (times - self.start), places, magnitude, longest=self.length
            )
        return total

    def chances(self, owners: Ints, times: Floats) -> Floats:
        """That a candidate which passed `sift` is recorded."""
        if not len(self._large):
            return np.ones(len(times))
        return recorded_share(self.incompleteness(owners, times)) / recorded_share(self.earlier(times))

    def add(self, owners: Ints, times: Floats, magnitudes: Floats) -> None:
        if (large := magnitudes > self.detection.least).any():
            self._large = np.concatenate([self._large, np.column_stack([owners, times, magnitudes])[large]])
