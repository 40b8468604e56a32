"""Times that a user types, and the splits that they cut."""

import math
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.data.splits import TEST_SHARE, VAL_SHARE, cut_at, hold_out, split_at
from kstpp.errors import KstppError
from kstpp.reading.columns.numerals import Notation
from kstpp.reading.columns.sequences import Listing
from kstpp.reading.columns.times import parse_times
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column, quoted

_LONGEST_QUIET_END = 100
"""In mean gaps."""


def parse_time(value: object, frame: Frame) -> float:
    """A date, a year or a number that a user typed, as a time of `frame`. A float is such a time already."""
    text = (value.isoformat() if isinstance(value, date) else str(value)).strip()
    if not frame.dated or isinstance(value, float):
        try:
            if math.isfinite(time := float(text)):
                return time
        except ValueError:
            pass
        raise KstppError(f"{quoted(text)} is not a number, and the events' times are plain numbers. Give a number.")
    cell = pd.Series([f"{text}-01-01" if re.fullmatch(r"\d{4}", text) else text], dtype=TEXT)
    try:
        times = parse_times({"date": Column("datetime", cell, str)}, ReadOptions(timezone=frame.timezone), Notation())
    except KstppError:
        times = None
    if times is None or times.wall is None or times.time_format == "excel":
        raise KstppError(f"{quoted(text)} is not one clear date. Write it like 2021-03-04 or 2021-03-04T15:30.")
    return float(times.values[0])


def observed_listing(listing: Listing, observed: str, frame: Frame) -> Listing:
    """With the period of `--observed` as every sequence's window. A bare date as its end is the last day of it."""
    texts = [text.strip() for text in observed.split(",")]
    start, end = (parse_time(text, frame) if text else np.nan for text in texts)
    if frame.dated and re.fullmatch(r"\d{4}-\d\d-\d\d", texts[1]):
        end = parse_time(str(np.datetime64(texts[1]) + 1), frame)
    if start >= end:
        raise KstppError(f"--observed: {observed} ends before it starts. Give START,END.")
    return replace(listing, starts=np.full(len(listing.names), start), ends=np.full(len(listing.names), end))


def trim(events: Events, least_mark: float | None, first: object, last: object) -> Events:
    """Keep the marks from `least_mark` up, make history of what lies before `first`, and end at `last`."""
    if least_mark is not None:
        if events.mark is None:
            raise KstppError("least_mark: the events have no mark. Name its column under `read`, as `mark`.")
        kept = [part.from_mark(least_mark) for part in events]
        notice = f"{sum(map(len, events)) - sum(map(len, kept)):,} events below {least_mark:g} were left out."
        events = replace(events, sequences=tuple(kept), notices=(*events.notices, notice))
    if first is not None:
        events = cut_at(events, parse_time(first, events.frame), "train_from")[1]
    if last is not None:
        time, end = parse_time(last, events.frame), max(part.end for part in events)
        if time < end:
            return split_at(events, time)[0]
        if (time - end) * events.count > _LONGEST_QUIET_END * events.exposure:
            raise KstppError(f"test_until: {last} is long after the last event. Give the time when the record ends.")
        events = events.with_sequences(replace(part, end=time) if part.end == end else part for part in events)
    return events


def split(events: Events, val_from: object = None, test_from: object = None) -> tuple[Events, Events, Events]:
    """Training, validation and test parts, in that order in time. Later parts keep earlier events as history.

    A cut is a date or a time in the data's units. One that is not given sets aside a share, as `hold_out` does.
    """
    val_time, test_time = (None if cut is None else parse_time(cut, events.frame) for cut in (val_from, test_from))
    if val_time is not None and test_time is not None and val_time >= test_time:
        raise KstppError(f"--val-from {val_from} is not before --test-from {test_from}. Validation comes first.")
    if val_time is not None and test_time is None:
        train, later = cut_at(events, val_time, "--val-from")
        val, test = hold_out(later, TEST_SHARE / (VAL_SHARE + TEST_SHARE))
    else:
        rest, test = hold_out(events, TEST_SHARE) if test_time is None else cut_at(events, test_time, "--test-from")
        share = VAL_SHARE / (1 - TEST_SHARE)
        train, val = hold_out(rest, share) if val_time is None else cut_at(rest, val_time, "--val-from")
    if not (train.count and val.count and test.count):
        counts = f"{train.count} for training, {val.count} for validation and {test.count} for testing"
        raise KstppError(f"Too few events to split: {counts}. Give more events, or other --val-from and --test-from.")
    return train, val, test
