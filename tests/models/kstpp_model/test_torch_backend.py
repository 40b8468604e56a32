"""The device path, run on the CPU: against the compiled path, and under the eye of checks that stand in for a GPU."""

import copy
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch
from scipy import stats
from torch.overrides import TorchFunctionMode
from torch.profiler import ProfilerActivity, profile
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import kstpp
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.observation.incompleteness import detected
from kstpp.models.kstpp.pairs.counted import CountedInfluence
from kstpp.models.kstpp.torch_backend import on_the_cpu_too, tiles
from kstpp.models.kstpp.torch_backend.region import Outline
from kstpp.models.kstpp.torch_backend.sums import sweep
from kstpp.training.loop import Trainer

SHARP = {"lag_scale": 0.1, "offset_scale": 0.1, "max_lag": 6.0, "solver": "stochastic", "harmonics": 2}
SHARP |= {"family": "softplus", "shape": "free", "slow_map": False}
MEMORY = SHARP | {"wide_lag": 1.0, "core_radius": 0.6}
RING = Region.from_polygon(shapely.Polygon([(0, -1), (4, -0.5), (3.5, 2), (0.2, 1.7)]) - shapely.box(1, 0, 2.5, 1))
CLOCK_CHANGE = 18_694.0
"""Six days before Chicago's clocks went forward in 2021."""


@pytest.fixture(scope="module", params=["plain", "everything"])
def case(request, clusters, untrained):
    """The second has a polygon, sites, a local clock, marks, gaps in detection and a long memory."""
    if request.param == "plain":
        events = clusters(sequences=2)
        return events, untrained(events, batch_size=6, **SHARP)
    events, rng = clusters(sequences=1, rate=5.0, branching=0.25, marks=True, region=RING), np.random.default_rng(0)
    part, box = events[0], shapely.box(0.3, -0.4, 0.9, 1.5)
    recorded = part.points + np.array([CLOCK_CHANGE, 0, 0])
    recorded[::2, 1:] = rng.choice(Region.from_polygon(box).sample(8, rng), len(recorded[::2]))
    points = recorded + rng.uniform(-0.02, 0.02, recorded.shape) * [0, 1, 1]
    part = replace(part, points=points, recorded=recorded, start=CLOCK_CHANGE + 2, end=CLOCK_CHANGE + 12)
    part = part.select(RING.contains(part.locations))
    events = replace(events, sequences=(part,), mark="magnitude", frame=Frame(True, None, "America/Chicago"))
    own = {"sites": True, "season": True, "rhythm": ["daily"], "detection": (0.8, 0.2, 2.0, 1.2, 0.01)}
    return events, untrained(events, batch_size=8, **MEMORY | own)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(tiles, "pairs_a_block", lambda device: 8000)


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def steps_of(model, events, seed=0):
    with on_the_cpu_too():
        steps = model.train().batches(events, np.random.default_rng(seed))
    model.eval()
    return steps


def assert_near(ours, theirs, share=2e-3):
    for one, other in zip(ours, theirs, strict=True):
        assert (one - other).norm() <= share * other.norm()


def with_gradients(model, loss):
    return [loss, *torch.autograd.grad(loss, model.parts.trained())]


def test_a_step_equals_the_compiled_path_on_the_same_nodes(case, monkeypatch):
    events, model = case
    steps, drawn = steps_of(model, events), []
    sampler, integrator, parts, line = steps._sampler.sampler, model.integrator, model.parts, model._line(events)
    monkeypatch.setattr(sampler, "draw", lambda *given, draw=sampler.draw: drawn.append(draw(*given)) or drawn[0])
    step = steps[0]
    sample, count = drawn[0].sample[: len(step.on_map)], step.events
    spots = Spots(to_numpy(sample.times), to_numpy(sample.places), line, sample.known.numpy())
    assert count and model.domain.region.contains(spots.places).all()
    np.testing.assert_array_equal(spots.known[:, 1], line.before(to_numpy(sample.at)))

    found = integrator._sources_of(line).pairs(to_numpy(sample.at), spots.places, spots.known[:, 1])
    influence, rings = integrator._sum(integrator._mixture(line), found)
    density = float(step.rate) * (0.7 / model.domain.gap * integrator.state.density(spots) + rings)
    latent, shares = parts.latent_background(spots) + influence, detected(model.detection, spots)
    compensator = parts.link(latent[count:]) @ model.tensor(parts.unit * shares / density)[count:]
    loss = compensator - parts.link.log(latent[:count]).sum() - np.log(parts.unit * shares[:count]).sum()
    assert (shares.min() < 0.9) == (model.detection is not None)
    assert_near(with_gradients(model, step.loss()), with_gradients(model, loss))


def test_its_nodes_give_the_same_likelihood_with_no_more_noise(case):
    events, model = case

    def on_host(seed, samples=0):
        rng = np.random.default_rng(seed)
        return sum(model.loss(batch, rng, samples) for batch in model.batches(events, rng)).item()

    with torch.no_grad():
        exact, theirs = on_host(0, 2000), [on_host(seed) for seed in range(24)]
        ours = [sum(step.loss() for step in steps_of(model, events, seed)).item() for seed in range(24)]
    assert stats.sem(ours) < 0.02 * events.count
    assert abs(np.mean(ours) - exact) < 3.5 * stats.sem(ours)
    assert np.std(ours) < 1.6 * np.std(theirs)


def test_sums_at_the_hosts_points_equal_the_compiled_loops(case, two_threads):
    events, model = case
    points, results = events[0].points + 0.01, []
    for path in (on_the_cpu_too(), nullcontext()):
        with path:
            rng = np.random.default_rng(0)
            results.append(with_gradients(model, model.loss(model.batches(events, rng)[0], rng)))
            with torch.no_grad():
                positive = model.summed_influence(events[0], points, events[0].seen_before(points[:, 0]), True)
            results[-1].append(torch.as_tensor(positive))
    assert_near(*results)


def test_pair_counts_equal_the_compiled_loops(case):
    events, model = case
    with torch.no_grad():
        nodes = model.integrator.nodes(model._line(events).windows(32), 4, np.random.default_rng(0))
    theirs = CountedInfluence(model.parts.influence, nodes.pairs, nodes.levels)
    with on_the_cpu_too():
        ours = CountedInfluence(model.parts.influence, nodes.pairs, nodes.levels)
    assert theirs._turning.any() and theirs._marked.any() == (events.mark is not None)
    assert_near(*([each.radial, each._turning, each._marked] for each in (ours, theirs)), 1e-4)


@pytest.mark.parametrize("marks", [False, True])
def test_sums_counts_and_parents_with_local_density_equal_the_compiled_loops(clusters, untrained, marks):
    events = clusters(sequences=2, marks=marks)
    settings = {key: MEMORY[key] for key in ("lag_scale", "offset_scale", "max_lag", "wide_lag", "core_radius")}
    model, results, parents = untrained(events, local_density=True, harmonics=2, **settings), [], []
    integrator, windows = model.integrator, model._line(events).windows(32)
    for path in (on_the_cpu_too, nullcontext):
        with path(), torch.no_grad():
            nodes = integrator.nodes(windows, 2, np.random.default_rng(0))
            counted = CountedInfluence(model.parts.influence, nodes.pairs, nodes.levels)
            results.append([nodes.influence, torch.as_tensor(nodes.weights), counted.radial, counted._turning])
            mixture, uniforms = integrator._mixture(windows.line), np.random.default_rng(0).random(len(nodes.spots))
            parents.append(integrator._sum_and_draw(mixture.table, nodes.pairs, mixture.rings.heights, 4, uniforms)[2])
    assert_near(*results)
    assert (parents[0] == parents[1]).mean() > 0.999 and (parents[0] == -1).any() and (parents[0] > 0).mean() > 0.5


def test_the_outline_holds_what_the_polygon_does():
    islands = RING.polygon | shapely.Point(1.7, 0.5).buffer(0.3) | shapely.Point(5, 3).buffer(0.5)
    region, places = Region.from_polygon(islands), np.random.default_rng(0).uniform([-1, -2], [6, 4], (20_000, 2))
    places[:50, 1] = shapely.get_coordinates(islands)[:50, 1]
    inside = Outline(region, torch.device("cpu")).contains(torch.as_tensor(places))
    np.testing.assert_array_equal(inside, region.contains(places))


class Transfers(TorchFunctionMode):
    """Notes the calls that would copy between the host and a GPU, and those that check a result there."""

    NAMES = frozenset(["as_tensor", "tensor", "from_numpy", "numpy", "cpu", "tolist", "__array__"])

    def __init__(self, found):
        super().__init__()
        self.found = found

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function.__name__ in self.NAMES or any(isinstance(leaf, np.ndarray) for leaf in tree_leaves(args)):
            self.found.append(function.__name__)
        return function(*args, **kwargs or {})


class Waits(TorchDispatchMode):
    """Notes the operators whose result, or whose result's shape, the host must wait for."""

    def __init__(self, found):
        super().__init__()
        self.found = found

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        name, kwargs = operator.overloadpacket.__name__, kwargs or {}
        waits = bool({torch.Tag.dynamic_output_shape, torch.Tag.data_dependent_output} & set(operator.tags))
        if name.startswith("index") and isinstance(args[1], list):
            waits = any(index is not None and index.dtype == torch.bool for index in args[1])
        if (waits and "output_size" not in kwargs) or name in ("_linalg_check_errors", "_linalg_eigh"):
            self.found.append(name)
        return operator(*args, **kwargs)


def test_the_checks_for_waits_can_fail():
    found, values = [], torch.ones(3)
    with Transfers(found), Waits(found):
        assert values[values > 0].sum() and torch.as_tensor(np.ones(2)).tolist()
    assert found == ["index", "_local_scalar_dense", "as_tensor", "tolist"]


def test_a_step_copies_nothing_and_waits_for_nothing(case):
    """But for the eigenvectors of the curvature, at the end of a round. Its hyperparameters move there too."""
    events, model = case[0], copy.deepcopy(case[1]).train()
    trainer, rng, found = Trainer(model, events, None, 0), np.random.default_rng(0), []
    step, real = steps_of(model, events)[0], trainer.optimiser.step

    def watched(closure):
        found.append([])
        with Transfers(found[-1]), Waits(found[-1]):
            real(closure)

    with on_the_cpu_too():
        trainer.take_steps(model.train().batches(events, rng)[:2], 1, rng)
        for state in trainer.optimiser.state.values():
            state["steps"] = 12 * 12 - 2
        trainer.optimiser.step = watched
        assert np.isfinite(trainer.take_steps([step] * 3, 1, rng))
    assert [set(each) for each in found] == [set(), {"_linalg_eigh"}, set()]


def on_meta(value):
    """A copy whose tensors have shapes but no values, and cannot be mixed with the CPU's."""
    if isinstance(value, torch.Tensor):
        return value.to("meta")
    if isinstance(value, list | tuple):
        return type(value)(map(on_meta, value))
    if type(value).__module__.startswith("kstpp.models.kstpp.torch_backend"):
        value = copy.copy(value)
        vars(value).update({key: on_meta(part) for key, part in vars(value).items()})
    return value


def test_a_step_runs_on_a_device_that_holds_no_values(case):
    events, model = case
    twin = copy.deepcopy(model).to("meta")
    loss = replace(on_meta(steps_of(model, events)[0]), parts=twin.parts).loss() + twin.penalty()
    assert all(gradient.is_meta for gradient in with_gradients(twin, loss))


def test_divergence_is_reported_though_the_losses_are_read_late(clusters, untrained):
    events = clusters(marks=True, branching=0.25)
    for name in ("influence.marks.slopes", "background.map.mean"):
        model = untrained(events, batch_size=4, **SHARP)
        model.parts.get_parameter(name).data.fill_(np.nan)
        with on_the_cpu_too(), pytest.raises(kstpp.KstppError, match=r"epoch 1: the (loss is nan|kernel is not)"):
            Trainer(model, events, None, 0).run()


def peak_bytes(work):
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as profiler:
        work()
    events = sorted(profiler.profiler.kineto_results.events(), key=lambda event: event.start_ns())
    return np.cumsum([event.nbytes() for event in events if event.name() == "[memory]"]).max()


def test_memory_follows_the_block_and_not_the_pairs(clusters, untrained, monkeypatch):
    monkeypatch.setattr(tiles, "pairs_a_block", lambda device: 100_000)
    events = clusters(sequences=1, rate=40.0, branching=0.25, marks=True)
    model = untrained(events, batch_size=1000, **MEMORY | {"wide_lag": 5.0})
    step = steps_of(model, events)[0]
    assert len(step.points.blocks) >= 8
    table = model.parts.influence.table()
    peak = peak_bytes(lambda: sweep(table, step.points, step.heights, lambda rows, total, rings: total))
    assert 50 * 100_000 < peak - table.values.nbytes < 170 * 100_000


@pytest.mark.parametrize("fullest", [0.0, 2.0])
def test_counts_that_are_kept_in_blocks_give_the_same_totals_and_gradients(case, monkeypatch, fullest):
    events, model = case
    monkeypatch.setattr("kstpp.models.kstpp.pairs.counted._POINTS_A_SPARSE_BLOCK", 100)
    monkeypatch.setattr("kstpp.models.kstpp.pairs.sparse._FULLEST", fullest)
    with torch.no_grad():
        nodes = model.integrator.nodes(model._line(events).windows(32), 4, np.random.default_rng(0))
    weights, results = torch.linspace(1, 2, len(nodes.spots)), []
    trained = [each for each in model.parts.influence.parameters() if each.requires_grad]
    for only_total in (True, False):
        counted = CountedInfluence(model.parts.influence, nodes.pairs, nodes.levels, only_total=only_total)
        assert isinstance(counted.radial, torch.Tensor) != only_total
        total = counted.total()
        results.append([total, *torch.autograd.grad(total @ weights, trained)])
    assert_near(*results, 1e-4)
