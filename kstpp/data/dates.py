"""A single time, as a user sees it."""

import numpy as np

from kstpp.data.frame import Frame


def show_day(time: float, frame: Frame) -> str:
    """Its date, or a few digits."""
    return show_time(time, frame).partition("T")[0] if frame.dated else f"{time:.5g}"


def show_time(time: float, frame: Frame) -> str:
    """Text that `parse_time` reads back, to the millisecond or to 15 digits."""
    if not frame.dated:
        return f"{time:.15g}"
    moment = frame.dates(np.array([time]))[0]
    if not (moment.hour or moment.minute or moment.second or moment.microsecond):
        return moment.date().isoformat()
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds").replace("+00:00", "Z")
