"""Ogata's thinning for any `KernelModel`, with many simulations advanced in lock-step.

Candidates come from the envelope. Taken in time order, each is kept with probability intensity / envelope, and a kept
event adds its own candidates. The cost grows with the square of the events, so a burst may be handed on to `cascade`.
"""

import heapq
from collections.abc import Callable

import numpy as np
import torch

from kstpp.arrays import Floats, Ints, expand_ranges
from kstpp.data.events import EventSequence
from kstpp.models.contract.kernel import KernelModel
from kstpp.simulation.cascade import branch, leap
from kstpp.simulation.dominating import COLUMNS, DominatingProcess
from kstpp.simulation.runs import Simulations
from kstpp.simulation.sweeps import sweep

MarkDraw = Callable[[int, np.random.Generator], Floats]

_BURST, _GREAT_BURST, _OVER_BACKGROUND = 128, 1024, 4
"""A burst has so many events and waiting candidates, and several times those of the background."""
_FEWEST_STEPS, _MOSTLY_KEPT = 8, 0.8
"""Where more is rejected, inhibition shapes the events, and only a great burst is worth approximating."""


def thin(
    model: KernelModel,
    history: EventSequence,
    start: float,
    end: float,
    copies: int,
    rng: np.random.Generator,
    cap: int,
    draw_marks: MarkDraw | None = None,
) -> Simulations:
    """Continue `history`, which ends by `start`, `copies` times and exactly. A simulation stops at `cap` events."""
    marks = None if draw_marks is None else lambda owners, _: draw_marks(len(owners), rng)
    return simulate(DominatingProcess(model, history, copies, start, end, cap, rng, marks), leaps=False)


@torch.no_grad()
def simulate(process: DominatingProcess, leaps: bool = True) -> Simulations:
    if process.branches:
        return process.finish(*branch(process), np.zeros(process.copies, dtype=bool))
    return _Thinning(process, leaps).run()


class _Thinning:
    def __init__(self, process: DominatingProcess, leaps: bool) -> None:
        self.process, self.leaps = process, leaps
        self.queues: list[list[list[float]]] = [[] for _ in range(process.copies)]
        """For each simulation, a heap of the t, x, y of its candidates."""
        self.kept = np.empty((process.copies, 16, COLUMNS))
        """By simulation and event."""
        self.counts = np.zeros(process.copies, dtype=np.int64)
        self.expired = np.zeros(process.copies, dtype=np.int64)
        """How many of each simulation's events are out of reach."""
        self.steps, self.shares = 0, np.zeros(process.copies)
        """A running mean of each simulation's chances of keeping a candidate."""
        self.leapt = np.zeros(process.copies, dtype=bool)

    def run(self) -> Simulations:
        process, active = self.process, np.arange(self.process.copies)
        first = process.first_candidates()
        if not process.model.additive and (quiet := sweep(process, first)):
            return process.finish(*quiet, self.leapt)
        self._queue(*first)
        while len(active := self._running(active)):
            points = np.array([heapq.heappop(self.queues[index]) for index in active.tolist()])
            chances = self._chances(active, points)
            self.steps += 1
            self.shares[active] += (chances - self.shares[active]) / min(self.steps, 4 * _FEWEST_STEPS)
            accepted = process.rng.random(len(points)) < chances * process.recorded(active, points)
            if accepted.any():
                self._keep(active[accepted], points[accepted])
        owners, position = expand_ranges(np.zeros_like(self.counts), self.counts)
        kept, bursts = (owners, self.kept[owners, position]), np.flatnonzero(self.leapt)
        if len(bursts):
            sizes = [len(self.queues[index]) for index in bursts]
            waiting = bursts.repeat(sizes), np.concatenate([self.queues[index] for index in bursts])
            kept = leap(process, kept, waiting, float(self.shares[bursts].mean()))
        return process.finish(*kept, self.leapt)

    def _running(self, active: Ints) -> Ints:
        process, queues = self.process, [self.queues[index] for index in active.tolist()]
        waiting, following = np.array([(len(queue), queue[0][0] if queue else np.inf) for queue in queues]).T
        counts, running = self.counts[active], following < process.horizons[active]
        if self.leaps and self.steps >= _FEWEST_STEPS:
            least = np.where(self.shares[active] >= _MOSTLY_KEPT, _BURST, _GREAT_BURST)
            self.leapt[active] = running & (counts + waiting >= np.maximum(least, _OVER_BACKGROUND * process.steady))
            running &= ~self.leapt[active]
        capped = running & ((counts >= process.cap) | (waiting >= process.most_waiting))
        process.horizons[active[capped]] = following[capped]
        return active[running & ~capped]

    def _queue(self, owners: Ints, points: Floats) -> None:
        for owner, point in zip(owners.tolist(), points.tolist(), strict=True):
            heapq.heappush(self.queues[owner], point)

    def _chances(self, owners: Ints, points: Floats) -> Floats:
        if self.process.model.additive:
            return np.ones(len(owners))
        behind, oldest = owners, points[:, 0] - self.process.model.reach
        while len(behind):
            some = self.expired[behind] < self.counts[behind]
            behind, oldest = behind[some], oldest[some]
            stale = self.kept[behind, self.expired[behind], 0] < oldest
            behind, oldest = behind[stale], oldest[stale]
            self.expired[behind] += 1
        offsets, kept = owners * self.kept.shape[1], self.kept.reshape(-1, COLUMNS)
        return self.process.chances(owners, points, kept, offsets + self.expired[owners], offsets + self.counts[owners])

    def _keep(self, owners: Ints, points: Floats) -> None:
        if self.counts.max() == self.kept.shape[1]:
            self.kept = np.concatenate([self.kept, np.empty_like(self.kept)], axis=1)
        events = self.process.events_at(owners, points)
        self.kept[owners, self.counts[owners]] = events
        self.counts[owners] += 1
        self._queue(*self.process.offspring(owners, events))
