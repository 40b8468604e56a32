"""Simulation a generation at a time, which needs no sum over earlier events and so takes bursts of any size.

For a branching process it is exact: every candidate is an event. For any other it serves within a burst, in leaps.
There the influence dwarfs the background, and nearly the same share of the candidates is kept from one moment to the
next. Each leap keeps candidates at random, at the share that the exact intensity gave in the leap before. Within a
leap, an event's local density and incompleteness leave out the earlier events of later generations.
"""

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.simulation.dominating import COLUMNS, DominatingProcess

_LEAST_LEAP = 16
_GROWTH = 0.5
"""A leap takes enough waiting candidates to keep about this many for each event so far."""
_PROBES = 32
_LEAST_SHARE = 0.02
_SLACK = 1.25

Owned = tuple[Ints, Floats]
"""The simulation of each row, and the rows."""


def branch(process: DominatingProcess) -> Owned:
    """All events of a process that `branches`."""
    cascade = _Cascade(process, (np.empty(0, dtype=np.int64), np.empty((0, COLUMNS))), process.first_candidates())
    cascade.advance(process.horizons, 1.0)
    return _joined(cascade.kept)


def leap(process: DominatingProcess, kept: Owned, waiting: Owned, share: float) -> Owned:
    """Finish simulations that thinning left in a burst, where it was keeping `share` of the candidates."""
    cascade, reached = _Cascade(process, kept, waiting), np.full(process.copies, process.start)
    costs = np.ones(process.copies)
    while len(cascade.waiting[0]):
        before = cascade.counts.copy()
        steps = np.minimum(costs * np.maximum(_GROWTH * before, _LEAST_LEAP), process.most_waiting).astype(np.int64)
        until = np.nextafter(_ranked_times(cascade.waiting[0], cascade.waiting[1][:, 0], steps), np.inf)
        cascade.advance(until, share)
        # Candidates for each event kept. After a great simulated event nearly all are lost to its incompleteness.
        costs = np.maximum(steps / np.maximum(cascade.counts - before, 1), 1)
        if len(cascade.waiting[0]) and not process.model.additive:
            share = cascade.share_since(reached) or share
        reached = until
    return _joined(cascade.kept)


class _Cascade:
    def __init__(self, process: DominatingProcess, kept: Owned, waiting: Owned) -> None:
        self.process, self.kept, self.waiting = process, [kept], waiting
        self.counts = np.bincount(kept[0], minlength=process.copies)

    def advance(self, until: Floats, share: float) -> None:
        """Settle all candidates before each simulation's time in `until`, and those that they bring about."""
        process, later, (owners, points) = self.process, [], self.waiting
        while len(owners):
            now = points[:, 0] < np.minimum(until, process.horizons)[owners]
            later.append((owners[~now], points[~now]))
            if share < 1 or process.recording:
                now[now] = process.rng.random(now.sum()) < share * process.recorded(owners[now], points[now])
            owners = owners[now]
            events = process.events_at(owners, points[now])
            self.kept.append((owners, events))
            self.counts += np.bincount(owners, minlength=process.copies)
            if self.counts.max() > _SLACK * process.cap:
                self._stop_runaways()
                owners, events = _before(process.horizons, (owners, events))
            owners, points = process.offspring(owners, events)
        waiting = _joined([*later, (owners, points)])
        swamped = np.bincount(waiting[0], minlength=process.copies) >= process.most_waiting
        np.minimum(process.horizons, until, out=process.horizons, where=swamped)
        self.waiting = _before(process.horizons, waiting)

    def _stop_runaways(self) -> None:
        """What follows a simulation's first `cap` events cannot change them, so its horizon moves there."""
        process, (owners, events) = self.process, _joined(self.kept)
        over = self.counts[owners] > process.cap
        limits = _ranked_times(owners[over], events[over, 0], np.full(process.copies, process.cap))
        np.minimum(process.horizons, limits, out=process.horizons)
        self.kept = [_before(process.horizons, (owners, events))]
        self.counts = np.bincount(self.kept[0][0], minlength=process.copies)

    def share_since(self, times: Floats) -> float | None:
        """The exact chance of being kept, averaged over some of the latest events of the unfinished simulations."""
        process = self.process
        owners, events = _joined(self.kept)
        running = np.bincount(self.waiting[0], minlength=process.copies) > 0
        latest = np.flatnonzero(running[owners] & (events[:, 0] >= times[owners]))
        if not len(latest):
            return None
        probes = process.rng.choice(latest, min(_PROBES, len(latest)), replace=False)
        lags = (events[probe, 0] - events[:, 0] for probe in probes)
        sources = [
            np.flatnonzero((owners == owners[probe]) & (lag > 0) & (lag <= process.model.reach))
            for probe, lag in zip(probes, lags, strict=True)
        ]
        edges = np.cumsum([0, *map(len, sources)])
        chances = process.chances(
            owners[probes], events[probes, :3], events[np.concatenate(sources)], edges[:-1], edges[1:]
        )
        return max(float(chances.mean()), _LEAST_SHARE)


def _joined(parts: list[Owned]) -> Owned:
    return np.concatenate([owners for owners, _ in parts]), np.concatenate([rows for _, rows in parts])


def _before(horizons: Floats, part: Owned) -> Owned:
    earlier = part[1][:, 0] < horizons[part[0]]
    return part[0][earlier], part[1][earlier]


def _ranked_times(owners: Ints, times: Floats, ranks: Ints) -> Floats:
    """For each simulation, the time that has `ranks` of its own before it; infinite if it has too few."""
    counts = np.bincount(owners, minlength=len(ranks))
    ordered = np.append(times[np.lexsort((times, owners))], np.inf)
    return ordered[np.where(ranks < counts, np.cumsum(counts) - counts + ranks, -1)]
