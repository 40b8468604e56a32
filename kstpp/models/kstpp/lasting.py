"""How long influence lasts in one record whose background may change.

A kernel that reaches far back can stand in for the map: it is then a smoothing of the earlier events, and predicts as
well. So the reach must come from what only influence does. Among pairs of events, the share that are neighbours changes
quickly with the lag under influence, and slowly or not at all under a trend, a season or a drift.
"""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats, expand_ranges
from kstpp.models.kstpp.timeline import Timeline

_OCTAVES = 22
_MOST_EVENTS, _PAIRS_AN_OCTAVE = 8000, 32
_NEIGHBOUR_SHARES = 0.25 / 3.0 ** np.arange(7)[::-1]
_SLOWEST_START, _LONGEST = 1 / 24, 1 / 8
"""As shares of the record."""
_CLEAR, _CLEAR_RATIO = 4.0, 1.3
_GOING_ON, _GOING_ON_RATIO = 2.5, 1.15
_MARGIN = 3.0
_POWER_LAW_OCTAVES = 7


@dataclass(frozen=True)
class Lasting:
    lag: float | None
    """None if nothing shows; the whole record for an excess that fades as a power of the lag, as aftershocks do."""
    deficit_radius: float | None
    """Within which events are clearly too few soon after another."""


def find_lasting(line: Timeline, span: float, unrelated: Floats) -> Lasting:
    """`unrelated` are distances between events taken at random."""
    lags, radii = span / 2.0 ** np.arange(_OCTAVES, 0, -1), np.quantile(unrelated, _NEIGHBOUR_SHARES)
    near, every = _count(line, lags, radii)
    steps = np.array([_contrast(near, every, slice(band, band + 1), 0) for band in range(_OCTAVES - 1)])
    starts = [slice(first, band + 1) for band in np.flatnonzero(lags <= _SLOWEST_START * span) for first in (0, band)]
    # Against the next lags and against later ones: the calm before a delayed peak is no deficit.
    close, far = (np.array([_contrast(near, every, bands, skip) for bands in starts]) for skip in (0, 2))
    found: dict[int, tuple[float, float]] = {}
    for sign in (1, -1):
        clear = (sign * close[:, 1] > np.log(_CLEAR_RATIO)) * np.minimum(sign * close[:, 0], sign * far[:, 0])
        row, column = np.unravel_index(clear.argmax(), clear.shape)
        if clear[row, column] > _CLEAR:
            going = (sign * steps[:, 0, column] > _GOING_ON) & (sign * steps[:, 1, column] > np.log(_GOING_ON_RATIO))
            # The clearest contrast lies about the median lag, but those beside it are nearly as clear.
            stop = max(
                bands.stop
                for bands, each in zip(starts, clear[:, column], strict=True)
                if each > max(_CLEAR, clear[row, column] / 2)
            )
            last = stop + int(np.argmin(np.append(going[stop:], False))) - 1
            found[sign] = min(_MARGIN * lags[last], _LONGEST * span), float(radii[column])
    fading = (steps[:, 0] > _GOING_ON) & (steps[:, 1] > np.log(_CLEAR_RATIO))
    runs = np.lib.stride_tricks.sliding_window_view(fading, _POWER_LAW_OCTAVES, axis=0).min(axis=2).max(axis=1)
    endless = (runs & (lags[_POWER_LAW_OCTAVES - 1 : -1] >= span / 256)).any()
    lag = span if endless else max((each[0] for each in found.values()), default=None)
    return Lasting(lag, found[-1][1] if -1 in found else None)


def _count(line: Timeline, lags: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """In each octave of lag, the pairs within each radius and all pairs. Long lags have only a part of theirs."""
    later, rng = np.arange(len(line.times))[:: len(line.times) // _MOST_EVENTS + 1], np.random.default_rng(0)
    x, y = line.locations.T
    near, every, stop = [], [], line.before(line.times[later])
    for lag in lags:
        first = line.before(line.times[later] - lag)
        taken = np.minimum(stop - first, _PAIRS_AN_OCTAVE)
        owner, rank = expand_ranges(np.zeros_like(taken), taken)
        earlier = first[owner] + (
            (rank + rng.random(len(later))[owner]) * ((stop - first)[owner] / taken[owner])
        ).astype(int)
        squares = (x[later[owner]] - x[earlier]) ** 2 + (y[later[owner]] - y[earlier]) ** 2
        near.append(np.bincount(np.searchsorted(radii**2, squares), minlength=len(radii) + 1).cumsum()[:-1])
        every.append(len(owner))
        stop = first
    return np.array(near, dtype=float), np.array(every, dtype=float)


def _contrast(near: Floats, every: Floats, bands: slice, skip: int) -> tuple[Floats, Floats]:
    """For each radius: by how many deviations, and by what log ratio, `bands` have more neighbours than two later."""
    later = slice(bands.stop + skip, bands.stop + skip + 2)
    (ours, theirs), (size, other) = ([part[rows].sum(axis=0) for rows in (bands, later)] for part in (near, every))
    if not size or not other:
        return np.zeros_like(ours), np.zeros_like(ours)
    share = size / (size + other)
    expected = (ours + theirs) * share
    # On the scale of square roots, so that one pair where none was expected does not pass for many.
    deviations = 2 * (np.sqrt(ours + 0.375) - np.sqrt(expected + 0.375)) / np.sqrt(1 - share)
    return deviations, np.log((ours + share) / (theirs + 1 - share) * other / size)
