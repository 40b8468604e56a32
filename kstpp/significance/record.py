"""Events as the test sees them: as recorded, on one clock that ticks no finer than the records."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events
from kstpp.data.splits import ENOUGH_SEQUENCES

YEAR = 365.25
_DAYS_IN_UNITS = (24.0, 1440.0, 86_400.0, 86_400_000.0, 1 / YEAR)
"""The length of a day if plain times count hours, minutes, seconds, milliseconds or years."""
_PLAUSIBLE_DAYS = (280, 40_000)
_MOST_TICKS = 1e9
_ECHO = 4.0


@dataclass(frozen=True, eq=False)
class Record:
    """All sequences one after another, too far apart for any pair to span two of them."""

    ticks: Ints
    """(N,) in order. Where the day is known, multiples of it are midnights, and multiples of a week one weekday."""
    places: Floats
    sites: Ints
    """(N,) equal for events at the very same place."""
    starts: Ints
    lengths: Ints
    sizes: Ints
    """(S,) each sequence's first tick, its number of ticks, and its number of events."""
    tick: float
    """In the data's unit of time."""
    day: float | None
    """In ticks; None where times are plain numbers that show no calendar."""
    ties_kept: bool
    """False if the file may have lost events that repeated both a time and a place."""
    events: Ints
    """(N,) each one's place among the events of all sequences."""

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def span(self) -> float:
        """The length of the typical event's sequence, in ticks."""
        return float(np.median(np.repeat(self.lengths, self.sizes)))

    @property
    def gap(self) -> float:
        return float(self.lengths.sum() / len(self))

    @property
    def replicated(self) -> bool:
        return len(self.sizes) >= ENOUGH_SEQUENCES

    @classmethod
    def of(cls, events: Events) -> "Record":
        """There must be at least one event."""
        parts = [part for part in events if len(part)]
        owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        points = np.concatenate([part.as_recorded for part in parts])
        times, bounds = points[:, 0], np.array([[part.origin, part.end] for part in parts]).T
        longest = float((bounds[1] - bounds[0]).max()) or 1.0
        if events.frame.dated:
            times, bounds = _wall_clock(events, times), _wall_clock(events, bounds.ravel()).reshape(2, -1)
        day = 1.0 if events.frame.dated else _day_in_plain_times(times, longest)
        tick = max(events.resolution[0], longest / _MOST_TICKS)
        if day is not None and tick < day / 86_400:
            tick = day / math.ceil(day / tick / 96) / 96
        # Months differ in length, but each starts within three days of a multiple of their mean.
        monthly = events.frame.dated and tick >= 28
        tick, slack = (YEAR / 12, 0.5) if monthly else (tick, 0.01)
        zero = 0.0 if day is not None and tick <= day else float(times.min())
        ticks = np.floor((times - zero) / tick + slack).astype(np.int64)
        starts = np.floor((bounds[0] - zero) / tick + slack).astype(np.int64)
        stops = np.floor((bounds[1] - zero) / tick + slack).astype(np.int64)
        np.minimum.at(starts, owners, ticks)
        np.maximum.at(stops, owners, ticks + 1)
        week = 1 if day is None else max(round(7 * day / tick), 1)
        stride = (3 * int((stops - starts).max()) // week + 2) * week
        shifts = stride * np.arange(len(parts)) - starts // week * week
        ticks += shifts[owners]
        sites = np.unique(points[:, 1] + 1j * points[:, 2], return_inverse=True)[1]
        order = np.lexsort((sites, ticks))
        tied = np.append(False, (np.diff(ticks[order]) == 0) & (np.diff(sites[order]) == 0))
        # Rows at one place and minute are one incident. On one day they are evidence, if the next day has its like.
        fine = tick < 1 / 24 if events.frame.dated else (stops - starts).sum() > 50 * len(ticks)
        if tied.any() and not fine:
            keys = (sites + 1j * ticks)[order[~tied]]
            following = np.isin(keys + 1j, keys).sum()
            fine = tied.sum() > _ECHO * following + 3 * following**0.5 and len(keys) > len(ticks) / 2
        kept = order[~tied] if fine else order
        ties_kept = bool(tied.any() and not fine) or int(sites.max()) + 1 == len(sites)
        sizes, in_ticks = np.bincount(owners[kept], minlength=len(parts)), day and day / tick
        places, lengths = points[kept, 1:], stops - starts
        return cls(ticks[kept], places, sites[kept], starts + shifts, lengths, sizes, tick, in_ticks, ties_kept, kept)


def _wall_clock(events: Events, times: Floats) -> Floats:
    """Rhythms follow the local clock, also across a change to summer time."""
    if events.frame.timezone == "UTC":
        return times
    local = events.frame.dates(times).tz_localize(None)
    return np.asarray((local - pd.Timestamp(0)) / pd.Timedelta(days=1), dtype=float)


def _day_in_plain_times(times: Floats, span: float) -> float | None:
    """The unit in which the times show a daily or weekly rhythm. Failing that days, if the record could be years.

    A wrong guess only changes which lags are compared.
    """
    times = times[:: 1 + len(times) // 20_000] - times[0]

    def stands_out(period: float) -> bool:
        frequencies = 1 / period + np.arange(-8, 9) / span
        power = np.abs(np.exp(2j * np.pi * frequencies[:, None] * times).sum(axis=1)) ** 2
        return bool(len(times) ** 2 * 0.99 > power[8] > 12 * max(np.delete(power, 8).mean(), len(times)))

    for day in (1.0, *_DAYS_IN_UNITS):
        if any(20 * period < span < _PLAUSIBLE_DAYS[1] * day and stands_out(period) for period in (day, 7 * day)):
            return day
    return 1.0 if _PLAUSIBLE_DAYS[0] <= span <= _PLAUSIBLE_DAYS[1] else None
