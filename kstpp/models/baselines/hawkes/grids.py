"""Sums of influence on a grid of times by locations, where a kernel that factorises makes them a matrix product."""

from collections.abc import Callable

import numpy as np

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.events import EventSequence

_FEWEST_LOCATIONS = 16
_TIMES_A_BLOCK = 256
_CELLS_A_BLOCK = 1 << 20


def as_grid(points: Floats, seen: Ints) -> tuple[Floats, Ints, Floats] | None:
    """The times (T,), `seen` (T,) and locations (S, 2) of points that repeat the same locations at each time."""
    if len(points) < _FEWEST_LOCATIONS:
        return None
    size = int(np.argmax((points[:, 1] == points[0, 1])[1:] & (points[:, 2] == points[0, 2])[1:])) + 1
    if size < _FEWEST_LOCATIONS or len(points) % size:
        return None
    grid, known = points.reshape(-1, size, 3), seen.reshape(-1, size)
    if any((part != part[:, :1]).any() for part in (grid[..., 0], known)):
        return None
    if any((grid[..., axis] != grid[:1, :, axis]).any() for axis in (1, 2)):
        return None
    return grid[:, 0, 0], known[:, 0], grid[0, :, 1:]


def separable_sum(
    sequence: EventSequence,
    times: Floats,
    seen: Ints,
    reach: float,
    in_time: Callable[[Floats], Floats],
    in_space: Callable[[slice], Floats],
    width: int,
) -> Floats:
    """The sum of `in_time(lag) * in_space(event)` over the first `seen[i]` events within reach: (T, width).

    `in_space` gives (events, width) for a slice of the sequence, and is asked about each event once.
    """
    total = np.zeros((len(times), width))
    first = np.searchsorted(sequence.times, times - reach)
    for part in blocks(int(seen.max(initial=0)), _CELLS_A_BLOCK // max(width, _TIMES_A_BLOCK)):
        reached = np.flatnonzero((first < part.stop) & (seen > np.maximum(first, part.start)))
        if not len(reached):
            continue
        offset = max(part.start, first[reached].min())
        spatial = in_space(slice(offset, part.stop))
        for block in blocks(len(reached), _TIMES_A_BLOCK):
            rows = reached[block]
            sources = np.arange(max(offset, first[rows].min()), min(part.stop, seen[rows].max()))
            lags = times[rows, None] - sequence.times[sources]
            known = (sources < seen[rows, None]) & (sources >= first[rows, None])
            total[rows] += (in_time(lags * known) * known) @ spatial[sources[0] - offset : sources[-1] + 1 - offset]
    return total
