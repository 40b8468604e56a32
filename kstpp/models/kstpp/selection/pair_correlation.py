"""Pairs of events by lag and distance, beside the counts that independent events would give.

Where the two differ lies the influence, or a change in the background.
"""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats, Ints, expand_ranges
from kstpp.models.kstpp.timeline import Timeline

_PAIRS_COUNTED = 3_000_000
_STEPS_AN_OCTAVE = 2
_SIGNIFICANT = 6.0
_MOST_HARMONICS = 6
_CLEAR_TURN, _LEAST_TURN = 25.0, 0.08
_PAIRS_TURNED = 400_000


@dataclass(frozen=True)
class PairCounts:
    """Pairs up to each lag (rows) and within each distance (columns): those seen, and those that chance would give."""

    lags: Floats
    radii: Floats
    observed: Floats
    expected: Floats
    nearer: Floats
    """The share of unrelated pairs within each distance."""
    close: tuple[Floats, Floats]
    """The lag of each counted pair, and its offset as a complex number."""
    unrelated: Floats
    """The offsets of unrelated pairs."""

    @classmethod
    def of(cls, line: Timeline, origins: Floats, longest: float, extent: float) -> "PairCounts":
        steps = 2.0 ** (np.arange(-20 * _STEPS_AN_OCTAVE, 1) / _STEPS_AN_OCTAVE)
        lags, radii = longest * steps, 1.5 * extent * steps
        first = line.before(line.times - longest)
        stride = int((np.arange(len(first)) - first).sum()) // _PAIRS_COUNTED + 1
        later = np.arange(len(first))[::stride]
        owner, earlier = expand_ranges(first[later], later)
        places = line.locations @ [1, 1j]
        close = line.times[later[owner]] - line.times[earlier], places[later[owner]] - places[earlier]
        rows, columns = np.searchsorted(lags[:-1], close[0]), np.searchsorted(radii[:-1], np.abs(close[1]))
        observed = np.bincount(rows * len(radii) + columns, minlength=len(lags) * len(radii)).reshape(len(lags), -1)
        # Unrelated pairs: the same later events, each with events from anywhere in the data.
        ones = np.resize(later, min(_PAIRS_COUNTED // 2, 100 * len(later)))
        others = (ones + np.random.default_rng(0).integers(1, max(len(first), 2), len(ones))) % len(first)
        unrelated = places[ones] - places[others]
        rings = np.searchsorted(radii[:-1], np.abs(unrelated))
        nearer = np.cumsum(np.bincount(rings, minlength=len(radii))) / len(ones)
        ages = line.times - origins
        rate = len(ages) / max(np.sum(ages[np.append(np.diff(origins) != 0, True)]), longest)
        exposure = np.array([np.minimum(ages[later], lag).sum() for lag in lags])
        expected = rate * np.outer(exposure, nearer)
        return cls(lags, radii, observed.cumsum(axis=0).cumsum(axis=1), expected, nearer, close, unrelated)

    def last_influence(self) -> float:
        """The longest lag at which pairs within some distance are clearly too many or too few; 0 if there is none."""
        observed, expected = self._bands()
        # Clustering makes counts vary more than Poisson's, so a difference must also be large in proportion.
        clear = (_surprise(observed, expected) > 1.5 * _SIGNIFICANT) & (np.abs(observed - expected) > 0.1 * expected)
        return float(self.lags[_STEPS_AN_OCTAVE:][clear.any(axis=1)].max(initial=0))

    def core(self) -> tuple[float, float] | None:
        """The lag and the distance below which the excess density of pairs stops rising; None without an excess."""
        surprise, excess = _surprise(self.observed, self.expected), np.abs(self.observed - self.expected)
        row, column = np.unravel_index(surprise.argmax(), surprise.shape)
        if surprise[row, column] <= _SIGNIFICANT:
            return None
        lag = _plateau(self.lags, excess[:, column] / self.lags, surprise[:, column])
        return lag / 2, _plateau(self.radii, excess[row] / self.radii**2, surprise[row]) / 2

    def deficit_radius(self) -> float:
        """The distance within which pairs are most clearly too few; 0 if they are nowhere."""
        observed, expected = self._bands()
        clear = _surprise(observed, expected) * (observed < 0.9 * expected)
        return float(self.radii[clear.max(axis=0).argmax()]) if clear.max() > _SIGNIFICANT else 0.0

    def harmonics(self) -> int:
        """The highest multiple of the angle on which pairs depend, in any two octaves of lag and one of distance."""
        lags, radii, (waits, offsets) = self.lags[:: 2 * _STEPS_AN_OCTAVE], self.radii[::_STEPS_AN_OCTAVE], self.close
        part = slice(None, None, len(waits) // _PAIRS_TURNED + 1)
        rings, other_rings = (np.searchsorted(radii[:-1], np.abs(each)) for each in (offsets[part], self.unrelated))
        cells, shape = np.searchsorted(lags[:-1], waits[part]) * len(radii) + rings, (len(lags), len(radii))
        ours = _turns(offsets[part], cells, len(lags) * len(radii)).reshape(-1, *shape)
        theirs = _turns(self.unrelated[:_PAIRS_TURNED], other_rings[:_PAIRS_TURNED], len(radii))[:, None]
        count, others = np.maximum(ours[0].real, 1), np.maximum(theirs[0].real, 1)
        # Pairs by chance have the shape of the map. A round influence dilutes that shape, and does not change it.
        usual = theirs[1:] / others * count
        chance = ((ours[1:] * usual.conj()).real / np.maximum(np.abs(usual) ** 2, 1e-9)).clip(0, 1)
        turn = np.abs(ours[1:] - chance * usual)
        clear = (turn**2 > _CLEAR_TURN * count * (1 + chance**2 * count / others)) & (turn > _LEAST_TURN * count)
        return int(np.flatnonzero(clear.any(axis=(1, 2))).max(initial=-1)) + 1

    def _bands(self) -> tuple[Floats, Floats]:
        """Observed and expected, in each octave of lag."""
        observed, expected = self.observed, self.expected
        step = _STEPS_AN_OCTAVE
        return observed[step:] - observed[:-step], expected[step:] - expected[:-step]


def _turns(offsets: Floats, cells: Ints, size: int) -> np.ndarray:
    """In each cell, the sum of exp(i m angle) for each multiple m from 0."""
    directions, powers, sums = offsets / np.maximum(np.abs(offsets), 1e-300), np.ones(len(offsets), complex), []
    for _ in range(_MOST_HARMONICS + 1):
        sums.append(np.bincount(cells, powers.real, size) + 1j * np.bincount(cells, powers.imag, size))
        powers = powers * directions
    return np.array(sums)


def _surprise(observed: Floats, expected: Floats) -> Floats:
    """The difference in standard deviations, on the scale where Poisson counts have a constant one."""
    return 2 * np.abs(np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375))


def _plateau(sizes: Floats, density: Floats, surprise: Floats) -> float:
    clear = surprise >= min(2 * _SIGNIFICANT, surprise.max())
    return float(sizes[clear & (density >= 0.7 * density[clear].max())].max())
