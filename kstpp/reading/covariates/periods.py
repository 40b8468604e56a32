"""The stretch of time for which each row of a table holds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.reading.columns import lookup
from kstpp.reading.columns.numerals import Notation
from kstpp.reading.columns.times import parse_times
from kstpp.reading.columns.when import find_when
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, RawTable, listed, quoted

_STARTS = {"start", "startdate", "starttime", "begin", "from", "validfrom"}
_ENDS = {"end", "enddate", "endtime", "until", "to", "validto"}
_GAP = 1.5
"""In usual steps. A row that the next follows later than this holds for one step only."""
_MONTH = 365.2425 / 12


def read_periods(
    table: RawTable, kept: Bools, taken: set[int], frame: Frame, step: float | None
) -> tuple[Floats, Floats]:
    """Starts and ends of the rows `kept`. `taken` are the columns of values; `step` serves for a lone time."""
    start, end = (index if (index := lookup.first(table, keys)) not in taken else None for keys in (_STARTS, _ENDS))
    taken = taken | {index for index in (end, table.geometry) if index is not None}
    try:
        columns = {"date": start} if start is not None else find_when(table, taken, ReadOptions()).columns
    except KstppError:
        kind = "its polygons repeat, but it has" if table.geometry is not None else "has no polygons, and"
        cause = f"{kind} no one column of times among {listed(table.names)}"
        raise KstppError(f"{table.place}: {cause}. Call that column {'date' if frame.dated else 't'}.") from None
    starts = _times(table, columns, kept, frame)
    if end is None:
        return starts, _implied_ends(starts, frame, step, table.place)
    ends = _times(table, {"date": end}, kept, frame)
    if frame.dated:
        # A period that ends on 31 March, before one that starts on 1 April, includes its last day.
        later = frame.days(_localized(_on_the_wall(ends, frame) + pd.Timedelta(days=1), frame))
        ends = later if np.isin(later, starts).sum() > np.isin(ends[ends > starts], starts).sum() else ends
    if (wrong := ends <= starts).any():
        raise table.column(end).select(kept).fault(wrong, "not after the start. Give the time when the period is over.")
    return starts, ends


def _times(table: RawTable, indexes: dict[str, int], kept: Bools, frame: Frame) -> Floats:
    columns = {role: table.column(index).select(kept) for role, index in indexes.items()}
    first = next(iter(columns.values()))
    if first.blank.any():
        place = first.locate(first.cells.index[np.argmax(first.blank)])
        raise KstppError(f"{place}: {quoted(first.name)} is empty. Give the time, or remove the row.")
    text = first.cells.astype(TEXT).str.removesuffix(".0")
    if frame.dated and len(columns) == 1 and text.str.fullmatch(r"\d{4}").all():
        columns = {"date": replace(first, cells=text + "-01-01")}
    options = ReadOptions(timezone=frame.timezone) if frame.dated else ReadOptions()
    times = parse_times(columns, options, Notation.of([first], None, table.separator == ";"), None, True)
    if (times.wall is not None) != frame.dated:
        ours, theirs = ("dates", "plain numbers") if frame.dated else ("plain numbers", "dates")
        raise KstppError(
            f"{table.place}: {quoted(first.name)} holds {theirs}, but the events have {ours}. Use one form."
        )
    return times.values


def _implied_ends(starts: Floats, frame: Frame, step: float | None, place: str) -> Floats:
    """Each row holds until the next. The last, and one before a gap, holds for the usual step."""
    distinct, rows = np.unique(starts, return_inverse=True)
    if len(distinct) > 1:
        step = float(np.quantile(np.diff(distinct), 0.5, method="lower"))
    if step is None:
        raise KstppError(f"{place}: has values for one time only. Give a row for each period.")
    ends = distinct + step
    if frame.dated and step > 0.9:
        wall, months = _on_the_wall(distinct, frame), round(step / _MONTH)
        monthly = months > 0 and abs(step - months * _MONTH) < 3 and wall.day.nunique() == 1
        if monthly or abs(step - round(step)) < 0.05:
            length = pd.DateOffset(months=months) if monthly else pd.Timedelta(days=round(step))
            ends = frame.days(_localized(wall + length, frame))
    ends[:-1] = np.where(np.diff(distinct) <= _GAP * step, distinct[1:], ends[:-1])
    return ends[rows]


def _on_the_wall(times: Floats, frame: Frame) -> pd.DatetimeIndex:
    return frame.dates(times).tz_localize(None)


def _localized(wall: pd.DatetimeIndex, frame: Frame) -> pd.DatetimeIndex:
    return wall.tz_localize(frame.timezone, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="shift_forward")
