"""Files of typed events whose matrix of offspring is known. They owe nothing to kstpp's own simulators."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

DAYS, SIDE = 1461.0, 10.0
CHAIN = np.array([[0.3, 0.2, 0.0], [0.0, 0.15, 0.25], [0.0, 0.0, 0.0]])
"""From the row's type to the column's. A reaches C only through B."""


@dataclass(frozen=True)
class World:
    table: pd.DataFrame
    offspring: np.ndarray
    """(from, to) as they came about: those within the region and the record, less those prevented."""


def draw_world(matrix: np.ndarray, events: int, seed: int, inhibits: tuple[int, int] | None = None) -> World:
    """Each type has its own hot spots, trend and season, and each link its own lag and distance.

    `inhibits` is a pair of types. The first removes 80% of the second within 0.4 km and 8 days.
    """
    rng, kinds = np.random.default_rng(seed), len(matrix)
    founders = rng.dirichlet(np.full(kinds, 8.0))
    founders *= events / (founders @ np.linalg.inv(np.eye(kinds) - matrix)).sum()
    centres, widths = rng.uniform(1.5, 8.5, (6, 2)), rng.uniform(0.4, 1.0, 6)
    generation = np.concatenate([_background(kind, round(n), centres, widths, rng) for kind, n in enumerate(founders)])
    lags, spreads = 2.0 * 2 ** rng.uniform(-1, 1, matrix.shape), 0.15 * 2 ** rng.uniform(-0.7, 0.7, matrix.shape)
    found, offspring = [], np.zeros(matrix.shape)
    while len(generation):
        found.append(generation)
        sources = generation[:, 3].astype(int)
        counts = rng.poisson(matrix[sources])
        parent, target = (part.ravel().repeat(counts.ravel()) for part in np.indices(counts.shape))
        link = sources[parent], target
        steps = np.column_stack([rng.exponential(lags[link]), rng.normal(0, spreads[link], (2, len(parent))).T])
        children = np.column_stack([generation[parent, :3] + steps, target])
        inside = ((children[:, :3] > 0) & (children[:, :3] < [DAYS, SIDE, SIDE])).all(axis=1)
        np.add.at(offspring, (link[0][inside], target[inside]), 1)
        generation = children[inside]
    rows = np.concatenate(found)
    if inhibits is not None:
        prevented = _prevented(rows, *inhibits, rng)
        rows, offspring[inhibits] = rows[~prevented], -prevented.sum()
    rows = rows[np.argsort(rows[:, 0])]
    table = pd.DataFrame(rows[:, :3], columns=["t", "x", "y"]).assign(kind=[chr(65 + int(k)) for k in rows[:, 3]])
    return World(table, offspring / np.bincount(rows[:, 3].astype(int), minlength=kinds)[:, None])


def _background(kind: int, count: int, centres: np.ndarray, widths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    days = np.arange(DAYS)
    rate = np.exp(rng.uniform(-1, 1) * days / DAYS + 0.3 * np.cos(2 * np.pi * (days / 365.25 + rng.random())))
    times = rng.choice(days, count, p=rate / rate.sum()) + rng.random(count)
    spots = rng.choice(len(centres), count, p=rng.dirichlet(np.ones(len(centres))))
    places = centres[spots] + widths[spots, None] * rng.standard_normal((count, 2))
    even = (rng.random(count) < 0.25) | ((places < 0) | (places > SIDE)).any(axis=1)
    places[even] = rng.uniform(0, SIDE, (even.sum(), 2))
    return np.column_stack([times, places, np.full(count, kind)])


def _prevented(rows: np.ndarray, source: int, target: int, rng: np.random.Generator) -> np.ndarray:
    """The target must have no offspring, and must not be the source."""
    prevented, later, earlier = np.zeros(len(rows), dtype=bool), rows[:, 3] == target, rows[rows[:, 3] == source]
    steps = rows[later, None, :3] - earlier[:, :3]
    near = (steps[..., 0] > 0) & (steps[..., 0] < 8) & (np.hypot(steps[..., 1], steps[..., 2]) < 0.4)
    prevented[later] = rng.random(later.sum()) > 0.2 ** near.sum(axis=1)
    return prevented
