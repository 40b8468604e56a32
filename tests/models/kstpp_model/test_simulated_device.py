"""Whole fits on a simulated GPU, whose tensors mix with no CPU tensor and become no array unless they are moved."""

import logging

import numpy as np
import pytest
import shapely
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

import kstpp
from kstpp.data.region import Region

pytestmark = pytest.mark.filterwarnings("ignore:.*copying from a non-meta parameter")
aten = torch.ops.aten
META = torch.device("meta")
_TAKE_CPU_INDICES = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)


class Remote(torch.Tensor):
    """It claims to lie on `meta`, the one other device that every build of torch has, and hides its values."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        tensor = cls._make_wrapper_subclass(cls, held.shape, device=META, **layout)
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        return run(operator, args, kwargs or {})

    def tolist(self):
        return self.held.tolist()


def run(operator, args, kwargs):
    given = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    remote, target = {id(leaf.held): leaf for leaf in given if isinstance(leaf, Remote)}, kwargs.get("device")
    if not remote and target != META:
        return operator(*args, **kwargs)
    if remote and operator is not aten.copy_.default:
        indexed = operator.overloadpacket in _TAKE_CPU_INDICES
        checked = tree_leaves([args[0], *args[2:3]]) if indexed else given
        strays = [leaf for leaf in checked if not isinstance(leaf, Remote) and leaf.ndim]
        assert not strays, f"{operator} mixes devices"
    args, kwargs = tree_map_only(Remote, lambda leaf: leaf.held, (args, kwargs))
    result = operator(*args, **kwargs | ({"device": torch.device("cpu")} if target else {}))
    if target not in (None, META) or (operator is aten.copy_.default and id(args[0]) not in remote):
        return result
    return tree_map_only(torch.Tensor, lambda leaf: remote[id(leaf)] if id(leaf) in remote else Remote(leaf), result)


class Operators(TorchDispatchMode):
    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        return run(operator, args, kwargs or {})


class Uploads(TorchFunctionMode):
    """On their way to `meta`, torch would drop the values of arrays and lists."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.as_tensor, torch.tensor) and kwargs.get("device") in (META, "meta"):
            return function(*args, **kwargs | {"device": "cpu"}).to(META)
        if function.__name__ == "new_tensor" and args[0].is_meta:
            return torch.tensor(args[1], dtype=args[0].dtype).to(META)
        if function.__name__ in ("__getitem__", "__setitem__") and args[0].is_meta:
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(part) if isinstance(part, np.ndarray | list) else part for part in index)
            values = [each if torch.is_tensor(each) else torch.tensor(each, dtype=args[0].dtype) for each in args[2:]]
            args = args[0], index, *values
        return function(*args, **kwargs)


@pytest.fixture
def gpu():
    with Uploads(), Operators():
        yield "meta"


def test_the_simulation_fails_where_a_gpu_would(gpu):
    there = torch.as_tensor(np.arange(3.0), device=gpu)
    assert (there * there + torch.tensor(1.0)).cpu().tolist() == [1, 2, 5]
    with pytest.raises(AssertionError, match="mixes devices"):
        there + torch.ones(3)
    with pytest.raises((TypeError, RuntimeError)):
        there.numpy()


@pytest.mark.parametrize(
    "settings",
    [{"additive": False, "batch_size": 20, "slow_map": False}, {"additive": False}, {"additive": True}],
    ids=str,
)
def test_a_fit_runs_there_and_scores_the_same_on_the_cpu(clusters, gpu, tmp_path, caplog, settings):
    region = Region.from_polygon(shapely.Polygon([(0, -1), (4, -0.5), (3.5, 2), (0.2, 1.7)]))
    events = clusters(sequences=1, rate=4.0, branching=0.25, marks=True, region=region)
    settings |= {"max_lag": 6.0, "wide_lag": 1.0, "core_radius": 0.6, "harmonics": 1, "samples": 3, "drift": False}
    settings |= {"radial_grid": (6, 6), "trend": "batch_size" in settings}
    with caplog.at_level(logging.INFO, "kstpp"):
        model = kstpp.fit(events, device=gpu, epochs=1, progress=False, **settings)
    assert model.record["device"] == gpu and ("pairs are summed on the CPU" in caplog.text) == model.additive
    model.save(tmp_path / "model")
    points = events[0].points + 0.01
    on_the_cpu = kstpp.load(tmp_path / "model", "cpu").intensity(events[0], points)
    np.testing.assert_allclose(model.intensity(events[0], points), on_the_cpu, rtol=2e-3)
