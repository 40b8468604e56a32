from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import kstpp
from kstpp.data.detection import Detection, recorded_share
from kstpp.data.events import EventSequence
from kstpp.errors import KstppError
from kstpp.evaluation.scores import accurate_terms
from kstpp.models.kstpp import draws
from kstpp.simulation import dominating
from kstpp.simulation.forecast import forecast
from kstpp.simulation.offspring import ExpectedOffspring
from kstpp.simulation.recording import Recording
from kstpp.simulation.thinning import simulate

LAW = (3.5, 0.05, 2.0, 1.1, 1e-3)
MAIN = [10.0, 2.0, 1.5, 6.0]


@pytest.fixture
def models(catalog):
    """KSTPP at its starting point, with and without detection."""
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.sort(rng.uniform(0, 10, 300)), rng.random((300, 2)) * [4, 3]])
    events = catalog(np.column_stack([rows, 2 + rng.exponential(0.43, 300)]), 10.0)
    options = {"epochs": 0, "progress": False, "trend": False, "drift": False, "max_lag": 1.0, "lag_scale": 0.01}
    return [kstpp.fit(events, family="softplus", detection=each, **options) for each in (LAW, False)]


def test_each_simulation_hears_the_history_and_its_own_events_only(catalog):
    law, history = Detection(*LAW), catalog([MAIN], 10.1)[0]
    recording = Recording(law, history, 11.0)
    recording.add(np.array([0, 0, 2]), np.array([10.5, 10.2, 10.9]), np.array([7.0, 3.0, 8.0]))
    times = np.linspace(10.1, 10.999, 50)
    for owner, own in enumerate([[(10.5, 7.0)], [], [(10.9, 8.0)], []]):
        wanted = law.incompleteness(times, *np.transpose([(10.0, 6.0), *own]))
        np.testing.assert_allclose(recording.incompleteness(np.full(50, owner), times), wanted, rtol=1e-3)


def test_candidates_are_made_at_little_more_than_the_share_that_is_recorded(catalog):
    law, history = Detection(*LAW), catalog([MAIN], 10.0001)[0]
    starts, ends, bounds = np.transpose(Recording(law, history, 12.0).stretches)
    assert starts[0] == history.end and (starts[1:] == ends[:-1]).all() and bounds[0] < 0.01
    times = history.end + np.geomspace(1e-7, 1.99, 300)
    kept = (
        recorded_share(law.incompleteness(times, history.times, history.marks)) / bounds[np.searchsorted(ends, times)]
    )
    assert kept.min() > 0.15 and kept.max() < 1.001


def test_many_great_events_are_not_refused_as_too_fertile_together(models, catalog, monkeypatch):
    model, rng, history = models[1], np.random.default_rng(0), catalog([MAIN], 10.0)[0].select(slice(0))
    expected_offspring, count = ExpectedOffspring(model, (2.0, 6.0), 2.0), 2000
    events = np.tile([*MAIN, 20.0, 0.0, 1.0], (count, 1))
    monkeypatch.setattr(draws, "_MOST_CANDIDATES", count * 20 * expected_offspring.total(events[:1, 3]).item() / 2)
    monkeypatch.setattr(dominating, "_PARENTS_A_BLOCK", count)
    monkeypatch.setattr(dominating, "_OFFSPRING_A_PARENT", draws._MOST_CANDIDATES / count / 50)
    simulation = dominating.DominatingProcess(
        model, history, count, 10.0, 12.0, 10**6, rng, expected_offspring=expected_offspring
    )
    assert len(simulation.offspring(np.arange(count), events)[0])
    with pytest.raises(KstppError, match="too many to draw"):
        replace(simulation, expected_offspring=None).offspring(np.arange(count), events)


def test_the_intensity_and_its_integral_are_those_of_recorded_events(models, catalog, tmp_path):
    models[0].save(tmp_path / "model")
    sifted, plain, history = kstpp.load(tmp_path / "model"), models[1], catalog([MAIN], 12.0)[0]
    plain.domain, times = sifted.domain, 10 + np.geomspace(1e-3, 1.9, 9)
    share, points = recorded_share(Detection(*LAW).incompleteness(times, history.times, history.marks)), np.ones((9, 3))
    points[:, 0] = times
    assert share[0] < 0.01 and share[-1] > 0.4
    np.testing.assert_allclose(sifted.intensity(history, points), plain.intensity(history, points) * share, rtol=0.02)
    np.testing.assert_allclose(sifted.rate(history, times), plain.rate(history, times) * share, rtol=0.02)


def test_simulations_follow_the_model_that_is_scored(models, catalog):
    """Rescaled waits are exponential, and magnitudes are as likely as their chances say."""
    model, events = models[0], catalog([MAIN], 10.01)
    model.drawn = lambda rng: model
    result = forecast(model, events, duration=2, simulations=40, fixed_productivity=True)
    runs = result.simulations
    sequences = [
        EventSequence(np.vstack([MAIN[:3], runs.points[own]]), 10.01, 12.01, np.append(MAIN[3], runs.marks[own]))
        for own in runs.owner == np.arange(40)[:, None]
    ]
    terms = accurate_terms(model, events.with_sequences(sequences))[0]
    expected = sum(part.compensator.sum() - part.tail for part in terms)
    assert len(runs.owner) > 300 and abs(len(runs.owner) - expected) < 3 * expected**0.5
    assert stats.kstest(np.concatenate([part.compensator[:8] for part in terms]), "expon").pvalue > 0.01
    table = result.magnitudes([3.0]).set_index("magnitude")
    assert table.expected[3.0] == pytest.approx((runs.marks >= 3).sum() / 40, rel=0.15)
    assert (runs.marks >= 3).mean() > 0.15


def test_detection_needs_magnitudes(catalog):
    with pytest.raises(KstppError, match="needs magnitudes"):
        kstpp.fit(kstpp.read_events(np.random.default_rng(0).random((50, 3))), detection=True, progress=False)


def test_influence_keeps_growing_past_the_largest_mark_of_training(models):
    model, lag = models[1], np.array([[0.01, 0.0, 0.0]])
    model.parts.influence.marks.slopes.detach().add_(model.tensor([2.0, 0.0]))
    low, high = (model.domain.mark.quantiles[index] for index in (0, -1))
    marks = high + (high - low) * np.array([-0.5, 0.0, 0.5, 1.0])
    growth = np.diff(np.log([model.influence(lag, mark)[0] for mark in marks]))
    np.testing.assert_allclose(growth, 3.0, rtol=0.03)


@pytest.mark.parametrize("local_density", [False, True])
def test_each_simulated_event_meets_all_that_came_before_it(catalog, monkeypatch, local_density):
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.sort(rng.uniform(0, 10, 100)), rng.random((100, 2)) * [4, 3]])
    events = catalog(np.column_stack([rows, 2 + rng.exponential(0.43, 100)]), 10.0)
    settings = {"family": "additive", "local_density": local_density, "detection": False if local_density else LAW}
    model = kstpp.fit(events, epochs=0, progress=False, max_lag=1.0, lag_scale=0.01, **settings)
    latest, make = np.zeros(50), dominating.DominatingProcess.events_at

    def in_order(process, owners, points):
        assert len(set(owners)) == len(owners) and (points[:, 0] >= latest[owners]).all()
        latest[owners] = points[:, 0]
        return make(process, owners, points)

    monkeypatch.setattr(dominating.DominatingProcess, "events_at", in_order)
    recording = None if local_density else Recording(model.detection, events[0], 11.0)
    process = dominating.DominatingProcess(model, events[0], 50, 10.0, 11.0, 1000, rng, recording=recording)
    runs = simulate(process)
    assert runs.counts.mean() > 5 and not runs.leapt.any()
