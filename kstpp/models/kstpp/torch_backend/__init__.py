"""The default preset on a GPU: the events stay on the device, and all work on nodes and pairs is done there in torch.

A CPU has compiled loops for the same work. The tests hold the two against each other.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from torch import Tensor, float32

_everywhere = ContextVar("torch_backend", default=False)


def serves(like: Tensor) -> bool:
    """Whether this path does the work of a model whose tensors are like this one."""
    return _everywhere.get() or like.device.type != "cpu" or like.dtype != float32


@contextmanager
def on_the_cpu_too() -> Iterator[None]:
    """For tests and benchmarks."""
    token = _everywhere.set(True)
    try:
        yield
    finally:
        _everywhere.reset(token)
