"""The paper's likelihood: exact GP interpolation, and tensor-product Gauss-Legendre on every interval."""

import math

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks, blocks_by_cost, expand_ranges
from kstpp.data.domain import Domain
from kstpp.integration.gauss import GridRule, gauss_legendre, region_rule
from kstpp.integration.waiting import WaitingRule, rational_waits
from kstpp.models.contract.intensity import NODES_A_BLOCK, Slices
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.paper.scattered import at_pairs
from kstpp.models.kstpp.paper.slabs import Lags, causal_sum
from kstpp.models.kstpp.parts import EvenParts
from kstpp.models.kstpp.quadrature.integrator import Integrator
from kstpp.models.kstpp.spec import ResolvedSettings
from kstpp.models.kstpp.timeline import Timeline, Windows

_PAIRS_A_BLOCK = 1 << 20


class Quadrature(Integrator):
    def __init__(self, parts: EvenParts, settings: ResolvedSettings, domain: Domain) -> None:
        super().__init__()
        self._parts, self._orders, self._domain = parts, settings.quadrature, domain

    def loss(self, windows: Windows, rng: np.random.Generator, samples: float) -> Tensor:
        # A model can gain on a fixed rule by putting its mass between the nodes. Validation must not reward that.
        # Nor must training: the nodes of successive orders interlace, so a step may take one node more on each axis.
        x, y = (order + int(rng.integers(2)) for order in self._orders[1:])
        return self.loss_on(windows, self.grid_rule(0, 1) if samples else region_rule(self._domain.region, x, y))

    def loss_on(self, windows: Windows, rule: GridRule) -> Tensor:
        return _loss(self._parts, windows, self._orders[0], rule)

    def summed(self, line: Timeline, points: Floats, seen: Ints, positive: bool) -> Tensor:
        return _summed(self._parts, line, points[:, 0] - line.shifts[0], points[:, 1:], seen, positive)

    def grid_rule(self, seed: int, effort: int) -> GridRule:
        x, y = (round(1.5 * order * effort ** (1 / 6)) + 1 + seed % 2 for order in self._orders[1:])
        return region_rule(self._domain.region, x, y)

    def slices(self, line: Timeline, times: Floats, seen: Ints, seed: int, effort: int) -> Slices:
        parts, rule = self._parts, self.grid_rule(seed, effort)
        background = _background_on_grid(parts, rule)
        for rows in blocks(len(times), 8 * NODES_A_BLOCK // (times.shape[1] * len(rule.weights))):
            total = _summed_on_grid(parts, line, times[rows] - line.shifts[0], seen[rows], rule)
            yield rows, rule.locations[None, None], parts.intensity(background + total) * rule.weights

    def waiting_rule(self) -> WaitingRule:
        return rational_waits(self._domain.gap, 32)


def _loss(parts: EvenParts, windows: Windows, time_order: int, rule: GridRule) -> Tensor:
    """The negative log-likelihood of the windows."""
    line = windows.line
    events = expand_ranges(windows.first, windows.stop)[1]
    times, locations = line.times[events], line.locations[events]
    latent = parts.latent_background(Spots(times, locations)) + _summed(
        parts, line, times, locations, line.before(times)
    )
    total = -(parts.link.log(latent) + math.log(parts.unit)).sum()
    background = _background_on_grid(parts, rule)
    space_weights = torch.as_tensor(parts.unit * rule.weights).to(total)
    for start, end, first, stop in zip(windows.start, windows.end, windows.first, windows.stop, strict=True):
        edges = np.concatenate([[start], line.times[first:stop], [end]])
        nodes, time_weights = gauss_legendre(edges[:-1], edges[1:], time_order)
        latent = background + _summed_on_grid(parts, line, nodes, np.arange(first, stop + 1), rule)
        total = total + (parts.link(latent) @ space_weights * torch.as_tensor(time_weights).to(total)).sum()
    return total


def _background_on_grid(parts: EvenParts, rule: GridRule) -> Tensor:
    return parts.latent_background(Spots(np.zeros(len(rule.weights)), rule.locations))


def _summed(
    parts: EvenParts, line: Timeline, times: Floats, locations: Floats, seen: Ints, positive: bool = False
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


def _summed_on_grid(parts: EvenParts, line: Timeline, times: Floats, seen: Ints, rule: GridRule) -> Tensor:
    """The summed influence at (T, K) times in line time, on the nodes of `rule`: (T, K, nodes)."""
    reach, stop = parts.influence.support.max_lag, int(seen.max())
    first = min(int(line.before(times.min() - reach)), stop)
    lags = Lags(times, seen - first, line.times[first:stop], reach)
    return causal_sum(parts.influence.gp, lags, line.locations[first:stop], rule.x, rule.y)
