"""A model's intensity integrated over the windows of some events, on fresh nodes whose number is fixed beforehand."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch

from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.events import Events, EventSequence
from kstpp.models.contract.kernel import KernelModel, Masses

_NODES_AN_EVENT, _NODES = 24, (30_000, 240_000)
_MOST_PAIRS = 100_000_000
_FEWEST_WEIGHED = 2_000
_DRAW_NODES, _DRAW_SEQUENCES = 3_000, 10


@dataclass(frozen=True)
class Expectation:
    points: Floats
    """(K, 3)"""
    masses: Floats
    """(K,) the expected events that each node stands for."""
    owners: Ints
    """(K,) the sequence of each."""

    def within(self, events: Events, part: Events) -> Bools:
        """Which nodes lie in `part`, whose sequences are beginnings of some of `events`, in their order."""
        windows, waiting = np.zeros((len(events), 2)), list(part.sequences[::-1])
        for index, sequence in enumerate(events):
            if waiting and _begins(sequence, waiting[-1]):
                windows[index] = waiting[-1].start, waiting.pop().end
        return (self.points[:, 0] >= windows[self.owners, 0]) & (self.points[:, 0] < windows[self.owners, 1])


@torch.no_grad()
def expectation(model: KernelModel, events: Events, seed: int = 0) -> Expectation:
    rng = np.random.default_rng([seed, 0, 1])  # No epoch of training draws from this stream.
    density = float(np.clip(_NODES_AN_EVENT * events.count, *_NODES)) / events.count
    points, masses = zip(
        *(
            model.integral(sequence, density, rng)
            or _under_envelope(model, sequence, density, _MOST_PAIRS / len(events), rng)
            for sequence in events
        ),
        strict=True,
    )
    owners = np.arange(len(events)).repeat([len(each) for each in masses])
    return Expectation(np.concatenate(points), np.concatenate(masses), owners)


@torch.no_grad()
def draws_over_fit(
    model: KernelModel, draws: Iterable[KernelModel], events: Events, expected: Expectation, seed: int, among: Bools
) -> Floats:
    """The events that each draw expects, for each one that the fit does, on a part of the nodes `among`.

    A draw keeps an index of the events that it has seen, so give them one at a time.
    """
    rng, parts = np.random.default_rng(seed), []
    chosen = rng.permutation(np.unique(expected.owners[among]))[:_DRAW_SEQUENCES]
    nodes = np.sort(rng.permutation(np.flatnonzero(among & np.isin(expected.owners, chosen)))[:_DRAW_NODES])
    for index in chosen:
        rows = nodes[expected.owners[nodes] == index]
        points = expected.points[rows]
        # Without the later events, no draw has to follow them.
        known = events[index].window(events[index].start, float(points[:, 0].max(initial=events[index].start)))
        fitted = np.maximum(_intensities(model, known, points), np.finfo(float).tiny)
        parts.append((known, points, expected.masses[rows] / fitted))
    totals = [sum(_intensities(draw, known, points) @ weights for known, points, weights in parts) for draw in draws]
    return np.array(totals) / expected.masses[nodes].sum()


def _intensities(model: KernelModel, sequence: EventSequence, points: Floats) -> Floats:
    return model.intensities(sequence, points, sequence.seen_before(points[:, 0])) if len(points) else np.empty(0)


def _begins(sequence: EventSequence, part: EventSequence) -> bool:
    same = sequence.name == part.name and sequence.origin == part.origin
    return same and np.array_equal(sequence.times[: len(part)], part.times)


def _under_envelope(
    model: KernelModel, sequence: EventSequence, density: float, pairs: float, rng: np.random.Generator
) -> Masses:
    """Draws from the envelope follow even the sharpest kernel. Each is weighed by the share that the intensity fills.

    That takes a sum over earlier events, so only as many are kept as make up `pairs`.
    """
    follower, copies = model.after(sequence), max(round(density), 1)
    parts = [follower.draw_background(sequence.start, sequence.end, copies, rng)]
    low = np.maximum(sequence.start - sequence.times, 0.0)
    high = np.minimum(sequence.end - sequence.times, model.reach)
    if (active := np.flatnonzero(high > low)).size:
        marks = None if sequence.marks is None else sequence.marks[active]
        parents, lags = follower.draw_offspring(low[active], high[active], marks, copies, rng)
        parts.append(sequence.points[active[parents]] + lags)
    points = np.concatenate(parts)
    points = points[model.domain.region.contains(points[:, 1:])]
    points = points[np.argsort(points[:, 0])]
    if (model.additive and model.detection is None) or not len(points):
        return points, np.full(len(points), 1 / copies)
    seen = sequence.seen_before(points[:, 0])
    needed = (seen - sequence.seen_before(points[:, 0] - model.reach)).sum()
    share = min(max(pairs / max(needed, 1), _FEWEST_WEIGHED / len(points)), 1.0)
    kept = rng.random(len(points)) < share
    points, seen = points[kept], seen[kept]
    envelope = follower.background_at(points) + follower.summed_influence(sequence, points, seen, positive=True)
    filled = model.intensities(sequence, points, seen) / np.maximum(envelope, np.finfo(float).tiny)
    return points, filled / (copies * share)
