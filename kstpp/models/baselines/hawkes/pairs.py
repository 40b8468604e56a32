"""Pairs of events: all of them in dense blocks, and a weighted few that stand for all during one epoch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from kstpp.arrays import Floats, Ints
from kstpp.data.events import EventSequence
from kstpp.models.baselines.hawkes.triggering import Triggering
from kstpp.models.contract.model import to_numpy

_PAIRS_A_BLOCK = 1 << 16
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

    def block(self, points: Floats, seen: Ints, columns: Ints) -> tuple[Tensor, Tensor, Tensor]:
        """Lags, squared distances and influences (P, C) of the events `columns`, each zero for a point it follows."""
        t, x, y = self.tensor(points.T)[..., None]
        index = self.index(columns)
        lags = (t - self.t[index]).clamp_(min=0)
        squares = (x - self.x[index]).square_().add_((y - self.y[index]).square_())
        values = self.triggering.influence(lags, squares, self.marks[index])
        unsure = int(np.searchsorted(columns, seen.min()))
        values[:, unsure:] *= self.tensor(columns[unsure:] < seen[:, None])
        return lags, squares, values

    def index(self, columns: Ints) -> Tensor | slice:
        """Ascending `columns` as an index; a slice where possible, which copies nothing."""
        if columns[-1] - columns[0] + 1 == len(columns):
            return slice(int(columns[0]), int(columns[-1]) + 1)
        return torch.as_tensor(columns, device=self.t.device)

    def summed(self, points: Floats, seen: Ints) -> Floats:
        total = np.zeros(len(points))
        for rows, low, high in dense_blocks(self.within_reach(points[:, 0]), seen):
            total[rows] = to_numpy(self.block(points[rows], seen[rows], np.arange(low, high))[2].sum(dim=1))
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
    strongest = np.sort(np.argsort(-to_numpy(sources.triggering.strength(sources.marks)))[: depth // 4])
    for rows, low, high in dense_blocks(sources.within_reach(points[:, 0]), seen, 2 * depth):
        columns, strides = _thinned(low, max(low, int(seen[rows[0]]) - depth), high, depth // 4, strongest)
        lags, squares, values = sources.block(points[rows], seen[rows], columns)
        masses = values if strides is None else values * sources.tensor(strides)
        total = masses.sum(dim=1, keepdim=True)
        steps = (masses * (count / total)).clamp_(max=1).cumsum(dim=1)
        pointers = sources.tensor(((rows + 1) * _GOLDEN % 1)[:, None] + np.arange(count))
        picked = torch.searchsorted(steps, pointers).clamp_(max=len(columns) - 1)
        shares = masses.gather(1, picked).clamp_(min=total / count) * (pointers < steps[:, -1:])
        weights = shares * (total / shares.sum(dim=1, keepdim=True)) / values.gather(1, picked)
        marks = sources.marks[sources.index(columns)][picked]
        parts = (lags.gather(1, picked), squares.gather(1, picked), marks, weights.where(shares > 0, 0.0))
        drawn[:, rows], totals[rows] = to_numpy(torch.stack(parts)), to_numpy(total[:, 0])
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
