"""The paper preset against a direct implementation of the paper's equations, and against a known kernel."""

import numpy as np
import pytest
import torch
from scipy import integrate

import kstpp
from benchmarks.direct import direct_loss
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.integration.gauss import region_rule
from kstpp.models.kstpp.paper import scattered, slabs
from kstpp.simulation.processes import simulate, true_process

SMALL = {
    "influence_grid": (20, 6, 5),
    "background_grid": (4, 5),
    "quadrature": (3, 4, 5),
    "max_lag": 12.0,
    "window": 1024,
    "time_head": "off",
}


def value_and_gradients(model, loss):
    return loss.item(), torch.autograd.grad(loss, model.parts.trained())


def total_loss(model, events):
    rule = region_rule(events.region, *model.settings.quadrature[1:])
    return sum(model.integrator.loss_on(batch, rule) for batch in model.batches(events, np.random.default_rng(0)))


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 2e-3)])
@pytest.mark.parametrize(
    "settings",
    [{}, {"kernel": ("matern52", "se", "matern52")}, {"max_lag": 3.0}, {"window": 7}],
    ids=["running sum", "matern", "max_lag", "windows"],
)
def test_likelihood_and_gradients_equal_the_direct_form(clusters, untrained, monkeypatch, settings, dtype, tolerance):
    monkeypatch.setattr(scattered, "_PAIRS_A_BLOCK", 64)
    monkeypatch.setattr(slabs, "_SOURCES_A_BLOCK", 9)
    events = clusters(sequences=2, rate=1.2)
    events = events.with_sequences([events[0], events[1].window(4.0, 12.0), events[1].select(slice(0))])
    settings = settings | {"hyperparameter_rate": 1e-4}  # With it, the hyperparameters have gradients too.
    model = untrained(events, "paper", **SMALL | settings).to(dtype)
    fast, fast_gradients = value_and_gradients(model, total_loss(model, events))
    # The direct form loses digits to cancellation in float32, so the reference is float64 for both types.
    model = untrained(events, "paper", **SMALL | settings).double()
    direct, gradients = value_and_gradients(model, sum(direct_loss(model, sequence) for sequence in events))
    assert fast == pytest.approx(direct, rel=tolerance / 10)
    for ours, theirs in zip(fast_gradients, gradients, strict=True):
        # A length-scale's gradient is a small difference of large sums.
        assert (ours - theirs).norm() <= tolerance * (1 if ours.dim() else 5) * (1 + theirs.norm())


def test_intensity_is_the_softplus_of_background_plus_influence(clusters, untrained):
    events = clusters(sequences=1)
    model, history = untrained(events, "paper", sharpness=1, **SMALL), events[0].points
    point = np.array([7.0, 1.0, 0.5])
    latent = np.log(np.expm1(model.background([point[1:]])[0])) + model.influence(point - history).sum()
    assert model.intensity(history, [point])[0] == pytest.approx(np.logaddexp(0, latent), rel=1e-4)


@pytest.mark.parametrize("preset", ["paper", "default"])
def test_predictions_equal_the_integrals_that_define_them(clusters, untrained, preset):
    events = clusters(sequences=1)
    model = untrained(
        events,
        preset,
        **(SMALL | {"quadrature": (3, 20, 16)} if preset == "paper" else {"offset_scale": 0.1, "lag_scale": 0.1}),
    )
    history = events[0].points[:12]
    grid = (np.stack(np.meshgrid(np.arange(80), np.arange(60)), axis=-1).reshape(-1, 2) + 0.5) / 20 + [0, -1]

    def field(time):
        return model.intensity(history, np.column_stack([np.full(len(grid), time), grid]))

    waits = np.geomspace(1e-4, 8, 90)
    rates = [field(history[-1, 0] + wait).mean() * 12 for wait in waits]
    survival = np.exp(-integrate.cumulative_simpson(rates, x=waits, initial=0))
    time, *place = model.predict_next(history)
    assert survival[-1] < 1e-3
    assert time - history[-1, 0] == pytest.approx(integrate.simpson(survival, x=waits), rel=0.04)
    np.testing.assert_allclose(place, field(time) @ grid / field(time).sum(), atol=0.03)


def test_the_time_head_starts_at_the_quadrature_and_learns_a_bias(clusters, untrained):
    events = clusters(sequences=6)
    plain, headed = (untrained(events, "paper", **SMALL | {"time_head": head}) for head in ("off", "gelu"))
    headed.parts.load_state_dict(plain.parts.state_dict())

    def error(model):
        with torch.no_grad():
            misses = [model.predict(part, np.arange(1, len(part))).time - part.times[1:] for part in events]
        return np.mean(np.concatenate(misses) ** 2)

    assert error(headed) == pytest.approx(error(plain), rel=1e-4)
    headed.finish(events, None)
    assert error(headed) < 0.95 * error(plain)


@pytest.mark.parametrize(("time", "length"), [(1.0, 0.1), (1000.0, 10.0)], ids=["dense", "sparse"])
def test_it_recovers_a_signed_kernel_in_shape_and_size_in_any_unit(time, length):
    scale = np.array([time, length, length])
    parts = (EventSequence(part.points * scale, 0.0, part.end * time) for part in simulate("syn1", 14))
    events = Events(tuple(parts), Region(-length, length, -length, length))
    small = {"influence_grid": (10, 13, 13), "background_grid": (4, 4), "quadrature": (2, 8, 8), "epochs": 3}
    model = kstpp.fit(events, preset="paper", max_lag=2 * time, holdout=0, time_head="off", progress=False, **small)
    offsets = np.linspace(-0.9, 0.9, 19)
    lags = np.stack(np.meshgrid(np.arange(0.05, 2, 0.1), offsets, offsets, indexing="ij"), axis=-1).reshape(-1, 3)
    learned, true = model.influence(lags * scale) * scale.prod(), true_process("syn1").influence(lags)
    assert np.corrcoef(learned, true)[0, 1] > 0.85
    assert np.linalg.norm(learned) / np.linalg.norm(true) == pytest.approx(1, abs=0.3)
    for part in (true > 0, true < 0):
        assert learned[part].sum() / true[part].sum() == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(("copies", "clustering"), [(1, 1.0), (2, 32.0)])
def test_the_link_softens_by_the_intensity_that_events_meet(untrained, copies, clustering):
    """A twin is one event more in a box that holds 2 / 64 of an event on average."""
    points = np.random.default_rng(0).random((2000, 3))
    events = Events((EventSequence(points[np.argsort(points[:, 0])].repeat(copies, 0), 0.0, 1.0),), Region(0, 1, 0, 1))
    settings = untrained(events, "paper", **SMALL).settings
    assert settings.sharpness * events.count == pytest.approx(3 / clustering, rel=0.02)
    assert (settings.learning_rate > 0.15) == (copies > 1)


@pytest.mark.parametrize(("given", "used"), [(2e-3, 0.15), (0.02, 0.02)])
def test_a_rate_too_low_to_learn_gives_way_with_a_warning(untrained, caplog, given, used):
    assert untrained(simulate("syn2", 2), "paper", learning_rate=given, **SMALL).settings.learning_rate == used
    assert ("too low" in caplog.text) == (given != used)
