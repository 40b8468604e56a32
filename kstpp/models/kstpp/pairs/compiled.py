"""The sums of the table over pairs, as compiled loops, for float32 on the CPU.

Each run of sources is taken in two passes: one that the compiler vectorises, which finds cells and weights, and one
that visits the table.
"""

from typing import Any

import numba
import numpy as np
import torch
from numba import prange
from numpy import float32, int32, uint32, uint64
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.compiling import compiled
from kstpp.models.kstpp.pairs.table import Pairs, Table

RUN = 256
_VECTOR = 16
_POINTS_A_TURN = 32
_ONE_BITS = 0x3F800000
_inline = compiled(fast=True, inline="always", error_model="numpy")
# These loops allocate nothing. Without reference counting, a short run of sources costs half as much.
_loop = compiled(fast=True, error_model="numpy", _nrt=False)
_threaded = compiled(parallel=True)


@_inline
def _octaves(value: float | float32) -> float32:
    """`Knots.index` for one knot an octave: the exponent and mantissa of 1 + value, read as a fixed-point number."""
    return float32(int32(np.float32(float32(1) + value).view(np.int32) - _ONE_BITS)) * float32(2.0**-23)


@_loop
def prepare(point: Any, sources: Any, first: int, count: int, limit: float, table: Any, work: Any) -> None:
    """Fill `work` with each pair's cell, ring, place within the cell, and factor (0 if the pair does not count)."""
    t, x, y = point
    times, xs, ys, levels = sources[0][first:], sources[1][first:], sources[2][first:], sources[3][first:]
    _, strength, shrink, _, shape = table
    cells, rings, ft, fx, fy, factor, scale = work
    lag_rate, offset_rate, ring_rate = float32(shape[0]), float32(shape[1]), float32(shape[2])
    lag_cells, half, ring_cells = int32(shape[3]), int32(shape[4]), int32(shape[5])
    side, edge = int32(2 * half + 1), float32(half) - float32(1e-4)
    # Whole vectors are quicker than a scalar remainder, even though the surplus is thrown away.
    count = min((count + _VECTOR - 1) // _VECTOR * _VECTOR, len(times))
    if len(strength) > 1:
        for k in range(count):
            factor[k], scale[k] = strength[uint32(levels[k])], shrink[uint32(levels[k])]
    else:
        for k in range(count):
            factor[k], scale[k] = strength[0], shrink[0]
    for k in range(count):
        u = _octaves(max(float32(t - times[k]), float32(0))) * lag_rate
        ft[k] = min(u, float32(lag_cells) - float32(1e-4))
    for k in range(count):
        dx, dy = x - xs[k], y - ys[k]
        near = dx * dx + dy * dy <= limit
        dx, dy = dx * scale[k], dy * scale[k]
        v, w = _octaves(abs(dx)) * offset_rate, _octaves(abs(dy)) * offset_rate
        factor[k] = factor[k] if near else float32(0)
        scale[k] = float32(1) if max(v, w) < edge else float32(0)
        fx[k] = float32(half) + np.copysign(min(v, edge), dx)
        fy[k] = float32(half) + np.copysign(min(w, edge), dy)
        rings[k] = int32(min(_octaves(dx * dx + dy * dy) * ring_rate, float32(ring_cells)))
    for k in range(count):
        i, j, m = int32(ft[k]), int32(fx[k]), int32(fy[k])
        ft[k], fx[k], fy[k] = ft[k] - float32(i), fx[k] - float32(j), fy[k] - float32(m)
        cells[k] = int32(int32(int32(i * side) + j) * side) + m
        rings[k] += int32(i * int32(ring_cells + 1))


@compiled()
def workspace() -> Any:
    ints, reals = np.empty((2, RUN), np.uint32), np.empty((5, RUN), np.float32)
    return ints[0], ints[1], reals[0], reals[1], reals[2], reals[3], reals[4]


@_inline
def corners(values: Any, cell: int, row: int, slab: int, ft: float) -> Any:
    """The table at a cell's four spatial corners, interpolated in lag."""
    one = uint64(1)
    a, b, c, d = values[cell], values[cell + one], values[cell + row], values[cell + row + one]
    cell += slab
    return (
        a + ft * (values[cell] - a),
        b + ft * (values[cell + one] - b),
        c + ft * (values[cell + row] - c),
        d + ft * (values[cell + row + one] - d),
    )


@_loop
def _forward(lane: int, lanes: int, points: Any, sources: Any, table: Any, floor: float, work: Any, out: Any) -> None:
    times, xs, ys, ranges, core = points
    values, _, _, heights, shape = table
    row = uint64(2 * shape[4] + 1)
    cells, rings, ft, fx, fy, factor, inside = work
    for turn in range(lane * _POINTS_A_TURN, len(times), lanes * _POINTS_A_TURN):
        for p in range(turn, min(turn + _POINTS_A_TURN, len(times))):
            total = density = float32(0)
            for column in range(ranges.shape[1]):
                for first in range(ranges[p, column, 0], ranges[p, column, 1], RUN):
                    count = min(RUN, ranges[p, column, 1] - first)
                    limit = core if column else float32(3e38)
                    prepare((times[p], xs[p], ys[p]), sources, first, count, limit, table, work)
                    for k in range(count):
                        if factor[k] > 0:
                            a, b, c, d = corners(values, uint64(cells[k]), row, row * row, ft[k])
                            a, c = a + fy[k] * (b - a), c + fy[k] * (d - c)
                            total += factor[k] * inside[k] * max(a + fx[k] * (c - a), floor)
                            density += factor[k] * heights[rings[k]]
            out[0, p], out[1, p] = total, density


@_inline
def _index_slope(offset: float, rate: float) -> Any:
    """The derivative of the signed index by the log of the offset."""
    octave = int32(np.float32(float32(1) + abs(offset)).view(np.int32) & 0x7F800000)
    return offset * rate / np.int32(octave).view(np.float32)


@_loop
def _backward(
    lane: int, lanes: int, points: Any, sources: Any, table: Any, upstream: Any, work: Any, out: Any, marks: Any
) -> None:
    """Add to `out` the gradient by the table, and to `marks` those by the log strength and log shrink of each level."""
    times, xs, ys, ranges, core = points
    values, _, shrink, _, shape = table
    row, one, rate = uint64(2 * shape[4] + 1), uint64(1), float32(shape[1])
    cells, _, ft, fx, fy, factor, inside = work
    for turn in range(lane * _POINTS_A_TURN, len(times), lanes * _POINTS_A_TURN):
        for p in range(turn, min(turn + _POINTS_A_TURN, len(times))):
            for column in range(ranges.shape[1]):
                for first in range(ranges[p, column, 0], ranges[p, column, 1], RUN):
                    count = min(RUN, ranges[p, column, 1] - first)
                    limit = core if column else float32(3e38)
                    prepare((times[p], xs[p], ys[p]), sources, first, count, limit, table, work)
                    for k in range(count):
                        if factor[k] == 0:
                            continue
                        weight, cell = upstream[p] * factor[k] * inside[k], uint64(cells[k])
                        late, right = weight * ft[k], fx[k]
                        for share, at in ((weight - late, cell), (late, cell + row * row)):
                            high = share * right
                            low = share - high
                            out[at] += low - low * fy[k]
                            out[at + one] += low * fy[k]
                            out[at + row] += high - high * fy[k]
                            out[at + row + one] += high * fy[k]
                        if len(shrink) > 1:
                            level = uint32(sources[3][first + k])
                            a, b, c, d = corners(values, cell, row, row * row, ft[k])
                            low, high = a + fy[k] * (b - a), c + fy[k] * (d - c)
                            by_y = b - a + right * (d - c - b + a)
                            slope_x = _index_slope((xs[p] - sources[1][first + k]) * shrink[level], rate)
                            slope_y = _index_slope((ys[p] - sources[2][first + k]) * shrink[level], rate)
                            marks[0, level] += weight * (low + right * (high - low))
                            marks[1, level] += weight * ((high - low) * slope_x + by_y * slope_y)


@_threaded
def _forward_lanes(lanes: int, points: Any, sources: Any, table: Any, floor: float, out: Any) -> None:
    for lane in prange(lanes):
        _forward(np.int64(lane), lanes, points, sources, table, floor, workspace(), out)


@_threaded
def _backward_lanes(lanes: int, points: Any, sources: Any, table: Any, upstream: Any, out: Any, marks: Any) -> None:
    for lane in prange(lanes):
        _backward(np.int64(lane), lanes, points, sources, table, upstream, workspace(), out[lane], marks[lane])


def _lanes() -> int:
    """As many threads as torch uses, so that one setting limits both."""
    threads = torch.get_num_threads()
    lanes = min(threads, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if lanes == 1:
        return 1  # A forked child must not touch Numba's threads.
    numba.set_num_threads(lanes)
    # Numba's first start resets the OpenMP thread count, which it may share with torch.
    torch.set_num_threads(threads)
    return lanes


class _SumPairs(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, strength: Tensor, shrink: Tensor, layout: Any, floor: float) -> Tensor:
        points, sources, heights, shape = layout
        arrays = (part.detach().contiguous().numpy().ravel() for part in (values, strength, shrink))
        ctx.arguments, ctx.shape = (points, sources, (*arrays, heights, shape)), values.shape
        out = np.empty((2, len(points[0])), np.float32)
        if (lanes := _lanes()) > 1:
            _forward_lanes(lanes, *ctx.arguments, np.float32(floor), out)
        else:
            _forward(0, 1, *ctx.arguments, np.float32(floor), workspace(), out)
        return torch.from_numpy(out)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Any:
        values, strength, shrink = ctx.arguments[2][:3]
        lanes = _lanes()
        out, marks = torch.zeros(lanes, len(values)), np.zeros((lanes, 2, len(strength)), np.float32)
        if lanes > 1:
            _backward_lanes(lanes, *ctx.arguments, upstream[0].contiguous().numpy(), out.numpy(), marks)
        else:
            _backward(0, 1, *ctx.arguments, upstream[0].contiguous().numpy(), workspace(), out.numpy()[0], marks[0])
        by_strength, by_shrink = torch.from_numpy(marks.sum(axis=0) / [strength, shrink])
        return out.sum(dim=0).view(ctx.shape), by_strength, by_shrink, None, None


def arguments(table: Table, pairs: Pairs) -> tuple[Any, Any, Any]:
    """The points, the sources and the table's shape, as the loops take them."""
    knots = table.lag_knots, table.offset_knots, table.ring_knots
    shape = np.array([axis.per_octave for axis in knots] + [axis.cells for axis in knots])
    points = pairs.times, *pairs.places, pairs.ranges, np.float32(pairs.core_radius**2)
    return points, (pairs.source_times, *pairs.source_places, pairs.source_levels), shape


def sum_pairs(table: Table, pairs: Pairs, rings: Floats, positive: bool = False) -> tuple[Tensor, Floats]:
    """At each point, the summed kernel and the summed rings. The sum of the positive part has no gradient."""
    points, sources, shape = arguments(table, pairs)
    heights = np.pad(rings, ((0, 0), (0, 1))).astype(np.float32).ravel()
    layout = points, sources, heights, shape
    total, density = _SumPairs.apply(table.values, table.strength, table.shrink, layout, 0.0 if positive else -3e38)
    return total.detach() if positive else total, density.detach().numpy().astype(float)
