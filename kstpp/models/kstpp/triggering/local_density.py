"""A factor on an event's kernel that depends on the local density of events around it, and on its mark.

An event in a burst shows where the burst is now, so its influence is strong and short. An isolated one marks a place
for years. The density is measured on the 128 events before: in time, in space, and in both at once. Each measure, and
the mark, has a GP over its own level, the lag and the distance. The factor is the exponential of their sum.

An event of an incomplete period also stands for those that were missed, and whose offspring still come. That weight has
one more GP, of which it is the mean. Without it the local density would take their part, and a simulated burst in which
little is missed would feed itself.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints, expand_ranges
from kstpp.compiling import compiled
from kstpp.data.detection import recorded_share, usual_ranks
from kstpp.data.domain import Domain
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Memo
from kstpp.gp.natural import Block
from kstpp.models.contract.kernel import NEIGHBOURS
from kstpp.models.kstpp.timeline import Timeline
from kstpp.models.kstpp.triggering.support import Support

LEVELS, _MEASURES = 21, 3
"""One more level stands for the usual local density, at which the factor is one."""
_SIZES, _LENGTHSCALE, _AMPLITUDE = (5, 8, 6), 2.0, 0.6
_OUTLIERS = 0.002
_HEAVIEST = 3.5
"""The log of the most events that one stands for."""
_LOG_WEIGHTS = np.append(np.linspace(0, _HEAVIEST, LEVELS), 0)
_CELLS_A_PIECE = 8


def lag_cells(lags: Floats) -> Ints:
    """Two cells an octave of 1 + lag, in units of the kernel's scale. The pair loops read the same bits."""
    return ((1 + lags.astype(np.float32)).view(np.int32).astype(np.int64) - 0x3F800000) >> 22


def ring_cells(squares: Floats) -> Ints:
    """One cell an octave of 1 + squared distance."""
    return lag_cells(squares) >> 1


@dataclass(frozen=True)
class Pieces:
    events: Ints
    low: Floats
    high: Floats
    kinds: Ints
    logs: Floats
    """(kinds, ring cells) bounds on the log factor."""

    def bounds(self) -> Floats:
        return np.exp(self.logs.max(axis=1, initial=-np.inf))[self.kinds]

    def bounds_between(self, rows: Ints, inner: Floats, outer: Floats) -> Floats:
        """For some pieces, each between two squared distances in units of the kernel's scale."""
        cells = np.arange(self.logs.shape[1])
        first, last = (ring_cells(each).clip(max=cells[-1])[:, None] for each in (0.999 * inner, 1.001 * outer))
        return np.exp(np.where((first <= cells) & (cells <= last), self.logs[self.kinds[rows]], -np.inf).max(axis=1))


class LocalDensity(nn.Module):
    def __init__(self, support: Support, domain: Domain, misses: bool) -> None:
        super().__init__()
        self._misses = misses
        self._scales, self._mark = np.array([support.lag_scale, *[support.offset_scale] * 2]), domain.mark
        extents = np.array([support.max_lag, *domain.region.sides]) / self._scales
        self.cells = (
            int(lag_cells(extents[:1])[0]) + 1,
            int(ring_cells(np.square(extents[1:]).sum(keepdims=True))[0]) + 1,
        )
        layout = list(zip((LEVELS, *self.cells), _SIZES, strict=True))
        self.gps = [
            GridGP(
                [
                    Axis(Span(0, max(n - 1, 1)), size, "matern52", _LENGTHSCALE, np.arange(n, dtype=float))
                    for n, size in layout
                ],
                _AMPLITUDE,
            )
            for _ in range(_MEASURES + (domain.mark is not None) + misses)
        ]
        self.layers = nn.ModuleList(self.gps)
        self.register_buffer("bounds", torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, _MEASURES))
        self.register_buffer("shares", torch.full((len(self.gps), LEVELS), 1 / LEVELS))
        """Of the training events at each level. The GPs are centred on them."""
        self._logs: Memo[Tensor] = Memo()

    def prime(self, line: Timeline) -> None:
        points, rows, first = _laid_out(line)
        # The first event of a sequence has no neighbours at all.
        rows = rows[rows > first] if (rows > first).any() else rows
        measures = self._measure(points, rows, first[rows], np.empty((0, 3)))
        self.get_buffer("bounds").copy_(torch.as_tensor(np.quantile(measures, [_OUTLIERS, 1 - _OUTLIERS], axis=0)))
        traits = self.traits_of(line, None)
        if self._mark is not None:
            traits[:, _MEASURES] = self.traits(None, np.array([self._mark.median]), 1)[0, _MEASURES]
        counts = np.array([np.bincount(each, minlength=LEVELS) for each in traits.T])
        self.get_buffer("shares").copy_(torch.as_tensor(counts / len(traits)))

    def codes(self, points: Floats, rows: Ints, first: Ints, before: Floats) -> Ints:
        """As `KernelModel.local density`: the three levels in one number."""
        low, high = self.get_buffer("bounds").cpu().numpy()
        fractions = (self._measure(points, rows, first, before) - low) / np.maximum(high - low, 1e-9)
        return np.ravel_multi_index(tuple(_levels(fractions).T), (LEVELS,) * _MEASURES)

    def missed_codes(self, marks: Floats | None, incompleteness: Floats | None) -> Ints | int:
        """As `KernelModel.missed`. The missed are the smallest, and offspring grow about as the root of 1 / rank."""
        if not self._misses or self._mark is None or marks is None or incompleteness is None:
            return 0
        weights = np.log1p((1 / recorded_share(incompleteness) - 1) * np.sqrt(usual_ranks(marks, self._mark)))
        return LEVELS**_MEASURES * _levels(weights / _HEAVIEST)

    def traits(self, codes: Ints | None, marks: Floats | None, count: int) -> Ints:
        """Each event's level in each GP: (count, GPs). What is not given is the usual."""
        traits = np.full((count, len(self.gps)), LEVELS)
        if codes is not None:
            missed, *measures = np.unravel_index(codes, (LEVELS,) * (1 + _MEASURES))
            traits[:, :_MEASURES], traits[:, _MEASURES + 1 :] = np.transpose(measures), missed[:, None]
        if marks is not None and self._mark is not None:
            traits[:, _MEASURES] = _levels(Span(self._mark.quantiles[0], self._mark.quantiles[-1]).fraction(marks))
        return traits

    def weights(self, traits: Ints) -> Floats:
        """How many events each stands for."""
        return np.exp(_LOG_WEIGHTS[traits[:, _MEASURES + 1 :]].sum(axis=1))

    def traits_of(self, line: Timeline, incompleteness: Floats | None) -> Ints:
        codes = self.codes(*_laid_out(line), np.empty((0, 3))) + self.missed_codes(line.marks, incompleteness)
        return self.traits(codes, line.marks, len(line.times))

    def logs(self) -> Tensor:
        """(GPs, levels, lag cells, ring cells)"""

        def tabulate() -> Tensor:
            values = torch.stack([gp.on_knots() for gp in self.gps])
            centres = torch.einsum("gl,glij->gij", self.get_buffer("shares"), values)[:, None]
            logs = torch.cat([values - centres, torch.zeros_like(centres)], dim=1)
            logs[_MEASURES + 1 :] += torch.as_tensor(_LOG_WEIGHTS).to(logs)[:, None, None]
            return logs

        return self._logs.get(self.parameters(), tabulate)

    def entries(self, traits: Ints, lags: Floats) -> Tensor:
        """Where pairs stand in `logs`: (GPs, P). Their `lags` (P, 3) are in units of the kernel's scales."""
        along, across = self.cells
        cell = lag_cells(lags[:, 0]).clip(0, along - 1) * across
        cell += ring_cells(lags[:, 1] ** 2 + lags[:, 2] ** 2).clip(0, across - 1)
        rows = traits.T + (LEVELS + 1) * np.arange(len(self.gps))[:, None]
        return torch.as_tensor(rows * along * across + cell, device=self.gps[0].whitened.device)

    def factors(self, entries: Tensor) -> Tensor:
        return self.logs().flatten().index_select(0, entries.flatten()).view_as(entries).sum(dim=0).exp()

    def at(self, lags: Floats, codes: Ints | None, marks: Floats | None) -> Tensor:
        """The factor at (P, 3) lags in the data's units."""
        return self.factors(self.entries(self.traits(codes, marks, len(lags)), lags / self._scales))

    def pieces(self, low: Floats, high: Floats, codes: Ints | None, marks: Floats | None) -> Pieces:
        """Cut each event's lags from `low` to `high` into pieces, on which the factor has a close bound."""
        logs = self.logs().detach()
        starts = np.arange(0, self.cells[0], _CELLS_A_PIECE)
        # A lag at the very start of a piece may round into the cell before.
        tops = torch.stack([logs[:, :, max(n - 1, 0) : n + _CELLS_A_PIECE].amax(dim=2) for n in starts], dim=2)
        edges = np.append(self._scales[0] * (2.0 ** (starts / 2) - 1), np.inf)
        first = np.searchsorted(edges, low, side="right") - 1
        own, piece = expand_ranges(first, np.maximum(np.searchsorted(edges, high), first))
        traits = self.traits(codes, marks, len(low))
        keys, which = np.unique(
            np.ravel_multi_index((*traits[own].T, piece), (*[LEVELS + 1] * len(tops), len(starts))), return_inverse=True
        )
        *levels, pieces = np.unravel_index(keys, (*[LEVELS + 1] * len(tops), len(starts)))
        sums = np.sum([top[level, pieces] for top, level in zip(tops.cpu().numpy(), levels, strict=True)], axis=0)
        return Pieces(own, np.maximum(low[own], edges[piece]), np.minimum(high[own], edges[piece + 1]), which, sums)

    def slopes(self, entries: Tensor) -> list[list[Tensor]]:
        """For each GP, the log factor's derivative as the Kronecker product of three (P, size) matrices."""
        (along, across), slopes = self.cells, []
        for gp, own, shares in zip(self.gps, entries, self.get_buffer("shares"), strict=True):
            levels, lags, rings = (axis.knot_basis() for axis in gp.axes)
            levels = gp.amplitude * (levels - shares @ levels)
            slopes.append(
                [levels[own // (along * across) % (LEVELS + 1)], lags[own // across % along], rings[own % across]]
            )
        return slopes

    def blocks(self) -> list[Block]:
        return [Block(gp.whitened, gp) for gp in self.gps]

    def _measure(self, points: Floats, rows: Ints, first: Ints, before: Floats) -> Floats:
        sums = np.zeros((len(rows), _MEASURES))
        _add_neighbours(points / self._scales, rows, first, before[-NEIGHBOURS:] / self._scales, sums)
        return np.log(sums + 1e-20)


def pair_factors(local_density: LocalDensity | None, like: Tensor) -> Tensor:
    """The exponential of its `logs`, for the pair sums."""
    return like.new_ones(1, 1, 1, 1) if local_density is None else local_density.logs().detach().exp()


def _levels(fractions: Floats) -> Ints:
    return np.rint(fractions.clip(0, 1) * (LEVELS - 1)).astype(np.int64)


def _laid_out(line: Timeline) -> tuple[Floats, Ints, Ints]:
    first = line.firsts.repeat(np.diff(line.firsts, append=len(line.times)))
    return np.column_stack([line.times, line.locations]), np.arange(len(line.times)), first


@compiled(fast=True, error_model="numpy")
def _add_neighbours(points: Any, rows: Any, first: Any, before: Any, sums: Any) -> None:
    for p in range(len(rows)):
        t, x, y = points[rows[p]]
        own = points[max(first[p], rows[p] - NEIGHBOURS) : rows[p]]
        in_time = in_space = in_both = 0.0
        for earlier in (own, before[max(len(before) + len(own) - NEIGHBOURS, 0) :]):
            for k in range(len(earlier)):
                soon, near = 1 + abs(t - earlier[k, 0]), 1 + (x - earlier[k, 1]) ** 2 + (y - earlier[k, 2]) ** 2
                both = 1 / (soon * near)
                in_time, in_space, in_both = in_time + both * near, in_space + both * soon, in_both + both
        sums[p, 0], sums[p, 1], sums[p, 2] = in_time, in_space, in_both
