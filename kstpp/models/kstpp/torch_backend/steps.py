"""The steps of the stochastic solver on the device.

How many pairs a step has depends on its nodes, and the host must know that number to launch the work. So the nodes of
several steps are drawn at once, and their sizes read back. The steps themselves then copy nothing and wait for nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from kstpp.arrays import Floats, blocks_by_cost
from kstpp.data.domain import Domain
from kstpp.models.kstpp.background.total import under_link
from kstpp.models.kstpp.observation.incompleteness import detection_of
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.mixture import MAP_SHARE
from kstpp.models.kstpp.quadrature.rings import proposal
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline, Windows
from kstpp.models.kstpp.torch_backend.line import Line
from kstpp.models.kstpp.torch_backend.nodes import Drawn, Sampler
from kstpp.models.kstpp.torch_backend.region import DeviceRegion
from kstpp.models.kstpp.torch_backend.sums import Heights, sweep
from kstpp.models.kstpp.torch_backend.terms import preparer
from kstpp.models.kstpp.torch_backend.tiles import Points, blocks_of, count_tiles

_STEPS_AT_ONCE = 8
"""The rings lag behind the kernel by as many steps. That adds no bias: the weights come from the same rings."""
_POINTS_AT_ONCE = 1 << 20
"""At about 400 bytes each."""


@dataclass(frozen=True)
class Step:
    """Its points are its `events`, followed by the nodes of the integral."""

    parts: WarpedParts
    points: Points
    events: int
    prepared: list[Any]
    heights: Heights
    rate: Tensor
    """The draws for each unit of the mixture's mass."""
    on_map: Tensor
    """(P,) the mixture's density but for the rings, in the model's unit."""
    detected: Tensor
    """(P,)"""

    def loss(self) -> Tensor:
        """As `Sampled.loss`."""
        parts, count, link, table = self.parts, self.events, self.parts.link, self.parts.influence.table()
        logs = parts.background.add_up(parts.background.terms, self.prepared, len(self.on_map))
        background, sharpness = under_link(logs, link), link.sharpness().detach()
        is_event = torch.arange(len(logs), device=logs.device) < count

        def weights(rows: slice, rings: Tensor) -> Tensor:
            return self.detected[rows] / (self.rate * (self.on_map[rows] + rings))

        def slope(rows: slice, influence: Tensor, rings: Tensor) -> Tensor:
            scaled = sharpness * (background[rows] + influence)
            floored = scaled.clamp_min(-30)
            at_events = -sharpness * floored.sigmoid() / softplus(floored)
            return torch.where(is_event[rows], at_events, weights(rows, rings) * scaled.sigmoid())

        learns = table.values.requires_grad
        influence, rings, gradients = sweep(table, self.points, self.heights, slope if learns else None)
        latent = background + influence
        loss = link(latent[count:]) @ weights(slice(count, None), rings[count:]) - link.log(latent[:count]).sum()
        if learns:
            # The sweep has the gradients by the table. A term whose value is zero hands them to autograd.
            tensors = table.values, table.strength, table.shrink
            linear = torch.stack([(own * slopes).sum() for own, slopes in zip(tensors, gradients, strict=True)]).sum()
            loss = loss + (linear - linear.detach())
        return loss - self.detected[:count].log().sum() - count * float(np.log(parts.unit))


class DeviceSampler:
    """All that the steps on one time line need, on the model's device."""

    def __init__(self, parts: WarpedParts, settings: Spec, domain: Domain, prevalence: Tensor, line: Timeline) -> None:
        self._parts, self._gap, self._detection, terms = (
            parts,
            domain.gap,
            detection_of(settings),
            parts.background.terms,
        )
        self._line = Line(line, parts.influence, domain.region, prevalence)
        urn = next((urn for term in terms if (urn := term.peaks(line))), None)
        self._ground = DeviceRegion(domain.region, prevalence, urn)
        self._preparers = [preparer(term, line, self._ground.outline, prevalence) for term in terms]
        self.sampler = Sampler(self._line, self._ground, parts.influence.support, domain.gap, settings.samples)

    @torch.no_grad()
    def plan(self, batches: list[Windows], shifts: Floats) -> list[Step]:
        parts, table = self._parts, self._parts.influence.table()
        rings = proposal(parts.influence, table, parts.unit)
        if not (np.isfinite(rings.rates).all() and (table.strength / table.shrink**2).isfinite().all()):
            raise FloatingPointError("the kernel is not finite")
        drawn = self.sampler.draw(batches, shifts, rings, table)
        return self.steps(drawn, Heights.of(rings.heights / parts.unit, table))

    def steps(self, drawn: Drawn, heights: Heights) -> list[Step]:
        line, sample, like, unit = self._line, drawn.sample, heights.values, self._parts.unit
        (times, places), ranges = line.scaled(sample.at, sample.places), line.ranges(sample)
        on_map = (MAP_SHARE / (self._gap * unit) * self._ground.density(sample)).to(like)
        detected = line.detected(self._detection, sample).to(like)
        tiles, stops = count_tiles(ranges).sum(dim=1).cpu().numpy(), np.cumsum(drawn.sizes.sum(axis=1))
        steps = []
        for (events, nodes), stop, rate in zip(drawn.sizes.tolist(), stops.tolist(), drawn.rates.to(like), strict=True):
            rows = slice(stop - events - nodes, stop)
            points = Points(
                times[rows], places[:, rows], ranges[rows], line.sources, blocks_of(tiles[rows], like.device)
            )
            prepared = [prepare(sample[rows]) for prepare in self._preparers]
            steps.append(Step(self._parts, points, events, prepared, heights, rate, on_map[rows], detected[rows]))
        return steps


class Steps(Sequence[Step]):
    """The steps of an epoch. Asking for one draws the nodes of its group, under the kernel as it is then."""

    def __init__(self, on_device: DeviceSampler, batches: list[Windows], shifts: Floats) -> None:
        self._sampler, self._batches, self._shifts = on_device, batches, shifts
        points = np.array([sum(on_device.sampler.count(batch)) for batch in batches], dtype=np.int64)
        self._groups = blocks_by_cost(points.clip(_POINTS_AT_ONCE // _STEPS_AT_ONCE), _POINTS_AT_ONCE)
        self._ready: dict[int, Step] = {}

    def __len__(self) -> int:
        return len(self._batches)

    @overload
    def __getitem__(self, index: int) -> Step: ...

    @overload
    def __getitem__(self, index: slice) -> "Steps": ...

    def __getitem__(self, index: int | slice) -> "Step | Steps":
        if isinstance(index, slice):
            return Steps(self._sampler, self._batches[index], self._shifts[index])
        if (index := range(len(self))[index]) not in self._ready:
            group = next(group for group in self._groups if index < group.stop)
            self._ready.clear()
            self._ready = dict(enumerate(self._sampler.plan(self._batches[group], self._shifts[group]), group.start))
        return self._ready[index]
