"""Several rows for one event: by an id, equal in every column, at one time and place, or seconds apart."""

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns import lookup, names
from kstpp.reading.columns.records import Records
from kstpp.reading.outlines import unwrap
from kstpp.reading.raw import TEXT, RawTable, quoted

KEEP_ALL = "--keep all keeps them"
_FEWEST, _SPIKE = 3, 4.0
"""Rows are copies if so many times as many coincide as follow each other at the next lags."""
_SOON, _CLEAR = 7, 2.0
_SECONDS = (2.0, 5.0, 10.0, 20.0)
_FEWEST_NEAR, _LEAST_SHARE, _NEAR_PAIRS, _LOOKS_BACK, _LATER = 5, 0.005, 0.1, 8, 10
_AGENCY = {"net", "network", "agency", "author", "source", "contributor", "catalog", "catalogue", "provider"}


def superseded(table: RawTable, records: Records, wanted: str) -> Bools:
    """All but the last row of each id. A row with no id stands alone."""
    order = np.argsort(records.positions)
    ids = table.column(lookup.given(table, wanted, "--id")).cells.iloc[records.positions[order]]
    earlier = np.zeros(len(records), dtype=bool)
    earlier[order] = (ids.duplicated(keep="last") & ids.notna()).to_numpy()
    return earlier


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
    likely = _chance_matches(distinct) >= min(copies.sum(), 10) / 10 or copies.sum() < _CLEAR * _repeats(
        distinct, _SOON
    )
    return copies, likely and not _has_identifier(table, distinct)


def _repeats(records: Records, ticks: int, rows: Ints | int = 1) -> int:
    """The records that follow another at their place within so many ticks, the least step between two times.

    Each counts for its number of `rows`.
    """
    waits = pd.Series(records.times).groupby([records.owners, *records.places.T]).diff()
    tick = np.diff(np.unique(records.times)).min(initial=np.inf)
    return int((rows * waits.between(tick / 2, (ticks + 0.5) * tick).to_numpy()).sum())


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


def same_incident(table: RawTable, records: Records, typed: bool) -> tuple[Bools, str, bool]:
    """Rows with the time and place of another, where neither chance nor a quick succession gives so many.

    They are clearly one incident unless places also repeat soon after, as two flats of one house are burgled.
    """
    frame = pd.DataFrame({"owner": records.owners, "t": records.times, "x": records.places[:, 0]})
    frame["y"], further = records.places[:, 1], np.zeros(len(records), dtype=bool)
    if (np.diff(records.times) == 0).sum() < _FEWEST:
        return further, "", True
    if typed and records.labels is not None:
        frame["type"] = records.labels[:, -1]
    further = frame.duplicated(keep="last").to_numpy()
    distinct, incidents = records.select(~further), frame.groupby(list(frame)).ngroup().to_numpy()
    usual = max(_repeats(distinct, 1, np.bincount(incidents)[incidents[~further]]), _chance_matches(distinct))
    if further.sum() < max(_FEWEST, _SPIKE * usual + 3 * usual**0.5):
        return further & False, "", True
    key = next((name for index, name in enumerate(table.names) if _is_key(table, index, records, incidents)), None)
    why = "had the time and place of another row" + ("" if key is None else f", and its {quoted(key)}")
    if key is None and further.sum() < _CLEAR * _repeats(distinct, _SOON):
        why += ". That may be the same incident or its echo, and the test for influence counts them once: kept"
        return further, f"{why}; --id joins the rows of one incident", False
    return further, f"{why}, as rows of one incident do: counted once; {KEEP_ALL}", True


def _is_key(table: RawTable, column: int, records: Records, incidents: Ints) -> bool:
    if not names.says(table.names[column], {"id", "key", "no", "nr", "num", "number", "index", "ref", "reference"}):
        return False
    codes = pd.factorize(table.cells[column].iloc[records.positions].astype(TEXT))[0]
    return len({*codes}) == len({*incidents}) == len({*zip(codes, incidents, strict=True)})


def echoes(table: RawTable, records: Records, degrees: bool) -> tuple[Bools, str]:
    """Rows seconds after another nearby, where far fewer follow in the minutes after that.

    Triggered events thin out gradually with the lag. A second agency's copies all come at once.
    """
    found, why = np.zeros(len(records), dtype=bool), ""
    if records.wall is None or len(records) < 2 * _LOOKS_BACK:
        return found, why
    seconds = records.times * 86_400
    widths = (61.0,) if not (records.wall % 60_000_000).any() else _SECONDS
    earlier, later = _near_pairs(records, seconds, degrees, _LATER * widths[-1])
    lags, reach = seconds[later] - seconds[earlier], np.abs(seconds[_LOOKS_BACK:] - seconds[:-_LOOKS_BACK])
    suspects = {"": np.ones(len(lags), dtype=bool)}
    for index in (index for index, name in enumerate(table.names) if names.says(name, _AGENCY) and len(lags)):
        codes = pd.factorize(table.cells[index].iloc[records.positions].astype(TEXT))[0]
        suspects[f" with another {quoted(table.names[index])}"] = codes[earlier] != codes[later]
    for width in widths if (records.wall % 3_600_000_000).any() else ():
        for how, chosen in suspects.items():
            close, after = chosen & (lags <= width), chosen & (lags > width) & (lags <= _LATER * width)
            # In a busy record, the few rows that were looked at do not reach the later lags.
            seen = np.mean(reach > _LATER * width) > 0.8
            enough = max(_FEWEST_NEAR, _LEAST_SHARE * len(records), _SPIKE * after.sum() + 3 * after.sum() ** 0.5)
            if seen and close.sum() >= enough and len(rows := np.unique(later[close])) > found.sum():
                found = np.isin(np.arange(len(records)), rows)
                why = f"came within {width:.0f} seconds of a nearby row{how}, and are likely copies: the same incident "
                why += f"or its echo, and no excitation. Left out; {KEEP_ALL}"
    return found, why


def _near_pairs(records: Records, seconds: Floats, degrees: bool, longest: float) -> tuple[Ints, Ints]:
    """Of records a few apart in time order, which lie closer together than most."""
    x, y = records.places.T
    places = unwrap(x) * np.cos(np.radians(np.median(y))) + 1j * y if degrees else x + 1j * y
    near = np.quantile(np.abs(places - np.roll(places, len(places) // 2)), _NEAR_PAIRS)
    pairs = []
    for step in range(1, _LOOKS_BACK + 1):
        at = np.flatnonzero(seconds[step:] - seconds[:-step] <= longest)
        at = at[(records.owners[at] == records.owners[at + step]) & (np.abs(places[at + step] - places[at]) <= near)]
        pairs.append(np.stack([at, at + step]))
    earlier, later = np.concatenate(pairs, axis=1)
    return earlier, later
