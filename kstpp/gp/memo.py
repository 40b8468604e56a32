"""Reuse of a result for as long as the tensors behind it stay as they are."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import torch
from numpy.typing import NDArray
from torch import Tensor

T = TypeVar("T")


class Memo(Generic[T]):
    def __init__(self) -> None:
        self._held: tuple[list[object], T] | None = None

    def get(self, sources: Iterable[Tensor], compute: Callable[[], T]) -> T:
        """A result that needs gradients is never kept, since its graph is spent by one backward pass."""
        tensors, learning = [], torch.is_grad_enabled()
        for tensor in sources:
            if learning and tensor.requires_grad:
                return compute()
            tensors.append(tensor)
        # torch counts a tensor's in-place changes in `_version`.
        key: list[object] = [(id(tensor), tensor._version, tensor.device, tensor.dtype) for tensor in tensors]
        if self._held is None or self._held[0] != key:
            self._held = key, compute()
        return self._held[1]


class Constant:
    """An array that goes to each device once. Unlike a buffer, it keeps its digits when the model changes type."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._values = values
        self._copies: dict[object, Tensor] = {}

    def like(self, other: Tensor) -> Tensor:
        if (key := (other.device, other.dtype)) not in self._copies:
            self._copies[key] = torch.as_tensor(self._values).to(other)
        return self._copies[key]
