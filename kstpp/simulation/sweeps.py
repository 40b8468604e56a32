"""Exact thinning of quiet simulations in a few sweeps, in place of one step for each candidate.

The envelope's whole cascade is drawn first, as if every candidate were kept. A candidate is an event if its parent is
one and its own random number falls below intensity / envelope, given the events before it. Each fate depends on
earlier fates only, so there is one solution, and settling all fates again until none changes finds it.
"""

import numpy as np

from kstpp.arrays import Bools, Floats, Ints
from kstpp.simulation.cascade import Owned
from kstpp.simulation.dominating import DominatingProcess

_MOST_OFFSPRING = 0.8
_MOST_CANDIDATES = 100
"""At first, in a simulation. Each sweep weighs all pairs again."""
_MOST_GENERATIONS, _MOST_GROWTH = 200, 100


def sweep(process: DominatingProcess, first: Owned) -> Owned | None:
    """The events that come of the `first` candidates; None if the simulations are not quiet."""
    if not _is_quiet(process, len(first[0])) or (tree := _whole_cascade(process, first)) is None:
        return None
    owners, events, parents = tree
    uniforms, kept = process.rng.random(len(owners)), np.ones(len(owners), dtype=bool)
    passes, unsure = kept.copy(), np.arange(len(owners))
    starts = np.searchsorted(owners, owners)
    while len(unsure):
        before = np.cumsum(kept) - kept
        chances = process.chances(
            owners[unsure], events[unsure, :3], events[kept], before[starts[unsure]], before[unsure]
        )
        passes[unsure] = uniforms[unsure] < chances
        now = _with_their_ancestors(passes, parents)
        changes = np.cumsum(now != kept) - (now != kept)
        kept, unsure = now, np.flatnonzero(changes > changes[starts])
    return owners[kept], events[kept]


def _is_quiet(process: DominatingProcess, candidates: int) -> bool:
    if (
        process.expected_offspring is None
        or process.draw_marks
        or process.recording
        or candidates > _MOST_CANDIDATES * process.copies
    ):
        return False
    return (
        process.cap >= _MOST_GROWTH * _MOST_CANDIDATES
        and process.expected_offspring.total(np.zeros(1))[0] <= _MOST_OFFSPRING
    )


def _whole_cascade(process: DominatingProcess, first: Owned) -> tuple[Ints, Floats, Ints] | None:
    """Simulations, events and parents, in order of simulation and time. One with no parent is its own."""
    (owners, points), parents, done = first, np.arange(len(first[0])), 0
    generations = []
    for _ in range(_MOST_GENERATIONS):
        events = process.events_at(owners, points)
        generations.append((owners, events, parents))
        parents, points = process.children(events, process.horizons[owners], 1)
        owners, parents, done = owners[parents], parents + done, done + len(events)
        if not len(owners):
            owners, events, parents = (np.concatenate(part) for part in zip(*generations, strict=True))
            order = np.lexsort((events[:, 0], owners))
            return owners[order], events[order], np.argsort(order)[parents[order]]
        if done + len(owners) > _MOST_GROWTH * (len(first[0]) + process.copies):
            break
    return None


def _with_their_ancestors(passes: Bools, parents: Ints) -> Bools:
    kept = passes.copy()
    while not np.array_equal(kept, fewer := kept & kept[parents]):
        kept = fewer
    return kept
