"""How much more than a binomial a count of close pairs varies, where events come in bursts.

In a burst one event is in hundreds of pairs, and its place decides for all of them at once. With times and places
paired at random, that adds a term to the variance (Mantel 1967): a factor from the times by one from the places,
which is `Grid.unevenness`.
"""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Bools, Floats
from kstpp.significance.lags import Lags
from kstpp.significance.neighbours import within
from kstpp.significance.record import Record

_MOST_EVENTS = 20_000
"""Of a longer record, evenly spaced events stand for the rest."""


@dataclass(frozen=True, eq=False)
class Bursts:
    edges: Floats
    products: Floats
    """(E, E) the sum over events of the pairs that each is in below one edge, times those below the other."""
    pairs: Floats
    """(E,) the sum of those pairs themselves, in which each pair counts for both of its events."""

    @classmethod
    def of(cls, record: Record, edges: Floats, later: Bools, earlier: Bools | None = None) -> "Bursts":
        """The arguments are those of `tally_pairs`."""
        earlier = np.ones_like(later) if earlier is None else earlier
        step = -(-len(record) // _MOST_EVENTS)
        own = np.arange(0, len(record), step)[:, None]
        ticks, reach = record.ticks[own], np.ceil(edges).astype(np.int64)
        first = np.minimum(np.searchsorted(record.ticks, ticks - reach, side="right"), own)
        stop = np.maximum(np.searchsorted(record.ticks, ticks + reach), own + 1)
        senders, targets = (np.append(0.0, np.cumsum(mask)) for mask in (earlier, later))
        partners = later[own] * (senders[own] - senders[first]) + earlier[own] * (targets[stop] - targets[own + 1])
        return cls(edges, step * partners.T @ partners, step * partners.sum(axis=0))

    def overlap(self, first: Lags, second: Lags) -> float:
        """The factor from the times, for a comparison of two sets of lags. It is about 0 for a Poisson process."""
        one, other = (float(within(self.edges, self.pairs, lags)) for lags in (first, second))
        if not (one > 0 and other > 0):
            return 0.0
        odds = one / other

        def difference(running: Floats) -> Floats:
            return within(self.edges, running, first) - odds * within(self.edges, running, second)

        return max(2 * float(difference(difference(self.products))) / (one + odds**2 * other) - 2, 0.0)
