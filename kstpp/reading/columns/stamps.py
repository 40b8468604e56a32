"""Dates with clock times and zones, from text or from numbers."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kstpp.arrays import Floats, Ints
from kstpp.reading.columns.calendars import parse_days
from kstpp.reading.raw import TEXT, Column

SECOND = 1_000_000
DAY = 86_400 * SECOND
EPOCH_UNITS = {"epoch-s": 1e6, "epoch-ms": 1e3, "epoch-us": 1.0, "epoch-ns": 1e-3}
_EXCEL_EPOCH = 25_569
_YEARS = (np.datetime64("0002", "us").astype(int), np.datetime64("9999", "us").astype(int))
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
    form: str
    """How they were written, in words."""
    time_format: str | None = None
    """The option that reads other files the same way, if the content had to settle it."""

    @classmethod
    def of(cls, dates: pd.DatetimeIndex, form: str) -> "Stamps":
        wall = dates.tz_localize(None).as_unit("us").asi8
        return cls(
            wall, np.full(len(wall), np.nan) if dates.tz is None else wall - dates.as_unit("us").asi8 + 0.0, form
        )


def stamps_from_text(column: Column, time_format: str | None, zone_given: bool) -> Stamps:
    if time_format is not None and "%" in time_format:
        return _from_pattern(column, time_format)
    with suppress(pa.ArrowInvalid):
        return Stamps.of(pd.DatetimeIndex(pa.array(column.cells).cast(pa.timestamp("us")).to_pandas()), "ISO dates")
    if column.cells.str.endswith("Z").all():
        with suppress(pa.ArrowInvalid):
            dates = pa.array(column.cells).cast(pa.timestamp("us", "UTC")).to_pandas()
            return Stamps.of(pd.DatetimeIndex(dates), "ISO dates in UTC")
    text = _with_colons(column.cells)
    parts = _split(text)
    written = parts["day"].str.cat(parts["year"], sep=" ").fillna(text)
    if (undated := (written.str.strip() == "").to_numpy(dtype=bool)).any():
        raise column.fault(undated, "a clock time with no date. Name both columns, as in --time DATE+CLOCK.")
    days, order = parse_days(column, written, time_format)
    clock, offset = _clock(column, parts), _offsets(column, parts["zone"], zone_given)
    form = {None: "dates", "dmy": "dates, day first", "mdy": "dates, month first", "ymd": "dates, year first"}[order]
    return Stamps(days.astype("datetime64[us]").astype(np.int64) + clock, offset, form, order)


def clock_from_text(column: Column, zone_given: bool) -> tuple[Ints, Floats]:
    """Microseconds since midnight, and offsets from UTC."""
    parts = _split(_with_colons(column.cells))
    if (wrong := parts["hour"].isna().to_numpy()).any():
        raise column.fault(wrong, "not a clock time. Write it like 14:30 or 2:30 PM, or empty the cell.")
    return _clock(column, parts), _offsets(column, parts["zone"], zone_given)


def stamps_from_numbers(column: Column, values: Floats, time_format: str) -> Stamps:
    """Epoch counts, Excel serial days, or digits such as 20210304 and 20210304153000."""
    if time_format == "digits":
        text = pd.Series(values.astype(np.int64), index=column.cells.index).astype(TEXT)
        text = text.str.replace(r"^(\d{8})(\d{4,6})$", r"\1T\2", regex=True)
        return stamps_from_text(Column(column.name, text, column.place), None, False)
    excel = time_format == "excel"
    ticks = np.round((values - _EXCEL_EPOCH) * DAY, -3) if excel else np.round(values * EPOCH_UNITS[time_format])
    if (wrong := (ticks < _YEARS[0]) | (ticks > _YEARS[1])).any():
        raise column.fault(wrong, f"not a date as {time_format}. Set --time-format; `number` keeps plain numbers.")
    form = "Excel serial dates" if excel else f"{time_format.removeprefix('epoch-')} since 1970 UTC"
    return Stamps(ticks.astype(np.int64), np.full(len(ticks), np.nan if excel else 0.0), form, time_format)


def _from_pattern(column: Column, pattern: str) -> Stamps:
    try:
        dates = pd.to_datetime(column.cells, format=pattern, errors="coerce", utc=bool(re.search("%[zZ]", pattern)))
    except (ValueError, re.error) as error:
        raise column.fault(~column.blank, f"and --time-format {pattern} cannot be used ({error}). Mend it.") from None
    if dates.isna().any():
        raise column.fault(dates.isna().to_numpy(), f"which does not fit --time-format {pattern}. Mend one of them.")
    return Stamps.of(pd.DatetimeIndex(dates), f"dates like {pattern}")


def _with_colons(cells: pd.Series) -> pd.Series:
    """Rewrite 20210304T1530, 15h30, 15.30 and 3 PM in the usual form."""
    if cells.str.contains(r"[^ -~]").any():
        cells = cells.str.normalize("NFKC").str.replace("[\u2212\u2010-\u2013]", "-", regex=True)
    if cells.str.contains(":", regex=False).all():
        return cells
    for pattern, usual in (
        (r"(\dT\d\d)(\d\d)(\d\d)", r"\1:\2:\3"),
        (r"(\dT\d\d)(\d\d)", r"\1:\2"),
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


def _clock(column: Column, parts: pd.DataFrame) -> Ints:
    hour, minute, second = (
        pa.array(parts[name].fillna("").replace("", "0").str.replace(",", ".")).cast(pa.float64()).to_numpy()
        for name in ("hour", "minute", "second")
    )
    morning, afternoon = (parts["half"].isin(list(letters)).to_numpy() for letters in ("Aa", "Pp"))
    hour = np.where(morning & (hour == 12), 0, hour) + 12 * (afternoon & (hour < 12))
    seconds = 3600 * hour + 60 * minute + second
    wrong = (minute >= 60) | (second >= 61) | ((hour >= 24) & (seconds > 86_400)) | (morning & (hour > 12))
    if wrong.any():
        raise column.fault(wrong, "not a time of day. Correct the cell, or empty it.")
    return np.round(seconds * SECOND).astype(np.int64)


def _offsets(column: Column, zones: pd.Series, zone_given: bool) -> Floats:
    codes, distinct = pd.factorize(zones.fillna(""))
    hours = np.full(len(distinct), np.nan)
    for index, zone in enumerate(distinct):
        if shift := re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", zone):
            hours[index] = int(f"{shift[1]}1") * (int(shift[2]) + int(shift[3] or 0) / 60)
        elif zone in _ZONES:
            hours[index] = _ZONES[zone]
        elif zone and not zone_given:
            raise column.fault(codes == index, f"and {zone} is not one known zone. Pass --timezone, as in Asia/Tokyo.")
        if abs(hours[index]) > 18:
            raise column.fault(codes == index, "whose offset from UTC is impossible. Correct the cell.")
    return np.round(hours * 3600)[codes] * SECOND
