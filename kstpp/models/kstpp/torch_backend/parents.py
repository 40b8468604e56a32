"""Pair sums under a kernel with local density, and each point's drawn sources, as `pairs/parents.py` has them."""

import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints
from kstpp.models.kstpp.pairs.table import Pairs, Table
from kstpp.models.kstpp.torch_backend.ragged import upload
from kstpp.models.kstpp.torch_backend.sums import Heights, LookUp
from kstpp.models.kstpp.torch_backend.tiles import Points, Tiles


@torch.no_grad()
def sum_and_draw(
    table: Table, factors: Tensor, pairs: Pairs, rings: Floats, count: int = 0, uniforms: Floats | None = None
) -> tuple[Floats, Floats, Ints]:
    points, heights = Points.of(pairs, table.values), Heights.of(rings, table)
    sums = table.values.new_zeros(2, len(pairs.times))
    chosen = torch.full((len(pairs.times), count), -1, device=sums.device)
    for tiles in points.tiles(marked=len(table.strength) > 1):
        found, rows = LookUp(table, tiles), tiles.rows
        values = found.values.clamp_min(0) * tiles.local_density(factors)
        sums[0, rows], sums[1, rows] = tiles.by_point(values), tiles.by_point(found.rings(heights))
        if uniforms is not None and len(values):
            chosen[rows] = _draw(tiles, values.double(), upload(uniforms[rows], sums.device), count)
    totals, densities = sums.cpu().double().numpy()
    return totals, densities, chosen.cpu().numpy()


def _draw(tiles: Tiles, values: Tensor, uniforms: Tensor, count: int) -> Tensor:
    """Systematic sampling. Each point's pairs fill one unit of a single running sum."""
    totals = tiles.by_point(values)
    running = (values / totals.clamp_min(1e-300).index_select(0, tiles.point)[:, None]).flatten().cumsum(0)
    held = totals > 0
    steps = (torch.arange(count, device=values.device) + uniforms[:, None]) / count
    wanted = (held.cumsum(0) - 1)[:, None] + steps.clamp(1e-7, 1 - 1e-7)
    return torch.where(held[:, None], tiles.sources().take(torch.searchsorted(running, wanted)), -1)
