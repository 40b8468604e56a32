"""Random draws of the next event, from a rate and a density that can only be evaluated."""

from collections.abc import Callable

import numpy as np

from kstpp.arrays import Floats, Ints

_STEPS = 64


def first_arrivals(
    rates: Callable[[Floats], Floats], low: Floats, high: Floats, quickest: float, rng: np.random.Generator
) -> Floats:
    """The lag of the first event between `low` and `high` (M,), or infinity, under `rates`: (M, K) -> (M, K).

    The rate is held constant on steps that are even in log(1 + lag / quickest), and its integral is inverted.
    """
    edges = quickest * np.expm1(np.linspace(np.log1p(low / quickest), np.log1p(high / quickest), _STEPS + 1, axis=1))
    heights = np.maximum(rates((edges[:, 1:] + edges[:, :-1]) / 2), 1e-300)
    integrals = np.pad(np.cumsum(heights * np.diff(edges), axis=1), ((0, 0), (1, 0)))
    wanted, rows = rng.standard_exponential(len(low)), np.arange(len(low))
    step = (integrals[:, 1:-1] < wanted[:, None]).sum(axis=1)
    lags = edges[rows, step] + (wanted - integrals[rows, step]) / heights[rows, step]
    return np.where(wanted < integrals[:, -1], lags, np.inf)


def pick_by_weight(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row of `weights` (M, S), with chances in proportion."""
    running = np.cumsum(weights, axis=1)
    return (running[:, :-1] < rng.random((len(weights), 1)) * running[:, -1:]).sum(axis=1)
