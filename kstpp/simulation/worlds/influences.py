"""Excitation as a branching process and inhibition as thinning, each with a record of what really happened."""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Bools, Floats
from kstpp.simulation.worlds.town import Addresses, Ground, Town, log_uniform

INFLUENCES = {
    "excite": "offspring follow soon and nearby; with addresses, at the same one or at others",
    "delayed": "offspring follow after a delay, like an incubation period",
    "repeat": "offspring follow at the same address",
    "nearby": "offspring follow at other addresses nearby",
    "everywhere": "offspring follow soon, anywhere in town",
    "aftershocks": "earthquakes with magnitudes, by the ETAS model",
    "inhibit": "each event lowers the rate around it for a while",
}


@dataclass(frozen=True)
class History:
    points: Floats
    """(N, 3) the events that happened, recorded or not."""
    effects: Floats
    """(M, 3) the time of each triggered or prevented event, and its lag and distance from its cause."""


def draw_background(town: Ground, addresses: Addresses | None, count: int, rng: np.random.Generator) -> Floats:
    points = town.draw(count, rng)
    if addresses is not None and isinstance(town, Town):  # Real places are addresses already.
        points[:, 1:] = addresses.near(points[:, 1:], rng)
    return points


def excite(
    town: Ground, addresses: Addresses | None, form: str, share: float, count: int, rng: np.random.Generator
) -> History:
    """About `count` events, of which about `share` have a parent."""
    lag = log_uniform(4, 14, rng) if form == "delayed" else log_uniform(1, 7, rng)
    distance = town.side * rng.uniform(0.01, 0.03)
    heavy_lags, heavy_distances = rng.random(2) < 0.35
    peakedness = rng.uniform(4, 10)
    at_home = {"repeat": 1.0, "nearby": 0.0}.get(form, rng.uniform(0.1, 0.3))

    def offspring(parents: Floats) -> tuple[Floats, Bools]:
        """One child for each parent, and whether it falls in the town and the record."""
        size = len(parents)
        if form == "delayed":
            lags = rng.gamma(peakedness, lag / (peakedness - 1 / 3), size)
        else:
            lags = lag * (rng.pareto(2, size) / (2**0.5 - 1) if heavy_lags else rng.exponential(1 / np.log(2), size))
        squares = rng.pareto(2, size) / (2**0.5 - 1) if heavy_distances else rng.exponential(1 / np.log(2), size)
        offsets = distance * np.sqrt(squares) * np.exp(2j * np.pi * rng.random(size))
        places = parents[:, 1:] + np.column_stack([offsets.real, offsets.imag])
        if form == "everywhere":
            places = rng.permutation(draw_background(town, addresses, size, rng))[:, 1:]
        inside = town.contains(places) & (parents[:, 0] + lags < town.ends(parents[:, 0]))
        if addresses is not None and form != "everywhere":
            places = addresses.near(places, rng, parents[:, 1:] if form == "nearby" else None)
            places = np.where(rng.random((size, 1)) < at_home, parents[:, 1:], places)
        return np.column_stack([parents[:, 0] + lags, places]), inside

    generations = [draw_background(town, addresses, max(round(count * (1 - share)), 1), rng)]
    kept = max(float(offspring(generations[0])[1].mean()), 0.5)
    effects = [np.empty((0, 3))]
    while len(parents := np.repeat(generations[-1], rng.poisson(share / kept, len(generations[-1])), axis=0)):
        children, inside = offspring(parents)
        generations.append(children[inside])
        effects.append(effects_of(parents[inside], children[inside]))
    return History(np.concatenate(generations), np.concatenate(effects))


def inhibit(
    town: Ground, addresses: Addresses | None, prevented: float, count: int, rng: np.random.Generator
) -> History:
    """About `count` events, with about `prevented` more for each that earlier ones kept from happening.

    Each event multiplies the rate by 1 - depth * profile(lag, distance). No rate falls below zero, so how much can be
    prevented depends on the reach, which is stretched until it gives the number asked for.
    """
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    points = draw_background(town, addresses, round(count * (1 + prevented)), rng)
    wanted, depth, flat_topped = len(points) - count, rng.uniform(0.6, 1.0), rng.random() < 0.3
    lag, distance = log_uniform(2, 7, rng), town.side * rng.uniform(0.02, 0.04)
    scales = np.array([lag, distance, distance]) * (5000 / count) ** (1 / 3)
    extent = np.array([1.5, 1.5, 1.5]) if flat_topped else np.array([6.0, 3.5, 3.5])
    for stretch in 1.3 ** np.arange(-2, 20):
        sources, targets = KDTree(points / (scales * extent)).query_pairs(stretch, np.inf, output_type="ndarray").T
        offsets = (points[targets] - points[sources]) / scales
        lags, squares = offsets[:, 0], (offsets[:, 1:] ** 2).sum(axis=1)
        # A pair acts if the profile exceeds its own random level, and so from some stretch on.
        level = np.log(depth) + rng.exponential(size=len(lags))
        if flat_topped:
            needed = np.maximum(lags, np.sqrt(squares)) / 1.5
        else:
            needed = (lags + np.sqrt(lags**2 + 2 * np.abs(level) * squares)) / (2 * np.abs(level))
        order = np.flatnonzero((level > 0) & (needed <= stretch))
        order = order[np.argsort(needed[order])]
        sources, targets = sources[order], targets[order]
        if (~_survivors(len(points), sources, targets)).sum() >= wanted:
            break
    low, high = 0, len(sources)
    while low < high:
        middle = (low + high) // 2
        enough = (~_survivors(len(points), sources[:middle], targets[:middle])).sum() >= wanted
        low, high = (low, middle) if enough else (middle + 1, high)
    alive = _survivors(len(points), sources[:high], targets[:high])
    acting = rng.permutation(np.flatnonzero(alive[sources[:high]]))
    blamed = acting[np.unique(targets[acting], return_index=True)[1]]
    return History(points[alive], effects_of(points[sources[blamed]], points[targets[blamed]]))


def _survivors(count: int, sources: np.ndarray, targets: np.ndarray) -> Bools:
    """Each source that happens prevents its target. Sources are earlier than their targets, so this settles."""
    alive = np.ones(count, dtype=bool)
    while not np.array_equal(alive, settled := np.bincount(targets[alive[sources]], minlength=count) == 0):
        alive = settled
    return alive


def effects_of(causes: Floats, results: Floats) -> Floats:
    offsets = results - causes
    return np.column_stack([results[:, 0], offsets[:, 0], np.hypot(offsets[:, 1], offsets[:, 2])])
