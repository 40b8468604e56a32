"""From the columns that tell the time to days since 1970, or to plain numbers."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns import names, parts, periods
from kstpp.reading.columns.digits import dates_in_digits, is_dotted_month
from kstpp.reading.columns.numerals import Notation, is_numeric, parse_numbers
from kstpp.reading.columns.stamps import (
    DAY,
    EPOCH_UNITS,
    SECOND,
    YEARS,
    Stamps,
    clock_from_text,
    stamps_from_numbers,
    stamps_from_text,
)
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column

_EPOCH_SECONDS = (3e8, 5e9)
"""1979 to 2128: where the typical value of a column must lie to pass for a count since 1970."""
_JULIAN_DATES = (2_378_496, 2_488_070)
"""1800 to 2100."""
_NAMED_EPOCH = {"epoch", "unix", "unixtime"}


@dataclass(frozen=True)
class Times:
    values: Floats
    form: str
    """How they were written, in words."""
    wall: Ints | None = None
    """For dates, what the local clock showed, in microseconds since 1970. Rounding shows there."""
    zone: str = "UTC"
    time_format: str | None = None
    remarks: tuple[tuple[Bools, str], ...] = ()
    """Rows to count in notices."""
    spans: Floats | None = None
    """For dates, the days in the period that each row names; 0 where it has a clock time."""


def parse_times(
    columns: dict[str, Column],
    options: ReadOptions,
    notation: Notation,
    years: Column | None = None,
    of_events: bool = False,
) -> Times:
    """`columns` by their roles: a `date` or a `year`, which has no blanks, then a `clock` or finer parts.

    `years` tells the century of two-digit years. A date `of_events` may stand for its week, month or year.
    """
    if "its year" in columns:
        date, year = columns["date"], _as_text(columns["its year"]).cells.fillna("?")
        columns = {role: own for role, own in columns.items() if role != "its year"}
        columns["date"] = replace(date, cells=date.cells + " " + year)
    first, remarks = next(iter(columns.values())), []
    zone = options.timezone or str(getattr(getattr(first.cells.dtype, "tz", None), "key", "UTC"))
    if "year" in columns:
        stamps = parts.from_parts(columns, notation)
    else:
        found = _from_column(first, options, notation, has_clock=len(columns) > 1)
        if isinstance(found, Times):
            return found
        stamps = parts.with_day(found, columns["day"], notation) if "day" in columns else found
    if stamps.short is not None and stamps.short.any():
        stamps, remark = periods.in_their_century(stamps, first, years, "%" in (options.time_format or ""))
        remarks.append(remark)
    if "clock" in columns:
        stamps = _with_clock(stamps, columns["clock"], options, notation)
    elif "hour" in columns:
        stamps = parts.with_hours(stamps, columns, notation)
    elif of_events and len(columns) == 1:
        stamps = periods.as_meant(stamps, first.name)
    if stamps.overrun is not None:
        remarks.append((stamps.overrun, "had a second or minute of 60 or more, or the hour 24: carried over"))
    if first.utc or any(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z+-])", own.name) for own in columns.values()):
        stamps = replace(stamps, offset=np.nan_to_num(stamps.offset))
    local = np.isnan(stamps.offset)
    instants = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)
    if not local.all():
        remarks.append((local, f"named no time zone, unlike the others, and count as {zone}; --timezone changes that"))
    if (wrong := (stamps.wall < YEARS[0]) | (stamps.wall > YEARS[1])).any():
        raise first.fault(wrong, "outside the years 2 to 9998. Correct the cell, or empty it.")
    if zone != "UTC" and local.any():
        unclear = np.zeros(len(local), dtype=bool)
        instants[local], unclear[local] = _localize(stamps.wall[local], zone)
        remarks.append((unclear, "fell in a change of the clocks, and count by the clock before it"))
    form = stamps.form + (f", taken as {zone}" if local.all() else "")
    return Times(instants / float(DAY), form, stamps.wall, zone, stamps.time_format, tuple(remarks), stamps.spans / DAY)


def with_ends(times: Times, columns: dict[str, Column], options: ReadOptions, notation: Notation) -> Times:
    """Each time as a range up to the one in `columns`, where that is given and later. None outlasts the record."""
    given, ends = ~next(iter(columns.values())).blank, np.full(len(times.values), -np.inf)
    if not given.any():
        return times
    order = options.model_copy(update={"time_format": options.time_format or times.time_format})
    found = parse_times({role: column.select(given) for role, column in columns.items()}, order, notation)
    ends[given] = found.values + (0 if found.spans is None else found.spans)
    own = np.zeros(len(ends)) if times.spans is None else times.spans
    spans = np.maximum(own, np.minimum(ends, (times.values + own).max()) - times.values)
    reversed_ = given & (ends < times.values), "ended before they began: taken at their start"
    return replace(times, spans=spans, remarks=(*times.remarks, reversed_))


def _from_column(column: Column, options: ReadOptions, notation: Notation, has_clock: bool) -> Stamps | Times:
    chosen, kind = options.time_format, column.cells.dtype.kind
    if kind == "M" and not column.is_text:
        return Stamps.of(pd.DatetimeIndex(column.cells), "dates")
    if kind == "m":
        return Times(column.cells.dt.total_seconds().to_numpy(dtype=float) / 86_400, "durations, in days")
    if chosen is not None and "%" in chosen:
        return stamps_from_text(_as_text(column), chosen, options.timezone)
    settled = chosen in (*EPOCH_UNITS, "excel", "julian", "number")
    if not settled and (not is_numeric(column) or _years_among_dates(column) or is_dotted_month(column)):
        return stamps_from_text(column, chosen, options.timezone)
    values = parse_numbers(column, notation)
    if np.isnan(values).any():
        raise column.fault(np.isnan(values), "not a finite number. Correct the cell, or empty it.")
    if not settled:
        if (text := dates_in_digits(column.name, values, has_clock)) is not None:
            return stamps_from_text(replace(column, cells=text.set_axis(column.cells.index)), chosen, None)
        chosen = _guess_format(column, values, has_clock)
    if chosen == "number" and has_clock:
        raise column.fault(~column.blank, "not a date that a clock time could be added to. Check --time.")
    if chosen == "number":
        return Times(values, "plain numbers", time_format=chosen)
    return stamps_from_numbers(column, values, chosen or "number")


def _years_among_dates(column: Column) -> bool:
    """Whether the numbers in a column are bare years, beside cells that state more."""
    if not column.is_text or column.sample().str.fullmatch(r"\d{4}").mean() <= 0.5:
        return False
    return bool(column.cells.str.contains(r"\d[-/]\d|[A-Za-z]{3}.*\d{4}").any())


def _as_text(column: Column) -> Column:
    return column if column.is_text else replace(column, cells=column.cells.astype(TEXT).str.removesuffix(".0"))


def _guess_format(column: Column, values: Floats, has_clock: bool) -> str:
    """Numbers are dates only if both the name of the column and their size say so."""
    dated = has_clock or names.says(column.name, names.DATE - {"dt"})
    if not (dated or names.says(column.name, names.TIME)) or names.says(column.name, names.ELAPSED):
        return "number"
    typical = float(np.median(np.abs(values)))
    stated = names.says(column.name, _NAMED_EPOCH) and typical > 1e6
    for unit, microseconds in EPOCH_UNITS.items():
        seconds = typical * microseconds / SECOND
        # A stopwatch also passes through these sizes, but it starts near zero.
        stopwatch = 0 <= values.min() < typical / 100 and np.quantile(values, 0.1) < typical / 2 and not dated
        if seconds < _EPOCH_SECONDS[1] and (stated or (seconds > _EPOCH_SECONDS[0] and not stopwatch)):
            return unit
    if dated and _JULIAN_DATES[0] < values.min() <= values.max() < _JULIAN_DATES[1]:
        return "julian"
    return "excel" if dated and 10_000 < typical < 80_000 else "number"


def _with_clock(dates: Stamps, column: Column, options: ReadOptions, notation: Notation) -> Stamps:
    known = ~column.blank
    if names.says(column.name, names.PARTS["hour"]):
        known &= ~_as_text(column).cells.isin([str(parts.UNKNOWN)]).to_numpy(dtype=bool)
    filled = column.select(known)
    if filled.cells.dtype.kind == "m" or is_numeric(filled):
        timed = filled.cells.dtype.kind == "m"
        seconds = filled.cells.dt.total_seconds().to_numpy(float) if timed else _clock_from_numbers(filled, notation)
        ticks = np.round(seconds * SECOND).astype(np.int64)
        clock = Stamps(ticks, np.full(len(ticks), np.nan), np.zeros_like(ticks), "clock times")
    else:
        clock = clock_from_text(_as_text(filled), options.timezone)
    return replace(parts.at_clock(dates, known, clock), form=f"{dates.form}, with clock times")


def _clock_from_numbers(column: Column, notation: Notation) -> Floats:
    """Seconds since midnight from hours, a spreadsheet's fraction of a day, or digits such as 930 and 153000."""
    values = np.nan_to_num(parse_numbers(column, notation))
    largest, whole = values.max(initial=0), bool((values % 1 == 0).all())
    if largest < 1 or (largest <= 24 and (whole or names.says(column.name, names.HOUR))):
        seconds, wrong = values * (86_400 if largest < 1 else 3600), values < 0
    else:
        digits = values * 100 if not len(values) or np.quantile(values, 0.9) <= 2400 else values
        hour, minute, second = digits // 10_000, digits // 100 % 100, digits % 100
        seconds = 3600 * hour + 60 * minute + second
        wrong = (values < 0) | (minute >= 60) | (second >= 61) | (seconds > 86_400) | (largest <= 2400 and not whole)
    if wrong.any():
        raise column.fault(wrong, "not a clock time such as 1530. Correct it, or name the columns with --time.")
    return np.round(seconds, 3)


def _localize(wall: Ints, zone: str) -> tuple[Ints, Bools]:
    """UTC for the readings of a local clock, and which of them were skipped or repeated by daylight saving."""
    dates = pd.DatetimeIndex(wall.astype("datetime64[us]"))
    clear = dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    instants, unclear = clear.as_unit("us").asi8.copy(), clear.isna()
    instants[unclear] = [
        round(date.to_pydatetime().replace(tzinfo=ZoneInfo(zone)).timestamp() * SECOND) for date in dates[unclear]
    ]
    return instants, unclear
