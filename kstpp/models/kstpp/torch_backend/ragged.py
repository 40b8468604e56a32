"""Index arithmetic and discrete draws in torch, as `kstpp.arrays` and `kstpp.integration.sampled` have them."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Ints, blocks_by_cost

Block = tuple[slice, int]
"""Some rows, and the number of their members."""
_BELOW_ONE = 1 - 2.0**-30


def pairs_a_block(device: torch.device) -> int:
    """The memory budget, at about 150 bytes a pair. A CPU wants a block in its cache, and a GPU few large ones."""
    return 1 << 19 if device.type == "cpu" else 1 << 21


def upload(values: np.ndarray, device: torch.device) -> Tensor:
    return torch.as_tensor(np.require(values, requirements=["C", "W"]), device=device)


def cut(counts: Ints, budget: int) -> list[Block]:
    """Blocks that pass `budget` by at most one row's members. Empty rows take room too."""
    return [(rows, int(counts[rows].sum())) for rows in blocks_by_cost(counts + 1, budget)]


def expand(counts: Tensor, total: int) -> tuple[Tensor, Tensor]:
    """Each member's row, and its rank in that row. Knowing the `total` spares a wait for the device."""
    row = torch.repeat_interleave(counts, output_size=total)
    return row, torch.arange(total, device=counts.device) - (counts.cumsum(0) - counts).index_select(0, row)


def members(first: Tensor, stop: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """The rows and the members of the ranges `first:stop`, in blocks. This waits once, for their sizes."""
    counts = (stop - first).clamp_min(0)
    for rows, total in cut(counts.cpu().numpy(), pairs_a_block(first.device)):
        row, rank = expand(counts[rows], total)
        yield row + rows.start, first[rows][row] + rank


def running(masses: Tensor) -> Tensor:
    """The edges of cells with these masses, from zero."""
    return torch.cat([masses.new_zeros(1), masses.flatten().cumsum(0)])


def locate(edges: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """The cell between rising `edges` that holds each value, and the share of the cell that lies below the value."""
    cells = (torch.searchsorted(edges, values.contiguous(), right=True) - 1).clamp_(0, len(edges) - 2)
    low = edges[cells]
    return cells, ((values - low) / (edges[cells + 1] - low).clamp_min(1e-300)).clamp_(0, _BELOW_ONE)


class Choice:
    """Rows of non-negative masses, from each of which cells are drawn by inverting its cumulative sum."""

    def __init__(self, masses: Tensor) -> None:
        self._width = masses.shape[1]
        shares = (masses.cumsum(1) / masses.sum(1, keepdim=True).clamp_min(1e-300)).clamp_max(1)
        shares += torch.arange(len(masses), device=masses.device)[:, None]
        self._edges = torch.cat([masses.new_zeros(1), shares.flatten()])

    def draw(self, rows: Tensor | int, uniforms: Tensor) -> tuple[Tensor, Tensor]:
        cells, within = locate(self._edges, rows + uniforms * _BELOW_ONE)
        return (cells - rows * self._width).clamp_(0, self._width - 1), within
