"""slow_map(t, s): kernel density estimates of the earlier events, at many widths and with two memories.

Real maps have detail down to single streets, and places that are busy for some months. No grid of GPs follows all of
that, and the kernel would: it too puts mass where events have been. Here the background can do the same. An estimate
weighs last week's events no more than last season's, so what is left to the kernel is what fades quickly.
"""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints, Values
from kstpp.compiling import compiled
from kstpp.data.domain import Domain
from kstpp.data.region import Region
from kstpp.gp.natural import Block
from kstpp.integration.sampled import locate
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Factors, Peaked, Spots, damped
from kstpp.models.kstpp.background.urn import ROW, first_from
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_WIDEST, _MOST_WIDTHS = 1 / 8, 12
"""The widest is a share of the region's side, and each further one is half of the last."""
_USUAL, _DEVIATION = -5.5, 2.0
"""The prior of each log weight. A weight is about the share of the events that its estimate explains."""
_EVEN_WEIGHT, _NODE_SHARES = 0.002, (0.1, 0.6)


class SlowMap(Peaked):
    """Each event is counted in its cell, and the counts are interpolated bilinearly between the cells' centres."""

    name, varies = "slow_map", "both"

    def __init__(self, region: Region, finest: float, memory: int) -> None:
        """The short memory holds the latest `memory` events, and the long one all."""
        super().__init__()
        widths = _WIDEST * region.sides.max() / 2.0 ** np.arange(_MOST_WIDTHS)
        self._region, self._widths, self._memory = region, widths[widths >= min(finest, widths[0])], memory
        self.logs = nn.Parameter(torch.zeros(2 * len(self._widths)))
        self.register_buffer("share", torch.zeros(()))
        """Its part of the background at the training events. With no history, the other terms are raised by it."""
        self._cells: dict[Timeline, tuple[Values, ...]] = {}
        self._latest: tuple[Spots, Values] | None = None

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        if not (settings.slow_map and settings.slow_map_memory):
            return None
        return cls(
            domain.region,
            settings.offset_scale / 3,
            round(min(settings.slow_map_memory, domain.span * 1e3) / domain.gap) + 1,
        )

    def weights(self) -> Tensor:
        return torch.exp(_USUAL + _DEVIATION * self.logs)

    def prepare(self, spots: Spots) -> Tensor | None:
        return None if spots.line is None or spots.known is None else as_tensor(self._estimates(spots), self.logs)

    def log_value(self, prepared: Tensor | None, beneath: Tensor) -> Tensor:
        if prepared is None:
            return -torch.log1p(-self.get_buffer("share")).expand_as(beneath)
        return torch.log1p(prepared @ self.weights() * torch.exp(-beneath.clamp_min(-30)))

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> float:
        return 0.0 if history is not None else -float(torch.log1p(-self.get_buffer("share")))

    def blocks(self) -> list[Block]:
        return [Block(self.logs, rotated=True)]

    def slopes(self, prepared: Tensor, beneath: Tensor) -> list[Factors]:
        parts = prepared * self.weights()
        return [[_DEVIATION * parts / (parts.sum(dim=1) + beneath.clamp_min(-30).exp())[:, None]]]

    def conclude(self, values: Tensor) -> None:
        self.get_buffer("share").copy_(-torch.expm1(-values).mean().clamp_min(-0.999))

    def temper(self, fitted: Self) -> None:
        """The data fixes the sum of like estimates, and the exponential of a draw would not: it takes the tangent."""
        weights = fitted.weights()
        wanted = weights.sum().log() + damped(_DEVIATION * (self.logs - fitted.logs) @ weights / weights.sum())
        self.logs.data += (wanted - self.weights().sum().log()).detach() / _DEVIATION

    def peak_mass(self, line: Timeline) -> float:
        return float(self.weights().sum()) * self._region.area * bool(len(line.times))

    def draw_peaks(self, line: Timeline, count: int, rng: np.random.Generator) -> Floats:
        known = np.tile([0, len(line.times)], (count, 1))
        return self._draw(to_numpy(self.weights()), line, known, rng.random((count, 2)))

    # Nodes of the integral

    def node_share(self, known: Ints) -> Floats:
        return np.clip(float(self.weights().detach().sum()), *_NODE_SHARES) * (known[:, 1] > known[:, 0])

    def draw_nodes(self, line: Timeline, known: Ints, uniforms: Floats) -> Floats:
        return self._draw(to_numpy(self.weights()) + _EVEN_WEIGHT, line, known, uniforms)

    def node_density(self, spots: Spots) -> Floats:
        weights = to_numpy(self.weights()) + _EVEN_WEIGHT
        return (self._estimates(spots) @ (weights / (weights.sum() * self._region.area)).astype(np.float32)).astype(
            float
        )

    def _draw(self, weights: Floats, line: Timeline, known: Ints, uniforms: Floats) -> Floats:
        edges = np.append(0, np.cumsum(weights))
        chosen, within = locate(edges, uniforms[:, 0] * edges[-1])
        (scale, short), counts = np.divmod(chosen, 2), np.diff(known)[:, 0]
        age, within = np.divmod(within * np.where(short, np.minimum(counts, self._memory), counts), 1)
        widths, corner = self._widths[scale, None], self._region.corner
        cells = np.floor((line.locations[known[:, 1] - 1 - age.astype(np.int64)] - corner) / widths)
        even = np.column_stack([within, uniforms[:, 1]])
        tent = np.where(even < 0.5, np.sqrt(2 * even) - 1, 1 - np.sqrt(2 - 2 * even))
        return corner + widths * (cells + 0.5 + tent)

    def _estimates(self, spots: Spots) -> Values:
        """(P, widths * 2), as multiples of the even density on the region."""
        assert spots.line is not None and spots.known is not None
        if self._latest is None or self._latest[0] is not spots:
            found = np.zeros((len(spots), len(self.logs)), np.float32)
            places, known = spots.places - self._region.corner, np.ascontiguousarray(spots.known)
            _estimate(places, known, self._widths, *self._by_cell(spots.line), self._memory, found)
            self._latest = spots, found * np.float32(self._region.area)
        return self._latest[1]

    def _by_cell(self, line: Timeline) -> tuple[Values, ...]:
        """For each width, a hash table of the cells that hold events; and the events by width, cell and time."""
        if line not in self._cells:
            own = np.floor((line.locations - self._region.corner) / self._widths[:, None, None]).astype(np.int64) + 1
            cells = own[..., 0] * ROW + own[..., 1]
            events = np.argsort(cells, axis=1, kind="stable").astype(np.int32)
            cells = np.take_along_axis(cells, events, axis=1)
            slots = 1 << (2 * int(np.count_nonzero(np.diff(cells[-1]))) + 2).bit_length()
            _fill(cells, tables := np.full((len(cells), slots, 3), -1))
            self._cells = dict([*self._cells.items()][-1:]) | {line: (tables, events)}
        return self._cells[line]


@compiled()
def _slot(table: Any, cell: Any) -> Any:
    """The row of cell, first and stop that holds `cell`, or the free one where it would stand."""
    slot = np.int64(np.uint64(cell) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33)) & (len(table) - 1)
    while table[slot, 0] != cell and table[slot, 1] >= 0:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@compiled()
def _fill(cells: Any, tables: Any) -> None:
    for scale in range(len(cells)):
        for place, cell in enumerate(cells[scale]):
            row = tables[scale, _slot(tables[scale], cell)]
            row[0], row[1], row[2] = cell, place if row[1] < 0 else row[1], place + 1


@compiled(fast=True, error_model="numpy")
def _estimate(places: Any, known: Any, widths: Any, tables: Any, by_cell: Any, memory: int, out: Any) -> None:
    for scale in range(len(widths)):
        width, table, events = widths[scale], tables[scale], by_cell[scale]
        for p in range(len(places)):
            first, stop = known[p, 0], known[p, 1]
            u, v = places[p, 0] / width + 0.5, places[p, 1] / width + 0.5
            if stop <= first or min(u, v) < 0:
                continue
            recent, every, latest = max(first, stop - memory), 0.0, 0.0
            for i in range(int(u), int(u) + 2):
                for j in range(int(v), int(v) + 2):
                    slot = _slot(table, i * ROW + j)
                    begin, end = table[slot, 1], table[slot, 2]
                    if begin >= 0:
                        low = first_from(events, begin, end, first)
                        high, weight = first_from(events, low, end, stop), (1 - abs(u - i)) * (1 - abs(v - j))
                        every += weight * (high - low)
                        latest += weight * (high - first_from(events, low, high, recent))
            out[p, 2 * scale] = every / ((stop - first) * width**2)
            out[p, 2 * scale + 1] = latest / ((stop - recent) * width**2)
