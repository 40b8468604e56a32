"""One small file of three types, and one fit to it. A triggers A and B; the marks do nothing."""

from functools import partial

import numpy as np
import pytest

import kstpp
from benchmarks.typed_worlds import DAYS, SIDE, draw_world


@pytest.fixture(scope="session")
def world():
    return draw_world(np.array([[0.3, 0.4, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]), 900, 0)


@pytest.fixture(scope="session")
def read():
    return lambda table, **options: kstpp.read_events(table, DAYS, (0, SIDE, 0, SIDE), **options)


@pytest.fixture(scope="session")
def table(world):
    rng, count = np.random.default_rng(0), len(world.table)
    return world.table.assign(age=rng.uniform(0, 80, count), sex=rng.choice(["f", "m"], count))


@pytest.fixture(scope="session")
def events(read, table):
    return read(table, type="kind", mark="sex")


@pytest.fixture(scope="session")
def fit():
    return partial(kstpp.fit, progress=False, epochs=2, samples=4)


@pytest.fixture(scope="session")
def model(fit, events):
    return fit(events)
