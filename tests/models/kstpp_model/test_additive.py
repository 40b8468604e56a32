"""The kernel that only excites: its sums, integrals and draws, each against a slow and plain form."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import kstpp
from kstpp.data.splits import hold_out
from kstpp.evaluation.scores import terms_of
from kstpp.gp.laplace import Curvature
from kstpp.integration.gauss import gauss_legendre
from kstpp.models.kstpp.background.term import spots_of
from kstpp.models.kstpp.objective import log_likelihood
from kstpp.models.kstpp.objective.additive import AdditiveLikelihood
from kstpp.models.kstpp.posterior.laplace import Posterior
from kstpp.models.kstpp.quadrature.additive import Additive, Links
from kstpp.models.kstpp.triggering.local_density import LEVELS

ADDITIVE = {"additive": True, "lag_scale": 0.1, "offset_scale": 0.1, "max_lag": 6.0}
ADDITIVE |= {"wide_lag": 1.0, "core_radius": 0.6, "trend": False, "drift": False, "local_density": True}


@pytest.fixture(params=[False, (0.7, 0.2, 2.0, 1.2, 0.05)], ids=["complete", "missing"])
def case(clusters, untrained, request):
    events = replace(clusters(sequences=1, marks=True, branching=0.25), mark="mag")
    events = events.with_sequences([events[0].window(5.0, 12.0)])
    model = untrained(events, detection=request.param, **ADDITIVE)
    with torch.no_grad():
        for gp in model.parts.influence.local_density.gps:
            gp.whitened.normal_(0, 0.6, generator=torch.Generator().manual_seed(0))
        yield model, events[0]


def test_the_pair_loop_sums_each_events_own_kernel(case):
    (model, sequence), rng = case, np.random.default_rng(0)
    points, local_density = rng.uniform([5, 0, -1], [12, 4, 2], (60, 3)), model.local_density_of(sequence)
    plain, usual = [], []
    for point, seen in zip(points, sequence.seen_before(points[:, 0]), strict=True):
        pairs = point - sequence.points[:seen], sequence.marks[:seen]
        plain.append(model.with_densities(local_density[:seen]).kernel(*pairs).sum())
        usual.append(model.kernel(*pairs).sum())
    summed = model.summed_influence(sequence, points, sequence.seen_before(points[:, 0]))
    np.testing.assert_allclose(summed, plain, rtol=1e-3)
    assert np.abs(np.log(plain) - np.log(usual)).mean() > 0.1


def test_local_density_depends_on_earlier_events_only(case):
    model, sequence = case
    whole, rows = model.local_density_of(sequence), np.arange(10)
    assert len(set(whole)) > len(whole) / 2
    np.testing.assert_array_equal(model.local_density_of(sequence.select(slice(20))), whole[:20])
    np.testing.assert_array_equal(
        model.local_density(sequence.points[-10:], rows, 0 * rows, sequence.points[:-10]), whole[-10:] % LEVELS**3
    )


def test_the_objective_and_the_score_are_the_likelihood(case):
    model, sequence = case
    grid = (np.stack(np.meshgrid(np.arange(80), np.arange(60)), axis=-1).reshape(-1, 2) + 0.5) / 20 + [0, -1]
    edges = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
    times, weights = (part.ravel() for part in gauss_legendre(edges[:-1], edges[1:], 6))
    points = np.column_stack([np.repeat(times, len(grid)), np.tile(grid, (len(times), 1))])
    integral = weights @ model.intensity(sequence, points).reshape(len(times), -1).sum(axis=1) / 400
    exact = integral - np.log(model.intensity(sequence, sequence.points[sequence.first :])).sum()
    likelihood = AdditiveLikelihood(
        model.parts, model.integrator, model._line(sequence), 1000, np.random.default_rng(0)
    )
    loss = -log_likelihood(likelihood.evaluate())
    scored = sequence.points[sequence.first :]
    spots = spots_of(model._line(sequence), scored[:, 0], scored[:, 1:], sequence.seen_before(scored[:, 0]))
    constant = np.log(model.parts.unit * model.integrator.detected(spots)).sum()
    assert float(loss) - constant == pytest.approx(exact, abs=0.005 * integral)
    terms = model.terms(sequence, effort=16)
    assert -(terms.temporal.sum() + terms.spatial.sum() + terms.tail) == pytest.approx(exact, abs=0.005 * integral)


def test_offspring_follow_the_kernel_of_their_parents_local_density(case):
    (model, sequence), rng = case, np.random.default_rng(0)
    lags, mark = rng.uniform([0.5, -1, -1], [2, 1, 1], (100_000, 3)), np.array([1.5])
    for code in np.sort(model.local_density_of(sequence))[[1, -1]]:
        values = model.with_densities(np.full(len(lags), code)).kernel(lags, mark.repeat(len(lags)))
        copies = round(6000 / (6 * values.mean()))
        drawn = model.with_densities(np.array([code])).draw_offspring(
            np.array([0.5]), np.array([2.0]), mark, copies, rng
        )[1]
        drawn = drawn[(np.abs(drawn[:, 1:]) < 1).all(axis=1)]
        assert len(drawn) == pytest.approx(copies * 6 * values.mean(), rel=0.06)
        np.testing.assert_allclose(drawn.mean(axis=0), values @ lags / values.sum(), atol=0.03)


def test_an_event_of_an_incomplete_period_stands_for_missed_ones_unless_it_is_large(case):
    model, lag = case[0], np.array([[0.1, 0.0, 0.0]])
    model.parts.influence.local_density.gps[-1].whitened.zero_()

    def weight(mark, incompleteness):
        marks = np.array([mark])
        calm, sifted = (np.array([0]) + model.missed(marks, np.array([each])) for each in (0.0, incompleteness))
        return (model.with_densities(sifted).kernel(lag, marks) / model.with_densities(calm).kernel(lag, marks)).item()

    # Under an incompleteness of 20, a share log(21) / 20 is recorded.
    assert weight(0.0, 20.0) == pytest.approx(20 / np.log(21) if model.detection else 1, rel=0.1)
    assert weight(8.0, 20.0) == pytest.approx(1)
    code = np.array([0]) + model.missed(np.zeros(1), np.array([20.0]))
    assert model.stands_for(code).item() == pytest.approx(weight(0.0, 20.0))


def test_after_training_the_strength_follows_earlier_events_only(clusters, untrained):
    events = replace(clusters(sequences=1, marks=True, branching=0.25), mark="mag")
    model, rng = untrained(events, spread=0.1, detection=False, **ADDITIVE | {"trend": True}), np.random.default_rng(0)
    burst = np.column_stack([np.sort(rng.uniform(12, 12.1, 40)), rng.normal([2, 0.5], 0.1, (40, 2))])
    points, marks = np.vstack([events[0].points, burst]), np.append(events[0].marks, np.zeros(40))
    whole, count = replace(events[0], points=points, marks=marks, end=13.0), len(events[0])
    strengths, fewer = (
        model.integrator.strengths(model._line(part), np.arange(len(part) + 1))
        for part in (whole, whole.select(slice(-10)))
    )
    assert (strengths[:count] == 1).all() and strengths[-1] > 2
    np.testing.assert_allclose(fewer, strengths[:-10], rtol=1e-5)
    grid = (np.stack(np.meshgrid(np.arange(160), np.arange(120)), axis=-1).reshape(-1, 2) + 0.5) / 40 + [0, -1]
    integral = model.intensity(whole, np.column_stack([np.full(len(grid), 12.2), grid])).sum() / 1600
    assert model.rate(whole, [12.2])[0] == pytest.approx(integral, rel=0.05)


def test_a_forecast_before_the_first_aftershocks_follows_earlier_sequences(clusters, untrained):
    events = replace(clusters(sequences=1, marks=True, branching=0.25), mark="mag")
    model = untrained(events, spread=0.0, detection=(0.7, 0.005, 2.0, 1.2, 0.0001), **ADDITIVE)
    rng, now = np.random.default_rng(0), 100.0

    def forecast(hindcasts, aftershocks, delay=1e-4):
        rows = [np.column_stack([events[0].points, events[0].marks])]
        for time in 20.0 + 10 * np.arange(hindcasts):
            later = rng.uniform([time + 0.01, 1.8, 0.3, 0.5], [time + 0.5, 2.2, 0.7, 0.7], (aftershocks, 4))
            rows += [[[time, 2.0, 0.5, 3.0]], later[np.argsort(later[:, 0])]]
        rows = np.vstack([*rows, [now, 2.0, 0.5, 3.0]])
        catalog = events.with_sequences([replace(events[0], points=rows[:, :3], marks=rows[:, 3], end=120.0)])
        return kstpp.forecast(model, catalog, start=now + delay, duration=0.5, simulations=20, max_events=500)

    def early(result):
        return " ".join(notice for notice in result.notices if "few aftershocks" in notice)

    barren, fertile = forecast(4, 0), forecast(4, 60)
    assert "is multiplied by" in early(fertile) and "too low" in early(fertile)
    assert np.median(fertile.ensemble.sequence.ahead) > 4 * np.median(barren.ensemble.sequence.ahead)
    assert fertile.simulations.counts.mean() > barren.simulations.counts.mean()
    assert "under three" in early(forecast(0, 0))
    assert not early(forecast(4, 60, delay=5.0))


def test_a_draw_with_coefficients_held_is_the_conditional_one():
    rng, posterior = np.random.default_rng(0), Posterior()
    matrix = torch.tensor([[4.0, 3.0, 1.0], [3.0, 9.0, 2.0], [1.0, 2.0, 2.0]], dtype=torch.float64)
    posterior.keep(Curvature(torch.tensor([0, 1, 3]), matrix, torch.tensor([4.0, 9.0, 0.0, 2.0])))
    draws = np.array([posterior.deviation(rng, [], torch.tensor([True, False, True, True])) for _ in range(2000)])
    assert not draws[:, 1:3].any()
    np.testing.assert_allclose(np.cov(draws[:, ::3].T), np.linalg.inv([[5, 1], [1, 3]]), atol=0.025)


def test_a_fit_with_detection_can_be_explained_and_updated(clusters):
    events = replace(clusters(sequences=1, marks=True, branching=0.25), mark="mag")
    early = hold_out(events, 0.4)[0]
    model = kstpp.fit(early, detection=(0.7, 0.2, 2.0, 1.2, 0.05), epochs=1, progress=False, **ADDITIVE)
    assert np.isfinite(kstpp.explain(model, events).gain["no_influence"].estimate)
    assert kstpp.update(model, events).record["events"] == events.count


def test_a_pass_is_cut_short_where_it_raises_the_kernel_beyond_its_nodes(clusters, monkeypatch):
    draw, restrain, oversteps = Additive.offspring_links, AdditiveLikelihood.restrain, []

    def with_a_blind_spot(*arguments):
        links = draw(*arguments)
        seen = links.lags[:, 0] < links.lags[:, 0].quantile(0.3)
        return Links(links.lags[seen], links.levels[seen], links.entries[:, seen], links.weights[seen])

    def noted(likelihood, *arguments):
        before = likelihood._offspring.overstep()
        restrain(likelihood, *arguments)
        oversteps.append((before, likelihood._offspring.overstep()))

    monkeypatch.setattr(Additive, "offspring_links", with_a_blind_spot)
    monkeypatch.setattr(AdditiveLikelihood, "restrain", noted)
    events = clusters(sequences=1, rate=4.0, branching=0.25)
    kstpp.fit(events, local_density=True, epochs=1, radial_grid=(6, 6), harmonics=0, drift=False, progress=False)
    before, after = np.max(oversteps, axis=0)
    assert before > 2 and after < 1.5


def test_a_strength_is_less_sure_the_more_the_catalog_has_missed(clusters, untrained):
    events = replace(clusters(sequences=1, marks=True, branching=0.25), mark="mag")
    later = np.random.default_rng(0).uniform([100.02, 1.8, 0.3, 0.5], [100.1, 2.2, 0.7, 0.7], (60, 4))
    rows = np.vstack(
        [np.column_stack([events[0].points, events[0].marks]), [100, 2, 0.5, 3], later[later[:, 0].argsort()]]
    )
    catalog = events.with_sequences([replace(events[0], points=rows[:, :3], marks=rows[:, 3], end=120.0)])
    spreads = []
    for duration in (1e-5, 0.05):
        model = untrained(events, spread=0.0, detection=(0.7, duration, 2.0, 1.2, 0.0001), filters=False, **ADDITIVE)
        found = kstpp.forecast(model, catalog, 100.1, 0.01, simulations=10, max_events=100).ensemble.sequence
        spreads.append(np.log(found.ahead).std())
        assert 0 < np.log(found.lasting).mean() / np.log(found.shown).mean() < 1
    assert spreads[0] < 0.4 and spreads[1] > 2 * spreads[0]


def test_the_errors_of_like_sequences_cancel(clusters, untrained):
    events = clusters(sequences=1)
    model, copies = untrained(events, **ADDITIVE), events.with_sequences([events[0]] * 25)
    sums = np.array([part.discrepancy.sum() for part in terms_of(model, copies, 0)])
    assert abs(sums.mean()) < 0.6 * sums.std()
