"""What the training events show before any fit: repeated places, and pairs that are too many or too few."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.clumps import clump_width
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.data.splits import ENOUGH_SEQUENCES
from kstpp.models.kstpp.background.sites import has_sites
from kstpp.models.kstpp.selection.pair_correlation import PairCounts
from kstpp.models.kstpp.selection.reach import USUAL_REACH_SHARE, select_reach
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.models.kstpp.timeline import Timeline
from kstpp.significance import search_influence

RECENT_EVENTS = 192
_SHORTEST_REACH_GAPS, _LEAST_REACH_GAPS = 40, 10
_UNSEEN_GAPS, _UNSEEN_SHARE = 128, 1 / 3


@dataclass(frozen=True)
class Clustering:
    line: Timeline
    origins: Floats
    """For each event, when its sequence began."""
    pairs: PairCounts
    repeats: bool
    sites: bool
    clump_width: float
    reach: float
    """The lag up to which influence shows, with a margin for its tail."""
    affordable: float
    """The lag that holds `RECENT_EVENTS`."""
    shortest: float
    excess: bool
    deficit_radius: float
    radius: float
    """Within which an influence with a scale of its own shows most clearly; else 0."""
    aftershocks: bool
    """Whether the excess of close pairs follows Omori's law. Influence then lasts the whole record."""

    @classmethod
    def of(cls, settings: KSTPPSettings, train: Events, domain: Domain) -> Self:
        line = Timeline(train.sequences, domain.span)
        origins = np.repeat([part.origin for part in train] - line.shifts, [len(part) for part in train])
        shortest = min(_SHORTEST_REACH_GAPS * domain.gap, domain.span)
        affordable = _affordable_lag(line, shortest, domain.span)
        pairs = PairCounts.of(line, origins, affordable, float(domain.region.sides.max()))
        repeats, sites, clumps = are_repeats(train), has_sites(train), settings.clump_width
        if clumps is None:
            needless = sites or repeats or settings.sites is False or is_magnitude(domain.mark)
            clumps = 0.0 if needless else clump_width(train)
        known = partial(cls, line, origins, pairs, repeats, sites or bool(clumps), clumps)
        if repeats:
            last = pairs.last_influence()
            reach = domain.span if last >= affordable else min(max(2 * last, shortest), affordable)
            return known(reach, affordable, shortest, True, pairs.deficit_radius(), 0.0, False)
        found = select_reach(line, domain.span, np.abs(pairs.unrelated), partial(_deficit_p, train))
        # An outbreak is over within a few generations, too soon for its pairs to show where influence ends.
        unseen = max(USUAL_REACH_SHARE * domain.span, min(_UNSEEN_GAPS * domain.gap, _UNSEEN_SHARE * domain.span))
        reach = min(max(found.lag or unseen, _LEAST_REACH_GAPS * domain.gap), domain.span)
        # Among earthquakes, a deficit is a gap in detection, and repeated places come from rounding.
        omori = found.power_law and (is_magnitude(domain.mark) or not (found.deficit_radius or sites or clumps))
        reach = domain.span if omori else reach
        deficit, radius = (0.0, 0.0) if omori else (found.deficit_radius or 0.0, found.radius)
        return known(reach, affordable, shortest, found.excess, deficit, radius, omori)


def are_repeats(train: Events) -> bool:
    """Many undated sequences are repeats of one experiment.

    They have no common calendar for hot spots to move on, and each starts afresh, so their kernel cannot stand in for
    the map.
    """
    return len(train) >= ENOUGH_SEQUENCES and not train.frame.dated


def _deficit_p(train: Events) -> float:
    search = search_influence(train)
    return 0.0 if search.unanswerable else search.inhibition.p_value


def _affordable_lag(line: Timeline, lag: float, span: float) -> float:
    """The longest lag, from `lag` up, within which the median event has few enough predecessors."""
    events = np.arange(len(line.times))[:: len(line.times) // 4096 + 1]
    while lag < span and np.median(events - line.before(line.times[events] - lag * 2**0.5)) <= RECENT_EVENTS:
        lag *= 2**0.5
    return min(lag, span)
