"""Each model's rate against its equations, written out again with NumPy, SciPy or torch's own layers."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.special import exp1, expit
from torch import nn

import kstpp
from kstpp.data.events import EventSequence
from kstpp.models.baselines.neural.attention import temporal_encoding
from kstpp.models.baselines.neural.dynamics import clock
from kstpp.models.baselines.neural.history import Tokens
from kstpp.models.baselines.neural.temporal import log_softplus, mean_wait


def softplus(values):
    return np.logaddexp(0, values)


def test_log_softplus_keeps_its_slope_where_softplus_underflows():
    values = torch.tensor([-5000.0, -21.0, -3.0, 40.0], requires_grad=True)
    logs = log_softplus(values)
    assert_allclose(logs.detach(), [-5000, *np.log(softplus([-21.0, -3.0, 40.0]))], rtol=1e-5)
    assert torch.autograd.grad(logs[0], values)[0][0] == 1


def test_mean_wait_of_constant_rates():
    rates = np.array([1e-2, 1.0, 1e6])
    assert_allclose(mean_wait(np.array([0, 0.5, 3, 1e4]), np.tile(rates[:, None], 3)), 1 / rates, rtol=1e-6)


@pytest.mark.parametrize("length", [1, 9])
def test_rmtpp_recurrence_and_its_gradients_against_torch_s(build, length):
    model, gaps = build("rmtpp").requires_grad_(), torch.rand(3, length, dtype=torch.float64)
    tokens, weights = Tokens(gaps, 0 * gaps, None), list(model.recurrence.parameters())
    states = model.recurrence(tokens.time_features().transpose(0, 1))[0]
    ours, theirs = model.encode(tokens), model.past_influence(states).transpose(0, 1)
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(each.square().sum(), weights) for each in (ours, theirs)))


@pytest.mark.parametrize("slope", [-0.8, -1e-3, 0.0, 1e-3, 0.7])
def test_rmtpp_compensator_against_quadrature(build, events, slope):
    model, sequence = build("rmtpp"), events[1].window(3.3, 12.0)
    model.current_influence.fill_(slope)
    edges = [3.3, *sequence.times[sequence.first :], 12.0]
    expected = [quad(lambda time: model.rate(sequence, [time])[0], *edges[at : at + 2])[0] for at in (0, 1, 2)]
    assert_allclose(model.compensators(sequence)[0][:3], expected, rtol=1e-6)


@pytest.mark.parametrize("slope", [0.3, 5.0])
def test_rmtpp_predicts_the_mean_of_its_gompertz_distribution(build, events, slope):
    model, sequence = build("rmtpp"), events[1]
    model.current_influence.fill_(slope)
    shape = model.rate(sequence, [sequence.times[-1] + 1e-12])[0] / slope
    wait = model.predict_next(sequence)[0] - sequence.times[-1]
    assert wait == pytest.approx(np.exp(shape) * exp1(shape) / slope, rel=5e-3)


def test_a_fading_rate_predicts_the_mean_wait_given_that_an_event_comes(build, events):
    model, sequence = build("rmtpp"), events[1]
    model.current_influence.fill_(-0.5)
    first = model.rate(sequence, [sequence.times[-1] + 1e-12])[0]

    def density(lag):
        return first * np.exp(-lag / 2 + 2 * first * np.expm1(-lag / 2))

    expected = quad(lambda lag: lag * density(lag), 0, np.inf)[0] / quad(density, 0, np.inf)[0]
    assert model.predict_next(sequence)[0] - sequence.times[-1] == pytest.approx(expected, rel=5e-3)


def test_nhp_against_the_continuous_time_lstm(build, events):
    model, sequence = build("nhp"), events[0]
    weights = {key: value.numpy() for key, value in model.state_dict().items()}
    cells = targets = decay = output = np.zeros(8)
    for index, gap in enumerate([0.0, 1.0, *np.diff(sequence.times)]):
        cells = targets + (cells - targets) * np.exp(-decay * gap)
        drive = weights["gates.weight"] @ (output * np.tanh(cells)) + weights["gates.bias"]
        drive = (drive + (index == 0) * weights["opening"]).reshape(7, 8)
        admit, keep, admit_target, keep_target, output = expit(drive[:5])
        candidate, decay = 2 * expit(2 * drive[5]) - 1, softplus(drive[6])
        cells, targets = keep * cells + admit * candidate, keep_target * targets + admit_target * candidate
    lags, softness = np.array([0.01, 0.5, 400.0]), np.exp(weights["log_softness"])
    hidden = output * np.tanh(targets + (cells - targets) * np.exp(-decay * lags[:, None]))
    expected = softness * softplus((3 * hidden @ weights["readout.weight"][0] + weights["readout.bias"]) / softness)
    assert_allclose(model.rate(sequence, sequence.times[-1] + lags), expected, rtol=1e-6)


def test_thp_transformer_against_torch_s_encoder_layer(build):
    ours, inputs = build("thp", layers=1).transformer, torch.randn(1, 6, 8, dtype=torch.float64)
    layer, theirs = ours.layers[0], nn.TransformerEncoderLayer(8, 2, 16, 0.0, batch_first=True, norm_first=True)
    theirs.norm1, theirs.norm2, theirs.linear1, theirs.linear2 = layer.project[0], *layer.feed[:2], layer.feed[3]
    theirs.self_attn.in_proj_weight, theirs.self_attn.in_proj_bias = layer.project[1].parameters()
    theirs.self_attn.out_proj = layer.merge
    mask = [
        [[-slope * (i - j) if j <= i else -np.inf for j in range(6)] for i in range(6)]
        for slope in (0.1**0.5, 0.1**1.5)
    ]
    torch.testing.assert_close(ours(inputs), ours.norm(theirs(inputs, torch.tensor(mask, dtype=torch.float64))))
    angles = 3.0 / np.array([1, 100])
    assert_allclose(temporal_encoding(torch.tensor(3.0), 4), [*np.sin(angles), *np.cos(angles)], atol=1e-6)


def test_thp_rate_is_the_softplus_of_a_line(build, events):
    model, sequence, lags = build("thp"), events[1], np.array([0.5, 1.5, 7.0])
    softness = float(model.log_softness.exp())
    line = softness * np.log(np.expm1(model.rate(sequence, sequence.times[-1] + lags) / softness))
    assert_allclose(np.diff(line) / np.diff(lags), float(model.current), rtol=1e-6)


@pytest.mark.parametrize("name", ["njsde", "nstpp"])
@pytest.mark.parametrize(("steps", "tolerance"), [(1, 2e-2), (16, 1e-5)])
def test_the_latent_state_solves_its_ode_in_real_time(build, name, steps, tolerance):
    model, lags = build(name, ode_steps=steps), [0.003, 0.4, 2000.0]

    def drift(lag, state):
        pace = (1 / (0.01 + lag) - 1 / (30 + lag)) / np.log(3000)
        return pace * model.drift(torch.tensor(state)).numpy()

    expected = solve_ivp(drift, (0, 2000), model.initial.numpy(), t_eval=lags, rtol=1e-8, atol=1e-10).y.T
    assert_allclose(model.latent_at(model.initial[None], model.tensor([lags]))[0], expected, atol=tolerance)


def test_njsde_state_stays_on_its_sphere_while_the_memory_fades_and_jumps(build):
    model = build("njsde", ode_steps=8)
    later = model.flow(model.initial, clock(model.tensor([2.0])))
    assert float(later[:4].norm()) == pytest.approx(float(model.initial[:4].norm()), rel=1e-6)
    assert (later[4:].abs() < model.initial[4:].abs()).all()
    assert (model.jump(later, model.tensor(np.ones(5))) != later).tolist() == [False] * 4 + [True] * 4


@pytest.mark.parametrize("free", [False, True])
def test_njsde_can_forget_within_one_step_if_its_decay_is_free(build, free):
    model = build("njsde", free_decay=free)
    model.dynamics[-1].bias[4:] += 10
    left = model.flow(model.initial, clock(model.tensor([1000.0])))[4:] / model.initial[4:]
    assert (left >= 0).all()
    assert (left < 1e-6).all() if free else (left > 0.08).all()


@pytest.mark.parametrize("signed", [False, True])
def test_deepstpp_can_rise_after_an_event_if_its_decay_is_signed(build, events, signed):
    model, sequence = build("deepstpp", signed_decay=signed), events[1].window(0.0, 15.0)
    model.first_kernels[1] = -9.0
    last = sequence.times[-1]
    early, late = model.rate(sequence, [last + 0.1, last + 1])
    assert (late > 1.5 * early) == signed
    integral = quad(lambda time: model.rate(sequence, [time])[0], last, sequence.end)[0]
    assert model.terms(sequence).tail == pytest.approx(-integral)


def test_weight_decay_shrinks_the_matrices_and_spares_the_rest(build):
    model = build("thp", weight_decay=2.0, learning_rate=0.1).requires_grad_()
    before = {key: weight.detach().clone() for key, weight in model.named_parameters()}
    for weight in model.parameters():
        weight.grad = torch.zeros_like(weight)
    model.optimiser().step()
    for key, weight in model.named_parameters():
        torch.testing.assert_close(weight, before[key] * (0.8 if weight.ndim == 2 else 1.0))


@pytest.mark.parametrize("name", ["rmtpp", "nhp", "thp", "njsde", "deepstpp"])
def test_training_learns_that_a_short_gap_is_followed_by_a_long_one(events, name):
    rng = np.random.default_rng(0)

    def alternating(count):
        times = np.cumsum(rng.exponential(np.tile([1.9, 0.1], (count, 6))), axis=1)
        tables = (np.column_stack([row, events.region.sample(12, rng)]) for row in times)
        return events.with_sequences(EventSequence(points, 0.0, points[-1, 0]) for points in tables)

    settings = {"hidden": 8, "epochs": 12, "batch_size": 16, "learning_rate": 0.05, "holdout": 0.0}
    model = kstpp.fit(alternating(48), model=name, progress=False, **settings)
    # A constant rate scores -1 and the truth -0.17.
    assert kstpp.score(model, alternating(12), predictions=False)["temporal_log_likelihood"] > -0.8
