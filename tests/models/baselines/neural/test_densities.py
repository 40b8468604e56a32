"""The mixtures, the flow and the diffusion, against SciPy, autograd and cases with a known answer."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from torch.distributions import Normal, kl_divergence

from kstpp.models.baselines.deepstpp import gaussian_divergence
from kstpp.models.baselines.neural.diffusion import sample, variational_bound
from kstpp.models.baselines.neural.dynamics import solve
from kstpp.models.baselines.neural.flows import with_jacobian
from kstpp.models.baselines.neural.mixture import Mixture
from kstpp.models.baselines.neural.square import even_quantiles, from_plane, to_plane


def cut_normal(centre, width):
    return stats.truncnorm((-1 - centre) / width, (1 - centre) / width, centre, width)


def square_grid(cells):
    steps = (np.arange(cells) + 0.5) / cells * 2 - 1
    return np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)


def test_mixture_against_truncated_normals():
    shares, place = np.array([0.2, 0.8]), np.array([0.9, -0.3])
    centres, widths = np.array([[1.0, -0.2], [0.0, -0.9]]), np.array([[0.1, 3.0], [0.5, 0.4]])
    mixture = Mixture.unpack(torch.tensor(np.vstack([np.log(7 * shares), centres, np.log(widths)]))[None])
    axes = cut_normal(centres, widths)
    expected = np.log(axes.pdf(place[:, None]).prod(axis=0) @ shares)
    assert float(mixture.log_density(torch.tensor(place)[None])) == pytest.approx(expected)
    places, masses = mixture.nodes()
    assert_allclose(masses[0] @ places[0], axes.mean() @ shares, atol=5e-3)


def test_the_probit_map_inverts_and_reports_its_jacobian():
    place = torch.tensor([1.0, -0.4], dtype=torch.float64)
    point, log_jacobian = to_plane(place)
    torch.testing.assert_close(from_plane(point), place)
    torch.testing.assert_close(
        log_jacobian, torch.autograd.functional.jacobian(lambda p: to_plane(p)[0], place).logdet()
    )


def test_deepstpp_is_a_sum_of_kernels_at_recent_events_and_representative_points(build, events):
    model, sequence = build("deepstpp", neighbours=3, points=2), events[1]
    state = model.states(model.tape([sequence]), np.array([12]))[0].numpy()
    centres = np.hstack([sequence.locations[:-4:-1].T, np.tanh(model.representatives.numpy())])
    assert_allclose(state[1:3], centres)
    lag, place = 0.3, sequence.locations[-1] * 0.98

    def weights(lag):
        return np.exp(state[0] - state[5] * lag)

    expected = weights(lag) @ cut_normal(centres, np.exp(state[3:5])).pdf(place[:, None]).prod(axis=0)
    assert model.intensity(sequence, [[sequence.times[-1] + lag, *place]])[0] == pytest.approx(expected)
    tail = quad(lambda lag: weights(lag).sum(), 0, sequence.end - sequence.times[-1])[0]
    assert model.terms(sequence).tail == pytest.approx(-tail)


def test_deepstpp_draws_its_latent_variable_in_training_only(build, events):
    model, rng = build("deepstpp"), np.random.default_rng(0)
    (batch,) = model.batches(events, rng)
    assert model.loss(batch, rng) == model.loss(batch, rng)
    assert model.train().loss(batch, rng) != model.loss(batch, rng)
    mean, log_variance = torch.randn(2, 5)
    expected = kl_divergence(Normal(mean, (log_variance / 2).exp()), Normal(0.0, 1.0)).sum()
    torch.testing.assert_close(gaussian_divergence(mean, log_variance), expected)


@pytest.fixture
def flow(build, events):
    """A shaken NSTPP whose attention is strong, and its conditions just after the ninth event."""
    model = build("nstpp", samples=2048, neighbours=4)
    model.controls.bias[[0, 4]] += 1.0
    states = model.states(model.tape([events[1]]), np.array([9]))
    return model, model.advance(states, model.tensor([0.05]))[1]


def test_the_flow_carries_the_jacobian_that_autograd_finds(flow):
    model, conditions = flow
    attention = model.attention(conditions)
    point = attention.anchors[:, 0, 0, 0] + 0.03
    for drift in (model.field, attention):
        carried = solve(drift, with_jacobian(point[None]), 2)[:, 1:, 0, 0]
        expected = torch.autograd.functional.jacobian(
            lambda p, f=drift: solve(f, p.view(2, 1, 1, 1), 2).flatten(), point
        )
        assert not torch.allclose(expected, torch.eye(2, dtype=expected.dtype), atol=0.01)
        torch.testing.assert_close(carried, expected)


def test_the_flow_has_unit_mass_peaks_at_the_last_event_and_samples_its_own_density(flow, events):
    model, conditions = flow
    grid, last = square_grid(120), events[1].locations[8]
    masses = model.log_densities(conditions.expand(len(grid), -1), model.tensor(grid)).exp().numpy() * 4 / len(grid)
    assert masses.sum() == pytest.approx(1, abs=0.01)
    near, places = np.linalg.norm(grid - last, axis=1) < 0.2, model.nodes(conditions)[0][0].numpy()
    assert masses[near].sum() > 2 * near.mean()
    assert (np.linalg.norm(places - last, axis=1) < 0.2).mean() == pytest.approx(masses[near].sum(), abs=0.01)
    assert_allclose(places.mean(axis=0), masses @ grid, atol=0.01)


def test_the_flow_attends_by_the_state_that_each_event_left(build, events):
    model, sequence = build("nstpp", neighbours=3, window=4, context=9), events[1]
    tape = model.tape([sequence])
    states = model.states(tape, np.array([9, 8, 7]))
    torch.testing.assert_close(states[0, -24:].view(3, 8), model.keys(states[:, :8]))
    point = [[sequence.times[-1] + 0.1, *0.98 * sequence.locations[-1]]]
    for part in (model.keys, model.base[-1]):
        before = model.intensity(sequence, point)
        part.weight.zero_()
        assert model.intensity(sequence, point) != pytest.approx(before, rel=1e-4)


MEAN, DEVIATION = np.array([1.0, -0.5, 0.0]), np.array([0.3, 1.5, 0.1])


def ideal_denoiser(points, levels):
    """E[velocity | noisy point] when the data is normal with MEAN and DEVIATION."""
    cos, sin = torch.sigmoid(levels).sqrt(), torch.sigmoid(-levels).sqrt()
    mean, variance = torch.tensor(MEAN), torch.tensor(DEVIATION**2)
    excess = (points - cos * mean) / (cos**2 * variance + sin**2)
    return cos * sin * excess - sin * (mean + cos * variance * excess)


def test_the_diffusion_bound_is_tight_for_the_ideal_denoiser_and_lower_for_another():
    rng = np.random.default_rng(0)
    points = MEAN + DEVIATION * stats.norm.ppf(even_quantiles(256, 3))
    exact = stats.norm(MEAN, DEVIATION).logpdf(points).mean(axis=0)
    assert_allclose(variational_bound(ideal_denoiser, torch.tensor(points), 256, rng).mean(0), exact, atol=0.04)
    worse = variational_bound(lambda *given: ideal_denoiser(*given) + 0.2, torch.tensor(points), 256, rng)
    assert (worse.mean(0).numpy() < exact - 0.1).all()


def test_the_sampler_reaches_the_data_s_distribution():
    drawn = sample(ideal_denoiser, torch.tensor(stats.norm.ppf(even_quantiles(256, 3)))[None], 10)[0].numpy()
    assert_allclose(drawn.mean(axis=0), MEAN, atol=0.03)
    assert_allclose(drawn.std(axis=0), DEVIATION, rtol=0.05)


def test_dstpp_with_a_silent_denoiser_is_a_log_normal_gap_and_a_uniform_place(build, events):
    model, sequence = build("dstpp", samples=1024), events[1]
    for output in model.denoiser.outputs:
        for parameter in output[-1].parameters():
            parameter.zero_()
    centre, deviation, largest = model.gap_scale.tolist()
    gap, terms = stats.lognorm(deviation, scale=np.exp(centre)), model.terms(sequence)
    assert_allclose(terms.temporal, gap.logpdf(np.diff(sequence.times, prepend=0)), atol=1e-3)
    assert_allclose(terms.spatial, np.log(1 / 4), atol=1e-3)
    assert terms.tail == pytest.approx(gap.logsf(sequence.end - sequence.times[-1]), abs=0.03)
    silence = model.terms(sequence.window(0.0, 1000.0)).tail
    assert -0.6 < silence - gap.logsf(1000 - sequence.times[-1]) < 0.2
    wait = quad(gap.sf, 0, np.exp(largest))[0]
    assert_allclose(model.predict_next(sequence), [sequence.times[-1] + wait, 0, 0], atol=0.01)


def test_dstpp_denoises_each_coordinate_with_the_other_and_with_the_history(build, events):
    model = build("dstpp")
    states, level = model.states(model.tape([events[1]]), np.array([9])), model.tensor([[[1.0]]])
    inputs = model.tensor([[[0.1, 0.2, 0.3]]]), states
    by_point, by_state = torch.autograd.functional.jacobian(lambda p, s: model.denoiser.given(s)(p, level), inputs)
    assert by_point.all() and by_state.all()
