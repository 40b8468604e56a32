"""For each event, the earlier events that did most to raise and to lower the intensity at its time and place."""

from dataclasses import dataclass, field

import numpy as np
import torch

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events, EventSequence
from kstpp.inference.pairs import histories, pair_blocks, shares
from kstpp.models.contract.kernel import KernelModel

_MOST_PAIRS = 400_000_000
_FEWEST_CANDIDATES = 500
MOST_PARENTS = 3
LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Strongest:
    source: Ints
    """(n,) the predecessor's place in the sequence; -1 if none has influence of that sign."""
    influence: Floats
    share: Floats
    """(n,) the share of the intensity that would go without it."""


@dataclass(frozen=True)
class Links:
    """Pairs of an earlier and a later event, by their places in the sequence."""

    source: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    target: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    share: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def join(cls, parts: "list[Links]") -> "Links":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in [cls(), *parts]), strict=True)))


@dataclass(frozen=True)
class Predecessors:
    """Of the n scored events of one sequence."""

    intensity: Floats
    background_share: Floats
    """(n,) background over intensity, at most one: the chance that the event needed no earlier one."""
    exciting: Strongest
    inhibiting: Strongest
    others: Links = field(default_factory=Links)
    """The exciting predecessors that come next after the strongest."""
    offspring: Floats | None = None
    """(N,) for every event of the sequence, history too: the expected number of the n that it directly triggered."""


def runners_up(counts: Ints, influence: Floats) -> tuple[Ints, Ints]:
    """Of pairs in groups of `counts`, the groups and places of those that rank from second to `MOST_PARENTS`.

    Only those with `LEAST_SHARE` of their group's excitation count, which leaves few to sort.
    """
    ends, sums = np.cumsum(counts), np.zeros(len(counts))
    sums[counts > 0] = np.add.reduceat(np.maximum(influence, 0), (ends - counts)[counts > 0])
    places = np.flatnonzero(influence > np.repeat(LEAST_SHARE * sums, counts))
    groups = np.searchsorted(ends, places, side="right")
    rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
    kept = (rank > 0) & (rank < MOST_PARENTS)
    return groups[kept], places[np.lexsort((-places, -influence[places], groups))][kept]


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
        return Predecessors(total, total, nothing, nothing, offspring=np.zeros(len(sequence)))
    seconds, offspring = [], np.zeros(len(sequence))
    with torch.no_grad():
        follower = model.after(sequence)
        background, snapped = follower.background_at(points), follower.snapping_at(points)
        if partly := most is not None or model.sources(sequence) is not sequence:
            total = model.summed_influence(sequence, points, sequence.seen_before(points[:, 0]))
    for pairs in pair_blocks(model, sequence, targets, most):
        if not partly:
            total[pairs.rows] = pairs.reduce(np.add, pairs.influence)
        own, raising = total[pairs.rows], np.maximum(pairs.influence, 0)
        triggered = 1 - _background_share(model, background[pairs.rows], own * snapped[pairs.rows])[1]
        weights = triggered / np.maximum(pairs.reduce(np.add, raising), own).clip(1e-300)
        offspring += np.bincount(pairs.sources, raising * np.repeat(weights, pairs.counts), len(sequence))
        rows, places = runners_up(pairs.counts, pairs.influence)
        seconds.append((pairs.sources[places], pairs.rows.start + rows, pairs.influence[places]))
        later = np.cumsum(pairs.counts)
        for side, (extreme, sign) in enumerate(((np.maximum, 1), (np.minimum, -1))):
            peak = pairs.reduce(extreme, pairs.influence)
            real = sign * peak > 0
            peaks[side, pairs.rows] = np.where(real, peak, 0.0)
            found = np.flatnonzero(pairs.influence == np.repeat(np.where(real, peak, np.nan), pairs.counts))
            np.maximum.at(sources[side, pairs.rows], np.searchsorted(later, found, side="right"), pairs.sources[found])
    total, peaks = total * snapped, peaks * snapped
    intensity, own = _background_share(model, background, total)
    exciting, inhibiting = (
        Strongest(source, peak, shares(model, background, total, peak))
        for source, peak in zip(sources, peaks, strict=True)
    )
    source, rows, influence = map(np.concatenate, zip(*seconds, strict=True))
    others = Links(source, targets[rows], shares(model, background[rows], total[rows], influence * snapped[rows]))
    return Predecessors(intensity, own, exciting, inhibiting, others, offspring)


@torch.no_grad()
def _background_share(model: KernelModel, background: Floats, influence: Floats) -> tuple[Floats, Floats]:
    """The intensity, and the background's share of it."""
    intensity = model.link(background, influence)
    return intensity, np.divide(background, intensity, out=np.ones(len(intensity)), where=intensity > background)
