import numpy as np
import pytest
from scipy import stats

from kstpp.data.events import EventSequence
from kstpp.simulation import sweeps
from kstpp.simulation.dominating import DominatingProcess
from kstpp.simulation.offspring import ExpectedOffspring
from kstpp.simulation.processes import Syn1


class Refractory(Syn1):
    """Each event silences the whole region for 0.1."""

    reach = 0.1

    def kernel(self, lags, marks):
        return np.where(lags[:, 0] < 0.1, -100.0, 0.0)


def swept(model, history, end, copies):
    process = DominatingProcess(model, history, copies, history.end, end, 10_000, np.random.default_rng(0))
    process.expected_offspring = ExpectedOffspring(model, None, end)
    owners, events = sweeps.sweep(process, process.first_candidates())
    return [events[owners == run, :3] for run in range(copies)]


def test_each_fate_that_hangs_on_the_last_gives_the_renewal_process():
    runs = swept(Refractory(), EventSequence(np.zeros((1, 3)), 0.0, 0.0), 8.0, 200)
    waits = np.diff([run[:10, 0] for run in runs], prepend=0.0) - 0.1
    assert waits.min() > 0
    assert stats.kstest(8 * waits.ravel(), "expon").pvalue > 0.01


class Brief(Syn1):
    """A short dead time, then an excitation: many candidates with offspring of their own are rejected."""

    reach = 3.0

    def in_time(self, lags):
        return np.where(lags < 0.1, -2.0, 0.5) * np.exp(-2 * lags)

    def draw_lags(self, parents, copies, rng):
        parent, lags = super().draw_lags(parents, copies, rng)
        kept = rng.random(len(parent)) < 0.5
        return parent[kept], lags[kept]


def test_counts_match_the_integral_of_the_intensity_that_they_imply():
    process = Brief()
    runs = swept(process, EventSequence(np.empty((0, 3)), 0.0, 0.0), 3.0, 150)
    expected = sum(process.compensators(EventSequence(run, 0.0, 3.0))[0].sum() for run in runs)
    assert sum(map(len, runs)) == pytest.approx(expected, abs=3 * expected**0.5)
