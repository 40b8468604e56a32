"""Whether neighbours follow each other within a window of lag more or less often than at longer lags.

With no influence, the share of all pairs that are neighbours changes only slowly with their lag. So two neighbours
fall in the window, and not in its baseline, with the odds that hold for all pairs: a binomial test. Whatever lifts the
whole region at once, and whatever is fixed in space, cancels in those odds. Every result is a standard normal deviate.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from kstpp.arrays import Bools, Floats
from kstpp.significance.bursts import Bursts
from kstpp.significance.lags import Lags, Window
from kstpp.significance.neighbours import Grid, Tally, tally_pairs, within
from kstpp.significance.record import Record

_CARRY = 0.3
"""A fall from the near lags to the far ones is carried back to the window by this power. A season needs 1/4."""
_FALL = 0.1
"""The usual size of such a fall. One that is measured less precisely than this is shrunk towards none."""
_REBOUND = 0.2
"""Who prevents an inhibitor allows later events: at most this part of a deficit returns as an excess after it."""
_RECURS = 1.5
"""Standard errors by which other lags must exceed the near ones to become a baseline of their own."""


def binomial_deviate(inside: float, outside: float, odds: float) -> float:
    """The signed root of the likelihood ratio, for counts that should be as `odds` to 1."""
    total = inside + outside
    if total <= 0 or not 0 < odds < np.inf:
        return 0.0
    expected = total * odds / (1 + odds)
    deviance = 2 * (xlogy(inside, inside / expected) + xlogy(outside, outside * (1 + odds) / total))
    return float(np.sign(inside - expected) * np.sqrt(max(deviance, 0.0)))


def even_pairs(record: Record, edges: Floats) -> Floats:
    """(E,) the pairs with a lag below each edge if the events of each sequence were spread evenly over it."""
    lengths, groups = np.unique(record.lengths, return_inverse=True)
    pairs = np.bincount(groups, record.sizes * (record.sizes - 1.0) / 2)
    shares = (np.minimum(edge / lengths, 1) for edge in edges)
    return np.array([pairs @ (share * (2 - share)) for share in shares])


@dataclass(frozen=True)
class Contrast:
    width: float
    """Of the grid's cells, and at least a third of the records' resolution."""
    close: Tally
    """Pairs of neighbours."""
    every: Tally
    """All pairs."""
    even: Floats
    bursts: Bursts
    unevenness: float

    @property
    def reach(self) -> float:
        """The radius of a disc as large as the nine cells."""
        return float(3 * self.width / np.pi**0.5)

    def excess(self, window: Window) -> float:
        """The evidence for excitation, against the near and far lags together, raised by what their fall foretells."""
        both = window.near + window.far
        fall, noise = self._log_ratio(window.near, window.far)
        carry = (self._odds(window.far, both) + _CARRY) * _FALL**2 / (_FALL**2 + noise) * (fall > 0)
        dip = max(-np.expm1(self._log_ratio(window.before, window.near)[0]), 0) if window.start > 0.5 else 0.0
        factor = (1 + window.leeway) * (1 + _REBOUND * dip)
        inside, outside = self._effective(window.own, both)
        odds = self._odds(window.own, both) * factor * np.exp(carry * fall)
        variance = self._variance(window.own, both) + carry**2 * noise * outside * odds
        deviates = [binomial_deviate(inside, outside, odds) / np.sqrt(variance)]
        # Pairs that come back later, or a year on, are a season of the place.
        for lags in (window.far, window.year_on):
            if lags and self._weighted(lags, window.near) > _RECURS:
                deviates.append(self._weighted(window.own, lags))
        return float(min(deviates))

    def deficit(self, window: Window) -> float:
        """The evidence for inhibition: the least of that against each baseline.

        Excitation after a delay lifts the near lags, hence the far ones. Excitation elsewhere lifts the odds of all
        pairs, hence those of an even rate. Clusters make counts vary more than a binomial, hence the dispersion.
        """
        own, near = (float(within(self.close.edges, self.even, lags)) for lags in (window.own, window.near))
        baselines = [(lags, self._odds(window.own, lags)) for lags in (window.near, window.far)]
        # Without the third of a pair, an empty window would seem several times as unlikely as it is.
        inside = float(self.close.count(window.own).sum()) + 1 / 3
        deviates = [
            -binomial_deviate(inside, float(self.close.count(lags).sum()), odds / (1 + window.leeway))
            / self._dispersion(window.own, lags) ** 0.5
            for lags, odds in (*baselines, (window.near, own / max(near, 1e-9)))
        ]
        return min(deviates)

    def _odds(self, first: Lags, second: Lags) -> float:
        return float(self.every.count(first).sum() / max(self.every.count(second).sum(), 1e-9))

    def _effective(self, first: Lags, second: Lags) -> tuple[float, float]:
        """Weighted sums, scaled to the counts that have the same mean and variance."""
        one, other = self.close.weight(first), self.close.weight(second)
        scale = (one[0] + other[0]) / max(one[1] + other[1], 1e-300)
        return float(one[0] * scale), float(other[0] * scale)

    def _weighted(self, first: Lags, second: Lags) -> float:
        deviate = binomial_deviate(*self._effective(first, second), self._odds(first, second))
        return float(deviate / np.sqrt(self._variance(first, second)))

    def _variance(self, first: Lags, second: Lags) -> float:
        """Of a comparison of weighted sums, over the binomial one."""
        return 1 + self.unevenness * self.bursts.overlap(first, second)

    def _log_ratio(self, first: Lags, second: Lags) -> tuple[float, float]:
        """The log of how many times as often pairs are neighbours at the first lags, and its variance."""
        (one, other), odds = self._effective(first, second), self._odds(first, second)
        return float(np.log((one + 1) / (other * odds + 1))), 1 / (one + 1) + 1 / (other + 1)

    def _dispersion(self, first: Lags, second: Lags) -> float:
        """The variance between stretches of the record over the binomial one; at least 1."""
        one, other = self.close.count(first), self.close.count(second)
        if not (one.any() and other.any()):
            return 1.0
        odds = (self.every.count(first) + 1e-9) / (self.every.count(second) + 1e-9)
        odds *= one.sum() / other.sum() / self._odds(first, second)
        chance = odds / (1 + odds)
        variance = ((one + other) * chance * (1 - chance)).sum()
        return max(float(((one - (one + other) * chance) ** 2).sum() / max(variance, 1e-9)), 1.0)


def contrasts_of(
    record: Record, grids: Iterable[Grid], finest: float, every: Tally, later: Bools, earlier: Bools | None = None
) -> list[Contrast]:
    """One for each grid. `every` holds all pairs that the masks allow, and `finest` is the resolution of places."""
    even, bursts, found = even_pairs(record, every.edges), Bursts.of(record, every.edges, later, earlier), []
    for grid in grids:
        close = tally_pairs(record, grid, grid.weights, every.edges, later, earlier)
        found.append(Contrast(max(grid.width, finest / 3), close, every, even, bursts, grid.unevenness))
    return found
