import numpy as np
import pytest
from scipy import stats

from kstpp.data.events import EventSequence
from kstpp.simulation.cascade import leap
from kstpp.simulation.dominating import COLUMNS, DominatingProcess
from kstpp.simulation.processes import Syn1
from kstpp.simulation.thinning import simulate, thin


class Refractory(Syn1):
    """Each event silences the whole region for 0.1."""

    reach = 0.1

    def kernel(self, lags, marks):
        return np.where(lags[:, 0] < 0.1, -100.0, 0.0)


def test_inhibition_that_wears_off_gives_the_renewal_process():
    history = EventSequence(np.array([[0.0, 0.0, 0.0]]), 0.0, 0.0)
    runs = thin(Refractory(), history, 0.0, 8.0, 200, np.random.default_rng(0), 1000)
    times = np.array([runs.points[runs.owner == run, 0][:10] for run in range(200)])
    waits = np.diff(times, prepend=0.0) - 0.1
    assert waits.min() > 0
    assert stats.kstest(8 * waits.ravel(), "expon").pvalue > 0.01


def test_continuations_have_the_rate_that_the_history_implies():
    """A burst excites, then inhibits so strongly that the intensity is clipped."""
    process, burst = Syn1(), np.column_stack([np.linspace(0, 0.3, 25), np.zeros((25, 2))])
    runs = thin(process, EventSequence(burst, 0.0, 0.8), 0.8, 2.5, 120, np.random.default_rng(0), 1000)
    continued = [EventSequence(np.vstack([burst, runs.points[runs.owner == run]]), 0.8, 2.5) for run in range(120)]
    expected = sum(process.compensators(part)[0].sum() for part in continued)
    assert len(runs.points) == pytest.approx(expected, abs=3 * expected**0.5)
    assert min(process.intensity(part, part.points[25:]).min() for part in continued) > 0


def test_the_cap_stops_and_flags_a_simulation():
    runs = thin(Syn1(), EventSequence(np.empty((0, 3)), 0, 0), 0.0, 2.0, 100, np.random.default_rng(0), 20)
    assert runs.counts.max() == 20
    assert 0 < runs.capped.sum() < 100
    assert (runs.counts[runs.capped] == 20).all()


class Patchy(Syn1):
    """An event has a short dead time around it, and strongly excites after that."""

    reach = 3.0

    def in_time(self, lags):
        return np.where(lags < 0.1, -1.5, 2.2) * np.exp(-2 * lags)

    def draw_lags(self, parents, copies, rng):
        parent, lags = super().draw_lags(parents, 3 * copies, rng)
        kept = rng.random(len(parent)) < 2.2 / 3
        return parent[kept], lags[kept]


def after_a_burst(process, leaps, strength=1.0, times=1):
    rng = np.random.default_rng(0)
    points = np.column_stack([np.sort(rng.uniform(-0.5, 0, 150)), rng.normal(0, 0.2, (150, 2))])
    burst = EventSequence(points.repeat(times, axis=0), -1.0, 0.0)
    process = DominatingProcess(
        process, burst.select(slice(0)), 40, 0.0, 2.0, 5000, rng, under_way=(burst, np.full(40, strength))
    )
    return simulate(process, leaps)


def test_leaps_through_a_burst_agree_with_exact_thinning():
    exact, quick = (after_a_burst(Patchy(), leaps) for leaps in (False, True))
    assert quick.leapt.all() and not exact.leapt.any()
    assert quick.counts.mean() == pytest.approx(exact.counts.mean(), rel=0.08)
    assert np.median(quick.points[:, 0]) == pytest.approx(np.median(exact.points[:, 0]), abs=0.08)


def test_leaps_stop_a_simulation_whose_candidates_run_away_while_few_are_kept():
    rng, history = np.random.default_rng(0), EventSequence(np.empty((0, 3)), 0, 0)
    process = DominatingProcess(Syn1(), history, 2, 0.0, 1.0, 50, rng)
    owners = np.repeat([0, 1], [2 * process.most_waiting, 100])
    points = np.column_stack([rng.random(len(owners)), np.zeros((len(owners), 2))])
    leap(process, (owners[:0], np.empty((0, COLUMNS))), (owners, points), 0.01)
    assert process.horizons[0] == pytest.approx(np.sort(points[owners == 0, 0])[16])


def test_leaps_follow_the_events_kept_and_not_the_candidates_lost(monkeypatch):
    rng, history, leaps = np.random.default_rng(0), EventSequence(np.empty((0, 3)), 0, 0), []
    monkeypatch.setattr("kstpp.simulation.cascade._Cascade.share_since", lambda _, times: leaps.append(times))
    process = DominatingProcess(Syn1(), history, 1, 0.0, 1.0, 10_000, rng)
    owners, points = np.zeros(100_000, dtype=np.int64), np.outer(rng.random(100_000), [1, 0, 0])
    kept = leap(process, (owners[:0], np.empty((0, COLUMNS))), (owners, points), 0.004)[0]
    assert len(kept) == pytest.approx(400, abs=60)
    assert 5 < len(leaps) < 25


def test_a_strength_of_two_is_every_event_twice():
    doubled, twice = after_a_burst(Syn1(), False, strength=2.0), after_a_burst(Syn1(), False, times=2)
    assert doubled.counts.mean() == pytest.approx(twice.counts.mean(), rel=0.08)
    assert doubled.counts.mean() > 1.4 * after_a_burst(Syn1(), False).counts.mean()


def test_a_process_without_bursts_is_thinned_exactly():
    process = DominatingProcess(
        Refractory(), EventSequence(np.empty((0, 3)), 0, 0), 3, 0.0, 40.0, 5000, np.random.default_rng(0)
    )
    runs = simulate(process)
    assert not runs.leapt.any() and np.diff(runs.points[runs.owner == 0, 0]).min() > 0.1
