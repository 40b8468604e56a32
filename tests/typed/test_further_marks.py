"""Offspring double with each unit of dose, and treble indoors. Noise does nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import kstpp
from kstpp.data.splits import split_at
from kstpp.inference.offspring import mark_effects
from kstpp.inference.pairs import pair_blocks
from kstpp.models.kstpp.model import KSTPP
from kstpp.models.kstpp.pairs.counted import CountedInfluence
from kstpp.models.kstpp.torch_backend import on_the_cpu_too
from kstpp.models.kstpp.triggering.types.model import TypedKSTPP
from kstpp.simulation.thinning import thin

MARKS = ["noise", "dose", "indoors"]
FITS = {
    "additive": {},
    "softplus": {"family": "softplus", "epochs": 3},
    "local density": {"local_density": True, "epochs": 3},
    "stochastic": {"solver": "stochastic", "epochs": 8},
}


@pytest.fixture(scope="module")
def table():
    rng, found = np.random.default_rng(0), []
    points = rng.random((700, 3)) * [1461, 10, 10]
    while count := len(points):
        marks = {"noise": rng.random(count), "dose": rng.uniform(-1, 1, count), "indoors": rng.random(count) < 0.4}
        found.append(pd.DataFrame(points, columns=["t", "x", "y"]).assign(**marks))
        points = points.repeat(rng.poisson(0.2 * 2 ** marks["dose"] * 3 ** marks["indoors"]), axis=0)
        points += np.column_stack([rng.exponential(2, len(points)), rng.normal(0, 0.1, (len(points), 2))])
        points = points[((points > 0) & (points < [1461, 10, 10])).all(axis=1)]
    return pd.concat(found).assign(kind=lambda rows: rng.choice(["a", "b"], len(rows)))


@pytest.fixture(scope="module")
def events(read, table):
    return read(table, mark=MARKS)


@pytest.fixture(scope="module", params=FITS)
def model(request, events, fit):
    return fit(events, **FITS[request.param])


def assert_effects(model):
    dose, indoors = (next(iter(effect.factors.values())) for effect in mark_effects(model))
    assert [dose.estimate, indoors.estimate] == pytest.approx([2, 3], rel=0.3)
    assert min(dose.low, indoors.low) > 1.3


def test_each_mark_gets_its_own_effect_in_the_one_fit(model):
    assert type(model) is KSTPP
    assert_effects(model)


def test_beside_types_too(read, table, fit):
    assert_effects(fit(read(table, type="kind", mark=MARKS)))


def test_a_mark_that_does_nothing_changes_nothing(read, table, fit):
    one, two = (read(table, mark=marks) for marks in (["dose"], ["dose", "noise"]))
    plain, marked = fit(one), fit(two)
    assert marked.settings == plain.settings
    (factor,) = mark_effects(marked)[0].factors.values()
    assert factor.low < 1 < factor.high
    shares = [model.attribution(events).excitation.size.value for model, events in ((plain, one), (marked, two))]
    assert shares[0] == pytest.approx(shares[1], abs=0.01)


@torch.no_grad()
def test_the_pair_sums_are_those_of_the_kernel_times_each_factor(model, events):
    sequence, targets = events[0], np.arange(400, 440)
    (pairs,) = pair_blocks(model, sequence, targets)
    summed = model.summed_influence(sequence, sequence.points[targets], targets)
    np.testing.assert_allclose(pairs.reduce(np.add, pairs.influence), summed, rtol=2e-3, atol=1e-4 * summed.max())


@torch.no_grad()
def test_counted_pairs_follow_the_coefficients(model, events):
    kernel, line = model.parts.influence, model._line(events)
    nodes = model.integrator.nodes(line.windows(32), 1, np.random.default_rng(0))
    counted = CountedInfluence(kernel, nodes.pairs, nodes.levels)
    with on_the_cpu_too():
        in_torch = CountedInfluence(kernel, nodes.pairs, nodes.levels)._marked
    np.testing.assert_allclose(in_torch, counted._marked, rtol=1e-3, atol=1e-3 * float(in_torch.max()))
    coefficients, move = kernel.further_marks.coefficients, torch.tensor([0.05, -0.1])
    kept, before = coefficients.clone(), counted.total()
    slopes = counted.slopes(np.arange(len(before)))[-1][0]
    coefficients += move
    guessed, exact = counted.total() - before, CountedInfluence(kernel, nodes.pairs, nodes.levels).total() - before
    coefficients.copy_(kept)
    assert (guessed - exact).norm() < 0.02 * exact.norm()
    assert (slopes @ move - exact).norm() < 0.08 * exact.norm()


def test_simulations_follow_the_marks_of_the_history(model, events):
    """Events that are all indoors have as many more offspring as the intensity says."""
    last, counts, rates = events[0].window(1400, 1461), [], []
    for label in model.domain.traits[1].levels:
        history = replace(last, traits=last.traits | {"indoors": np.full(len(last), label, dtype=object)})
        history = replace(history.select(slice(-1, None)), start=last.times[-1], end=last.times[-1])
        start, present = history.end, model.after(history)
        runs = thin(present, history, start, start + 0.1, 20_000, np.random.default_rng(0), 100)
        counts.append((runs.counts == 0).mean())
        with torch.no_grad():
            quiet = replace(history, start=np.nextafter(start, np.inf), end=start + 0.1)
            rates.append(model.integral(quiet, 4000, np.random.default_rng(0))[1].sum())
    assert rates[1] > rates[0] + 0.01
    np.testing.assert_allclose(-np.log(counts), rates, atol=0.005)


def test_simulated_events_have_the_factors_of_the_training_events(model, events):
    with torch.no_grad():
        drawn, own = model.draw_mark_factors(20_000, np.random.default_rng(0)), model.mark_factors(events[0])
    np.testing.assert_allclose(*(np.quantile(each, [0.1, 0.5, 0.9]) for each in (drawn, own)), rtol=0.03)


def test_it_is_saved_and_updated_like_any_model(events, fit, tmp_path):
    early, late = split_at(events, 800.0)
    (before := fit(early)).save(tmp_path / "model")
    loaded = kstpp.load(tmp_path / "model")
    assert mark_effects(loaded) == mark_effects(before)
    widths = [
        (factor := mark_effects(model)[0].factors[""]).high / factor.low
        for model in (loaded, kstpp.update(loaded, events))
    ]
    assert widths[1] < widths[0]
    assert np.isfinite(kstpp.forecast(loaded, late, 900.0, 10.0, simulations=40).simulations.counts).all()


def test_events_outside_the_region_count_as_average_ones(table, fit):
    events = kstpp.read_events(table, 1461, (1, 9, 1, 9), mark=MARKS)
    model = fit(events, epochs=1)
    every = model.sources(events[0])
    with torch.no_grad():
        factors = model.mark_factors(every)
        np.testing.assert_array_equal(factors[every.inside], model.mark_factors(events[0]))
    assert (~every.inside).any() and (factors[~every.inside] == 1).all()


def test_a_model_whose_marks_are_in_a_layer_still_opens(events, fit, tmp_path, monkeypatch):
    """Version 0.2.0 stored such models."""
    with monkeypatch.context() as patch:
        patch.setattr("kstpp.training.fitting.class_for", lambda *_: TypedKSTPP)
        (layered := fit(events)).save(tmp_path / "model")
    loaded, points = kstpp.load(tmp_path / "model"), events[0].points
    np.testing.assert_array_equal(loaded.intensity(events[0], points), layered.intensity(events[0], points))
    assert_effects(loaded)
