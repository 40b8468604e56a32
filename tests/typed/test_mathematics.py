from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, qmc

import kstpp
from kstpp.inference.offspring import holm
from kstpp.inference.typed_predecessors import typed_predecessors
from kstpp.models.kstpp.triggering.types import model as typed_model
from kstpp.models.kstpp.triggering.types import pooling
from kstpp.significance.links import LinkTest
from kstpp.simulation.typed import thin_typed


@pytest.fixture(scope="module")
def inhibiting(model):
    """The fit, in which A also suppresses C."""
    links = model.fitted.layer.links.copy()
    links[2, 0, 1] = [1.5, 0.3, -0.3]
    twin = copy(model)
    twin.fitted = replace(model.fitted, layer=replace(model.fitted.layer, links=links))
    return twin


def integral(model, sequence, start, end, power=16):
    """Of each type's intensity, on even points that know nothing of the model."""
    points = qmc.scale(qmc.Sobol(3, seed=0).random_base2(power), [start, 0, 0], [end, 10, 10])
    return model.intensity_by_type(sequence, points).mean(axis=0) * (end - start) * 100


def test_the_scores_are_the_likelihood_of_the_intensities(inhibiting, events):
    late = events.with_sequences([events[0].window(1200, 1461)])
    part, scores = late[0], kstpp.score(inhibiting, late, predictions=False)
    values = inhibiting.intensity_by_type(part, part.points[part.first :])
    own = values[np.arange(late.count), ["ABC".index(kind) for kind in part.types[part.first :]]]
    expected = integral(inhibiting, part, 1200, 1461, 18).sum() / late.count
    assert scores["log_likelihood"] == pytest.approx(np.log(values.sum(axis=1)).mean() - expected, abs=0.02)
    assert scores["typed_log_likelihood"] == pytest.approx(np.log(own).mean() - expected, abs=0.02)


def test_the_intensity_knows_no_later_event_nor_the_events_own_type(model, events):
    part, count = events[0], 500
    types, sexes = part.types.copy(), part.traits["sex"].copy()
    types[count:], sexes[count:] = "A", "f"
    changed = replace(part, types=types, traits={"sex": sexes})
    before, after = (model.intensity_by_type(each, part.points) for each in (part, changed))
    np.testing.assert_array_equal(before[: count + 1], after[: count + 1])
    assert after[count:].sum() > 1.1 * before[count:].sum()


def test_a_predecessors_share_is_what_the_intensity_loses_without_it(inhibiting, events):
    part = events[0]
    found = typed_predecessors(inhibiting, part)
    for strongest, sign in ((found.exciting, 1), (found.inhibiting, -1)):
        event = int(np.argmax(sign * strongest.influence))
        without, kind = part.select(np.arange(len(part)) != strongest.source[event]), "ABC".index(part.types[event])
        values = [inhibiting.intensity_by_type(each, part.points[[event]])[0, kind] for each in (part, without)]
        assert values[0] == pytest.approx(found.intensity[event], rel=1e-4)
        assert sign * (values[0] - values[1]) > 0
        # The slow map also loses the event, which is no influence.
        assert values[0] - values[1] == pytest.approx(strongest.influence[event], rel=5e-3)
    source, event, share = (each[np.argmax(found.others.share)] for each in vars(found.others).values())
    left = inhibiting.intensity_by_type(part.select(np.arange(len(part)) != source), part.points[[event]])
    assert left[0, "ABC".index(part.types[event])] == pytest.approx((1 - share) * found.intensity[event], rel=5e-3)


def test_simulations_hold_as_many_of_each_type_as_their_intensities_promise(inhibiting, events):
    """Further marks are drawn, so the check on the intensity runs without their small effect."""
    layer = inhibiting.fitted.layer
    history, copies = events[0].window(0, 1000), 40
    plain = inhibiting.after(history)
    plain._indexes = {}
    layer = replace(layer, common=np.append(layer.common[0], 0.0))
    plain.fitted = replace(plain.fitted, layer=layer, factors=np.ones((3, 1)))
    runs = thin_typed(plain, history, 1200.0, copies, np.random.default_rng(0), 10_000, None)
    expected = np.zeros(3)
    for number in range(copies):
        own = runs.owner == number
        types = np.append(history.types, np.array([*"ABC"], dtype=object)[runs.types[own]])
        sexes = np.full(len(types), "f", dtype=object)
        points = np.concatenate([history.points, runs.points[own]])
        run = replace(history, points=points, end=1200.0, rows=None, types=types, traits={"sex": sexes})
        expected += integral(plain, run, 1000, 1200, 14)
    assert np.abs((np.bincount(runs.types) - expected) / np.sqrt(expected)).max() < 3


def test_the_gradient_is_that_of_the_likelihood(model, events, monkeypatch):
    class Stop(Exception):
        pass

    def stop(sample, *_):
        raise Stop(sample)

    monkeypatch.setattr(typed_model, "fit_layer", stop)
    with pytest.raises(Stop) as stopped:
        model._fit_layer(events, np.random.default_rng(0))
    (sample,), rng, layer = stopped.value.args, np.random.default_rng(0), model.fitted.layer
    layer = replace(layer, links=rng.uniform(0.1, 0.3, layer.links.shape))
    slopes = np.array([slope for slope, _ in sample.derivatives(layer, sample.rates(layer))])
    parts = np.split(slopes, np.cumsum([layer.departures.shape[1], layer.links[0].size]), axis=1)
    for name, slope in zip(("departures", "links", "common"), (*parts[:2], parts[2].sum(axis=0)), strict=True):
        step = 0.003 * rng.standard_normal(getattr(layer, name).shape)
        moved = (replace(layer, **{name: getattr(layer, name) + sign * step}) for sign in (1, -1))
        up, down = (sample.log_likelihood(sample.rates(each)) for each in moved)
        assert (up - down) / 2 == pytest.approx(slope.ravel() @ step.ravel(), rel=0.02)


@pytest.mark.parametrize("estimate", [-0.05, 0.02, 0.3])
def test_the_pooled_size_is_the_posterior_mean(estimate, monkeypatch):
    monkeypatch.setattr(pooling, "_ROUNDS", 1)
    slab = [
        0.25 * quad(lambda size, k=k: size**k * 5 * np.exp(-5 * size) * norm.pdf(estimate, size, 0.04), 0, 1)[0]
        for k in range(3)
    ]
    present, mean, square = np.array(slab) / (slab[0] + 0.75 * norm.pdf(estimate, 0, 0.04))
    found = pooling.pool(np.array([estimate]), np.array([0.04]), np.ones(1), 0.25)
    np.testing.assert_allclose(
        [found.present, found.means, found.deviations], [[present], [mean], [np.sqrt(square - mean**2)]], rtol=1e-5
    )


def test_a_vague_link_borrows_from_the_rest():
    deviations = np.array([0.01] * 9 + [1.0])
    among_none, among_all = (
        pooling.pool(np.append(np.full(9, size), 0.0), deviations, np.ones(10), 0.25).means[-1] for size in (0.0, 0.3)
    )
    assert among_none < 0.02 and 0.15 < among_all < 0.3


def test_holm():
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])


def test_the_test_on_pairs_knows_the_direction_and_the_sign(events):
    test, (a, b, c) = LinkTest(events), (events[0].types == kind for kind in "ABC")
    assert test.p_value(a, b, 1) < 1e-6
    assert min(test.p_value(a, b, -1), test.p_value(a, c, 1), test.p_value(c, a, 1)) > 0.05
