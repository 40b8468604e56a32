"""A simulated GPU, whose tensors mix with no CPU tensor and become no array unless they are moved."""

import warnings

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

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
    with Uploads(), Operators(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*copying from a non-meta parameter")
        yield "meta"
