"""How long influence lasts in one record whose background may change.

A kernel that reaches far back can stand in for the map: it is then a smoothing of the earlier events, and predicts as
well. So the reach must come from what only influence does. Among pairs of events, the share that are neighbours changes
quickly with the lag under influence, and slowly or not at all under a trend, a season or a drift.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats, expand_ranges
from kstpp.models.kstpp.timeline import Timeline

_OCTAVES = 22
_MOST_EVENTS, _PAIRS_AN_OCTAVE, _EVENTS_A_PAIR = 24_000, (32, 160), 250
"""The denser the record, the more unrelated pairs dilute an influence, and the more must be looked at."""
_NEIGHBOUR_SHARES = 0.25 / 3.0 ** np.arange(7)[::-1]
_SLOWEST_START, _LONGEST = 1 / 24, 1 / 8
"""As shares of the record."""
USUAL_REACH_SHARE = 1 / 50
_STRONG, _SURE, _CLEAR, _GOING_ON = 8.0, 4.0, 3.0, 2.0
_PLAIN, _NEARLY = 50.0, (0.5, 0.9)
"""In a large record, the end of a plain influence shows by itself, and each further octave doubles the pairs."""
_CLEAR_RATIO = 1.3
"""At the slowest start. A background changes less within a shorter lag, so there a smaller ratio counts."""
_LEAST_RATIO = 1.03
_MARGIN, _PEAK_MARGIN, _TAIL_MARGIN = 1.5, 3.0, 6.0
"""Times the last lag that shows, and times the clearest. The tail of a faint excess does not show, and needs more."""
_POWER_LAW_OCTAVES = 14
"""Earthquake catalogs show 18 or more, from 500 events on. An influence with a scale of its own shows at most 11."""
_FEWEST_PAIRS = 5
_LEVELS = 0.3, 0.03
"""For a deficit alone, which the report will test on more events than the fit has; and for one beside an excess."""


@dataclass(frozen=True)
class Reach:
    lag: float | None
    """None if nothing shows."""
    deficit_radius: float | None
    """Within which events are clearly too few soon after another."""
    excess: bool
    """Whether they are clearly too many within some lag and distance."""
    radius: float
    """Within which either shows most clearly; 0 if neither does."""
    power_law: bool
    """Whether that excess fades as a power of the lag, as under Omori's law."""


def select_reach(line: Timeline, span: float, unrelated: Floats, deficit_p: Callable[[], float]) -> Reach:
    """`unrelated` are distances between events taken at random.

    Pairs at repeated addresses are far from independent, and show deficits by chance. A kernel with a dip that nothing
    needs can cancel it by an excitation, and then misjudges both. So a deficit must be confirmed
    by the test for influence, whose p-value `deficit_p` gives.
    """
    lags, radii = span / 2.0 ** np.arange(_OCTAVES, 0, -1), np.quantile(unrelated, _NEIGHBOUR_SHARES)
    near, every, whole = _count(line, lags, radii)
    steps = np.array([_contrast(near, every, slice(band, band + 1), 0) for band in range(_OCTAVES - 1)])
    starts = [slice(first, band + 1) for band in np.flatnonzero(lags <= _SLOWEST_START * span) for first in (0, band)]
    close = np.array([_contrast(near, every, bands, 0) for bands in starts])
    ratios = np.log(_LEAST_RATIO) + np.log(_CLEAR_RATIO / _LEAST_RATIO) * np.minimum(lags / span / _SLOWEST_START, 1)
    needed = ratios[[bands.stop - 1 for bands in starts], None]
    found: dict[int, tuple[float, float]] = {}
    last = -1
    for sign in (1, -1):
        # Also against later lags, and past any excess: the calm before a delayed peak is no deficit.
        skips = [max(2, last + 1 - int(bands.stop)) for bands in starts]
        far = np.array([_contrast(near, every, bands, skip) for bands, skip in zip(starts, skips, strict=True)])
        clear = (sign * close[:, 1] > needed) * np.minimum(sign * close[:, 0], sign * far[:, 0])
        row, column = np.unravel_index(clear.argmax(), clear.shape)
        if clear[row, column] > _CLEAR and (sign > 0 or deficit_p() <= _LEVELS[1 in found]):
            going = (sign * steps[:, 0, column] > _GOING_ON) & (sign * steps[:, 1, column] > ratios[:-1])
            # The clearest contrast lies about the median lag, but those beside it are nearly as clear.
            plain = len(line.times) > _MOST_EVENTS and clear[row, column] > _PLAIN
            least = max(_CLEAR, clear[row, column] * _NEARLY[bool(plain)])
            stop = max(bands.stop for bands, each in zip(starts, clear[:, column], strict=True) if each > least)
            last = int(stop) + int(np.argmin(np.append(going[stop:], False))) - 1
            faint = sign > 0 and not starts[row].start and clear[row, column] < _STRONG
            margin = _TAIL_MARGIN if faint else _PEAK_MARGIN
            reach = max(_MARGIN * lags[last], margin * lags[starts[row].stop - 1])
            # Among so many contrasts, one that is barely clear may be chance, and must not cut the kernel short.
            reach = max(reach, USUAL_REACH_SHARE * span * (sign > 0 and clear[row, column] < _SURE))
            found[sign] = min(reach, _LONGEST * span), float(radii[column])
    lag = max((each[0] for each in found.values()), default=None)
    falling = _falling_octaves(near, near / np.maximum(every, 1)[:, None] * whole[:, None], lags)
    radius = max((each[1] for each in found.values()), default=0.0)
    power_law = falling >= _POWER_LAW_OCTAVES
    return Reach(lag, found[-1][1] if -1 in found else None, 1 in found or power_law, radius, power_law)


def _count(line: Timeline, lags: Floats, radii: Floats) -> tuple[Floats, Floats, Floats]:
    """In each octave of lag: the pairs within each radius, the pairs looked at, and all pairs."""
    later, rng = np.arange(len(line.times))[:: len(line.times) // _MOST_EVENTS + 1], np.random.default_rng(0)
    (x, y), most = line.locations.T, np.clip(len(line.times) // _EVENTS_A_PAIR, *_PAIRS_AN_OCTAVE)
    near, every, whole, stop = [], [], [], line.before(line.times[later])
    for lag in lags:
        first = line.before(line.times[later] - lag)
        taken = np.minimum(stop - first, most)
        owner, rank = expand_ranges(np.zeros_like(taken), taken)
        earlier = first[owner] + (
            (rank + rng.random(len(later))[owner]) * ((stop - first)[owner] / taken[owner])
        ).astype(int)
        squares = (x[later[owner]] - x[earlier]) ** 2 + (y[later[owner]] - y[earlier]) ** 2
        near.append(np.bincount(np.searchsorted(radii**2, squares), minlength=len(radii) + 1).cumsum()[:-1])
        every.append(len(owner))
        whole.append((stop - first).sum())
        stop = first
    return np.array(near, dtype=float), np.array(every, dtype=float), np.array(whole, dtype=float)


def _falling_octaves(seen: Floats, pairs: Floats, lags: Floats) -> int:
    """In how many octaves near pairs are clearly denser than in the next two, for the radius that has most."""
    widths = np.diff(lags, prepend=0)[:, None]
    later = (pairs[1:-1] + pairs[2:]) / (widths[1:-1] + widths[2:])
    return int(((pairs[:-2] / widths[:-2] > _CLEAR_RATIO * later) & (seen[:-2] >= _FEWEST_PAIRS)).sum(axis=0).max())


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
