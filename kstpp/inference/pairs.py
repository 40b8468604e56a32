"""The part that each earlier event plays in each later one, in blocks of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from kstpp.arrays import Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.data.events import EventSequence
from kstpp.models.contract.kernel import KernelModel

_PAIRS_A_BLOCK = 1 << 16


@dataclass(frozen=True)
class Pairs:
    """All pairs of some later events with their predecessors, grouped by the later event."""

    rows: slice
    """Which of the targets these are."""
    counts: Ints
    """(R,) the number of pairs of each."""
    sources: Ints
    """(P,) the predecessors' places in the sequence."""
    lags: Floats
    """(P, 3)"""
    influence: Floats
    """(P,)"""

    def reduce(self, operation: np.ufunc, values: np.ndarray, empty: float = 0) -> np.ndarray:
        """One value for each later event, from one for each pair: (P,) -> (R,)."""
        result = np.full(len(self.counts), empty, dtype=values.dtype)
        some = self.counts > 0
        if some.any():
            result[some] = operation.reduceat(values, (np.cumsum(self.counts) - self.counts)[some])
        return result


def histories(model: KernelModel, sequence: EventSequence, targets: Ints) -> tuple[Ints, Ints]:
    """The range of the events that are strictly earlier than each target, and within reach of it."""
    times = sequence.times[targets]
    seen = sequence.seen_before(times)
    return np.minimum(np.searchsorted(sequence.times, times - model.reach), seen), seen


def pair_blocks(model: KernelModel, sequence: EventSequence, targets: Ints, most: int | None = None) -> Iterator[Pairs]:
    """Pair the events `targets` with their predecessors, or with the latest `most` of them."""
    first, seen = histories(model, sequence, targets)
    local_density, factors = model.local_density_of(sequence), model.mark_factors(sequence)
    if most is not None:
        first = np.maximum(first, seen - most)
    for rows in blocks_by_cost(seen - first, _PAIRS_A_BLOCK):
        counts = seen[rows] - first[rows]
        sources = expand_ranges(first[rows], seen[rows])[1]
        lags = np.repeat(sequence.points[targets[rows]], counts, axis=0)
        lags -= sequence.points.take(sources, axis=0)
        marks = None if sequence.marks is None else sequence.marks.take(sources)
        with torch.no_grad():
            influence = (
                model.with_densities(None if local_density is None else local_density[sources]).kernel(lags, marks)
                if len(lags)
                else np.empty(0)
            )
        yield Pairs(rows, counts, sources, lags, influence if factors is None else influence * factors[sources])


def shares(model: KernelModel, background: Floats, total: Floats, influence: Floats) -> Floats:
    """The share of the intensity that would go if one `influence` were taken out of `total`. Negative inhibits."""
    with torch.no_grad():
        intensity, without = model.link(background, total), model.link(background, total - influence)
    # Where a clipped intensity is zero no share is defined; the floor keeps the sign and the order.
    return (intensity - without) / np.maximum(intensity, 1e-9 * model.domain.mean_intensity)
