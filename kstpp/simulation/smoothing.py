"""A forecast's expected count and chance in each place, with less noise than its simulated events have.

What the background and the history alone would bring is known closely. It is the prior, and the simulations correct it
as far as they agree with each other. With ever more simulations, the result tends to their plain mean.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import xlogy

from kstpp.arrays import Floats, Ints
from kstpp.data.covariates.zones import even_places
from kstpp.data.events import EventSequence
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.simulation.offspring import ExpectedOffspring

_PRECISIONS = np.geomspace(1e4, 0.1, 16)
"""Of the factor by which a place may depart from the prior: one over its variance."""
_UNIFORM = 1e-3
"""The prior's share that is spread by area, for places too small to hold a node."""
_TIED = 3.0
"""Standard errors of a difference."""
_EVEN_A_DRAW = 6
"""A draw costs about so many even nodes."""
_ROUNDS = 20


@dataclass(frozen=True)
class Nodes:
    places: Floats
    """(K, 2)"""
    masses: Floats
    """(K,) the expected events that each stands for."""
    even: int = 0
    """So many of the first are evenly spread. The others are random."""


@torch.no_grad()
def first_generation(
    model: Model, history: EventSequence, window: tuple[float, float], count: int, events: float, seed: int
) -> Nodes:
    """The background and the history's direct offspring, from about `count` draws each.

    The window holds about so many `events`. A model without a kernel has no such map, and gets no nodes.
    """
    if not isinstance(present := model.after(history), KernelModel):
        return Nodes(np.empty((0, 2)), np.empty(0))
    rng = np.random.default_rng(seed)
    background = _background(present, window, count, events, rng)
    offspring = _offspring(present, history, window, count, rng)
    places = np.concatenate([background.places, offspring.places])
    return Nodes(places, np.append(background.masses, offspring.masses), background.even)


def _background(
    model: KernelModel, window: tuple[float, float], count: int, events: float, rng: np.random.Generator
) -> Nodes:
    """Even nodes measure the smooth part, and draws find the peaks. The balance heuristic weighs the two."""
    region = model.domain.region
    copies = max(int(count / max(events, 0.01)), 1)
    even, drawn = even_places(region, _EVEN_A_DRAW * count), model.draw_background(*window, copies, rng)[:, 1:]
    places = np.concatenate([even, drawn])
    values = model.background_at(np.column_stack([np.full(len(places), np.mean(window)), places]))
    # The density of the draws needs the map's integral, which is the sum of the masses themselves.
    integral = max(values[: len(even)].mean() * region.area, 1e-300)
    for _ in range(_ROUNDS):
        masses = values / (len(even) / region.area + len(drawn) * values / integral)
        integral = max(masses.sum(), 1e-300)
    return Nodes(places, masses / integral * len(drawn) / copies, len(even))


def _offspring(
    model: KernelModel, history: EventSequence, window: tuple[float, float], count: int, rng: np.random.Generator
) -> Nodes:
    low, high = window[0] - history.times, np.minimum(window[1] - history.times, model.reach)
    if not len(active := np.flatnonzero(low < high)):
        return Nodes(np.empty((0, 2)), np.empty(0))
    low, high, local_density = low[active], high[active], model.local_density_of(history)
    marks = None if history.marks is None or model.domain.mark is None else history.marks[active]
    table = ExpectedOffspring(model, None if marks is None else (marks.min(), marks.max() + 1e-6), high.max())
    proposed = table.between(np.zeros(len(active)) if marks is None else marks, low, high)
    if local_density is not None:
        proposed *= model.stands_for(local_density[active])
    if (factors := model.mark_factors(history)) is not None:
        proposed *= factors[active]
    copies = count / max(proposed.sum() + (window[1] - window[0]) / model.domain.gap, 0.01)
    drawing = model if local_density is None else model.with_densities(local_density[active])
    parents, lags = drawing.draw_offspring(
        low, high, marks, copies if factors is None else copies * factors[active], rng
    )
    points = history.points[active[parents]] + lags
    points = points[model.domain.region.contains(points[:, 1:])]
    return Nodes(points[:, 1:], model.snapping_at(points) / copies if len(points) else np.empty(0))


@dataclass(frozen=True)
class Smoothed:
    """For each place."""

    shares: Floats
    """Of the events. They sum to one."""
    expected: Floats
    probability: Floats
    error: Floats
    """The standard error of `expected`, from the random numbers alone."""

    def ranks(self) -> Ints:
        """From 1 for the highest count. A place that is within the noise of a rank's first shares that rank."""
        ranks, leader = np.empty(len(self.expected), dtype=np.int64), -1
        for position, place in enumerate(np.argsort(-self.expected, kind="stable").tolist(), 1):
            margin = _TIED * np.hypot(self.error[leader], self.error[place])
            if leader < 0 or self.expected[leader] - self.expected[place] > margin:
                leader, rank = place, position
            ranks[place] = rank
        return ranks


def smooth(places: Ints, owners: Ints, runs: int, sizes: Floats, nodes: Nodes, of_nodes: Ints) -> Smoothed:
    """From the place and the simulation of each simulated event, and the place of each node, or -1 for none."""
    masses, of_nodes = nodes.masses * (of_nodes >= 0), of_nodes.clip(0)
    masses = masses / max(masses.sum(), 1e-300)
    sizes = sizes.copy()
    sizes[places] = np.maximum(sizes[places], _UNIFORM * sizes.mean())  # A sliver's size may have come out as zero.
    prior = np.bincount(of_nodes, masses, len(sizes)) + _UNIFORM * sizes / sizes.sum()
    prior /= prior.sum()
    pairs, counts = np.unique(places * runs + owners, return_counts=True)
    place, later = pairs // runs, 2 * (pairs % runs) >= runs
    halves = [np.bincount(place[half], counts[half], len(sizes)).astype(float) for half in (~later, later)]
    shares, trusted = _shares(halves, prior)
    expected = shares * len(places) / runs
    hits = [np.bincount(place[half], minlength=len(sizes)) for half in (~later, later)]
    of_runs = np.bincount(place, counts.astype(float) ** 2, len(sizes)) / runs - (sum(halves) / runs) ** 2
    of_prior = np.bincount(of_nodes[nodes.even :], masses[nodes.even :] ** 2, len(sizes)) * (len(places) / runs) ** 2
    error = np.sqrt(trusted**2 * of_runs.clip(0) / runs + (1 - trusted) ** 2 * of_prior)
    return Smoothed(shares, expected, np.minimum(_chances(hits, runs, expected), expected), error)


def by_type(places: Ints, owners: Ints, types: Ints, kinds: int, runs: int, whole: Smoothed) -> Floats:
    """Expected counts (kinds, places) that add up both to each place's and to each type's."""
    table, later = np.empty((kinds, len(whole.shares))), 2 * owners >= runs
    for kind in range(kinds):
        halves = [np.bincount(places[half & (types == kind)], minlength=table.shape[1]) for half in (~later, later)]
        table[kind] = _shares([half.astype(float) for half in halves], whole.shares)[0]
    totals = np.bincount(types, minlength=kinds)[:, None] / runs
    for _ in range(10 * _ROUNDS):
        table *= totals / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
        table *= whole.expected / np.maximum(table.sum(axis=0), 1e-300)
    return table


def _shares(halves: list[Floats], prior: Floats) -> tuple[Floats, Floats]:
    """The gamma-Poisson posterior mean, and the weight of the simulations in it.

    Its precision is that by which each half of the simulations best predicts the other.
    """

    def posterior(counts: Floats, precision: float) -> Floats:
        shares = prior * (counts + precision) / (counts.sum() * prior + precision)
        return shares / shares.sum()

    def fit(precision: float) -> float:
        return sum(xlogy(two, posterior(one, precision) + 1e-300).sum() for one, two in (halves, halves[::-1]))

    precision, counts = max(_PRECISIONS, key=fit), halves[0] + halves[1]
    return posterior(counts, precision), counts.sum() * prior / (counts.sum() * prior + precision)


def _chances(hits: list[Ints], runs: int, expected: Floats) -> Floats:
    """The same for the simulations with any event in a place. The prior is of Poisson clusters of one mean size."""

    def clustered(log_size: float) -> Floats:
        return -np.expm1(-expected * np.exp(-log_size))

    def excess(log_size: float) -> float:
        return clustered(log_size).sum() - (hits[0] + hits[1]).sum() / runs

    def posterior(struck: Ints, tries: int, precision: float) -> Floats:
        return prior * (struck + precision) / (tries * prior + precision)

    def fit(precision: float) -> float:
        tries, total = [runs - runs // 2, runs // 2], 0.0
        for one, two in ((0, 1), (1, 0)):
            chances = posterior(hits[one], tries[one], precision).clip(1e-300, 1 - 1e-12)
            total += (xlogy(hits[two], chances) + xlogy(tries[two] - hits[two], 1 - chances)).sum()
        return total

    prior = clustered(brentq(excess, -3, 20) if excess(-3) > 0 > excess(20) else -3.0)
    return posterior(hits[0] + hits[1], runs, max(_PRECISIONS, key=fit)).clip(0, 1)
