"""The kernel that only excites: its sums, integrals and draws, each against a slow and plain form."""

import numpy as np
import pytest
import torch

import kstpp
from kstpp.errors import KstppError
from kstpp.integration.gauss import gauss_legendre
from kstpp.models.kstpp.learning.branching import Branching

ADDITIVE = {"additive": True, "lag_scale": 0.1, "offset_scale": 0.1, "max_lag": 6.0}
ADDITIVE |= {"wide_lag": 1.0, "core_radius": 0.6, "trend": False}


@pytest.fixture
def case(clusters, untrained):
    events = clusters(sequences=1, marks=True, branching=0.25)
    events = events.with_sequences([events[0].window(5.0, 12.0)])
    model = untrained(events, **ADDITIVE)
    with torch.no_grad():
        for gp in model.parts.influence.crowding.gps:
            gp.whitened.normal_(0, 0.6, generator=torch.Generator().manual_seed(0))
        yield model, events[0]


def test_the_pair_loop_sums_each_events_own_kernel(case):
    (model, sequence), rng = case, np.random.default_rng(0)
    points, crowding = rng.uniform([5, 0, -1], [12, 4, 2], (60, 3)), model.crowding_of(sequence)
    plain, usual = [], []
    for point, seen in zip(points, sequence.seen_before(points[:, 0]), strict=True):
        pairs = point - sequence.points[:seen], sequence.marks[:seen]
        plain.append(model.crowded(crowding[:seen]).kernel(*pairs).sum())
        usual.append(model.kernel(*pairs).sum())
    np.testing.assert_allclose(model.intensity(sequence, points), model.background_at(points) + plain, rtol=1e-3)
    assert np.abs(np.log(plain) - np.log(usual)).mean() > 0.1


def test_crowding_depends_on_earlier_events_only(case):
    model, sequence = case
    whole, rows = model.crowding_of(sequence), np.arange(10)
    assert len(set(whole)) > len(whole) / 2
    np.testing.assert_array_equal(model.crowding_of(sequence.select(slice(20))), whole[:20])
    np.testing.assert_array_equal(
        model.crowding(sequence.points[-10:], rows, 0 * rows, sequence.points[:-10]), whole[-10:]
    )


def test_the_objective_and_the_score_are_the_likelihood(case):
    model, sequence = case
    grid = (np.stack(np.meshgrid(np.arange(80), np.arange(60)), axis=-1).reshape(-1, 2) + 0.5) / 20 + [0, -1]
    edges = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
    times, weights = (part.ravel() for part in gauss_legendre(edges[:-1], edges[1:], 4))
    points = np.column_stack([np.repeat(times, len(grid)), np.tile(grid, (len(times), 1))])
    integral = weights @ model.intensity(sequence, points).reshape(len(times), -1).sum(axis=1) / 400
    exact = integral - np.log(model.intensity(sequence, sequence.points[sequence.first :])).sum()
    loss = Branching(model.parts, model.integrator, model._line(sequence), np.random.default_rng(0)).loss()
    assert float(loss) - sequence.count * np.log(model.parts.unit) == pytest.approx(exact, abs=0.005 * integral)
    terms = model.terms(sequence, effort=16)
    assert -(terms.temporal.sum() + terms.spatial.sum() + terms.tail) == pytest.approx(exact, abs=0.005 * integral)


def test_offspring_follow_the_kernel_of_their_parents_crowding(case):
    (model, sequence), rng = case, np.random.default_rng(0)
    lags, mark = rng.uniform([0.5, -1, -1], [2, 1, 1], (100_000, 3)), np.array([1.5])
    for code in np.sort(model.crowding_of(sequence))[[1, -1]]:
        values = model.crowded(np.full(len(lags), code)).kernel(lags, mark.repeat(len(lags)))
        copies = round(6000 / (6 * values.mean()))
        drawn = model.crowded(np.array([code])).draw_offspring(np.array([0.5]), np.array([2.0]), mark, copies, rng)[1]
        drawn = drawn[(np.abs(drawn[:, 1:]) < 1).all(axis=1)]
        assert len(drawn) == pytest.approx(copies * 6 * values.mean(), rel=0.06)
        np.testing.assert_allclose(drawn.mean(axis=0), values @ lags / values.sum(), atol=0.03)


def test_an_additive_kernel_refuses_small_steps(clusters):
    with pytest.raises(KstppError, match="additive needs whole passes"):
        kstpp.fit(clusters(), additive=True, solver="stochastic", progress=False)
