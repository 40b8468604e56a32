"""Places and dates that are not what they seem: placeholders, default addresses and strays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns.records import Records
from kstpp.reading.outlines import unwrap

_STRAYS = ((0.005, 10.0), (0.02, 10.0), (0.1, 100.0))
"""The largest share on a side, and the least distance in sizes of the box that holds the rest."""
_MOST_DEFAULTS, _FEWEST_AT_DEFAULT, _RARE_REPEATS, _TOWERING = 3, 8, 0.03, 5
_FEWEST_TO_JUDGE = 20
_SPARSER = 15.0
"""Than the mean rate."""


Drop = tuple[Bools, str]
"""Which records to leave out, and why."""


def placeholders(records: Records, degrees: bool) -> Drop:
    """(0, 0) stands for an unknown place, unless the other events lie around it."""
    places, degrees = (records.places, degrees) if records.native is None else (records.native, False)
    zero = (places == 0).all(axis=1)
    others = places[~zero & ~np.isnan(places).any(axis=1)]
    if not zero.any() or not len(others):
        far = False
    elif degrees:
        far = np.abs(others).max(axis=1).min() > 1
    else:
        sides = np.ptp(others, axis=0)
        enough = len(others) >= _FEWEST_TO_JUDGE or records.native is not None
        far = enough and (np.abs(others).min(axis=0) > 2 * sides.max()).any()
    return zero & far, "had the placeholder (0, 0) for a place"


def far_points(records: Records) -> Drop:
    """A point or two that several rows share, far from all other places, such as (-1, -1)."""
    sites, site, counts = _sites(records)
    far = _strays(np.column_stack([sites.real, sites.imag]), _STRAYS[:1]) & (counts > 1)
    far &= far.sum() <= _MOST_DEFAULTS and counts[far].sum() < len(records) / 2
    return far[site], f"had the placeholder {_shown(sites[far])} for a place, far from all others"


def default_address(records: Records) -> tuple[Bools, str, bool]:
    """The rows at places that tower over all others; and whether it is clear, since other places hardly repeat."""
    sites, site, counts = _sites(records)
    order, least = np.argsort(-counts, kind="stable")[: _MOST_DEFAULTS + 1], max(_FEWEST_AT_DEFAULT, len(site) / 100)
    tops = [n for n in range(1, len(order)) if counts[order[n - 1]] >= max(least, _TOWERING * counts[order[n]])]
    towering = np.isin(np.arange(len(sites)), order[: tops[-1] if tops and len(sites) >= _FEWEST_TO_JUDGE else 0])
    # Many rows of one incident share their time too.
    rows = towering[site] & (len(np.unique(records.times[towering[site]])) >= _FEWEST_AT_DEFAULT)
    clear = (counts[~towering] - 1).sum() < _RARE_REPEATS * len(site) and rows.mean() < 0.5
    return rows, f"lay at {_shown(sites[towering])}, far more than at any other place, like a default address", clear


def _sites(records: Records) -> tuple[np.ndarray, Ints, Ints]:
    """The distinct places as the file gave them, each record's among them, and their numbers of records."""
    places = records.places if records.native is None else records.native
    return np.unique(places @ [1, 1j], return_inverse=True, return_counts=True)


def _shown(sites: np.ndarray) -> str:
    return " and ".join(f"({site.real:.10g}, {site.imag:.10g})" for site in sites)


def running_totals(records: Records) -> list[str]:
    """A notice, if the counts never fall at any place."""
    if records.counts is None:
        return []
    steps = pd.Series(records.counts).groupby([records.owners, *records.places.T]).diff()
    if (steps > 0).sum() < _FEWEST_TO_JUDGE / 2 or (steps < 0).sum() > 0.02 * (steps > 0).sum():
        return []
    return ["The counts hardly ever fall at a place. If they are running totals, give their differences instead."]


def stray_places(records: Records) -> Drop:
    """A few wrongly geocoded rows would stretch a region that is drawn around the events."""
    far = ~np.isnan(records.places.sum(axis=1))
    far[far] = _strays(np.column_stack([unwrap(records.places[far, 0]), records.places[far, 1]]))
    why = "lay very far from all others, like errors of geocoding: left out; a --region that holds them keeps them"
    return far, why


def stray_dates(records: Records) -> Drop:
    why = "lay very far in time from all others, like mistyped dates: left out; a --horizon that spans them keeps them"
    # Counted once, a placeholder such as 1900-01-01 is a stray however many rows have it.
    dates, date = np.unique(records.times, return_inverse=True)
    far = _strays(dates[:, None], _STRAYS[:1])[date]
    return _strays(records.times[:, None]) | (far & (far.mean() < 0.5)), why


def sparse_start(records: Records) -> Drop:
    """A few early rows that take up most of the period. A sparse end is how outbreaks and aftershocks do end."""
    why = "came long before the rest, like late reports of old events: kept; remove them if the records start later"
    times = np.sort(records.times)
    if len(times) < _FEWEST_TO_JUDGE or times[-1] <= times[0]:
        return np.zeros(len(times), dtype=bool), why
    passed = (times - times[0]) / (times[-1] - times[0])
    first = int(np.argmax(passed - _SPARSER * np.arange(len(times)) / len(times)))
    return (records.times < times[first]) & (passed[first] > 0.5), why


def _strays(values: Floats, rules: Sequence[tuple[float, float]] = _STRAYS) -> Bools:
    """(N, D) -> (N,). There are none unless empty space parts them from the rest."""
    found = np.zeros(len(values), dtype=bool)
    for share, distance in rules if len(values) >= _FEWEST_TO_JUDGE else ():
        outermost = max(1, int(share * len(values)))
        ranks = [outermost, len(values) - 1 - outermost]
        low, high = np.partition(values, ranks, axis=0)[ranks]
        beyond = np.maximum(low - values, values - high).max(axis=1)
        size = (high - low).max()
        far = beyond > distance * size
        if size > 0 and far.any() and beyond[far].min() > 5 * beyond[~far].max():
            found |= far
    return found
