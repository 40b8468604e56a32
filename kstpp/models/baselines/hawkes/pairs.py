"""Pairs of events: all of them in dense blocks, and a weighted few that stand for all during one epoch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.events import EventSequence
from kstpp.models.baselines.hawkes.triggering import Triggering, floored_exp_in_place
from kstpp.models.contract.model import to_numpy

_PAIRS_A_BLOCK = 1 << 16
_COLUMNS_A_BLOCK = 1 << 11
_GOLDEN = (5**0.5 - 1) / 2


def dense_blocks(first: Ints, seen: Ints, widest: float = np.inf) -> Iterator[tuple[Ints, int, int]]:
    """Group the rows that have sources `first[i]:seen[i]` into (rows, low, high), where `low:high` covers them all."""
    order = np.flatnonzero(seen > first)
    order = order[np.argsort(seen[order], kind="stable")]
    while len(order):
        size = max(int(_PAIRS_A_BLOCK / min(seen[order[0]] - first[order[0]] + 32, widest)), 1)
        while True:
            rows = order[:size]
            low, high = int(first[rows].min()), int(seen[rows[-1]])
            if len(rows) * min(high - low, widest) <= _PAIRS_A_BLOCK or size == 1:
                break
            size = len(rows) * 2 // 3 or 1
        yield rows, low, high
        order = order[size:]


class Sources:
    """The events of a sequence, as the causes of later ones."""

    def __init__(self, sequence: EventSequence, triggering: Triggering, tensor: Callable[[ArrayLike], Tensor]) -> None:
        self.sequence, self.triggering, self.tensor = sequence, triggering, tensor
        self.t, self.x, self.y = tensor(sequence.points.T)
        self.marks = tensor(np.zeros(len(sequence)) if sequence.marks is None else sequence.marks)

    def within_reach(self, times: Floats) -> Ints:
        """The first event that reaches each time."""
        return np.searchsorted(self.sequence.times, times - self.triggering.reach)

    @cached_property
    def _table(self) -> Floats:
        """(5, N) of t, x, y, 1 / spread, and the log of the kernel's peak."""
        triggering, zero = self.triggering, self.tensor([0.0])
        spread = triggering.spread(self.marks).expand(self.marks.shape)
        peaks = (
            (triggering.strength(self.marks) / spread).log() + triggering.log_decay(zero) + triggering.log_radial(zero)
        )
        return np.array([*self.sequence.points.T, to_numpy(1 / spread), to_numpy(peaks)])

    @cached_property
    def _falloff(self) -> Callable[[Floats, Floats], Floats]:
        return self.triggering.log_falloff()

    def block(self, points: Floats, seen: Ints, columns: Ints) -> Floats:
        """The influences (P, C) of the ascending events `columns`, each zero for a point that it follows."""
        # A slice copies nothing.
        whole = columns[-1] - columns[0] + 1 == len(columns)
        t, x, y, sharpness, peaks = (
            self._table[:, columns[0] : columns[-1] + 1] if whole else self._table.take(columns, 1)
        )
        ratios, lags = points[:, 1:2] - x, points[:, 2:] - y
        ratios *= ratios
        ratios += np.square(lags, out=lags)
        ratios *= sharpness
        np.abs(np.subtract(points[:, :1], t, out=lags), out=lags)
        values = self._falloff(lags, ratios)
        values += peaks
        unsure = int(np.searchsorted(columns, seen.min()))
        floored_exp_in_place(values)[:, unsure:] *= columns[unsure:] < seen[:, None]
        return values

    def summed(self, points: Floats, seen: Ints) -> Floats:
        total = np.zeros(len(points))
        for rows, low, high in dense_blocks(self.within_reach(points[:, 0]), seen, 2 * _COLUMNS_A_BLOCK):
            for part in blocks(high - low, max(_COLUMNS_A_BLOCK, _PAIRS_A_BLOCK // 2 // len(rows))):
                total[rows] += self.block(points[rows], seen[rows], low + np.arange(part.start, part.stop)).sum(axis=1)
        return total


@dataclass(frozen=True)
class Parents:
    """For each scored event, earlier events whose weighted influence estimates that of all: four of (n, K)."""

    lags: Floats
    squares: Floats
    marks: Floats
    weights: Floats
    total: Floats
    """(n,) the influence of all, at the parameters of the draw. There the estimate equals it."""


def draw_parents(sources: Sources, count: int, depth: int) -> Parents:
    """Keep `count` parents an event by systematic sampling, with chances in proportion to their influence.

    The latest `depth` events are all considered; of older ones, the strongest and an ever thinner weighted sample.
    """
    sequence = sources.sequence
    points = sequence.points[sequence.first :]
    seen = sequence.seen_before(points[:, 0])
    drawn, totals = np.zeros((4, len(points), count)), np.zeros(len(points))
    marks = to_numpy(sources.marks)
    strongest = np.sort(np.argsort(-to_numpy(sources.triggering.strength(sources.marks)))[: depth // 4])
    for rows, low, high in dense_blocks(sources.within_reach(points[:, 0]), seen, 2 * depth):
        columns, strides = _thinned(low, max(low, int(seen[rows[0]]) - depth), high, depth // 4, strongest)
        values = sources.block(points[rows], seen[rows], columns)
        masses = values if strides is None else values * strides
        total = masses.sum(axis=1, keepdims=True)
        steps = torch.from_numpy(np.minimum(masses * (count / total), 1)).cumsum_(dim=1)
        pointers = ((rows + 1) * _GOLDEN % 1)[:, None] + np.arange(count)
        picked = torch.searchsorted(steps, torch.from_numpy(pointers)).numpy().clip(max=len(columns) - 1)
        shares = np.maximum(np.take_along_axis(masses, picked, 1), total / count) * (pointers < steps.numpy()[:, -1:])
        weights = shares * (total / shares.sum(axis=1, keepdims=True))
        np.divide(weights, np.take_along_axis(values, picked, 1), out=weights, where=shares > 0)
        lags = points[rows, None] - sequence.points[columns[picked]]
        drawn[:, rows] = lags[..., 0].clip(0), lags[..., 1] ** 2 + lags[..., 2] ** 2, marks[columns[picked]], weights
        totals[rows] = total[:, 0]
    return Parents(drawn[0], drawn[1], drawn[2], drawn[3], totals)


def _thinned(low: int, recent: int, high: int, size: int, strongest: Ints) -> tuple[Ints, Floats | None]:
    """Ascending events that stand for `low:high`, and for how many each stands. From `recent` on, all are there."""
    if recent == low:
        return np.arange(low, high), None
    certain = np.concatenate([strongest[(strongest >= low) & (strongest < recent)], np.arange(recent, high)])
    columns, strides, stride = [certain], [np.ones(len(certain))], 4
    while recent > low:
        edge = max(low, recent - size * stride)
        columns.append(
            np.setdiff1d(np.arange(edge + int(high * _GOLDEN % 1 * stride), recent, stride), strongest, True)
        )
        strides.append(np.full(len(columns[-1]), float(stride)))
        recent, stride = edge, 2 * stride
    order = np.argsort(np.concatenate(columns))
    return np.concatenate(columns)[order], np.concatenate(strides)[order]
