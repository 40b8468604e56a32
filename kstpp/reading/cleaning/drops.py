"""Records that are no events: placeholders, duplicates and strays."""

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats
from kstpp.reading.columns.records import Records
from kstpp.reading.outlines import unwrap
from kstpp.reading.raw import TEXT, RawTable

_STRAY_SHARE = 0.005
_STRAY_DISTANCE = 10.0
"""In sizes of the box that holds all but the outermost records."""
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
    return zero & far, "had the placeholder (0, 0) for a place: left out"


def duplicates(table: RawTable, records: Records) -> tuple[Bools, bool]:
    """Rows that repeat another in every column, and whether they are events: by rounding, and with no id."""
    same = (np.diff(records.owners) == 0) & (np.diff(records.times) == 0) & ~np.diff(records.places, axis=0).any(axis=1)
    if not same.any():
        return np.zeros(len(records), dtype=bool), False
    suspects = np.flatnonzero(np.append(same, False) | np.insert(same, 0, False))
    suspects = suspects[np.argsort(records.positions[suspects])]
    copies = np.zeros(len(records), dtype=bool)
    copies[suspects] = table.cells.iloc[records.positions[suspects]].astype(TEXT).duplicated().to_numpy()
    distinct = records.select(~copies)
    return copies, _chance_matches(distinct) >= min(copies.sum(), 10) / 10 and not _has_identifier(table, distinct)


def _chance_matches(records: Records) -> float:
    """How many pairs would share both a time and a place, if the two were independent."""
    table = pd.DataFrame(
        {"owner": records.owners, "t": records.times, "x": records.places[:, 0], "y": records.places[:, 1]}
    )
    sizes = (table.groupby(["owner", *keys]).size().to_numpy(dtype=float) for keys in (["t"], ["x", "y"], []))
    times, places, pairs = (float((size * (size - 1)).sum()) / 2 for size in sizes)
    return times * places / max(pairs, 1.0)


def _has_identifier(table: RawTable, records: Records) -> bool:
    return any(table.cells[column].iloc[records.positions].astype(TEXT).is_unique for column in table.cells)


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
    return _strays(records.times[:, None]), why


def sparse_start(records: Records) -> Drop:
    """A few early rows that take up most of the period. A sparse end is how outbreaks and aftershocks do end."""
    why = "came long before the rest, like late reports of old events: kept; remove them if the records start later"
    times = np.sort(records.times)
    if len(times) < _FEWEST_TO_JUDGE or times[-1] <= times[0]:
        return np.zeros(len(times), dtype=bool), why
    passed = (times - times[0]) / (times[-1] - times[0])
    first = int(np.argmax(passed - _SPARSER * np.arange(len(times)) / len(times)))
    return (records.times < times[first]) & (passed[first] > 0.5), why


def _strays(values: Floats) -> Bools:
    """(N, D) -> (N,). There are none unless empty space parts them from the rest."""
    none = np.zeros(len(values), dtype=bool)
    if len(values) < _FEWEST_TO_JUDGE:
        return none
    outermost = max(1, int(_STRAY_SHARE * len(values)))
    ranks = [outermost, len(values) - 1 - outermost]
    low, high = np.partition(values, ranks, axis=0)[ranks]
    beyond = np.maximum(low - values, values - high).max(axis=1)
    size = (high - low).max()
    far = beyond > _STRAY_DISTANCE * size
    return far if size > 0 and far.any() and beyond[far].min() > 5 * beyond[~far].max() else none
