"""A tall table of counts on the CPU, most of which are zero: an event's few parents lie among hundreds of knots."""

from typing import Any, TypeAlias

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from kstpp.arrays import Values

_FULLEST = 0.25
"""A block with a larger share of entries is multiplied more quickly as it is."""

Block: TypeAlias = Values | csr_array


def compressed(counts: Tensor) -> Block:
    """(rows, ...) as a matrix."""
    matrix = counts.flatten(1).numpy()
    return csr_array(matrix) if np.count_nonzero(matrix) < _FULLEST * matrix.size else matrix


class SparseRows:
    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks

    def __matmul__(self, vector: Tensor) -> Tensor:
        product: Tensor = _Product.apply(vector, self._blocks)
        return product


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, vector: Tensor, blocks: list[Block]) -> Tensor:
        context.blocks = blocks
        return torch.from_numpy(np.concatenate([block @ vector.detach().numpy() for block in blocks]))

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, None]:
        parts = np.split(outer.contiguous().numpy(), np.cumsum([block.shape[0] for block in context.blocks])[:-1])
        products = [part @ block for part, block in zip(parts, context.blocks, strict=True)]
        return torch.from_numpy(np.sum(products, axis=0, dtype=float)).to(outer), None
