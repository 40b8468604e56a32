"""Pair sums under a positive kernel with `LocalDensity`, and for each point a few sources that stand for all."""

from typing import Any

import numpy as np
from numpy import float32, int32, uint32, uint64
from torch import Tensor

from kstpp.arrays import Floats, Ints
from kstpp.compiling import compiled
from kstpp.models.kstpp.pairs.compiled import RUN, arguments, corners, prepare, workspace
from kstpp.models.kstpp.pairs.table import Pairs, Table


def sum_and_draw(
    table: Table, factors: Tensor, pairs: Pairs, rings: Floats, count: int = 0, uniforms: Floats | None = None
) -> tuple[Floats, Floats, Ints]:
    """At each point: the summed kernel, the summed rings, and `count` sources by systematic sampling (-1 for none)."""
    points, sources, shape = arguments(table, pairs)
    arrays = (part.detach().float().cpu().numpy().ravel() for part in (table.values, table.strength, table.shrink))
    tables = *arrays, np.pad(rings, ((0, 0), (0, 1))).astype(np.float32).ravel(), shape
    chosen, sums = np.full((len(pairs.times), count), -1), np.zeros((2, len(pairs.times)))
    most = int(np.diff(pairs.ranges).sum(axis=(1, 2)).max(initial=0))
    room = np.empty(most), np.empty(most, np.int64), np.zeros(0) if uniforms is None else uniforms
    _visit(points, sources, tables, pairs.source_traits, factors.numpy(), room, chosen, sums)
    return sums[0], sums[1], chosen


def distinct(chosen: Ints) -> tuple[Ints, Ints, Floats]:
    """Points, their sources without repeats, and the share of the point's sum that each stands for."""
    first = np.flatnonzero(np.diff(chosen, prepend=-2))
    shares, sources = np.diff(first, append=chosen.size) / chosen.shape[1], chosen.ravel()[first]
    return (first // chosen.shape[1])[sources >= 0], sources[sources >= 0], shares[sources >= 0]


@compiled(fast=True, inline="always", error_model="numpy")
def local_density_factor(factors: Any, traits: Any, source: Any, lag: Any, square: Any) -> Any:
    """`LocalDensity.factors` for one pair, from the exponential of its table."""
    along = min((int32(np.float32(float32(1) + lag).view(np.int32)) - 0x3F800000) >> 22, factors.shape[2] - 1)
    across = min((int32(np.float32(float32(1) + square).view(np.int32)) - 0x3F800000) >> 23, factors.shape[3] - 1)
    product = float32(1)
    for gp in range(traits.shape[1]):
        product *= factors[uint32(gp), traits[uint64(source), uint32(gp)], uint32(along), uint32(across)]
    return product


@compiled(fast=True, error_model="numpy")
def _visit(points: Any, sources: Any, table: Any, traits: Any, factors: Any, room: Any, chosen: Any, sums: Any) -> None:
    _visit_with(workspace(), points, sources, table, traits, factors, room, chosen, sums)


@compiled(fast=True, error_model="numpy", _nrt=False)
def _visit_with(
    work: Any, points: Any, sources: Any, table: Any, traits: Any, factors: Any, room: Any, chosen: Any, sums: Any
) -> None:
    times, xs, ys, ranges, core = points
    source_times, source_xs, source_ys, _ = sources
    values, _, _, heights, shape = table
    row, (running, index, uniforms) = uint64(2 * shape[4] + 1), room
    cells, rings, ft, fx, fy, factor, inside = work
    for p in range(len(times)):
        total, density, found = 0.0, 0.0, 0
        for column in range(ranges.shape[1]):
            for first in range(ranges[p, column, 0], ranges[p, column, 1], RUN):
                count, limit = min(RUN, ranges[p, column, 1] - first), core if column else float32(3e38)
                prepare((times[p], xs[p], ys[p]), sources, first, count, limit, table, work)
                for k in range(count):
                    if factor[k] > 0:
                        source = uint64(first + k)
                        a, b, c, d = corners(values, uint64(cells[k]), row, row * row, ft[k])
                        a, c = a + fy[k] * (b - a), c + fy[k] * (d - c)
                        dx, dy = xs[p] - source_xs[source], ys[p] - source_ys[source]
                        lag = max(float32(times[p] - source_times[source]), float32(0))
                        weight = (
                            factor[k]
                            * inside[k]
                            * local_density_factor(factors, traits, source, lag, dx * dx + dy * dy)
                        )
                        total += weight * max(a + fx[k] * (c - a), float32(0))
                        density += factor[k] * heights[rings[k]]
                        running[uint64(found)], index[uint64(found)] = total, first + k
                        found += 1
        sums[0, p], sums[1, p], at = total, density, 0
        for k in range(chosen.shape[1] if total > 0 else 0):
            while at < found - 1 and running[at] < (k + uniforms[p]) / chosen.shape[1] * total:
                at += 1
            chosen[p, k] = index[at]
