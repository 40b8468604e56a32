"""Sequences laid end to end and cut into windows, so that one long catalog and many short ones are one case.

A sequence of N events has N + 1 tokens: an opening token at its origin, then the events. Token k stands for the
history of the first k events. Its state is read from its window and from the `context` tokens before that window.
Windows are counted from the opening token, so a state depends on no later event and on no other sequence.
"""

from collections.abc import Iterable

import numpy as np

from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.domain import Domain
from kstpp.data.events import EventSequence
from kstpp.models.baselines.neural.square import to_square


class Tape:
    def __init__(self, sequences: Iterable[EventSequence], domain: Domain, window: int, context: int) -> None:
        parts = list(sequences)
        sizes = np.array([len(part) + 1 for part in parts])
        self.unit = domain.gap
        self.rank = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        """How many events each token has seen."""
        events = self.rank > 0
        points = np.concatenate([part.points for part in parts])
        self.times = np.repeat([float(part.origin) for part in parts], sizes)
        """In the data's units: lags are taken in float64 before they are scaled."""
        self.times[events] = points[:, 0]
        self.places = np.zeros((len(events), 2))
        self.places[events] = to_square(points[:, 1:], domain.region).clip(-1, 1)
        self.gaps = np.where(self.rank > 1, np.diff(self.times, prepend=0.0) / self.unit, self.rank)
        """The first event counts as one mean gap late, so that no later state depends on the choice of origin."""

        starts = np.repeat([part.start for part in parts], sizes)
        following = np.roll(self.times, -1)
        following[np.cumsum(sizes) - 1] = [part.end for part in parts]
        self.low = np.maximum(starts - self.times, 0) / self.unit
        self.high = (following - self.times) / self.unit
        """The likelihood integrates each token's rate over the lags `low..high`, if that is not empty."""
        self.targets = np.flatnonzero(events & (self.times >= starts))
        """The tokens of the scored events."""
        untied = (self.rank == 1) | (self.gaps > 0)
        self.sources = np.maximum.accumulate(np.where(untied, np.arange(len(events)), 0))[self.targets] - 1
        """For each target, the last token strictly before it in time."""

        self.window_of = np.cumsum(self.rank % window == 0) - 1
        self.first = np.flatnonzero(self.rank % window == 0)
        self.stop = np.append(self.first[1:], len(events))
        self.begin = self.first - np.minimum(self.rank[self.first], context)

    def scored_windows(self) -> Ints:
        """The windows that have a part in the likelihood."""
        return np.union1d(self.window_of[self.high > self.low], self.window_of[self.sources])

    def lags(self, tokens: Ints, times: Floats) -> Floats:
        """From each token to `times` (M,) or (M, K), in mean gaps."""
        return np.maximum(times.T - self.times[tokens], 0).T / self.unit

    def layout(self, tokens: Ints) -> tuple[Ints, Ints]:
        """The rows (B, L) of tokens to read for the states of `tokens`, and where each lies in the flattened rows.

        A short row is padded by repeating its last token, which a causal reader never looks ahead to.
        """
        windows, row = np.unique(self.window_of[tokens], return_inverse=True)
        position = tokens - self.begin[windows][row]
        length = position.max() + 1
        rows = np.minimum(self.begin[windows, None] + np.arange(length), self.stop[windows, None] - 1)
        return rows, row * length + position

    def recent(self, tokens: Ints, count: int) -> tuple[Ints, Floats, Bools]:
        """The latest `count` events of each history, newest first: tokens, ages, and which exist, all (M, count)."""
        back = np.arange(count)
        exists = back < self.rank[tokens, None]
        earlier = tokens[:, None] - back * exists
        return earlier, (self.times[tokens, None] - self.times[earlier]) / self.unit, exists
