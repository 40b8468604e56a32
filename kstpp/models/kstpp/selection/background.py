"""The background's terms, and how fine its map is."""

import numpy as np

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.periods import calendar_periods
from kstpp.models.kstpp.background.trend import share_a_trend
from kstpp.models.kstpp.selection.clustering import Clustering
from kstpp.models.kstpp.selection.ledger import Ledger

_FINEST_BACKGROUND, _FINEST_BESIDE_SLOW_MAP = 256, 64
_SHORTEST_FOR_SEASON = 730.0
_MEMORY_REACHES = 4.0


def choose_background(ledger: Ledger, clustering: Clustering, train: Events, domain: Domain) -> None:
    repeats, record = clustering.repeats, max(part.end for part in train) - min(part.start for part in train)
    sites = ledger.choose("sites", clustering.sites, "Whether places repeat and stand apart.")
    ledger.choose("clump_width", clustering.clump_width, "The width of an address whose places differ a little.")
    aftershocks = clustering.aftershocks
    snaps = sites and ledger["additive"] and not aftershocks
    ledger.choose("snapping", snaps, "Under an additive kernel, offspring would else miss the sites.")
    explained = bool(domain.covariates and domain.covariates.spatial) and not sites
    reason = "It serves one record, unless a kernel of aftershocks or covariates of places do its work."
    slow = ledger.choose("slow_map", not (repeats or aftershocks or explained), reason)
    if slow:
        reach = ledger["max_lag"] if ledger.given.influence else clustering.reach
        ledger.choose("slow_map_memory", _MEMORY_REACHES * reach, "It is long beside the kernel's reach.")
    grid = _background_grid(train, max(train.resolution[1], clustering.clump_width), clustering.sites, slow)
    ledger.choose("background_grid", grid, "As fine as helps one half of the events to predict the other.")
    ledger.choose("drift", not (repeats or aftershocks), "Hot spots may move in one record, unless of aftershocks.")
    ledger.choose("trend", not repeats or share_a_trend(train), "Undated sequences have one only if they share it.")
    ledger.choose("rhythm", calendar_periods(train), "Dated events may follow the day and the week.")
    ledger.choose("local_clock", True, "Rhythms follow the clocks that people live by.")
    yearly = domain.frame.dated and record >= _SHORTEST_FOR_SEASON and "yearly" not in (ledger.given.rhythm or ())
    ledger.choose("season", yearly, "It takes two years of dated events.")


def _background_grid(train: Events, resolution: float, sites: bool, slow: bool) -> tuple[int, int]:
    """Halve a histogram's cells while that helps each half of the events to predict the other; then once more.

    With `sites`, only the first event at each place falls on the map. A `slow` map holds the finest detail.
    """
    sides, places = train.region.sides, train.scored_points()[:, 1:]
    if sites:
        recorded = np.concatenate([part.as_recorded[part.first :, 1:] for part in train])
        places = places[np.sort(np.unique(recorded, axis=0, return_index=True)[1])]
    places = np.clip((places - train.region.corner) / sides.max(), 0, 1 - 1e-9)
    finest = min(
        _FINEST_BESIDE_SLOW_MAP if slow else _FINEST_BACKGROUND, sides.max() / resolution if resolution else np.inf
    )
    halves, size, best = np.array_split(places, 2), 1, 4
    while (size := 2 * size) <= finest:
        counts = np.array([np.histogramdd(half, size, [(0, 1), (0, 1)])[0] for half in halves])
        parents = counts.reshape(2, size // 2, 2, size // 2, 2).sum(axis=(2, 4)).repeat(2, axis=1).repeat(2, axis=2)
        gains = [
            (np.log(4 * (counts + prior) / (parents + 4 * prior)) * counts[::-1]).sum() for prior in (1, 4, 16, 64)
        ]
        if max(gains) > max(0.002 * len(places), 10):
            best = 2 * size
    x, y = np.maximum(np.round(max(min(best, finest), 6) * sides / sides.max()), 3)
    return int(x), int(y)
