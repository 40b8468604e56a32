"""The magnitude from which a catalog holds all earthquakes, and whether that stays the same.

Above it, magnitudes are exponential. Missed small events raise the mean excess over a threshold, relative to that over
a higher one, and the estimate is the lowest threshold at which this stops.
"""

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.dates import show_day
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude_name

_STEP, _HIGHER = 0.1, 0.4
_FEWEST = 50
_TOLERANCE, _DEVIATIONS = 0.12, 3.0
"""A threshold is too low if its mean excess is higher both by this share and by so many standard errors."""
_NOTABLE = 0.2
_EVENTS_A_PERIOD, _MOST_PERIODS = 500, 12


def magnitude_of_completeness(magnitudes: Floats) -> float | None:
    """To a tenth, counted from the lowest magnitude. None if there are too few to tell."""
    if len(magnitudes) < 2 * _FEWEST:
        return None
    values = np.unique(magnitudes.round(6))
    # Stray small magnitudes must not set the lattice; in catalogs that mix tenths and hundredths, tenths do.
    step = max(_STEP, float(np.median(np.diff(values)))) if len(values) > 1 else _STEP
    bins = np.floor((magnitudes - values[0]) / step + 1e-4)
    higher = max(round(_HIGHER / step), 1)
    for level in np.unique(bins):
        ours, theirs = (bins[bins >= least] - least + 0.5 for least in (level, level + higher))
        if len(theirs) < _FEWEST:
            break
        error = np.sqrt(1 / len(theirs) - 1 / len(ours))
        if np.log(ours.mean() / theirs.mean()) < max(_TOLERANCE, _DEVIATIONS * error):
            break
    return round(float(values[0] + level * step), 2)


def magnitude_step(magnitudes: Floats) -> float:
    """To which most of them are rounded; zero if to none."""
    rounded = (
        step for step in (0.1, 0.01) if np.mean(np.abs(magnitudes / step - np.rint(magnitudes / step)) < 1e-4) > 0.6
    )
    return next(rounded, 0.0)


def completeness_by_period(events: Events, until: float = np.inf) -> tuple[Floats, Floats]:
    """The first and last times (P, 2) of periods with equal numbers of events, and each one's level or NaN."""
    times, magnitudes = _in_order(events, until)
    periods = np.array_split(np.arange(len(times)), int(np.clip(len(times) // _EVENTS_A_PERIOD, 1, _MOST_PERIODS)))
    levels = np.array([magnitude_of_completeness(magnitudes[period]) for period in periods], dtype=float)
    return np.array([times[period[[0, -1]]] for period in periods]), levels


def _in_order(events: Events, until: float) -> tuple[Floats, Floats]:
    parts = [(part.times, part.marks) for part in events if part.marks is not None]
    times, magnitudes = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")[: int((times < until).sum())]
    return times[order], magnitudes[order]


def completeness_notices(events: Events, until: float = np.inf) -> list[str]:
    """Warnings about the magnitudes before `until`; none if the mark is no magnitude."""
    if not len(events) or not is_magnitude_name(events.mark):
        return []
    magnitudes, notices = _in_order(events, until)[1], []
    if (overall := magnitude_of_completeness(magnitudes)) is None:
        return []
    if overall >= magnitudes.min() + _NOTABLE - 1e-6:
        notices.append(
            f"The catalog seems complete only from magnitude {overall:g}, and {np.mean(magnitudes < overall):.0%} of "
            f"its events, down to {magnitudes.min():g}, lie below that. Counts are of what the network records, not of "
            f"all earthquakes; to forecast those, fit again with --min-magnitude {overall:g}."
        )
    periods, levels = completeness_by_period(events, until)
    if np.ptp(levels) > _NOTABLE + 1e-6:
        low, high = (
            f"{levels[index]:g} from {' to '.join(show_day(time, events.frame) for time in periods[index])}"
            for index in (len(levels) - 1 - int(levels[::-1].argmin()), int(levels.argmax()))
        )
        notices.append(
            f"The magnitude of completeness changes over time: about {high}, but {low}. A change in what is recorded "
            f"can pass for a change in activity; --min-magnitude {levels.max():g} avoids that."
        )
    return notices
