"""Dates with clock times and zones, from text or from numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns.calendars import ORDERS, parse_days
from kstpp.reading.columns.ranges import split_ranges
from kstpp.reading.raw import TEXT, Column

SECOND = 1_000_000
DAY = 86_400 * SECOND
EPOCH_UNITS = {"epoch-s": 1e6, "epoch-ms": 1e3, "epoch-us": 1.0, "epoch-ns": 1e-3}
_DAY_COUNTS = {"excel": (25_569, "Excel serial dates"), "julian": (2_440_587.5, "Julian dates")}
"""Each with its number for the beginning of 1970."""
YEARS = (np.datetime64("0002", "us").astype(int), np.datetime64("9999", "us").astype(int))
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8}
_ZONES |= {"HST": -10, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_STAMP = (
    r"^(?:(?P<day>.*?)[T_\s,]+)??(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d?(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[AaPp])\.?\s?[Mm]\b\.?)?\s*(?P<zone>[A-Z]{0,5}(?:[+-]\d{1,2}:?(?:\d\d)?)?)"
    r"\s*(?:\[[\w/+-]+\]|\([\w ]+\))?(?P<year>\s*\d{4})?$"
)


@dataclass(frozen=True)
class Stamps:
    wall: Ints
    """What the clock showed, in microseconds since 1970."""
    offset: Floats
    """Microseconds ahead of UTC; NaN where the cell names no zone."""
    spans: Ints
    """The length of the day, month, range or other period that each cell names; 0 where it has a clock time."""
    form: str
    """How they were written, in words."""
    time_format: str | None = None
    """The option that reads other files the same way, if the content had to settle it."""
    short: Bools | None = None
    """Where the year had two digits, and is 1969 to 2068 for now."""
    overrun: Bools | None = None
    """Where the clock ran past the end of its minute, hour or day."""

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, form: str, spans: Ints | int = 0) -> "Stamps":
        wall = dates.tz_localize(None).as_unit("us").asi8
        offset = np.full(len(wall), np.nan) if dates.tz is None else wall - dates.as_unit("us").asi8 + 0.0
        return cls(wall, offset, np.zeros_like(wall) + spans, form)


def stamps_from_text(column: Column, time_format: str | None, given: str | None) -> Stamps:
    if time_format is not None and "%" in time_format:
        return _from_pattern(column, time_format)
    with suppress(pa.ArrowInvalid):
        dates = pa.array(column.cells).cast(pa.timestamp("us")).to_pandas()
        return Stamps.of(pd.DatetimeIndex(dates), "ISO dates", DAY * (column.cells.str.len().to_numpy(int) == 10))
    if column.cells.str.endswith("Z").all():
        with suppress(pa.ArrowInvalid):
            dates = pa.array(column.cells).cast(pa.timestamp("us", "UTC")).to_pandas()
            return Stamps.of(pd.DatetimeIndex(dates), "ISO dates in UTC")
    return _with_ranges(column, lambda ends, text: _from_dates(ends, text, time_format, given))


def clock_from_text(column: Column, given: str | None) -> Stamps:
    """Clock times, as if on the first day of 1970."""

    def clocks(ends: Column, text: pd.Series) -> Stamps:
        parts = _split(_with_colons(text))
        if (wrong := parts["hour"].isna().to_numpy()).any():
            raise ends.fault(wrong, "not a clock time. Write it like 14:30 or 2:30 PM, or empty the cell.")
        (clock, overrun), offset = _clock(ends, parts), _offsets(ends, parts["zone"], given)
        return Stamps(clock, offset, np.zeros_like(clock), "clock times", overrun=overrun)

    return _with_ranges(column, clocks)


def _with_ranges(column: Column, parse: Callable[[Column, pd.Series], Stamps]) -> Stamps:
    """A range runs from the beginning of its first end through the whole of its second."""
    firsts, seconds, ranged, clock_only = split_ranges(column.cells)
    if not ranged.any():
        return parse(column, firsts)
    count = len(firsts)
    both = parse(replace(column, cells=pd.concat([column.cells, column.cells[ranged]])), pd.concat([firsts, seconds]))
    own: dict[str, Any] = {name: part[:count] for name, part in vars(both).items() if isinstance(part, np.ndarray)}
    stamps = replace(both, **own)
    offset = stamps.offset.copy()
    offset[ranged] = np.where(np.isnan(offset[ranged]), both.offset[count:], offset[ranged])
    shift = np.nan_to_num(both.offset[count:] - offset[ranged]).astype(np.int64)
    lengths, spans = both.wall[count:] + both.spans[count:] - shift - stamps.wall[ranged], stamps.spans.copy()
    spans[ranged] = lengths + DAY * (clock_only & (lengths < 0))
    if (wrong := (spans < 0) | ((spans == 0) & (stamps.spans > 0))).any():
        raise column.fault(wrong, "a range that ends before it starts. Correct the cell.")
    return replace(stamps, offset=offset, spans=spans)


def _from_dates(column: Column, text: pd.Series, time_format: str | None, given: str | None) -> Stamps:
    text = _with_colons(text)
    parts = _split(text)
    clocked = parts["hour"].notna().to_numpy()
    written = text.where(~clocked, parts["day"] + " " + parts["year"])
    if (undated := (written.str.strip() == "").to_numpy(dtype=bool)).any():
        raise column.fault(undated, "a clock time with no date. Name both columns, as in --time DATE+CLOCK.")
    days = parse_days(column, written, time_format)
    (clock, overrun), offset = _clock(column, parts), _offsets(column, parts["zone"], given)
    exact = clocked & (days.lengths == 1)
    wall = days.firsts.astype("datetime64[us]").astype(np.int64) + clock * exact
    form = "dates" if days.order is None else f"dates, {ORDERS[days.order]}"
    return Stamps(wall, offset, DAY * days.lengths * ~exact, form, days.order, days.short, overrun)


def period_spans(wall: Ints, months: Ints | int) -> Ints:
    """The lengths of the periods of so many months that begin at `wall`."""
    ends = wall.astype("datetime64[us]").astype("datetime64[M]") + months
    return ends.astype("datetime64[us]").astype(np.int64) - wall


def stamps_from_numbers(column: Column, values: Floats, time_format: str) -> Stamps:
    """Epoch counts, Excel serial days or Julian dates."""
    in_days = time_format in _DAY_COUNTS
    zero, form = _DAY_COUNTS.get(time_format, (0, f"{time_format.removeprefix('epoch-')} since 1970 UTC"))
    ticks = np.round((values - zero) * DAY, -3) if in_days else np.round(values * EPOCH_UNITS[time_format])
    if (wrong := (ticks < YEARS[0]) | (ticks > YEARS[1])).any():
        raise column.fault(wrong, f"not a date as {time_format}. Set --time-format; `number` keeps plain numbers.")
    wall = ticks.astype(np.int64)
    # Julian dates are in UTC; but SQLite also keeps a bare date as one, at its midnight.
    local = time_format == "excel" or (in_days and not (wall % DAY).any())
    return Stamps(wall, np.full(len(wall), np.nan if local else 0.0), np.zeros_like(wall), form, time_format)


def _from_pattern(column: Column, pattern: str) -> Stamps:
    try:
        dates = pd.to_datetime(column.cells, format=pattern, errors="coerce", utc=bool(re.search("%[zZ]", pattern)))
    except (ValueError, re.error) as error:
        raise column.fault(~column.blank, f"and --time-format {pattern} cannot be used ({error}). Mend it.") from None
    if dates.isna().any():
        raise column.fault(dates.isna().to_numpy(), f"which does not fit --time-format {pattern}. Mend one of them.")
    stamps = Stamps.of(pd.DatetimeIndex(dates), f"dates like {pattern}")
    if not re.search("%-?[dejaAuwcxDFsHI]", pattern):
        stamps = replace(stamps, spans=period_spans(stamps.wall, 1 if re.search("%-?[mbB]", pattern) else 12))
    return replace(stamps, short=np.full(len(dates), "%y" in pattern))


def _with_colons(cells: pd.Series) -> pd.Series:
    """Rewrite 20210304T1530, 15h30, 15.30 and 3 PM in the usual form."""
    if cells.str.contains(r"[^ -~]").any():
        cells = cells.str.normalize("NFKC").str.replace("[\u2212\u2010-\u2013]", "-", regex=True)
    if cells.str.match(r"\d{4}:").any():  # As cameras and Italy's historical catalogs write dates.
        cells = cells.str.replace(r"^(\d{4}):(\d\d):(\d\d)[: ]", r"\1-\2-\3 ", regex=True)
    if cells.str.contains(":", regex=False).all():
        return cells
    for pattern, usual in (
        (r"(\dT\d\d)(\d\d)(\d\d)", r"\1:\2:\3"),
        (r"(\dT\d\d)(\d\d)", r"\1:\2"),
        (r"(\dT\d\d)(Z?)$", r"\1:00\2"),
        (r"(^|\s)(\d{1,2})h(\d\d)$", r"\1\2:\3"),
        (r"(\d\s+\d{1,2})\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
        (r"(\d\s+\d{1,2})\.(\d\d)$", r"\1:\2"),
        (r"(^|\s)(\d{1,2})\s*([AaPp][Mm])$", r"\1\2:00 \3"),
    ):
        cells = cells.str.replace(pattern, usual, regex=True)
    return cells


def _split(text: pd.Series) -> pd.DataFrame:
    """The named parts of each text; all missing where it has no clock time."""
    found = pc.extract_regex(pa.array(text), _STAMP)
    names = [field.name for field in found.type]
    parts = pa.table(dict(zip(names, found.flatten(), strict=True)))
    return parts.to_pandas(types_mapper=lambda _: TEXT).set_axis(text.index)


def _clock(column: Column, parts: pd.DataFrame) -> tuple[Ints, Bools]:
    hour, minute, second = (
        pa.array(parts[name].fillna("").replace("", "0").str.replace(",", ".")).cast(pa.float64()).to_numpy()
        for name in ("hour", "minute", "second")
    )
    morning, afternoon = (parts["half"].isin(list(letters)).to_numpy() for letters in ("Aa", "Pp"))
    hour = np.where(morning & (hour == 12), 0, hour) + 12 * (afternoon & (hour < 12))
    seconds = 3600 * hour + 60 * minute + second
    wrong = (hour > 24) | (minute > 60) | (second >= 99) | (morning & (hour > 12))
    if wrong.any():
        raise column.fault(wrong, "not a time of day. Correct the cell, or empty it.")
    return np.round(seconds * SECOND).astype(np.int64), (hour == 24) | (minute == 60) | (second >= 60)


def _abbreviations(zone: str | None) -> dict[str, float]:
    """Those of the zone that the user named, where they mean something else here: PST is also the Philippines'."""
    clocks = [datetime(2020, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7)] if zone else []
    own = {str(clock.tzname()): (clock.utcoffset() or timedelta()) / timedelta(hours=1) for clock in clocks}
    return {name: hours for name, hours in own.items() if name in _ZONES}


def _offsets(column: Column, zones: pd.Series, given: str | None) -> Floats:
    codes, distinct = pd.factorize(zones.fillna(""))
    hours = np.full(len(distinct), np.nan)
    for index, zone in enumerate(distinct):
        if shift := re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", zone):
            hours[index] = int(f"{shift[1]}1") * (int(shift[2]) + int(shift[3] or 0) / 60)
        elif zone in (known := _ZONES | _abbreviations(given)):
            hours[index] = known[zone]
        elif zone and not given:
            raise column.fault(codes == index, f"and {zone} is not one known zone. Pass --timezone, as in Asia/Tokyo.")
        if abs(hours[index]) > 18:
            raise column.fault(codes == index, "whose offset from UTC is impossible. Correct the cell.")
    return np.round(hours * 3600)[codes] * SECOND
