"""The nodes of several steps, drawn on the device from the mixture of `likelihood/sampled.py`.

The host lists every pair of a window and a source. Here a draw picks a window and a cell of lag, then one of the
sources that reach that window at such a lag, and then a time. So memory grows with the windows alone, in a burst too.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints
from kstpp.integration.rings import Rings
from kstpp.integration.sampled import shifted_points
from kstpp.models.kstpp.pairs.table import Table
from kstpp.models.kstpp.quadrature.mixture import MAP_SHARE
from kstpp.models.kstpp.timeline import Windows
from kstpp.models.kstpp.torch_backend.line import Line, Sample
from kstpp.models.kstpp.torch_backend.ragged import Choice, expand, locate, running, upload
from kstpp.models.kstpp.torch_backend.region import DeviceRegion
from kstpp.models.kstpp.triggering.support import Support


@dataclass(frozen=True)
class Drawn:
    """Step after step: its events, then its nodes."""

    sample: Sample
    sizes: Ints
    """(steps, 2) the numbers of both."""
    rates: Tensor
    """(steps,) the draws for each unit of the mixture's mass."""


class _Stretches:
    """The windows of some steps, on the device."""

    def __init__(self, batches: list[Windows], device: torch.device) -> None:
        columns = [(each.start, each.end, each.shift, each.first, each.stop, each.origin) for each in batches]
        self.start, self.end, self.shift, self.first, self.stop, self.origin = (
            upload(np.concatenate(column), device) for column in zip(*columns, strict=True)
        )
        lengths = [len(each) for each in batches]
        self.step = upload(np.repeat(np.arange(len(batches)), lengths), device)
        self.edges = upload(np.cumsum([0, *lengths]), device)
        self.length = self.end - self.start


class _Offspring:
    """The rings of all sources, as far as they fall in each window and each cell of lag."""

    def __init__(self, line: Line, windows: _Stretches, rings: Rings, table: Table, support: Support) -> None:
        self._line, self._windows, self._support, device = line, windows, support, line.times.device
        self._stretch = 1 / table.shrink.double()
        self._running = running((table.strength * self._stretch**2)[line.levels])
        self._lags = upload(rings.lag_edges.clip(max=support.max_lag), device)
        self._squares = upload(rings.squared_radii, device)
        self._rings = Choice(upload(rings.heights * np.diff(rings.squared_radii), device))
        self._first = line.before(windows.start[:, None] - self._lags[1:])
        self._stop = line.before(windows.end[:, None] - self._lags[:-1])
        shorter = torch.minimum(windows.length[:, None], self._lags.diff())
        self.masses = upload(rings.rates, device) * shorter * (self._running[self._stop] - self._running[self._first])
        """(windows, cells). A source counts as if its cell and the window overlapped as far as they can."""

    def draw(self, home: Tensor, cell: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(P, 3) uniforms -> times, places, and which of them to keep: those in both the window and the cell."""
        line, support = self._line, self._support
        first, stop = self._running[self._first[home, cell]], self._running[self._stop[home, cell]]
        source, within = locate(self._running, torch.lerp(first, stop, uniforms[:, 0]))
        born, start, end = line.times[source], self._windows.start[home], self._windows.end[home]
        early, late = born + self._lags[cell], born + self._lags[cell + 1]
        at = torch.where(end - start < late - early, torch.lerp(start, end, within), torch.lerp(early, late, within))
        ring, across = self._rings.draw(cell, uniforms[:, 1])
        radius = torch.lerp(self._squares[ring], self._squares[ring + 1], across).sqrt()
        radius, angle = radius * self._stretch[line.levels[source]], 2 * math.pi * uniforms[:, 2]
        places = line.locations[source] + radius[:, None] * torch.stack([angle.cos(), angle.sin()], dim=1)
        acts = (at - born <= support.wide_lag) | (radius <= support.core_radius)
        return at, places, acts & (at > torch.maximum(start, early)) & (at <= torch.minimum(end, late))


class Sampler:
    def __init__(self, line: Line, region: DeviceRegion, support: Support, gap: float, samples: float) -> None:
        self._line, self._region, self._support, self._gap, self._samples = line, region, support, gap, samples
        self._sobol = line.times.new_zeros(0, 3)

    def count(self, batch: Windows) -> tuple[int, int]:
        """A step's events, and its draws."""
        events = int((batch.stop - batch.first).sum())
        return events, math.ceil(self._samples * max(events, float((batch.end - batch.start).sum()) / self._gap, 1))

    def draw(self, batches: list[Windows], shifts: Floats, rings: Rings, table: Table) -> Drawn:
        """`shifts` (steps, 3) are all the random numbers that it takes."""
        line, region, device = self._line, self._region, self._line.times.device
        windows, (events, draws) = _Stretches(batches, device), np.transpose([self.count(each) for each in batches])
        offspring, counts = _Offspring(line, windows, rings, table, self._support), upload(draws, device)
        map_edges, ring_edges = running(MAP_SHARE / self._gap * windows.length), running(offspring.masses)
        cells = offspring.masses.shape[1]
        map_starts, ring_starts = map_edges[windows.edges], ring_edges[windows.edges * cells]
        map_masses = map_starts.diff()
        masses = (map_masses + ring_starts.diff()).clamp_min(1e-300)

        step, rank = expand(counts, int(draws.sum()))
        uniforms = (self._points(int(draws.max()))[rank] + upload(shifts, device)[step]).frac()
        position = uniforms[:, 0] * masses[step] - map_masses[step]
        on_map, on_ring = (position < 0).nonzero()[:, 0], (position >= 0).nonzero()[:, 0]

        home, within = locate(map_edges, map_starts[step[on_map] + 1] + position[on_map])
        at = windows.start[home] + within * windows.length[home]
        known = torch.stack([windows.origin[home], line.before(at)], dim=1)
        homes, times, places, kept = [home], [at], [region.draw(known, uniforms[on_map, 1:])], [at == at]
        if len(on_ring):
            chosen, within = locate(ring_edges, ring_starts[step[on_ring]] + position[on_ring])
            homes.append(chosen // cells)
            drawn = offspring.draw(homes[-1], chosen % cells, torch.column_stack([within, uniforms[on_ring, 1:]]))
            for column, part in zip((times, places, kept), drawn, strict=True):
                column.append(part)
        rows = (torch.cat(kept) & region.outline.contains(torch.cat(places))).nonzero()[:, 0]
        sample, sizes = self._with_events(windows, events, *(torch.cat(each)[rows] for each in (homes, times, places)))
        return Drawn(sample, sizes, counts / masses)

    def _with_events(
        self, windows: _Stretches, events: Ints, home: Tensor, at: Tensor, places: Tensor
    ) -> tuple[Sample, Ints]:
        line = self._line
        owner, rank = expand(windows.stop - windows.first, int(events.sum()))
        event, home = windows.first[owner] + rank, torch.cat([owner, home])
        # In the order of the windows, neighbouring points read the same sources.
        home, order = torch.sort(home, stable=True)
        keys, again = torch.sort(2 * windows.step[home] + (order >= len(event)), stable=True)
        home, order = home[again], order[again]
        at, places = torch.cat([line.times[event], at])[order], torch.cat([line.locations[event], places])[order]
        known = torch.stack([windows.origin[home], line.before(at)], dim=1)
        sizes = torch.searchsorted(keys, torch.arange(2 * len(events) + 1, device=keys.device)).diff().cpu().numpy()
        sample = Sample(at, at + windows.shift[home], places, known, self._region.visits(places, known))
        return sample, sizes.reshape(-1, 2)

    def _points(self, count: int) -> Tensor:
        if len(self._sobol) < count:
            self._sobol = upload(shifted_points(1 << (count - 1).bit_length(), np.zeros(3)), self._sobol.device)
        return self._sobol
