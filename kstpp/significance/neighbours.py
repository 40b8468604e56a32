"""Pairs of neighbours counted by lag, without listing them, so that a burst costs no more than a quiet spell.

Two events are neighbours if they lie in the same or in touching cells of a square grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit

from kstpp.arrays import Bools, Floats, Ints
from kstpp.significance.lags import Lags
from kstpp.significance.record import Record

STRETCHES = 40
"""Counts are also kept by stretch of the record, to show how much they vary."""
_MOST_GRIDS = 14


@dataclass(frozen=True, eq=False)
class Grid:
    width: float
    """Of a cell. With 0 only events at the very same place are neighbours, and with infinity all are."""
    cells: Ints
    """(N,) each event's cell."""
    around: Ints
    """(C, K) the cells that touch each one, itself included; -1 for one that is empty."""

    @classmethod
    def of(cls, record: Record, width: float) -> "Grid":
        if width in (0, np.inf):
            cells = record.sites if width == 0 else np.zeros(len(record), dtype=np.int64)
            return cls(width, cells, np.arange(cells.max() + 1)[:, None])
        columns, rows = ((record.places - record.places.min(axis=0)) // width).astype(np.int64).T
        stride = rows.max() + 2
        keys, cells = np.unique(columns * stride + rows, return_inverse=True)
        wanted = keys[:, None] + np.add.outer([-stride, 0, stride], [-1, 0, 1]).ravel()
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return cls(width, cells, np.where(keys[found] == wanted, found, -1))

    def crowds(self, weights: Floats | None = None) -> Floats:
        """(N,) how many events, at any time, are neighbours of each; or their summed `weights`. It counts itself."""
        return np.append(np.bincount(self.cells, weights), 0.0)[self.around].sum(axis=1)[self.cells]

    @cached_property
    def weights(self) -> Floats:
        """(N,) A close pair says more where events are rare: the score for excitation divides by the background."""
        crowds = self.crowds()
        return (crowds + np.quantile(crowds, 0.15) / 4) ** -0.5

    @cached_property
    def unevenness(self) -> float:
        """The share of a close pair's weighted square that one of its places explains.

        Among N events, a place explains one part in N by chance, which the binomial holds already.
        """
        count = len(self.cells)
        means, squares = (own * (self.crowds(own) - own) / (count - 1) for own in (self.weights, self.weights**2))
        return max(float(means.var() / max(squares.mean(), 1e-300)) - 1 / count, 0.0)


def grids(record: Record, resolution: float) -> Iterator[Grid]:
    """From a third of the map down to where most places stand alone, and then the places themselves."""
    low, high = np.quantile(record.places, [0.01, 0.99], axis=0)
    width, repeats = float((high - low).max()) / 9, np.bincount(record.sites)[record.sites]
    for _ in range(_MOST_GRIDS):
        if width <= resolution / 3:
            break
        yield (grid := Grid.of(record, width))
        if np.mean(grid.crowds() > repeats) < 0.5:
            break
        width /= 2
    if np.mean(repeats > 1) > 0.01:
        yield Grid.of(record, 0.0)


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over the pairs of neighbours whose lag is below each edge."""

    edges: Floats
    counts: Floats
    """(E, STRETCHES), by the stretch of the later event."""
    weights: Floats
    """(E, 2) of the products of the two events' weights, and of their squares."""
    unit: Floats
    """(2,) what a pair of one event with its own offspring adds to `weights`, on average."""

    def count(self, lags: Lags) -> Floats:
        return within(self.edges, self.counts, lags)

    def weight(self, lags: Lags) -> Floats:
        return np.maximum(within(self.edges, self.weights, lags), 0.0)


def within(edges: Floats, running: Floats, lags: Lags) -> Floats:
    """From running totals (E, ...) at the edges to the total over the lags: (...)."""
    starts, stops = np.searchsorted(edges, np.reshape(lags, (-1, 2)).T)
    return (running[stops] - running[starts]).sum(axis=0)


def tally_pairs(
    record: Record, grid: Grid, weights: Floats, edges: Floats, later: Bools, earlier: Bools | None = None
) -> Tally:
    """`edges` rise from 0. Only the pairs whose later event is among `later`, and the other among `earlier`, count."""
    targets, senders = (_by_cell(grid, mask) for mask in (later, np.ones_like(later) if earlier is None else earlier))
    counts, sums = np.zeros((STRETCHES, len(edges))), np.zeros((len(edges), 2))
    _tally(record.ticks, weights, targets, senders, grid.around, np.ceil(edges).astype(np.int64), counts, sums)
    unit = np.array([np.mean(weights**2), np.mean(weights**4)])
    return Tally(edges, np.cumsum(counts.T, axis=0), np.cumsum(sums, axis=0), unit)


def _by_cell(grid: Grid, chosen: Bools) -> tuple[Ints, Ints]:
    """The chosen events in order of cell, and where each cell's begin."""
    cells = grid.cells[chosen]
    members = np.flatnonzero(chosen)[np.argsort(cells, kind="stable")]
    return members, np.append(0, np.cumsum(np.bincount(cells, minlength=len(grid.around))))


@njit(cache=True)
def _tally(ticks: Any, weights: Any, later: Any, earlier: Any, around: Any, edges: Any, counts: Any, sums: Any) -> None:
    (targets, starts), (members, firsts) = later, earlier
    sources, times = np.empty(len(ticks), np.int64), np.empty(len(ticks), np.int64)
    running = np.zeros((len(ticks) + 1, 2))
    for cell in range(len(around)):
        size = 0
        for other in around[cell]:
            if other >= 0:
                size = _merge(sources, size, members[firsts[other] : firsts[other + 1]])
        for at in range(size):
            times[at] = ticks[sources[at]]
            running[at + 1, 0] = running[at, 0] + weights[sources[at]]
            running[at + 1, 1] = running[at, 1] + weights[sources[at]] ** 2
        own = 0
        for event in targets[starts[cell] : starts[cell + 1]]:
            while own < size and sources[own] < event:
                own += 1
            stop, stretch = own, event * len(counts) // len(ticks)
            for edge in range(1, len(edges)):
                if stop == 0:
                    break
                start = _first_after(times, stop, ticks[event] - edges[edge])
                if start < stop:
                    counts[stretch, edge] += stop - start
                    sums[edge, 0] += weights[event] * (running[stop, 0] - running[start, 0])
                    sums[edge, 1] += weights[event] ** 2 * (running[stop, 1] - running[start, 1])
                    stop = start


@njit(cache=True)
def _merge(target: Any, size: int, more: Any) -> int:
    """Merge the sorted `more` into the sorted `target[:size]`, from the back. Returns the new size."""
    left = size - 1
    for right in range(len(more) - 1, -1, -1):
        while left >= 0 and target[left] > more[right]:
            target[left + right + 1] = target[left]
            left -= 1
        target[left + right + 1] = more[right]
    return size + len(more)


@njit(cache=True)
def _first_after(times: Any, stop: int, limit: int) -> int:
    """Where the sorted `times[:stop]` first exceed `limit`. It gallops from the back, where the answer mostly is."""
    step = 1
    while step <= stop and times[stop - step] > limit:
        stop, step = stop - step, 2 * step
    low = max(stop - step + 1, 0)
    while low < stop:
        middle = (low + stop) // 2
        low, stop = (low, middle) if times[middle] > limit else (middle + 1, stop)
    return stop
