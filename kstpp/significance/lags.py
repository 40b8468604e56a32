"""The windows of lag that are searched, each with the longer lags that say what to expect in it.

Lags are in ticks, and edges lie halfway between two. The pairs that a rhythm makes repeat with its period and mirror
around its multiples, so a window is compared only with lags at the same phases, however the rhythm differs by place.
"""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats
from kstpp.significance.record import YEAR, Record

Lags = tuple[tuple[float, float], ...]
"""A union of intervals."""
_QUICKER_THAN_SEASONS = 25
"""Days. Up to here, the excess that a local season makes can be told from the lags that follow."""
_LEEWAY, _SEASONAL_LEEWAY = 0.005, 0.45


@dataclass(frozen=True)
class Window:
    start: float
    stop: float
    near: Lags
    """The lags that follow, which are the baseline."""
    far: Lags
    """Later still. Against `near`, they show how quickly the background changes."""
    year_on: Lags
    """The window 52 weeks later, if the record is long enough."""
    leeway: float
    """The relative excess that is put down to the background in any case."""
    prior: float
    """Its weight among the windows. Few pairs fall in a very short one by chance, so it needs little."""

    @property
    def own(self) -> Lags:
        return ((self.start, self.stop),)

    @property
    def before(self) -> Lags:
        return ((0.0, self.start),)


def lag_windows(record: Record, skip_ties: bool = False) -> list[Window]:
    """Windows from zero, and bands for influence that comes after a delay. Empty if the times are too coarse."""
    span, day = record.span, record.day
    periods = [] if day is None else [round(days * day) for days in (7, 1) if span >= 10 * days * day >= 20]
    longest = span / (24 if record.replicated else 30)
    quick = np.inf if day is None else _QUICKER_THAN_SEASONS * day
    if day is not None:
        longest = max(longest, min(span / 4.5, quick))
    period = periods[0] if periods else 0
    top, shortest = period / 2 or longest, min(record.gap, span / 1000) / 30
    stops = [top]
    while stops[-1] > max(shortest, 0.5):
        stops.append(stops[-1] / (2 if len(stops) < 4 else 4))
    # Whole and half periods hold each phase equally. On a clock as coarse as days, only odd halves end between ticks.
    halves = (*((2,) if period > 20 else ()), 3, 5, 7, *(2**power - 3 for power in range(4, 20)))
    stops += [top * count for count in halves if period and top * count <= longest]
    edges = sorted({float(np.ceil(stop) - 0.5) for stop in stops}) if longest >= 0.5 else []
    first = 0.5 if skip_ties else 0.0
    bounds = [(first, stop) for stop in edges if stop > first]
    for stop in edges:
        earlier = [edge for edge in edges if first < edge <= 0.51 * stop]
        if earlier and stop >= top / 8:
            bounds.append((earlier[-1], stop))

    def shifted(start: float, stop: float, *shifts: float) -> Lags:
        return tuple(part for at in shifts for part in ((at - stop, at - start), (at + start, at + stop)))

    windows = []
    for start, stop in bounds:
        if stop <= period / 2:
            near, far = shifted(start, stop, period, 2 * period), shifted(start, stop, 4 * period, 5 * period)
        else:
            near, far = ((stop, 3 * stop),), ((3 * stop, 9 * stop),)
        yearly = day is not None and span > 2 * YEAR * day and stop < YEAR * day / 4
        year_on = shifted(start, stop, round(364 * day)) if day and yearly else ()
        leeway = _SEASONAL_LEEWAY if stop > quick else _LEEWAY
        prior = 1.0 if start == first and top / 8 < stop <= quick else 0.25
        windows.append(Window(start, stop, near, far, year_on, leeway, prior))
    return windows


def edges_of(windows: list[Window]) -> Floats:
    """Every lag at which one of the windows or of their baselines starts or stops, from 0 up."""
    parts = [part for window in windows for part in (*window.own, *window.near, *window.far, *window.year_on)]
    return np.unique(np.append(0.0, parts))
