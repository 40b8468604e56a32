"""Offspring of a Hawkes process: random ones for simulation, and an even lattice of them for prediction."""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.region import Region
from kstpp.models.baselines.hawkes.boundary import diameter
from kstpp.models.baselines.hawkes.pairs import Sources, dense_blocks
from kstpp.models.baselines.hawkes.triggering import Triggering, floored_exp
from kstpp.models.contract.model import to_numpy

_PARENTS_A_BLOCK = 1 << 11
_FADED = 200.0
_PLASTIC = 1.324717957244746
"""Multiples of its inverse and inverse square, modulo one, fill the unit square evenly."""


def draw_offspring(
    triggering: Triggering,
    low: Floats,
    high: Floats,
    marks: Tensor,
    copies: float,
    farthest: float,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Parents (K,) and lags (K, 3) of a Poisson draw with low <= dt < high, no further away than `farthest`."""
    shares, rates = map(to_numpy, triggering.exponentials())
    near = triggering.radial_share(farthest**2 / triggering.spread(marks))
    expected = copies * to_numpy(triggering.strength(marks) * near)
    parents, waits = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    for rows in blocks(len(low), _PARENTS_A_BLOCK):
        window = -np.expm1(-np.maximum(high[rows] - low[rows], 0)[:, None] * rates)
        masses = window * shares
        if low[rows].any():
            masses *= np.exp(-np.minimum(low[rows, None] * rates, _FADED))
        totals = masses.sum(axis=1)
        counts = rng.poisson(expected[rows] * totals)
        fertile = np.flatnonzero(counts)
        terms = rng.multinomial(counts[fertile], masses[fertile] / totals[fertile, None])
        place, term = np.nonzero(terms)
        parent, term = fertile[place].repeat(terms[place, term]), term.repeat(terms[place, term])
        parents.append(rows.start + parent)
        waits.append(low[parents[-1]] - np.log1p(-rng.random(len(parent)) * window[parent, term]) / rates[term])
    parent = np.concatenate(parents)
    radial, turns = marks.new_tensor(rng.random((2, len(parent))))
    offsets = triggering.offsets(marks[parent], farthest, radial, turns)
    return parent, np.column_stack([np.concatenate(waits), to_numpy(offsets)])


@torch.no_grad()
def offspring_nodes(sources: Sources, region: Region, times: Floats, seen: Ints, count: int) -> tuple[Floats, Floats]:
    """Locations (T, count, 2) and shares (T, count) that stand for the summed influence at each time."""
    triggering, farthest = sources.triggering, diameter(region)
    nodes, reached = np.tile(region.centroid, (len(times), count, 1)), np.zeros((len(times), 1), dtype=bool)
    steps = np.arange(count) + 0.5
    pointers, radial, turns = sources.tensor([steps / count, steps / _PLASTIC % 1, steps / _PLASTIC**2 % 1])
    near = triggering.radial_share(farthest**2 / triggering.spread(sources.marks))
    strength = triggering.strength(sources.marks) * near
    for rows, low, high in dense_blocks(sources.within_reach(times), seen):
        lags = (sources.tensor(times[rows, None]) - sources.t[low:high]).clamp_(min=0)
        known = sources.tensor(np.arange(low, high) < seen[rows, None])
        running = (floored_exp(triggering.log_decay(lags)) * strength[low:high] * known).cumsum(dim=1)
        parent = low + torch.searchsorted(running, pointers * running[:, -1:])
        offsets = triggering.offsets(sources.marks[parent], farthest, radial, turns)
        nodes[rows] = to_numpy(torch.stack([sources.x[parent], sources.y[parent]], dim=-1) + offsets)
        reached[rows] = True
    inside = region.contains(nodes) & reached
    return nodes, inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)
