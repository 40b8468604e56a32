"""The window of a forecast: its length, what was known before it, and what was recorded within it."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from kstpp.arrays import Floats, Ints, round_number
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.errors import KstppError, suggestion

_DAYS = (1 / 24, 1.0, 7.0, 30.0, 365.0)
_FEWEST_FOR_A_RATE, _FASTER = 20, 3.0
_LAST_DAY = 100_000.0
"""Dates from the year 2243 on are near the end of pandas' time zones."""


def length_of(duration: float | str | None, domain: Domain, history: EventSequence | None = None) -> float:
    """By default a day, unless it holds too few events or too many; without dates, about 20 events' worth.

    That goes by the mean rate of training, unless the later half of `history` came several times as fast.
    """
    gap = domain.gap
    if history is not None and (half := len(history) // 2) >= _FEWEST_FOR_A_RATE:
        recent = (history.end - history.times[-half]) / half
        gap = recent if 0 < _FASTER * recent < gap else gap
    if duration is None and domain.frame.dated:
        fitting = [days for days in _DAYS if days >= 3 * gap]
        return 1.0 if 3 <= 1 / gap <= 1000 else min(fitting, default=_DAYS[-1])
    if duration is None:
        return round_number(20 * gap)
    return parse_length(duration, domain.frame)


def parse_length(duration: float | str, frame: Frame, place: str = "--duration") -> float:
    try:
        length = float(duration)
    except (TypeError, ValueError):
        length = _days(str(duration)) if frame.dated else math.nan
    if not 0 < length < math.inf:
        form = "of days, or text such as 6h or 2w" if frame.dated else "in the events' unit of time"
        raise KstppError(f"{place}: {duration!r} is no length of time. Give a positive number {form}.")
    return length


def _days(text: str) -> float:
    units = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "d": 1.0, "w": 7.0, "y": 365.25}
    units |= {word + plural: units[word[0]] for word in ("hour", "day", "week", "year") for plural in ("", "s")}
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", text.lower())
    return float(match[1]) * units.get(match[2], math.nan) if match else math.nan


def edges_from(start: float, length: float, count: int, frame: Frame) -> Floats:
    """The edges of `count` windows. Whole days follow the local clock, so that midnight stays midnight in summer."""
    edges = start + length * np.arange(count + 1)
    if frame.dated and frame.timezone != "UTC" and length % 1 == 0 and np.abs(edges).max() < _LAST_DAY:
        first = frame.dates(edges[:1])
        wall = first.tz_localize(None)[0] + pd.to_timedelta(length * np.arange(count + 1), "D")
        local = wall.tz_localize(frame.timezone, ambiguous=np.ones(count + 1, dtype=bool), nonexistent="shift_forward")
        edges[1:] = frame.days(local)[1:] + (start - frame.days(first)[0])
    if not (np.diff(edges) > 0).all():
        raise KstppError(f"--duration: {length:g} is too short to tell from zero. Give a longer one.")
    return edges


def just_before(edges: Floats | float) -> Floats:
    """Edges less their rounding error: a time recorded as 0.3 lies on the edge 0.1 + 0.2, not before it."""
    return np.asarray(edges - 8 * np.spacing(np.abs(edges)))


def known_before(sequence: EventSequence, start: float) -> EventSequence:
    """The history of a forecast from `start`. From the end of the events on, that is all of them."""
    if start >= sequence.end:
        return sequence.window(sequence.end, sequence.end)
    earlier = (sequence.times < start) & (sequence.as_recorded[:, 0] < just_before(start))
    return replace(sequence.select(earlier), start=start, end=start)


def recorded_within(sequence: EventSequence, start: float, end: float) -> tuple[Floats, Floats | None] | None:
    """The events of a window where and when the file put them, with their marks. None if the file ends too soon."""
    if just_before(end) > sequence.end:
        return None
    chosen = rows_within(sequence, start, end)
    return sequence.as_recorded[chosen], None if sequence.marks is None else sequence.marks[chosen]


def rows_within(sequence: EventSequence, start: float, end: float) -> Ints:
    times = sequence.as_recorded[:, 0]
    chosen = np.flatnonzero((times >= just_before(start)) & (times < just_before(end)))
    return chosen[np.argsort(times[chosen], kind="stable")]


def rounding_notice(events: Events, length: float) -> str | None:
    """Rounded times fill windows unevenly, unless each window holds whole steps or many."""
    step = events.resolution[0]
    if not step or length >= 20 * step or (length > step / 2 and abs(length / step - round(length / step)) < 1e-3):
        return None
    return (
        f"Times are rounded to {step:.3g} {events.frame.time_unit}, and events count at their recorded times, so "
        f"windows of {length:.3g} hold too many or too few. Give a --duration that is a multiple of the rounding."
    )


def sequence_names(events: Events) -> list[str]:
    if not len(events):
        raise KstppError("There is no sequence to continue. Check the file.")
    return [part.name or str(index) for index, part in enumerate(events)]


def sequence_named(events: Events, name: str) -> int:
    names = sequence_names(events)
    if name not in names:
        hint = suggestion(name, names) if len(names) <= 20 else f"The names run from {names[0]!r} to {names[-1]!r}."
        raise KstppError(f"--name: there is no sequence {name!r}. {hint}")
    return names.index(name)
