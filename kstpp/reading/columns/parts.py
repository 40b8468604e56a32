"""Dates whose year, month, day and so on stand in columns of their own. A row may stop at any part."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns.calendars import MONTH_NUMBERS, starts_on_sunday, week_of
from kstpp.reading.columns.numerals import Notation, parse_numbers
from kstpp.reading.columns.stamps import DAY, SECOND, Stamps, period_spans
from kstpp.reading.raw import TEXT, Column

UNKNOWN = 99
"""What catalogs write for a part that is not known; also 0 for a month or a day, and -1, -9 and -99."""
LARGEST = {"quarter": 4, "month": 12, "week": 53, "day": 31, "yearday": 366, "hour": 24, "minute": 60, "second": 98.999}


def as_numbers(column: Column, role: str) -> Column:
    """With numbers in place of March, Q1 and W09."""
    if not column.is_text or role not in ("quarter", "month", "week") or not column.cells.str.contains(r"[^\d.]").any():
        return column
    plain = column.cells.str.lower().str.replace(r"^(?:q|w|wk|week|kw) ?(\d)|\.$|月$", r"\1", regex=True)
    plain = plain.str.replace(r"^(\d\d?)[-._ ]+[a-z]{3,9}$", r"\1", regex=True)  # 03-Mar, which sorts well.
    named = plain.map({word: str(number) for word, number in MONTH_NUMBERS.items()} if role == "month" else {})
    return replace(column, cells=named.astype(TEXT).fillna(plain))


def from_parts(columns: dict[str, Column], notation: Notation) -> Stamps:
    """The day, or the longer period, that each row names."""
    found = {role: _values(columns[role], role, notation) for role in ("quarter", "month", "week") if role in columns}
    year, short = _years(columns["year"], found.get("month"), notation)
    months, length = np.zeros(len(year)), np.full(len(year), 12)
    for role, size in (("quarter", 3), ("month", 1)):
        if role in found:
            known = ~np.isnan(found[role])
            months[known], length[known] = size * (found[role][known] - 1), size
    wall = (12 * (year - 1970) + months.astype(np.int64)).astype("datetime64[M]").astype("datetime64[us]").astype(int)
    stamps = Stamps(wall, np.full(len(wall), np.nan), period_spans(wall, length), "parts of dates", short=short)
    if "month" in found:
        stamps = _with_fractions(stamps, parse_numbers(columns["year"], notation) % 1 * np.isnan(found["month"]))
    if "week" in found:
        return _with_week(stamps, columns["week"], year, found["week"])
    if "yearday" in columns:
        return with_day(stamps, columns["yearday"], notation, "yearday")
    return with_day(stamps, columns["day"], notation) if "day" in columns else stamps


def with_day(periods: Stamps, column: Column, notation: Notation, role: str = "day") -> Stamps:
    """Narrow each month to its day, or each year to its `yearday`."""
    day = _values(column, role, notation)
    known = ~np.isnan(day) & ((periods.spans <= 31 * DAY) == (role == "day")) & (periods.spans > DAY)
    passed = np.round(np.where(known, day - 1, 0) * DAY).astype(np.int64)
    if (wrong := known & (passed >= periods.spans)).any():
        raise column.fault(wrong, f"not a day of that {'month' if role == 'day' else 'year'}. Correct the cell.")
    spans = np.where(known, DAY * (not (passed % DAY).any()), periods.spans)
    return replace(periods, wall=periods.wall + passed, spans=spans)


def with_hours(dates: Stamps, columns: dict[str, Column], notation: Notation) -> Stamps:
    """Add the hour, minute and second. They may run over, as in 23:59:62.4."""
    lacking = np.full(len(dates.wall), np.nan)
    hour, minute, second = (
        _values(columns[role], role, notation) if role in columns else lacking for role in ("hour", "minute", "second")
    )
    known, whole_hour = ~np.isnan(hour), np.isnan(minute) & ~np.isnan(minute).all()
    seconds = 3600 * hour + 60 * np.nan_to_num(minute) + np.nan_to_num(second) * ~whole_hour
    overrun = (hour == 24) | (minute == 60) | (second >= 60)
    ticks, spans = np.round(seconds[known] * SECOND).astype(np.int64), 3600 * SECOND * whole_hour[known]
    return at_clock(dates, known, Stamps(ticks, lacking[known], spans, "clock times", overrun=overrun[known]))


def at_clock(dates: Stamps, known: Bools, clock: Stamps) -> Stamps:
    """Give the `known` rows their `clock` times, if their day is known. The others keep their period."""
    wall, offset, spans, overrun = dates.wall.copy(), dates.offset.copy(), dates.spans.copy(), np.zeros_like(known)
    spans[(spans == 0) & (wall % DAY == 0)] = DAY
    rows, own = known & (spans <= DAY), spans[known] <= DAY
    wall[rows], spans[rows] = wall[rows] // DAY * DAY + clock.wall[own], clock.spans[own]
    offset[rows] = np.where(np.isnan(clock.offset[own]), offset[rows], clock.offset[own])
    overrun[rows] = False if clock.overrun is None else clock.overrun[own]
    return replace(dates, wall=wall, offset=offset, spans=spans, overrun=overrun)


def _values(column: Column, role: str, notation: Notation) -> Floats:
    """NaN where the part is not known."""
    values, least = parse_numbers(as_numbers(column, role), notation), int(role not in ("hour", "minute", "second"))
    unknown = np.isin(values, (-1, -9, -UNKNOWN)) | ((np.floor(values) == UNKNOWN) & (role != "yearday"))
    # Week 0 belongs to another way of counting weeks, in which the others are different too.
    values = np.where(unknown | ((values == 0) & bool(least) & (role != "week")), np.nan, values)
    fractions = (values % 1 > 0) & (role in ("quarter", "month", "week"))
    if (wrong := (values < least) | (np.floor(values) > LARGEST[role]) | fractions).any():
        raise column.fault(wrong, f"not one of {least}..{int(LARGEST[role])}. Correct the cell, or empty it.")
    return values


def _years(column: Column, month: Floats | None, notation: Notation) -> tuple[Ints, Bools]:
    """The years, and which had two digits. In a catalog that reaches back to them, 79 is the year 79."""
    values = parse_numbers(column, notation)
    if (wrong := ~((values >= 0) & (values < 9999))).any():
        raise column.fault(wrong, "not a year. Correct the cell, or empty it.")
    year = np.floor(values).astype(np.int64)
    if month is not None and (values % 1 > 0).any():  # A decimal year can be rounded up to the next.
        year -= (month == 12) & (values % 1 < 0.01)
    short = (year < 100) & ~((year >= 100) & (year < 1800)).any()
    return year + short * np.where(year >= 69, 1900, 2000), short


def _with_fractions(periods: Stamps, fractions: Floats) -> Stamps:
    """A decimal year with no month beside it is an instant."""
    passed = np.round(fractions * periods.spans, -3).astype(np.int64)
    return replace(periods, wall=periods.wall + passed, spans=periods.spans * (fractions == 0))


def _with_week(years: Stamps, column: Column, year: Ints, week: Floats) -> Stamps:
    known, sundays = ~np.isnan(week), starts_on_sunday(column.name)
    codes, distinct = pd.factorize(100 * year + np.nan_to_num(week).astype(np.int64))
    weeks = [week_of(int(code) // 100, int(code) % 100, sundays) for code in distinct]
    firsts = np.array([found and found.first for found in weeks], dtype="datetime64[D]")[codes]
    kind = "epidemiological weeks, from Sunday" if sundays else "ISO weeks, from Monday"
    if (wrong := known & np.isnat(firsts)).any():
        remedy = "Correct the year, or call the column epiweek if its weeks begin on Sunday."
        raise column.fault(wrong, f"which that year does not have in {kind}. {remedy}")
    wall = np.where(known, firsts.astype("datetime64[us]").astype(np.int64), years.wall)
    return replace(years, wall=wall, spans=np.where(known, 7 * DAY, years.spans), form=kind)
