"""How many points each row of a spatial rule gets.

A point costs a pair for each event that acts on it, so a burst costs the square of its size. But the rules are
unbiased, and their noise cancels over many rows. So a call with many rows gives fewer points to the dear ones.
"""

from itertools import pairwise

import numpy as np

from kstpp.arrays import Floats, Ints, blocks_by_cost
from kstpp.models.kstpp.pairs.sources import Sources

_PAIRS = 3e6
"""Rows keep all their points while one point in each of them comes to so many pairs."""
_OVERHEAD = 400
"""What a point costs besides its pairs."""
_MOST_HALVINGS = 4
_FEWEST_ALONE, _FEWEST_IN_A_BURST, _BURST = 128, 32, 2048
"""Noise lowers the logarithm of a rate that is used alone. In a burst the points follow the intensity closely."""
_LEAN_ROWS, _LEANEST = 128, 4
_RUN = 32
_ITEMS_A_BLOCK = 1 << 16


def sized_blocks(sources: Sources, times: Floats, seen: Ints, size: int, lean: bool) -> list[tuple[slice, int]]:
    """Blocks of the rows of `times` (T, K), in line time, each with its points a time: `size`, or fewer.

    If `lean`, many rows get fewer points even where they are cheap.
    """
    earliest, nodes = times.min(axis=1), times.shape[1]
    recent, sizes = seen - sources.recent(earliest, seen), np.full(len(seen), size)
    if len(seen) * (seen.max(initial=0) + _OVERHEAD) > _PAIRS and seen.any():
        latest = sources.line.locations[np.maximum(seen - 1, 0)]
        costs = np.diff(sources.pairs(earliest, latest, seen).ranges).sum(axis=(1, 2)) + _OVERHEAD
        sizes >>= np.log2(len(seen) * costs / _PAIRS).round().clip(0, _MOST_HALVINGS).astype(np.int64)
        # The cost flickers as events come here and there, and each change of size starts a block.
        sizes = np.minimum.reduceat(sizes, np.arange(0, len(sizes), _RUN)).repeat(_RUN)[: len(sizes)]
        fewest = np.where(recent < _BURST, _FEWEST_ALONE, _FEWEST_IN_A_BURST) if nodes == 1 else 2
        sizes = np.maximum(sizes, np.minimum(fewest, size))
    if lean:
        sizes = np.minimum(sizes, size // min(_LEANEST, 1 << (len(seen) // _LEAN_ROWS).bit_length()))
    starts = [rows.start for rows in blocks_by_cost(nodes * (sizes + recent // 8), _ITEMS_A_BLOCK)]
    edges = np.unique([*starts, *np.flatnonzero(np.diff(sizes)) + 1, len(seen)]).tolist()
    return [(slice(first, stop), int(sizes[first])) for first, stop in pairwise(edges)]
