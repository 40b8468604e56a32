"""What the events as a whole show of how they were recorded. Nothing is changed for it."""

from itertools import pairwise

import numpy as np

from kstpp.data.changes import MOST_GAPS, find_gaps
from kstpp.data.completeness import completeness_notices
from kstpp.data.dates import show_day
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude_name
from kstpp.reading.raw import counted

_PERIODS, _FEWEST, _COARSER = 4, 200, 3.0


def record_warnings(events: Events) -> list[str]:
    return [*_gaps(events), *_centres(events), *completeness_notices(events)]


def _gaps(events: Events) -> list[str]:
    if len(events) != 1 or not len(gaps := find_gaps(events, MOST_GAPS)):
        return []
    start, end = (show_day(time, events.frame) for time in gaps[0])
    usual = float(np.ptp(gaps[0]) * events.count / (events.exposure - np.diff(gaps).sum()))
    more = f", nor in {counted(len(gaps) - 1, 'shorter period')}" * (len(gaps) > 1)
    return [
        f"No event was recorded from {start} to {end}, where the mean rate gives {usual:,.0f}{more}. The default model "
        "takes such time for a gap in the records, and not for a finding."
    ]


def _centres(events: Events) -> list[str]:
    """Periods whose places lie in clumps far wider than their rounding. Earthquakes do so of themselves."""
    if len(events) != 1 or events.count < _PERIODS * _FEWEST or is_magnitude_name(events.mark):
        return []
    from kstpp.data.clumps import clump_width  # Slow to import.

    (whole,), edges = events, np.linspace(0, len(events[0]), _PERIODS + 1).astype(int)
    parts = [whole.select(slice(*ends)) for ends in pairwise(edges)]
    widths = np.array([clump_width(events.with_sequences([part])) for part in parts])
    if widths.max() <= _COARSER * events.resolution[1]:
        return []
    first, last = np.flatnonzero(widths >= widths.max() / 2)[[0, -1]]
    start, end = (show_day(time, events.frame) for time in (parts[first].times[0], parts[last].times[-1]))
    return [
        f"From about {start} to {end}, many places lie in clumps up to {widths.max():.2g} {events.frame.space_unit} "
        "wide, like centres of districts with a little noise added: kept. Findings at shorter distances may be of the "
        "records, and not of the events; --observed selects another period."
    ]
