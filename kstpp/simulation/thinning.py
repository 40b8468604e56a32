"""Ogata's thinning for any `KernelModel`, with many simulations advanced in lock-step.

Candidates come from the envelope, background + the positive parts of the influences of the events so far, which
bounds the intensity at every place and time, also where an inhibition is wearing off. Taken in time order, each is
kept with probability intensity / envelope, and a kept event adds its own candidates.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from kstpp.arrays import Bools, Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.data.events import EventSequence
from kstpp.models.baselines.hawkes.model import Hawkes
from kstpp.models.contract.kernel import KernelModel

MarkDraw = Callable[[int, np.random.Generator], Floats]

_PAIRS_A_BLOCK = 1 << 16
_CANDIDATES_AN_EVENT = 20
"""A simulation also stops when it has this many times the cap in candidates waiting."""


@dataclass(frozen=True)
class Simulations:
    """The events of independent simulations, ordered by simulation and then by time."""

    owner: Ints
    """(K,) the simulation of each event."""
    points: Floats
    """(K, 3) of t, x, y."""
    marks: Floats | None
    capped: Bools
    """For each simulation, whether it was stopped at the cap."""

    def __len__(self) -> int:
        return len(self.capped)

    @property
    def counts(self) -> Ints:
        return np.bincount(self.owner, minlength=len(self))

    def select(self, keep: Bools) -> "Simulations":
        """The same simulations with some of the events."""
        marks = None if self.marks is None else self.marks[keep]
        return Simulations(self.owner[keep], self.points[keep], marks, self.capped)

    @classmethod
    def join(cls, parts: "list[Simulations]") -> "Simulations":
        offsets = np.cumsum([0, *map(len, parts)])
        marks = [part.marks for part in parts if part.marks is not None]
        return cls(
            np.concatenate([part.owner + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.points for part in parts]),
            np.concatenate(marks) if marks else None,
            np.concatenate([part.capped for part in parts]),
        )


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
    """Continue `history`, which ends by `start`, `copies` times. A simulation stops at `cap` events."""
    with torch.no_grad():
        return _Thinning(model, history, end, copies, rng, cap, draw_marks).run(start)


class _Thinning:
    def __init__(
        self,
        model: KernelModel,
        history: EventSequence,
        end: float,
        copies: int,
        rng: np.random.Generator,
        cap: int,
        draw_marks: MarkDraw | None,
    ) -> None:
        self.model, self.history, self.end, self.rng = model, history, end, rng
        self.copies, self.cap, self.draw_marks = copies, cap, draw_marks
        self.queues: list[list[list[float]]] = [[] for _ in range(copies)]
        """For each simulation, a heap of the t, x, y of its candidates."""
        self.kept = np.empty((4, copies, 16))
        """t, x, y and mark, by simulation and event."""
        self.counts = np.zeros(copies, dtype=np.int64)
        self.expired = np.zeros(copies, dtype=np.int64)
        """How many of each simulation's events are out of reach."""

    def run(self, start: float) -> Simulations:
        points = first_candidates(self.model, self.history, start, self.end, self.copies, self.rng)
        self._queue(self.rng.integers(self.copies, size=len(points)), points)
        active = np.arange(self.copies)
        while waiting := self._running(active):
            active = np.array(waiting)
            points = np.array([heapq.heappop(self.queues[index]) for index in waiting])
            accepted = self._accept(active, points)
            if accepted.any():
                self._keep(active[accepted], points[accepted])
        owner, position = expand_ranges(np.zeros_like(self.counts), self.counts)
        events = self.kept[:, owner, position]
        capped = np.array([bool(queue) for queue in self.queues])
        return Simulations(owner, events[:3].T.copy(), events[3] if self.draw_marks else None, capped)

    def _running(self, active: Ints) -> list[int]:
        below, most = active[self.counts[active] < self.cap].tolist(), _CANDIDATES_AN_EVENT * self.cap
        return [index for index in below if 0 < len(self.queues[index]) < most]

    def _queue(self, owners: Ints, points: Floats) -> None:
        for owner, point in zip(owners.tolist(), points.tolist(), strict=True):
            heapq.heappush(self.queues[owner], point)

    def _accept(self, owners: Ints, points: Floats) -> Bools:
        if isinstance(self.model, Hawkes):
            # A linear process that only excites is its own envelope.
            return np.ones(len(points), dtype=bool)
        influence, positive = self._own_influence(owners, points)
        if len(self.history):
            seen = np.full(len(points), len(self.history))
            influence += self.model.summed_influence(self.history, points, seen)
            positive += self.model.summed_influence(self.history, points, seen, positive=True)
        background = self.model.background_at(points)
        return self.rng.random(len(points)) * (background + positive) < self.model.link(background, influence)

    def _own_influence(self, owners: Ints, points: Floats) -> Floats:
        """The influence of each simulation's own events at its candidate, and that of their positive parts: (2, P)."""
        behind, oldest = owners, points[:, 0] - self.model.reach
        while len(behind):
            some = self.expired[behind] < self.counts[behind]
            behind, oldest = behind[some], oldest[some]
            stale = self.kept[0, behind, self.expired[behind]] < oldest
            behind, oldest = behind[stale], oldest[stale]
            self.expired[behind] += 1
        offsets, kept = owners * self.kept.shape[2], self.kept.reshape(4, -1)
        first, stop = offsets + self.expired[owners], offsets + self.counts[owners]
        sums = np.zeros((2, len(points)))
        for rows in blocks_by_cost(stop - first, _PAIRS_A_BLOCK):
            point, source = expand_ranges(first[rows], stop[rows])
            if len(point):
                lags = np.column_stack([points[rows, axis][point] - kept[axis][source] for axis in range(3)])
                values = self.model.kernel(lags, kept[3][source] if self.draw_marks else None)
                sums[:, rows] = [np.bincount(point, part, len(first[rows])) for part in (values, values.clip(0))]
        return sums

    def _keep(self, owners: Ints, points: Floats) -> None:
        if self.counts.max() == self.kept.shape[2]:
            self.kept = np.concatenate([self.kept, np.empty_like(self.kept)], axis=2)
        marks = self.draw_marks(len(owners), self.rng) if self.draw_marks else None
        self.kept[:3, owners, self.counts[owners]] = points.T
        if marks is not None:
            self.kept[3, owners, self.counts[owners]] = marks
        self.counts[owners] += 1
        parents, children = offspring(self.model, points, marks, -np.inf, self.end, 1, self.rng)
        self._queue(owners[parents], children)


def first_candidates(
    model: KernelModel, history: EventSequence, start: float, end: float, copies: int, rng: np.random.Generator
) -> Floats:
    """What the background and the history propose, for all `copies` together: (K, 3)."""
    recent = history.select(history.times > start - model.reach)
    marks = None if model.domain.mark is None else recent.marks
    background = model.draw_background(start, end, copies, rng)
    return np.concatenate([background, offspring(model, recent.points, marks, start, end, copies, rng)[1]])


def offspring(
    model: KernelModel,
    parents: Floats,
    marks: Floats | None,
    start: float,
    end: float,
    copies: int,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """The candidates that `parents` (N, 3) propose in the region between `start` and `end`, each with its parent."""
    if not len(parents):
        return np.empty(0, dtype=np.int64), np.empty((0, 3))
    low, high = np.maximum(start - parents[:, 0], 0), np.minimum(end - parents[:, 0], model.reach)
    parent, lags = model.draw_offspring(low, high, marks, copies, rng)
    children = parents[parent] + lags
    inside = model.domain.region.contains(children[:, 1:]) & (children[:, 0] < end)
    return parent[inside], children[inside]
