"""Array types, and index arithmetic for ragged data."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Values = NDArray[Any]
"""Floats, or text as objects."""


def expand_ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """List the members of the ranges `first[i]:stop[i]`, as (number of the range, member)."""
    lengths = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(first)), lengths)
    return owner, np.arange(len(owner)) + (first - np.cumsum(lengths) + lengths)[owner]


def blocks(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into slices of at most `size`."""
    size = max(size, 1)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def blocks_by_cost(costs: Ints, budget: int) -> list[slice]:
    """Cut items into slices whose cost passes `budget` by at most one item's."""
    edges = np.flatnonzero(np.diff((np.cumsum(costs) - costs) // budget, prepend=-1)).tolist()
    return [slice(first, stop) for first, stop in zip(edges, [*edges[1:], len(costs)], strict=False)]


def round_number(limit: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that does not pass `limit`, but for rounding."""
    exponent = math.floor(math.log10(limit * 1.001))
    return max(value for digit in (1, 2, 5) if (value := float(f"{digit}e{exponent}")) <= limit * 1.002)
