"""The variance of the test's statistic where events come in bursts, against dense algebra and permutations."""

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.significance.bursts import Bursts
from kstpp.significance.neighbours import Grid
from kstpp.significance.record import Record

EDGES = np.array([0, 20.5, 200.5])
FIRST, SECOND = ((0, 20.5),), ((20.5, 200.5),)


def record_of(burst, rng, size=600):
    """`burst` events fall in one sequence that decays. Half of all places crowd around one point."""
    times = np.append(5000 + np.exp(rng.uniform(0, 7, burst)), rng.uniform(0, 20_000, size - burst)).round()
    places = rng.normal(0, np.where(rng.random((size, 1)) < 0.5, 0.3, 3), (size, 2))
    return Record.of(kstpp.read_events(pd.DataFrame({"time": times, "x": places[:, 0], "y": places[:, 1]})))


def compared(record, allowed):
    """(N, N) what each pair adds to the comparison of the two windows. The row's event is the later one."""
    lags = record.ticks[:, None] - record.ticks
    allowed = np.tril(allowed, -1)
    first, second = allowed & (lags < EDGES[1]), allowed & (lags > EDGES[1]) & (lags < EDGES[2])
    return first - second * first.sum() / second.sum()


@pytest.mark.parametrize("share", [1.0, 0.6])
def test_the_overlap_is_that_of_the_listed_pairs(share):
    rng = np.random.default_rng(0)
    record = record_of(300, rng)
    later, earlier = rng.random((2, len(record))) < share
    pairs = compared(record, np.outer(later, earlier))
    dense = np.square((pairs + pairs.T).sum(axis=1)).sum() / np.square(pairs).sum() - 2
    assert Bursts.of(record, EDGES, later, earlier).overlap(FIRST, SECOND) == pytest.approx(dense)


@pytest.mark.parametrize(("burst", "least", "most"), [(0, 1, 1.05), (400, 1.15, 2)])
def test_the_variance_is_that_over_permutations(burst, least, most):
    rng = np.random.default_rng(1)
    record = record_of(burst, rng)
    grid, every = Grid.of(record, 0.5), np.ones(len(record), dtype=bool)
    weights = grid.weights
    close = (grid.around[grid.cells][:, :, None] == grid.cells).any(axis=1) * np.outer(weights, weights)
    pairs = compared(record, np.outer(every, every))
    rows, columns = pairs.nonzero()
    orders = (rng.permutation(len(record)) for _ in range(1500))
    sums = [pairs[rows, columns] @ close[order[rows], order[columns]] for order in orders]
    independent = np.square(pairs).sum() * close[np.tril_indices(len(record), -1)].var()
    factor = 1 + grid.unevenness * Bursts.of(record, EDGES, every).overlap(FIRST, SECOND)
    assert least <= factor <= most
    assert factor == pytest.approx(np.var(sums) / independent, rel=0.08)
