"""The table, the pair sums and the sampled integral, each against a slow and plain form."""

import numpy as np
import pytest
import shapely
import torch
from scipy import stats

from kstpp.data.region import Region
from kstpp.integration.gauss import gauss_legendre
from kstpp.models.contract.kernel import KernelModel

SHARP = {"lag_scale": 0.1, "offset_scale": 0.1, "max_lag": 6.0, "family": "softplus"}
MEMORY = SHARP | {"wide_lag": 1.0, "core_radius": 0.6}
RING = Region.from_polygon(shapely.box(0, -1, 4, 2).difference(shapely.box(1, 0, 2.5, 1)))


def total_loss(model, events, seed, samples=0):
    rng = np.random.default_rng(seed)
    return sum(model.loss(batch, rng, samples) for batch in model.batches(events, rng))


def loss_by_fine_quadrature(model, sequence):
    grid = (np.stack(np.meshgrid(np.arange(80), np.arange(60)), axis=-1).reshape(-1, 2) + 0.5) / 20 + [0, -1]
    grid = grid[model.domain.region.contains(grid)]
    edges = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
    times, weights = (
        part.ravel() for part in gauss_legendre(edges[:-1], edges[1:], 16 if model.settings.rhythm else 6)
    )
    points = np.column_stack([np.repeat(times, len(grid)), np.tile(grid, (len(times), 1))])
    integral = weights @ model.intensity(sequence, points).reshape(len(times), -1).sum(axis=1) / 400
    return integral - np.log(model.intensity(sequence, sequence.points[sequence.first :])).sum()


@pytest.mark.parametrize(
    ("data", "settings"),
    [({}, SHARP), ({"region": RING}, SHARP | {"rhythm": [3.0]}), ({"marks": True, "branching": 0.25}, MEMORY)],
    ids=["rectangle", "polygon and rhythm", "marks and memory"],
)
def test_sampled_integral_is_unbiased(clusters, untrained, data, settings):
    events = clusters(sequences=1, **data)
    events = events.with_sequences([events[0].window(5.0, 12.0)])
    model = untrained(events, batch_size=3, **settings)
    exact = loss_by_fine_quadrature(model, events[0])
    with torch.no_grad():
        draws = np.array([total_loss(model, events, seed).item() for seed in range(140)])
        terms = model.terms(events[0], effort=16)
    assert stats.sem(draws) < 0.01 * events.count
    assert abs(draws.mean() - exact) < 3.5 * stats.sem(draws)
    assert -(terms.temporal.sum() + terms.spatial.sum() + terms.tail) == pytest.approx(exact, abs=0.003 * events.count)


@pytest.mark.parametrize("window", [1, 5, 1000])
def test_windows_do_not_change_the_likelihood(clusters, untrained, window):
    events = clusters(sequences=2)
    model = untrained(events, window=window, batch_size=1000, **MEMORY)
    exact = sum(loss_by_fine_quadrature(model, sequence) for sequence in events)
    with torch.no_grad():
        assert total_loss(model, events, 0, samples=2000).item() == pytest.approx(exact, abs=0.002 * events.count)


@pytest.mark.parametrize("scale", [0.002, 0.3])
def test_the_table_stays_near_the_exact_gp(clusters, untrained, scale):
    influence = untrained(clusters(), lag_scale=scale, offset_scale=scale, max_lag=6.0).parts.influence
    rng = np.random.default_rng(0)
    lags = scale * np.expm1(rng.random((4000, 3)) * np.log1p(np.array([6, 4, 3]) / scale))
    lags[:, 1:] *= rng.choice([-1, 1], (4000, 2))
    with torch.no_grad():
        exact, tabulated = influence.exact(lags).numpy(), influence.tabulated(lags, None).numpy()
    # Against the local size of the kernel, so that the tails count as much as the core.
    size = influence.profile.envelope(lags[:, 0], np.hypot(lags[:, 1], lags[:, 2]))
    error = np.linalg.norm((tabulated - exact) / size) / np.linalg.norm(exact / size)
    assert error < (0.05 if scale < 0.01 else 0.02)


@pytest.mark.parametrize("positive", [False, True])
def test_the_index_of_old_events_finds_every_pair(clusters, untrained, positive):
    events = clusters(sequences=1, rate=10.0, branching=0.25, marks=True)
    model, rng = untrained(events, spread=1.0, **MEMORY), np.random.default_rng(0)
    points = rng.uniform([0, -0.5, -1.5], [14, 4.5, 2.5], (300, 3))
    arguments = events[0], points, events[0].seen_before(points[:, 0]), positive
    with torch.no_grad():
        plain = KernelModel.summed_influence(model, *arguments)
        np.testing.assert_allclose(model.summed_influence(*arguments), plain, rtol=1e-3, atol=1e-5 * abs(plain).max())


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_offspring_follow_the_positive_part_of_the_kernel(clusters, untrained, preset):
    events, rng = clusters(marks=True, branching=0.25), np.random.default_rng(0)
    model = untrained(events, preset, **(MEMORY if preset == "default" else {"influence_grid": (6, 8, 8)}))
    lags = rng.uniform([0.5, -1, -1], [2, 1, 1], (100_000, 3))
    positive = np.maximum(model.influence(lags, 1.5), 0)
    copies = round(6000 / (6 * positive.mean()))
    drawn = model.draw_offspring(np.array([0.5]), np.array([2.0]), np.array([1.5]), copies, rng)[1]
    drawn = drawn[(np.abs(drawn[:, 1:]) < 1).all(axis=1)]
    assert len(drawn) == pytest.approx(copies * 6 * positive.mean(), rel=0.05)
    np.testing.assert_allclose(drawn.mean(axis=0), positive @ lags / positive.sum(), atol=0.03)


def test_background_draws_follow_the_map_and_the_rhythm(clusters, untrained):
    model, rng = untrained(clusters(region=RING), rhythm=[3.0], **SHARP), np.random.default_rng(0)
    points = np.column_stack([rng.uniform(1, 3, 100_000), RING.sample(100_000, rng)])
    with torch.no_grad():
        values = model.background_at(points)
    drawn = model.draw_background(1.0, 3.0, 2000, rng)
    assert RING.contains(drawn[:, 1:]).all()
    assert len(drawn) == pytest.approx(2000 * 2 * RING.area * values.mean(), rel=0.04)
    np.testing.assert_allclose(drawn.mean(axis=0), values @ points / values.sum(), atol=0.04)
