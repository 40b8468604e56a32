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
from kstpp.simulation.brood import COLUMNS, Brood
from kstpp.simulation.cascade import branch, leap
from kstpp.simulation.runs import Simulations
from kstpp.simulation.sweeps import sweep

MarkDraw = Callable[[int, np.random.Generator], Floats]

_CANDIDATES_AN_EVENT = 20
"""A simulation also stops when it has this many times the cap in candidates waiting."""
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
    return simulate(Brood(model, history, copies, start, end, cap, rng, marks), leaps=False)


@torch.no_grad()
def simulate(brood: Brood, leaps: bool = True) -> Simulations:
    if brood.model.additive or brood.model.reach == 0:
        return brood.finish(*branch(brood), np.zeros(brood.copies, dtype=bool))
    return _Thinning(brood, leaps).run()


class _Thinning:
    def __init__(self, brood: Brood, leaps: bool) -> None:
        self.brood, self.leaps = brood, leaps
        self.queues: list[list[list[float]]] = [[] for _ in range(brood.copies)]
        """For each simulation, a heap of the t, x, y of its candidates."""
        self.kept = np.empty((brood.copies, 16, COLUMNS))
        """By simulation and event."""
        self.counts = np.zeros(brood.copies, dtype=np.int64)
        self.expired = np.zeros(brood.copies, dtype=np.int64)
        """How many of each simulation's events are out of reach."""
        self.steps, self.shares = 0, np.zeros(brood.copies)
        """A running mean of each simulation's chances of keeping a candidate."""
        self.leapt = np.zeros(brood.copies, dtype=bool)

    def run(self) -> Simulations:
        brood, active = self.brood, np.arange(self.brood.copies)
        first = brood.first_candidates()
        if quiet := sweep(brood, first):
            return brood.finish(*quiet, self.leapt)
        self._queue(*first)
        while len(active := self._running(active)):
            points = np.array([heapq.heappop(self.queues[index]) for index in active.tolist()])
            chances = self._chances(active, points)
            self.steps += 1
            self.shares[active] += (chances - self.shares[active]) / min(self.steps, 4 * _FEWEST_STEPS)
            accepted = brood.rng.random(len(points)) < chances * brood.recorded(active, points)
            if accepted.any():
                self._keep(active[accepted], points[accepted])
        owners, position = expand_ranges(np.zeros_like(self.counts), self.counts)
        kept, bursts = (owners, self.kept[owners, position]), np.flatnonzero(self.leapt)
        if len(bursts):
            sizes = [len(self.queues[index]) for index in bursts]
            waiting = bursts.repeat(sizes), np.concatenate([self.queues[index] for index in bursts])
            kept = leap(brood, kept, waiting, float(self.shares[bursts].mean()))
        return brood.finish(*kept, self.leapt)

    def _running(self, active: Ints) -> Ints:
        brood, queues = self.brood, [self.queues[index] for index in active.tolist()]
        waiting, following = np.array([(len(queue), queue[0][0] if queue else np.inf) for queue in queues]).T
        counts, running = self.counts[active], following < brood.horizons[active]
        if self.leaps and self.steps >= _FEWEST_STEPS:
            least = np.where(self.shares[active] >= _MOSTLY_KEPT, _BURST, _GREAT_BURST)
            self.leapt[active] = running & (counts + waiting >= np.maximum(least, _OVER_BACKGROUND * brood.steady))
            running &= ~self.leapt[active]
        capped = running & ((counts >= brood.cap) | (waiting >= _CANDIDATES_AN_EVENT * brood.cap))
        brood.horizons[active[capped]] = following[capped]
        return active[running & ~capped]

    def _queue(self, owners: Ints, points: Floats) -> None:
        for owner, point in zip(owners.tolist(), points.tolist(), strict=True):
            heapq.heappush(self.queues[owner], point)

    def _chances(self, owners: Ints, points: Floats) -> Floats:
        behind, oldest = owners, points[:, 0] - self.brood.model.reach
        while len(behind):
            some = self.expired[behind] < self.counts[behind]
            behind, oldest = behind[some], oldest[some]
            stale = self.kept[behind, self.expired[behind], 0] < oldest
            behind, oldest = behind[stale], oldest[stale]
            self.expired[behind] += 1
        offsets, kept = owners * self.kept.shape[1], self.kept.reshape(-1, COLUMNS)
        return self.brood.chances(owners, points, kept, offsets + self.expired[owners], offsets + self.counts[owners])

    def _keep(self, owners: Ints, points: Floats) -> None:
        if self.counts.max() == self.kept.shape[1]:
            self.kept = np.concatenate([self.kept, np.empty_like(self.kept)], axis=1)
        events = self.brood.events_at(owners, points)
        self.kept[owners, self.counts[owners]] = events
        self.counts[owners] += 1
        self._queue(*self.brood.offspring(owners, events))
