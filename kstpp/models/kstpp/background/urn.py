"""The places of a time line's events as sites, and how often each had been visited by any point of the line."""

from typing import Any

import numpy as np
import pandas as pd

from kstpp.arrays import Floats, Ints
from kstpp.compiling import compiled
from kstpp.models.kstpp.timeline import Timeline

ROW = 1 << 31
MOST_AT_SITES = 0.8


class Urn:
    """A site is a recorded place, with the box around it over which reading spreads its events.

    `known` is (P, 2): the first and the stop of the events that each point knows.
    """

    def __init__(self, line: Timeline, box: Floats, recorded: Floats) -> None:
        self.box, self.recorded = box, recorded
        self.places, site = np.unique(self.recorded, axis=0, return_inverse=True)
        self.stride = len(site) + 1
        self.visit_keys = np.sort(site * self.stride + np.arange(len(site)))
        self._first_visits = np.searchsorted(self.visit_keys, np.arange(len(self.places) + 1) * self.stride)
        owner = np.repeat(np.arange(len(line.sequences)), [len(part) for part in line.sequences])
        rank = pd.DataFrame({"owner": owner, "site": site}).groupby(["owner", "site"]).cumcount().to_numpy()
        self.firsts, self.seconds = (np.concatenate([[0], np.cumsum(rank == visit)]) for visit in (0, 1))
        keys = self._key(np.floor(self.places / box))
        self.order = np.argsort(keys)
        self.keys = keys[self.order]

    def totals(self, known: Ints) -> tuple[Ints, Ints, Floats]:
        """The events, the sites, and the chance that the next event is at a new site.

        That chance is Good and Turing's: the share of the events whose site has been seen just once.
        """
        events, sites, again = (np.diff(part)[:, 0] for part in (known, self.firsts[known], self.seconds[known]))
        return events, sites, (sites - again + 1) / (events + 1)

    def around(self, places: Floats, known: Ints) -> tuple[Floats, Floats]:
        """The known events, and the known sites, whose boxes hold each place."""
        corners, found = self._key(np.floor(places / self.box - 0.5)), np.zeros((2, len(places)))
        sites = self.keys, self.order, self.places, self.box / 2
        visits = self.visit_keys, self._first_visits, self.stride
        _around(np.ascontiguousarray(places), np.ascontiguousarray(known), corners, sites, visits, found)
        return found[0], found[1]

    def visits(self, sites: Ints, known: Ints) -> Ints:
        return np.diff(np.searchsorted(self.visit_keys, sites[:, None] * self.stride + known))[:, 0]

    def share(self, known: Ints) -> Floats:
        """The part of a sampled integral's points that should go to the sites."""
        return np.minimum(1 - self.totals(known)[2], MOST_AT_SITES)

    def draw(self, known: Ints, uniforms: Floats) -> Floats:
        """A place in the box of a known event, all of them alike."""
        event, within = np.divmod(uniforms[:, 0] * np.diff(known)[:, 0], 1)
        offsets = np.column_stack([within, uniforms[:, 1]]) - 0.5
        return self.recorded[known[:, 0] + event.astype(np.int64)] + offsets * self.box * (1 - 1e-9)

    def density(self, places: Floats, known: Ints) -> Floats:
        """Of `draw`."""
        return self.around(places, known)[0] / (np.maximum(np.diff(known)[:, 0], 1) * self.box.prod())

    def _key(self, cells: Floats) -> Ints:
        cells = (cells - np.floor(self.places[:1] / self.box).sum(axis=0)).clip(-ROW // 4, ROW // 4).astype(np.int64)
        return cells[:, 0] * ROW + cells[:, 1]


@compiled()
def first_from(values: Any, low: Any, high: Any, least: Any) -> Any:
    """The first place in `low:high` whose value is at least `least`. The values rise."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < least else (low, middle)
    return low


@compiled()
def _around(places: Any, known: Any, corners: Any, sites: Any, visits: Any, out: Any) -> None:
    (keys, order, centres, half), (visit_keys, firsts, stride) = sites, visits
    for p in range(len(places)):
        for corner in (corners[p], corners[p] + ROW):
            for member in range(first_from(keys, 0, len(keys), corner), len(keys)):
                if keys[member] >= corner + 2:
                    break
                site = order[member]
                if abs(places[p, 0] - centres[site, 0]) <= half[0] and abs(places[p, 1] - centres[site, 1]) <= half[1]:
                    low = first_from(visit_keys, firsts[site], firsts[site + 1], site * stride + known[p, 0])
                    count = first_from(visit_keys, low, firsts[site + 1], site * stride + known[p, 1]) - low
                    out[0, p] += count
                    out[1, p] += count > 0
