"""The paper's likelihood: exact GP interpolation, and tensor-product Gauss-Legendre on every interval."""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.integration.gauss import GridRule, gauss_legendre
from kstpp.models.kstpp.likelihood.scattered import at_pairs
from kstpp.models.kstpp.likelihood.slabs import Lags, causal_sum
from kstpp.models.kstpp.likelihood.timeline import Timeline, Windows
from kstpp.models.kstpp.parts import Parts

_PAIRS_A_BLOCK = 1 << 20


def loss(parts: Parts, windows: Windows, time_order: int, rule: GridRule) -> Tensor:
    """The negative log-likelihood of the windows."""
    line = windows.line
    events = expand_ranges(windows.first, windows.stop)[1]
    times, locations = line.times[events], line.locations[events]
    latent = parts.latent_background(times, locations) + summed(parts, line, times, locations, line.before(times))
    total = -parts.link.log(latent).sum()
    background = background_on_grid(parts, rule)
    space_weights = torch.as_tensor(rule.weights).to(total)
    for start, end, first, stop in zip(windows.start, windows.end, windows.first, windows.stop, strict=True):
        edges = np.concatenate([[start], line.times[first:stop], [end]])
        nodes, time_weights = gauss_legendre(edges[:-1], edges[1:], time_order)
        latent = background + summed_on_grid(parts, line, nodes, np.arange(first, stop + 1), rule)
        total = total + (parts.link(latent) @ space_weights * torch.as_tensor(time_weights).to(total)).sum()
    return total


def background_on_grid(parts: Parts, rule: GridRule) -> Tensor:
    return parts.latent_background(np.zeros(len(rule.weights)), rule.locations)


def summed(
    parts: Parts, line: Timeline, times: Floats, locations: Floats, seen: Ints, positive: bool = False
) -> Tensor:
    """The summed influence at scattered points in line time: (P,)."""
    gp = parts.influence.gp
    first = np.minimum(line.before(times - parts.influence.support.max_lag), seen)
    totals = [gp.whitened.new_zeros(0)]
    for rows in blocks_by_cost(seen - first, _PAIRS_A_BLOCK):
        point, source = expand_ranges(first[rows], seen[rows])
        lags = np.column_stack(
            [times[rows][point] - line.times[source], locations[rows][point] - line.locations[source]]
        )
        values = at_pairs(gp, lags)
        owners = torch.as_tensor(point, device=values.device)
        totals.append(
            values.new_zeros(len(times[rows])).index_add(0, owners, values.clamp_min(0) if positive else values)
        )
    return torch.cat(totals)


def summed_on_grid(parts: Parts, line: Timeline, times: Floats, seen: Ints, rule: GridRule) -> Tensor:
    """The summed influence at (T, K) times in line time, on the nodes of `rule`: (T, K, nodes)."""
    reach, stop = parts.influence.support.max_lag, int(seen.max())
    first = min(int(line.before(times.min() - reach)), stop)
    lags = Lags(times, seen - first, line.times[first:stop], reach)
    return causal_sum(parts.influence.gp, lags, line.locations[first:stop], rule.x, rule.y)
