"""From the columns that tell the time to days since 1970, or to plain numbers."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns import names
from kstpp.reading.columns.numerals import Notation, is_numeric, parse_numbers
from kstpp.reading.columns.stamps import (
    DAY,
    EPOCH_UNITS,
    SECOND,
    Stamps,
    clock_from_text,
    stamps_from_numbers,
    stamps_from_text,
)
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column

_EPOCH_SECONDS = (3e8, 5e9)
"""1979 to 2128: where the typical value of a column must lie to pass for a count since 1970."""
_NAMED_EPOCH = {"epoch", "unix", "unixtime"}
_NAMED_ELAPSED = {"elapsed", "since", "relative", "offset"}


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


def parse_times(columns: list[Column], options: ReadOptions, notation: Notation) -> Times:
    """`columns` are one of times, a date and a clock time, or year, month, day and so on. The first has no blanks."""
    first, remarks = columns[0], []
    zone = options.timezone or str(getattr(getattr(first.cells.dtype, "tz", None), "key", "UTC"))
    if len(columns) >= 3:
        stamps = _from_calendar(columns, notation)
    else:
        found = _from_column(first, options, notation, has_clock=len(columns) == 2)
        if isinstance(found, Times):
            return found
        stamps = found
    if len(columns) in (2, 4):
        stamps = _with_clock(stamps, columns[-1], options, notation)
        remarks.append((columns[-1].blank, "had a date but no clock time, and count from midnight"))
    if any(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z+-])", column.name) for column in columns):
        stamps = replace(stamps, offset=np.nan_to_num(stamps.offset))
    local = np.isnan(stamps.offset)
    instants = stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)
    if not local.all():
        remarks.append((local, f"named no time zone, unlike the others, and count as {zone}; --timezone changes that"))
    if zone != "UTC" and local.any():
        unclear = np.zeros(len(local), dtype=bool)
        instants[local], unclear[local] = _localize(stamps.wall[local], zone)
        remarks.append((unclear, "fell in a change of the clocks, and count by the clock before it"))
    form = stamps.form + (f", taken as {zone}" if local.all() else "")
    return Times(instants / float(DAY), form, stamps.wall, zone, stamps.time_format, tuple(remarks))


def _from_column(column: Column, options: ReadOptions, notation: Notation, has_clock: bool) -> Stamps | Times:
    chosen, kind = options.time_format, column.cells.dtype.kind
    if kind == "M" and not column.is_text:
        return Stamps.of(pd.DatetimeIndex(column.cells), "dates")
    if kind == "m":
        return Times(column.cells.dt.total_seconds().to_numpy(dtype=float) / 86_400, "durations, in days")
    if chosen is not None and "%" in chosen:
        return stamps_from_text(_as_text(column), chosen, options.timezone is not None)
    if chosen not in (*EPOCH_UNITS, "excel", "number") and not is_numeric(column):
        return stamps_from_text(column, chosen, options.timezone is not None)
    values = parse_numbers(column, notation)
    if np.isnan(values).any():
        raise column.fault(np.isnan(values), "not a finite number. Correct the cell, or empty it.")
    if chosen not in (*EPOCH_UNITS, "excel", "number"):
        chosen = _guess_format(column, values, has_clock)
    if chosen == "number" and has_clock:
        raise column.fault(~column.blank, "not a date that a clock time could be added to. Check --time.")
    if chosen == "number":
        return Times(values, "plain numbers", time_format=chosen)
    return stamps_from_numbers(column, values, chosen or "number")


def _as_text(column: Column) -> Column:
    return column if column.is_text else replace(column, cells=column.cells.astype(TEXT).str.removesuffix(".0"))


def _guess_format(column: Column, values: Floats, has_clock: bool) -> str:
    """Numbers are dates only if both the name of the column and their size say so."""
    dated = has_clock or names.says(column.name, names.DATE - {"dt"})
    if not (dated or names.says(column.name, names.TIME)) or names.says(column.name, _NAMED_ELAPSED):
        return "number"
    typical, whole = float(np.median(np.abs(values))), bool((values % 1 == 0).all())
    for digits in (8, 12, 14) if dated else (12, 14):
        day = values // 10 ** (digits - 8)
        valid = (day > 1800e4) & (day < 2200e4) & (day // 100 % 100 <= 12) & (day % 100 <= 31)
        if whole and valid.mean() > 0.9:
            return "digits"
    stated = names.says(column.name, _NAMED_EPOCH) and typical > 1e6
    for unit, microseconds in EPOCH_UNITS.items():
        seconds = typical * microseconds / SECOND
        # A stopwatch also passes through these sizes, but it starts near zero.
        stopwatch = 0 <= values.min() < typical / 100 and np.quantile(values, 0.1) < typical / 2 and not dated
        if seconds < _EPOCH_SECONDS[1] and (stated or (seconds > _EPOCH_SECONDS[0] and not stopwatch)):
            return unit
    return "excel" if dated and 10_000 < typical < 80_000 else "number"


def _from_calendar(columns: list[Column], notation: Notation) -> Stamps:
    year, month, day = (_as_text(column).cells.str.removesuffix(".0").fillna("?") for column in columns[:3])
    written = Column("+".join(column.name for column in columns[:3]), year + "-" + month + "-" + day, columns[0].place)
    stamps = stamps_from_text(written, "ymd", False)
    seconds = np.zeros(len(stamps.wall))
    if len(columns) > 4:
        for column, size, limit in zip(columns[3:], (3600, 60, 1), (24, 60, 61), strict=False):
            values = np.nan_to_num(parse_numbers(column, notation))
            if (wrong := (values < 0) | (values > limit)).any():
                raise column.fault(wrong, f"outside 0..{limit}. Correct the cell.")
            seconds += size * values
    return Stamps(stamps.wall + np.round(seconds * SECOND).astype(np.int64), stamps.offset, "parts of dates")


def _with_clock(dates: Stamps, column: Column, options: ReadOptions, notation: Notation) -> Stamps:
    filled, offset = column.select(~column.blank), dates.offset.copy()
    clock = np.zeros(len(offset), dtype=np.int64)
    if filled.cells.dtype.kind == "m":
        clock[~column.blank] = np.round(filled.cells.dt.total_seconds().to_numpy(dtype=float) * SECOND)
    elif is_numeric(filled):
        clock[~column.blank] = np.round(_clock_from_numbers(filled, notation) * SECOND)
    else:
        clock[~column.blank], zones = clock_from_text(_as_text(filled), options.timezone is not None)
        offset[~column.blank] = np.where(np.isnan(zones), offset[~column.blank], zones)
    return Stamps(dates.wall // DAY * DAY + clock, offset, f"{dates.form}, with clock times", dates.time_format)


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
