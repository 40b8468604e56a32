"""How long, how far and in which direction influence acts.

The kernel is weighed at the pairs that occur in the data, not over all offsets: its values where no event can fall,
or where the link flattens them, then count for nothing. Summing shares over later events estimates the number of events
that the influence adds or prevents.
"""

from dataclasses import dataclass

import numpy as np
import torch

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.evaluation.fields import influence_table
from kstpp.inference.pairs import histories, pair_blocks, shares
from kstpp.models.contract.kernel import KernelModel

SECTORS = 8
LEAST_DIP = 0.01
"""Inhibition counts where one event lowers the intensity by this share."""
_STEPS_A_DECADE = 12
_MOST_PAIRS = 20_000_000
_FEWEST_EVENTS = 200
_LOWEST_SHARE = -3.0


@dataclass(frozen=True)
class Effect:
    """Excitation or inhibition, as events added or prevented for each event, by lag, distance and direction."""

    mass: Floats
    """(lags, distances, sectors), not negative."""
    lag_edges: Floats
    distance_edges: Floats

    @property
    def events(self) -> float:
        return float(self.mass.sum())

    def lag(self, probability: float) -> float:
        return _quantile(self.lag_edges, self.mass.sum(axis=(1, 2)), probability)

    def distance(self, probability: float) -> float:
        return _quantile(self.distance_edges, self.mass.sum(axis=(0, 2)), probability)

    def direction(self) -> int | None:
        """The sector that it leans to, anticlockwise from +x, if it clearly does."""
        pull = self.mass.sum(axis=(0, 1)) @ np.exp(2j * np.pi * np.arange(SECTORS) / SECTORS)
        return round(np.angle(pull) * SECTORS / (2 * np.pi)) % SECTORS if abs(pull) > 0.4 * self.events else None


@dataclass(frozen=True)
class Reach:
    excitation: Effect
    inhibition: Effect
    triggered: float
    """The mean over the events of the part of the intensity that is above the background."""

    @property
    def either(self) -> Effect:
        first, second = self.excitation, self.inhibition
        return Effect(first.mass + second.mass, first.lag_edges, first.distance_edges)


def measure_reach(model: KernelModel, events: Events, seed: int = 0, effort: float = 1.0) -> Reach:
    """Weigh the kernel at the pairs of all scored events, or of a random part of them if pairs are very many."""
    span = max(sequence.end - sequence.origin for sequence in events)
    longest = max(min(model.reach, span), 1e-3 * model.domain.gap)
    widest = float(np.hypot(*model.domain.region.sides))
    lag_edges, distance_edges = _edges(1e-7 * model.domain.gap, longest), _edges(1e-6 * widest, widest)
    shape = (len(lag_edges) - 1, len(distance_edges) - 1, SECTORS)
    scored = [np.arange(sequence.first, len(sequence)) for sequence in events]
    ranges = [histories(model, sequence, targets) for sequence, targets in zip(events, scored, strict=True)]
    every = max(sum((seen - first).sum() for first, seen in ranges), 1)
    kept = max(effort * _MOST_PAIRS / every, _FEWEST_EVENTS / events.count)
    rng = np.random.default_rng(seed)
    counts, sums = np.zeros((2, np.prod(shape)))
    used, triggered = 0, 0.0
    for sequence, candidates in zip(events, scored, strict=True):
        targets = candidates[rng.random(len(candidates)) < kept]
        if not len(targets):
            continue
        used += len(targets)
        with torch.no_grad():
            backgrounds = model.after(sequence).background_at(sequence.points[targets])
        for pairs in pair_blocks(model, sequence, targets):
            if not len(pairs.lags):
                continue
            background, total = backgrounds[pairs.rows], pairs.reduce(np.add, pairs.influence)
            triggered += float(np.maximum(shares(model, background, total, total), 0).sum())
            share = shares(model, np.repeat(background, pairs.counts), np.repeat(total, pairs.counts), pairs.influence)
            share = np.maximum(share, _LOWEST_SHARE)
            lag, east, north = pairs.lags.T
            sector = np.rint(np.arctan2(north, east) * (SECTORS / (2 * np.pi))).astype(np.int64) % SECTORS
            distance = np.sqrt(east * east + north * north)
            cell = (_bin(lag, lag_edges) * shape[1] + _bin(distance, distance_edges)) * SECTORS + sector
            for tally, weights in ((counts, None), (sums, share)):
                tally += np.bincount(cell, weights, len(tally))
    counts, sums = counts.reshape(shape), sums.reshape(shape)

    def effect(cells: np.ndarray) -> Effect:
        return Effect(np.where(cells, np.abs(sums), 0.0) / max(used, 1), lag_edges, distance_edges)

    # Faint ripples of both signs fill a large volume at long lags. Inhibition too faint to count cancels its like.
    dips = sums < -LEAST_DIP * counts
    ripples = np.where(dips, 0.0, np.minimum(sums, 0.0)).sum(axis=(1, 2), keepdims=True)
    gross = np.maximum(sums, 0.0).sum(axis=(1, 2), keepdims=True)
    sums = np.where(sums > 0, sums * np.clip(1 + ripples / np.maximum(gross, 1e-300), 0, 1), sums)
    return Reach(effect(sums > 0), effect(dips), triggered / max(used, 1))


def offspring_by_mark(model: KernelModel, marks: Floats, lag: float, distance: float) -> tuple[Floats, Floats]:
    """For each mark: the influence integrated up to `lag` and `distance`, and the distance that holds half of it."""
    lag_edges, ring_edges = _edges(1e-7 * lag, lag, 6), _edges(1e-5 * distance, distance)
    lags, radii = (np.sqrt(edges[1:] * edges[:-1]) for edges in (lag_edges, ring_edges))
    angles = 2 * np.pi * (np.arange(7) + 0.5) / 7
    offsets = (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
    durations, areas = lags * np.diff(np.log(lag_edges)), 2 * np.pi * radii**2 * np.diff(np.log(ring_edges))
    totals, halves = np.empty((2, len(marks)))
    for index, mark in enumerate(marks):
        table = influence_table(model, lags, offsets, mark).reshape(len(lags), len(radii), -1)
        rings = durations @ table.mean(axis=2) * areas
        totals[index], halves[index] = rings.sum(), _quantile(ring_edges, np.maximum(rings, 0), 0.5)
    return totals, halves


def _edges(low: float, high: float, steps: int = _STEPS_A_DECADE) -> Floats:
    return np.geomspace(low, high, int(np.log10(high / low) * steps) + 2)


def _bin(values: Floats, edges: Floats) -> np.ndarray:
    steps = np.log(np.maximum(values, edges[0]) / edges[0]) / np.log(edges[1] / edges[0])
    return np.minimum(steps.astype(np.int64), len(edges) - 2)


def _quantile(edges: Floats, mass: Floats, probability: float) -> float:
    if mass.sum() <= 0:
        return float(edges[-1] * probability)
    running = np.concatenate([[0.0], np.cumsum(mass)]) / mass.sum()
    return float(np.interp(probability, running, edges))
