"""One suite for every model in the registry. A new model joins it through its registry line alone."""

import copy
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import kstpp
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.rate import RateModel
from kstpp.models.registry import MODELS, model_class

REGION = Region(10.0, 14.0, -3.0, 0.0)
SMALL = {"epochs": 2, "hidden": 8, "window": 8, "context": 4, "neighbours": 4, "points": 6, "components": 3}
SMALL |= {"flow_steps": 1, "sampling_steps": 3, "denoiser_width": 8}
"""Each model takes those of these settings that it has. The windows are shorter than the sequences."""
VARIANTS = {name: (name, "default", {}) for name in MODELS}
VARIANTS["kstpp-paper"] = "kstpp", "paper", {"influence_grid": (6, 6, 6), "quadrature": (3, 6, 6)}
COARSE = {"radial_grid": (8, 6), "drift": False}
VARIANTS["kstpp-softplus"] = "kstpp", "default", COARSE | {"family": "softplus", "epochs": 1}
VARIANTS["kstpp-free"] = "kstpp", "default", COARSE | {"family": "softplus", "shape": "free", "harmonics": 1}
VARIANTS["kstpp-aftershocks"] = "kstpp", "default", COARSE | {"local_density": True, "epochs": 1}
MEGABYTE = 1 << 20


def variants(kind=object):
    names = [label for label, (name, *_) in VARIANTS.items() if issubclass(model_class(name), kind)]
    return pytest.mark.parametrize("variant", names)


def clustered(count, seed):
    """Pairs of events, close in time and place, at two events a unit of time."""
    rng = np.random.default_rng(seed)
    parents = np.column_stack([rng.uniform(0, count / 2 - 0.5, count // 2), REGION.sample(count // 2, rng)])
    points = np.concatenate([parents, parents + rng.uniform([0.01, -0.4, -0.4], [0.5, 0.4, 0.4], parents.shape)])
    points[:, 1:] = points[:, 1:].clip([10.01, -2.99], [13.99, -0.01])
    return EventSequence(points[np.argsort(points[:, 0])], 0.0, count / 2)


def at_times(times, end):
    return EventSequence(np.column_stack([times, REGION.sample(len(times), np.random.default_rng(0))]), 0.0, end)


def events_of(*sequences):
    return Events(sequences, REGION)


def in_units(events, time, length):
    scale = [time, length, length]
    parts = (EventSequence(part.points * scale, part.start * time, part.end * time) for part in events)
    return Events(tuple(parts), Region(*(edge * length for edge in REGION.bounds)))


TRAIN = events_of(*(clustered(count, count) for count in (14, 18, 22, 26, 30)))
VAL = events_of(clustered(16, 1))
SEQUENCE = clustered(20, 2)
TEST = events_of(SEQUENCE, clustered(6, 3), clustered(24, 4).window(5.0, 12.0))


def fit(variant, train=TRAIN, val=VAL, **overrides):
    name, preset, own = VARIANTS[variant]
    small = {key: value for key, value in SMALL.items() if key in model_class(name).settings_class.model_fields}
    return kstpp.fit(train, val, name, preset, progress=False, **{"device": "cpu"} | small | own | overrides)


fitted = cache(fit)


@cache
def scores(variant):
    return kstpp.score(fitted(variant), TEST)


def likelihood(scored):
    return scored["temporal_log_likelihood"] + (scored["spatial_log_likelihood"] or 0.0)


@torch.no_grad()
def event_terms(model, sequence):
    """The log intensity at each event, which involves no random rule; or the bound, where there is no intensity."""
    terms = model.terms(sequence)
    return sum(part for part in (terms.temporal, terms.spatial, terms.compensator) if part is not None)


@torch.no_grad()
def predictions(model, sequence, seen):
    predicted = model.predict(sequence, np.array(seen))
    return np.column_stack([part for part in vars(predicted).values() if part is not None])


def with_other_future(sequence, kept, delay):
    points = sequence.points.copy()
    points[kept:, 0] += points[kept - 1, 0] + delay - points[kept, 0]
    points[kept:, 1:] = REGION.sample(len(points) - kept, np.random.default_rng(5))
    return EventSequence(points, sequence.start, points[-1, 0] + delay)


@pytest.fixture
def model(variant):
    return fitted(variant)


@variants()
def test_scores_match_what_the_model_says_it_can_give(variant, model):
    scored = scores(variant)
    for key in ("log_likelihood", "spatial_log_likelihood", "distance", "distance_median"):
        assert (scored[key] is not None) == model.spatial
    assert scored["events"] == TEST.count
    assert 0 < scored["time_rmse"] < 5
    assert len(model.predict_next(SEQUENCE.points)) == (3 if model.spatial else 1)
    if model.likelihood == "exact":
        assert scored["integration_error"] < 1e-3


@variants()
def test_no_term_changes_when_later_events_do(model):
    other = with_other_future(SEQUENCE, 11, 3.0)
    assert_allclose(event_terms(model, other)[:11], event_terms(model, SEQUENCE)[:11], atol=1e-4)


@variants(RateModel)
def test_an_event_is_scored_by_a_state_that_has_not_seen_it_or_its_twin(model):
    points = SEQUENCE.points.copy()
    points[[8, 13], 0] = points[[7, 12], 0]
    terms = event_terms(model, replace(SEQUENCE, points=points))
    for event, known in ((1, 1), (7, 7), (8, 7), (9, 9), (13, 12)):
        past, here = EventSequence(points[:known], 0.0, points[known - 1, 0]), points[event : event + 1]
        value = model.intensity(past, here) if model.spatial else model.rate(past, here[:, 0])
        assert terms[event] == pytest.approx(np.log(value[0]), abs=1e-4)


@variants()
@pytest.mark.parametrize("delay", [1e-6, 50.0])
def test_no_prediction_changes_when_later_events_do(model, delay):
    """A true next gap far shorter or longer than usual would show any bound that it put on the prediction."""
    other, seen = with_other_future(SEQUENCE, 11, delay), [3, 8, 11]
    assert_allclose(predictions(model, other, seen), predictions(model, SEQUENCE, seen), atol=1e-4)


@variants()
def test_predictions_follow_the_history_and_need_nothing_else(variant, model):
    predicted = predictions(model, SEQUENCE, [11])[0]
    assert predicted[0] > SEQUENCE.times[10]
    assert_allclose(model.predict_next(SEQUENCE.points[:11]), predicted[:3], atol=1e-4)
    changed = np.abs(event_terms(model, SEQUENCE)[11] - event_terms(model, SEQUENCE.select(np.arange(20) != 10))[10])
    assert (changed > 1e-6) == (variant != "poisson")


@variants()
def test_the_order_of_sequences_changes_no_score(variant, model):
    assert kstpp.score(model, events_of(*reversed(TEST.sequences))) == pytest.approx(scores(variant), abs=1e-6)


@variants()
def test_padding_and_company_in_a_batch_change_no_loss(model):
    @torch.no_grad()
    def total(groups, seed):
        rng = np.random.default_rng(seed)
        return sum(float(model.loss(batch, rng)) for group in groups for batch in model.batches(group, rng))

    together, apart = ([total(groups, seed) for seed in range(5)] for groups in ([TEST], [*map(events_of, TEST)]))
    noise = np.sqrt((np.var(together, ddof=1) + np.var(apart, ddof=1)) / 5)
    assert np.mean(together) == pytest.approx(np.mean(apart), abs=5 * noise + 1e-3)


@variants(RateModel)
def test_cutting_a_window_in_two_changes_no_likelihood(model):
    halves = events_of(SEQUENCE.window(0.0, 4.3), SEQUENCE.window(4.3, SEQUENCE.end))
    whole, cut = (likelihood(kstpp.score(model, each, predictions=False)) for each in (events_of(SEQUENCE), halves))
    assert cut == pytest.approx(whole, abs=0.01)


@variants(IntensityModel)
def test_the_density_of_the_location_integrates_to_one(model):
    time, cells = SEQUENCE.times[12] + 0.05, 80
    steps = (np.arange(cells) + 0.5) / cells
    locations = REGION.corner + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) * REGION.sides
    values = model.intensity(SEQUENCE.points[:13], np.column_stack([np.full(cells**2, time), locations]))
    assert values.mean() * REGION.area == pytest.approx(model.rate(SEQUENCE.points[:13], [time])[0], rel=0.02)


@variants(IntensityModel)
def test_the_predicted_location_is_the_mean_of_the_density(model):
    time, *predicted = model.predict_next(SEQUENCE.points[:13])
    steps = (np.arange(50) + 0.5) / 50
    locations = REGION.corner + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) * REGION.sides
    values = model.intensity(SEQUENCE.points[:13], np.column_stack([np.full(len(locations), time), locations]))
    assert_allclose(predicted, np.average(locations, axis=0, weights=values), atol=0.06)


@variants(RateModel)
@torch.no_grad()
def test_the_compensator_is_the_integral_of_the_rate(model):
    """This is what makes the density of the next time, rate times exp(-compensator), integrate to one."""
    terms, edges = model.terms(SEQUENCE, effort=4), np.append(SEQUENCE.times, SEQUENCE.end)
    for event, integral in ((9, terms.compensator[9]), (20, -terms.tail)):
        cuts = edges[event - 1] + (edges[event] - edges[event - 1]) * np.linspace(0, 1, 41) ** 2
        assert model.rate(SEQUENCE, (cuts[1:] + cuts[:-1]) / 2) @ np.diff(cuts) == pytest.approx(integral, rel=0.03)


@variants()
@pytest.mark.parametrize(("time", "length"), [(1e4, 50.0), (2e-6, 0.01)], ids=["thousands", "millionths"])
def test_training_in_other_units_changes_results_by_the_jacobian_alone(variant, model, time, length):
    """Rounding can move one sampled node, and with it all later draws. So the fits may differ as two seeds do."""
    scaled = fit(variant, in_units(TRAIN, time, length), in_units(VAL, time, length))
    scored, expected = kstpp.score(scaled, in_units(TEST, time, length)), scores(variant)
    jacobian = np.log(time) + 2 * np.log(length) * model.spatial
    assert likelihood(scored) + jacobian == pytest.approx(likelihood(expected), abs=0.04)
    assert scored["time_rmse"] / time == pytest.approx(expected["time_rmse"], rel=0.03)
    if model.spatial:
        assert scored["distance"] / length == pytest.approx(expected["distance"], rel=0.01)


@variants()
@pytest.mark.parametrize("gaps", [[7.0] * 24, [1e-6, 3000.0, 1.0, 1e-6, 0.0, 8000.0] * 4], ids=["even", "wild"])
def test_awkward_gaps_train_without_nan_and_predict_on_their_scale(variant, gaps):
    events = events_of(at_times(np.cumsum(gaps), sum(gaps) + 1.0))
    trained = fit(variant, events, None, holdout=0.0)
    assert np.isfinite(event_terms(trained, events[0])).all()
    waits = predictions(trained, events[0], range(12, 18))[:, 0] - events[0].times[11:17]
    assert (waits > 0).all()
    assert 0.1 < waits.mean() / np.mean(gaps) < 10


@variants()
def test_scales_come_from_the_training_data_alone(variant):
    far = events_of(at_times([1e3, 5e3, 9e3], 1e4))
    one, other = (fit(variant, val=val, epochs=0, **no_head(variant)) for val in (VAL, far))
    assert (one.domain, one.settings) == (other.domain, other.settings)
    torch.testing.assert_close(one.state_dict(), other.state_dict(), rtol=0, atol=0)


def no_head(variant):
    """The time head is trained after the main model, and rightly stops on validation data."""
    return {"time_head": None} if variant == "kstpp-paper" else {}


@variants()
def test_early_stopping_and_later_scores_never_see_test_data(variant, model):
    before, expected = copy.deepcopy((model.state_dict(), model.record)), scores(variant)
    kstpp.score(model, events_of(at_times([1e-4, 2e-4, 40.0], 41.0)))
    torch.testing.assert_close(model.state_dict(), before[0], rtol=0, atol=0)
    assert model.record == before[1]
    assert (model.record["data_hash"], model.record["validation_hash"]) == (TRAIN.digest(), VAL.digest())
    assert kstpp.score(model, TEST) == expected


@variants()
def test_save_and_load_give_the_same_scores(variant, model, tmp_path):
    model.save(tmp_path / "model")
    assert kstpp.score(kstpp.load(tmp_path / "model", "cpu"), TEST) == scores(variant)


@variants()
def test_empty_and_one_event_sequences_train_score_and_predict(variant):
    empty, single = at_times([], 2.0), at_times([0.7], 2.0)
    trained = fit(variant, events_of(empty, single, TRAIN[0]), events_of(single, empty), epochs=1, batch_size=1)
    alone, both = (kstpp.score(trained, events) for events in (events_of(single), events_of(empty, single)))
    assert alone["time_rmse"] is None
    assert likelihood(both) < likelihood(alone)
    assert trained.predict_next(np.empty((0, 3)))[0] > 0
    assert trained.predict_next(single.points)[0] > 0.7


class LargestTensor(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = [leaf for leaf in tree_leaves(result) if isinstance(leaf, torch.Tensor)]
        self.size = max([self.size, *(tensor.untyped_storage().nbytes() for tensor in tensors)])
        return result


@variants()
def test_memory_is_bounded_on_5000_events_in_training_and_scoring(model):
    """One float32 for each pair of events would take 95 MB, and one float64 twice that."""
    long, rng, kept = clustered(5000, 6), np.random.default_rng(0), {}

    def keep(tensor):
        kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    # Compiling takes many times as long while it is traced.
    model.loss(model.batches(events_of(short := clustered(60, 6)), rng)[0], rng)
    event_terms(model, short), predictions(model, short, range(58, 60))
    tracemalloc.start()
    try:
        with LargestTensor() as largest:
            with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
                assert torch.isfinite(model.loss(model.batches(events_of(long), rng)[0], rng))
            assert np.isfinite(event_terms(model, long)).all()
            assert np.isfinite(predictions(model, long, range(4900, 5000))).all()
        arrays = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert largest.size < 64 * MEGABYTE
    assert arrays < 128 * MEGABYTE
    assert sum(kept.values()) < 512 * MEGABYTE


@variants()
def test_a_model_trains_scores_and_predicts_on_a_simulated_gpu_as_on_the_cpu(variant, gpu, tmp_path):
    there = fit(variant, device=gpu, epochs=1)
    assert there.device.type == gpu
    there.save(tmp_path / "model")
    here = kstpp.load(tmp_path / "model", "cpu")
    assert_allclose(event_terms(there, SEQUENCE), event_terms(here, SEQUENCE), atol=1e-3)
    assert_allclose(predictions(there, SEQUENCE, [5]), predictions(here, SEQUENCE, [5]), atol=1e-2)


@variants()
def test_every_tensor_moves_with_the_model(model):
    for module in copy.deepcopy(model).to("meta").modules():
        plain = {key: value for key, value in vars(module).items() if not key.startswith("_")}
        assert not [key for key, value in plain.items() if isinstance(value, torch.Tensor) and not value.is_meta]
