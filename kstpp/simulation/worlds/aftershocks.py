"""Earthquakes by the ETAS model, with the parameters that catalogs commonly have."""

import numpy as np

from kstpp.arrays import Bools, Floats
from kstpp.simulation.worlds.influences import History, effects_of
from kstpp.simulation.worlds.town import Ground, log_uniform

_LEAST, _RANGE = 1.0, 4.0
"""Of the magnitudes, which follow Gutenberg and Richter's law with b = 1."""


def shake(town: Ground, share: float, count: int, rng: np.random.Generator) -> History:
    """About `count` events, of which about `share` are aftershocks. The points have a fourth column, the magnitude."""
    alpha, p, c = rng.uniform(1.2, 2.0), rng.uniform(1.15, 1.4), log_uniform(0.002, 0.02, rng)
    q, distance = rng.uniform(1.5, 2.5), town.side * rng.uniform(0.002, 0.006)

    def with_magnitudes(points: Floats) -> Floats:
        sizes = -np.log10(1 - rng.random(len(points)) * (1 - 10**-_RANGE))
        return np.column_stack([points, (_LEAST + sizes).round(2)])

    def productivity(events: Floats) -> Floats:
        return np.exp(alpha * (events[:, 3] - _LEAST))

    def offspring(parents: Floats) -> tuple[Floats, Bools]:
        size = len(parents)
        squares = distance**2 * np.exp(parents[:, 3] - _LEAST) * rng.pareto(q - 1, size)
        offsets = np.sqrt(squares) * np.exp(2j * np.pi * rng.random(size))
        children = parents[:, :3] + np.column_stack([c * rng.pareto(p - 1, size), offsets.real, offsets.imag])
        return with_magnitudes(children), town.contains(children[:, 1:]) & (children[:, 0] < town.ends(parents[:, 0]))

    generations = [with_magnitudes(town.draw(max(round(count * (1 - share)), 1), rng))]
    scale = share / productivity(with_magnitudes(np.zeros((100_000, 3)))).mean() / offspring(generations[0])[1].mean()
    effects = [np.empty((0, 3))]
    while len(parents := np.repeat(generations[-1], rng.poisson(scale * productivity(generations[-1])), axis=0)):
        children, inside = offspring(parents)
        generations.append(children[inside])
        effects.append(effects_of(parents[inside], children[inside]))
    return History(np.concatenate(generations), np.concatenate(effects))
