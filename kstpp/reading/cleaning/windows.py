"""The window in which each sequence was observed, where the file does not state it."""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.reading.columns.records import Records
from kstpp.reading.columns.sequences import Listing


@dataclass(frozen=True)
class Windows:
    starts: Floats
    ends: Floats
    rule: str
    """How they were chosen, in words."""


def find_windows(records: Records, widths: Floats, listing: Listing, horizon: float | None, frame: Frame) -> Windows:
    """`widths` are the cells of rounded times. Sequences share one window, unless they follow one another in time."""
    count = len(listing.names)
    sizes = np.bincount(records.owners, minlength=count)
    firsts, lasts = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(firsts, records.owners, records.times)
    np.maximum.at(lasts, records.owners, records.times + widths)
    first, last, latest = float(firsts.min()), float(lasts.max()), float(records.times.max())
    filled, length = sizes > 0, last - first
    spans = np.where(filled, lasts - firsts, 0.0)
    # Had the events of each sequence been spread over the whole period, they would span this much of it.
    if_shared = length * ((sizes[filled] - 1) / (sizes[filled] + 1)).sum()
    apart = spans.sum() < 0.6 * if_shared and np.mean(firsts[filled] - first) > 0.2 * length
    gap = (length or abs(last) or 1.0) / sizes[filled].mean()
    near_zero = not frame.dated and 0 <= first <= max(10 * gap, 0.02 * length)
    if horizon is not None and not frame.dated and first >= 0 and latest <= horizon:
        # Times far from zero, such as epoch seconds, make a horizon above them an end rather than a length.
        offset = len(records) >= 10 and first > 100 * length
        starts, ends = np.full(count, first if offset else 0.0), np.full(count, horizon)
        rule = "to the given horizon"
    elif apart or (horizon is not None and latest - first > horizon and not near_zero):
        pad = spans.sum() / max(sizes.sum() - filled.sum(), 1) / 2
        starts, ends = np.where(filled, firsts - pad, first), np.where(filled, lasts + pad, first)
        rule = "around the events of each sequence"
        if horizon is not None:
            starts = _round_start(np.where(filled, firsts, first), np.where(filled, lasts, first), horizon, frame)
            ends, rule = starts + horizon, "the given horizon, from the beginning of each sequence"
    else:
        starts, ends = np.full(count, 0.0 if near_zero else first), np.full(count, last)
        edge = "event" if records.real.all() else "time observed"
        rule = f"from {'zero' if near_zero else f'the first {edge}'} to the last {edge}"
        if horizon is not None:
            starts = starts if near_zero else _round_start(starts, ends, horizon, frame)
            ends, rule = starts + horizon, "the given horizon"
    stated_start, stated_end = ~np.isnan(listing.starts), ~np.isnan(listing.ends)
    starts = np.where(stated_start, listing.starts, starts)
    ends = np.where(stated_end, listing.ends, np.maximum(ends, starts) if horizon is None else ends)
    if horizon is not None:
        ends = np.where(stated_start & ~stated_end, starts + horizon, ends)
    starts = np.where(stated_start, starts, np.minimum(starts, ends))
    return Windows(starts, ends, "as the file states" if (stated_start | stated_end).any() else rule)


def _round_start(firsts: Floats, lasts: Floats, horizon: float, frame: Frame) -> Floats:
    """Midnight, or a whole multiple of the horizon, if the events then still fit; else the first event."""
    if frame.dated:
        midnights = frame.dates(firsts).tz_localize(None).normalize()
        starts = frame.days(midnights.tz_localize(frame.timezone, ambiguous=True, nonexistent="shift_forward"))
    else:
        starts = np.floor(firsts / horizon) * horizon
    return np.where((starts <= firsts) & (lasts <= starts + horizon), starts, firsts)
