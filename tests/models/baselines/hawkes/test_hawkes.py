"""STHP and ETAS against their formulas, written out directly, and on data drawn from known parameters."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
import torch
from scipy import integrate, stats

import kstpp
from kstpp.data.domain import Domain, MarkSummary
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.integration.gauss import region_rule
from kstpp.models.baselines.etas import ETAS
from kstpp.models.baselines.hawkes.pairs import Sources, draw_parents
from kstpp.models.baselines.hawkes.smoothing import Cells, smooth_background
from kstpp.models.baselines.sthp import STHP
from kstpp.simulation.thinning import thin

BOX = Region(0, 4, 0, 3)
HOLED = Region.from_polygon(shapely.box(0, 0, 4, 3) - shapely.Point(2, 1.5).buffer(0.8, 4))
MAGNITUDE = MarkSummary("mag", 2.4, 0.4, (2.0, 2.3, 5.0))
VALUES = {
    STHP: {"background": 0.5, "offspring": 0.6, "lifetime": 2.0, "sigma": 0.04},
    ETAS: {"background": 0.5, "offspring": 0.5, "productivity": 0.4, "c": 0.05, "p": 1.1, "tau": 50.0}
    | {"range": 0.03, "gamma": 0.3, "rho": 0.8},
}
both = pytest.mark.parametrize("kind", [STHP, ETAS])


def known(kind, region=BOX):
    model = kind(kind.settings_class(), Domain(region, Frame(), 1.0, 1000.0, MAGNITUDE if kind.uses_marks else None))
    model.raw.data = model.tensor([model.ranges[name].raw(value) for name, value in VALUES[kind].items()])
    return model.eval()


@cache
def sample(kind, region=BOX, length=150.0, copies=1):
    draw = (lambda count, rng: 2 + rng.exponential(0.4, count).clip(0, 3)) if kind.uses_marks else None
    empty, rng = EventSequence(np.empty((0, 3)), 0.0, 0.0), np.random.default_rng(1)
    runs = thin(known(kind, region), empty, 0.0, length, copies, rng, 10_000, draw)
    parts = [runs.select(runs.owner == run) for run in range(copies)]
    sequences = tuple(EventSequence(part.points, 0.0, length, part.marks) for part in parts)
    return Events(sequences, region, mark="mag" if draw else None)


def omori(lag):
    return np.exp(-lag / 50) * (lag + 0.05) ** -1.1


def direct_kernel(kind, dt, dx, dy, marks):
    if kind is STHP:
        return 0.3 * np.exp(-dt / 2) * stats.norm.pdf(dx, 0, 0.2) * stats.norm.pdf(dy, 0, 0.2)
    d, total = 0.15**2 * np.exp(0.75 * (marks - 2.4)), integrate.quad(omori, 0, 2000, points=[0.1, 1, 10, 100])[0]
    return 0.5 * np.exp(marks - 2.4) * omori(dt) / total * 0.8 * d**0.8 / np.pi * (dx**2 + dy**2 + d) ** -1.8


def on_grid(model, sequence, time):
    rule = region_rule(model.domain.region, 160, 120)
    points = np.column_stack([np.full(len(rule.weights), time), rule.locations])
    return rule.locations, model.intensity(sequence, points) * rule.weights


@both
def test_intensity_is_the_formula_on_a_grid_and_off_it(kind):
    model, sequence = known(kind), sample(kind)[0]
    axes = [0, 3, sequence.times[40], 149], np.linspace(0, 4, 5), np.linspace(0, 3, 4)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)
    lags = grid[:, None] - sequence.points
    terms = direct_kernel(kind, abs(lags[..., 0]), lags[..., 1], lags[..., 2], sequence.marks)
    direct = 0.5 / 12 + (terms * (lags[..., 0] > 0)).sum(axis=1)
    shuffle = np.random.default_rng(0).permutation(len(grid))
    np.testing.assert_allclose(model.intensity(sequence, grid), direct, rtol=2e-4)
    np.testing.assert_allclose(model.intensity(sequence, grid[shuffle]), direct[shuffle], rtol=2e-4)


@both
@pytest.mark.parametrize("region", [BOX, HOLED])
def test_rate_and_predicted_place_match_a_fine_grid(kind, region):
    model, sequence = known(kind, region), sample(kind, region)[0]
    for seen in (1, 30, 80):
        history = sequence.select(slice(seen))
        time, *place = model.predict_next(history)
        locations, masses = on_grid(model, history, time)
        assert model.rate(history, [time])[0] == pytest.approx(masses.sum(), rel=1e-3)
        np.testing.assert_allclose(place, masses @ locations / masses.sum(), atol=0.03)


@both
def test_compensators_integrate_the_rate(kind):
    model, sequence = known(kind), sample(kind)[0].window(100.0, 110.0)
    edges = np.concatenate([[100], sequence.times[sequence.first :], [110]])
    times = edges[:-1, None] + np.diff(edges)[:, None] * np.geomspace(1e-7, 1 - 1e-9, 301)
    numerical = integrate.simpson(model.rate(sequence, times.ravel()).reshape(times.shape), x=times)
    np.testing.assert_allclose(model.compensators(sequence)[0], numerical, rtol=1e-5)


@both
def test_the_loss_on_drawn_pairs_has_the_value_and_gradient_of_the_likelihood(kind):
    model, events = known(kind, HOLED), sample(kind, HOLED)
    events, rng = events.with_sequences([events[0].window(20.0, 150.0)]), np.random.default_rng(0)

    def exact(shift):
        moved = known(kind, HOLED)
        moved.raw.data += shift
        return -kstpp.score(moved, events, predictions=False)["log_likelihood"]

    loss = sum(model.loss(batch, rng) for batch in model.batches(events, rng)) / events.count
    loss.backward()
    steps = 1e-4 * torch.eye(len(model.raw), dtype=torch.float64)
    assert loss.item() == pytest.approx(exact(0), abs=1e-5)
    np.testing.assert_allclose(model.raw.grad, [(exact(step) - exact(-step)) / 2e-4 for step in steps], atol=3e-3)


def test_a_thinned_old_history_stands_for_the_whole():
    model, sequence = known(ETAS), sample(ETAS, length=1500.0)[0]
    model.raw.data[[4, 5]] = model.tensor([model.ranges["p"].raw(0.3), model.ranges["tau"].raw(1e4)])
    with torch.no_grad():
        sources = Sources(sequence, model.triggering(), model.tensor)
        whole, thinned = (draw_parents(sources, 8, depth).total for depth in (10_000, 128))
    assert not np.allclose(whole, thinned)
    assert thinned.sum() == pytest.approx(whole.sum(), rel=0.03)


@both
def test_simulations_pass_time_rescaling(kind):
    model, events = known(kind, HOLED), sample(kind, HOLED, 400.0, 8)
    assert stats.kstest(np.concatenate([model.terms(part).compensator for part in events]), "expon").pvalue > 0.01


@both
def test_the_fit_converges_to_the_kernel_that_made_the_data(kind):
    truth, events = known(kind, HOLED), sample(kind, HOLED, 400.0, 8)
    model = kstpp.fit(events, model=kind.name, progress=False)
    fitted, true = (kstpp.score(one, events, predictions=False)["log_likelihood"] for one in (model, truth))
    lags = [[0.1, 0, 0], [0.5, 0.1, 0.1], [2, 0, 0.25]]
    assert model.record["converged"]
    assert true < fitted < true + 0.01
    np.testing.assert_allclose(model.influence(lags, 2.6), truth.influence(lags, 2.6), rtol=0.2)


@both
def test_units_change_the_likelihood_by_the_jacobian_alone(kind):
    events = sample(kind)
    points = events[0].points * [86400, 1000, 1000] + [1.7e9, 5e5, 0]
    moved = replace(events[0], points=points, start=1.7e9, end=1.7e9 + 150 * 86400)
    other = replace(events, sequences=(moved,), region=Region(5e5, 5e5 + 4000, 0, 3000))
    scores = [kstpp.score(kstpp.fit(data, model=kind.name, progress=False), data) for data in (events, other)]
    assert scores[1]["log_likelihood"] + np.log(86400e6) == pytest.approx(scores[0]["log_likelihood"], abs=1e-3)
    assert scores[1]["distance"] / 1000 == pytest.approx(scores[0]["distance"], rel=1e-2)


@both
def test_repeated_addresses_make_no_spike(kind):
    events = sample(kind)
    points = np.column_stack([events[0].times, events[0].locations.round(0)])
    rounded = replace(events, sequences=(replace(events[0], points=points),), resolution=(0.0, 1.0))
    model = kstpp.fit(rounded, model=kind.name, progress=False)
    assert kstpp.score(model, rounded, predictions=False)["spatial_log_likelihood"] < 0


@both
def test_one_event_and_empty_sequences_fit(kind):
    parts = EventSequence(np.array([[1.0, 1.0, 1.0]]), 0.0, 5.0), EventSequence(np.empty((0, 3)), 0.0, 5.0)
    extra = {"background": "smoothed"} if kind is ETAS else {}
    model = kstpp.fit(Events(parts, BOX), model=kind.name, progress=False, **extra)
    assert model.rate([], [1.0])[0] == pytest.approx(0.1, rel=0.05)


def test_the_smoothed_background_finds_a_fault_and_survives_saving(tmp_path):
    def catalog(seed):
        rng = np.random.default_rng(seed)
        places = np.column_stack([rng.uniform(0, 4, 500), rng.normal(0.35, 0.05, 500)])
        return Events((EventSequence(np.column_stack([np.sort(rng.uniform(0, 99, 500)), places]), 0.0, 99.0),), HOLED)

    kstpp.fit(catalog(0), model="etas", background="smoothed", progress=False).save(tmp_path)
    model, best = kstpp.load(tmp_path), -np.log(4) - stats.norm(0, 0.05).entropy()
    assert kstpp.score(model, catalog(1))["spatial_log_likelihood"] > best - 0.2
    places = HOLED.sample(200_000, np.random.default_rng(0))
    assert model.background(places).mean() * HOLED.area == pytest.approx(model.rate([], [1.0])[0], rel=0.02)
    drawn = model.draw_background(0, 100, 1, np.random.default_rng(0))
    assert HOLED.contains(drawn[:, 1:]).all() and np.median(drawn[:, 2]) == pytest.approx(0.35, abs=0.02)


def test_smoothing_does_not_mistake_passing_clusters_for_background():
    rng = np.random.default_rng(0)
    places = BOX.sample(240, rng).repeat(5, axis=0)
    _, held_out = smooth_background(Cells(BOX, 96), places, np.zeros(len(places)), 1.0, 0.0)
    assert np.log(held_out * BOX.area).mean() == pytest.approx(0, abs=0.05)
