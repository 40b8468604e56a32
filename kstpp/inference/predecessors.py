"""For each event, the earlier events that did most to raise and to lower the intensity at its time and place."""

from dataclasses import dataclass

import numpy as np
import torch

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events, EventSequence
from kstpp.inference.pairs import histories, pair_blocks, shares
from kstpp.models.contract.kernel import KernelModel

_MOST_PAIRS = 400_000_000
_FEWEST_CANDIDATES = 500


@dataclass(frozen=True)
class Strongest:
    source: Ints
    """(n,) the predecessor's place in the sequence; -1 if none has influence of that sign."""
    influence: Floats
    share: Floats
    """(n,) the share of the intensity that would go without it."""


@dataclass(frozen=True)
class Predecessors:
    """Of the n scored events of one sequence."""

    intensity: Floats
    background_share: Floats
    """(n,) background over intensity, at most one: the chance that the event needed no earlier one."""
    exciting: Strongest
    inhibiting: Strongest


def search_limit(model: KernelModel, events: Events) -> int | None:
    """How many of its latest predecessors to search for each event, or None if all are affordable."""
    ranges = [histories(model, part, np.arange(part.first, len(part))) for part in events]
    counts = np.concatenate([seen - first for first, seen in ranges])
    limit = max(_MOST_PAIRS // len(counts), _FEWEST_CANDIDATES)
    return limit if counts.sum() > _MOST_PAIRS and counts.max() > limit else None


def strongest_predecessors(model: KernelModel, sequence: EventSequence, most: int | None = None) -> Predecessors:
    """`most` limits the search for the strongest; the intensity always has the whole history."""
    targets = np.arange(sequence.first, len(sequence))
    points = sequence.points[targets]
    total, peaks = np.zeros(len(targets)), np.zeros((2, len(targets)))
    sources = np.full((2, len(targets)), -1)
    if not len(targets):
        nothing = Strongest(sources[0], total, total)
        return Predecessors(total, total, nothing, nothing)
    for pairs in pair_blocks(model, sequence, targets, most):
        total[pairs.rows] = pairs.reduce(np.add, pairs.influence)
        later = np.cumsum(pairs.counts)
        for side, (extreme, sign) in enumerate(((np.maximum, 1), (np.minimum, -1))):
            peak = pairs.reduce(extreme, pairs.influence)
            real = sign * peak > 0
            peaks[side, pairs.rows] = np.where(real, peak, 0.0)
            found = np.flatnonzero(pairs.influence == np.repeat(np.where(real, peak, np.nan), pairs.counts))
            np.maximum.at(sources[side, pairs.rows], np.searchsorted(later, found, side="right"), pairs.sources[found])
    with torch.no_grad():
        if most is not None:
            total = model.summed_influence(sequence, points, sequence.seen_before(points[:, 0]))
        background = model.after(sequence).background_at(points)
        intensity = model.link(background, total)
    own = np.divide(background, intensity, out=np.ones(len(points)), where=intensity > background)
    exciting, inhibiting = (
        Strongest(source, peak, shares(model, background, total, peak))
        for source, peak in zip(sources, peaks, strict=True)
    )
    return Predecessors(intensity, own, exciting, inhibiting)
