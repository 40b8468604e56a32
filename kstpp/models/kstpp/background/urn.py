"""The places of a time line's events as sites, and how often each had been visited by any point of the line."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from kstpp.arrays import Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.models.kstpp.timeline import Timeline

_PAIRS_A_BLOCK = 1 << 20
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
        owner = np.repeat(np.arange(len(line.sequences)), [len(part) for part in line.sequences])
        rank = pd.DataFrame({"owner": owner, "site": site}).groupby(["owner", "site"]).cumcount().to_numpy()
        self.firsts, self.seconds = (np.concatenate([[0], np.cumsum(rank == visit)]) for visit in (0, 1))
        keys = self._key(np.floor(self.places / box))
        self.order = np.argsort(keys)
        self.keys = keys[self.order]

    @cached_property
    def overlaps(self) -> Ints:
        """(P, 2) the pairs of sites whose boxes meet."""
        return KDTree(self.places / self.box).query_pairs(1.0, p=np.inf, output_type="ndarray")

    def totals(self, known: Ints) -> tuple[Ints, Ints, Floats]:
        """The events, the sites, and the chance that the next event is at a new site.

        That chance is Good and Turing's: the share of the events whose site has been seen just once.
        """
        events, sites, again = (np.diff(part)[:, 0] for part in (known, self.firsts[known], self.seconds[known]))
        return events, sites, (sites - again + 1) / (events + 1)

    def around(self, places: Floats, known: Ints) -> tuple[Floats, Floats]:
        """The known events, and the known sites, whose boxes hold each place."""
        corners = self._key(np.floor(places / self.box - 0.5))[:, None] + [0, ROW]
        first, stop = np.searchsorted(self.keys, corners), np.searchsorted(self.keys, corners + 2)
        events, sites = np.zeros((2, len(places)))
        for rows in blocks_by_cost((stop - first).sum(axis=1) + 1, _PAIRS_A_BLOCK):
            slot, member = expand_ranges(first[rows].ravel(), stop[rows].ravel())
            point, site = slot // 2, self.order[member]
            held = (np.abs(places[rows][point] - self.places[site]) <= self.box / 2).all(axis=1)
            point, visits = point[held], self.visits(site[held], known[rows][point[held]])
            events[rows], sites[rows] = (np.bincount(point, part, len(first[rows])) for part in (visits, visits > 0))
        return events, sites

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
