"""A time line's events on the device, and the search for those that act on a point."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kstpp.data.detection import MOST_SEVERE, NEGLIGIBLE, Detection
from kstpp.data.region import Region
from kstpp.models.kstpp.pairs.sources import MOST_CELLS_A_SIDE
from kstpp.models.kstpp.timeline import Timeline
from kstpp.models.kstpp.torch_backend.ragged import members, upload
from kstpp.models.kstpp.torch_backend.tiles import Runs
from kstpp.models.kstpp.triggering.kernel import Influence


@dataclass(frozen=True)
class Sample:
    """Points, and what is known at each: as `Spots`, on the device."""

    at: Tensor
    """(P,) in line time."""
    times: Tensor
    places: Tensor
    known: Tensor
    visits: Tensor
    """(5, P) what `Sites` needs of each; no rows without sites."""

    def __getitem__(self, rows: slice) -> "Sample":
        return Sample(self.at[rows], self.times[rows], self.places[rows], self.known[rows], self.visits[:, rows])


class Line:
    """As `Timeline` and `Sources`."""

    def __init__(self, line: Timeline, influence: Influence, region: Region, like: Tensor) -> None:
        device, support, count = like.device, influence.support, len(line.times)
        self._line, self._support, self._dtype = line, support, like.dtype
        self.times, self.locations = upload(line.times, device), upload(line.locations, device)
        self.levels = upload(influence.levels(line.marks, count), device)
        self._corner, self._centre = upload(np.array([region.corner, region.corner + region.sides / 2]), device)
        order = torch.arange(count, device=device)
        self._keys: Tensor | None = None
        if support.wide_lag < support.max_lag:
            self._cell = max(support.core_radius, region.sides.max() / MOST_CELLS_A_SIDE)
            last = region.sides // self._cell
            self._last, self._height = upload(last, device), int(last[1]) + 3
            around = (np.arange(-1, 2)[:, None] * self._height + np.arange(-1, 2)).ravel()
            self._around = upload(around * (count + 1), device)
            self._keys, by_cell = torch.sort(self._cells(self.locations) + order)
            order = torch.cat([order, by_cell])
        times, places = self.scaled(self.times[order], self.locations[order])
        self.sources = Runs(times, places, self.levels[order], support.core_radius / support.offset_scale)

    def before(self, times: Tensor) -> Tensor:
        return torch.searchsorted(self.times, times)

    def scaled(self, at: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """In units of the kernel's scales: (P,) and (2, P)."""
        offsets = (places - self._centre) / self._support.offset_scale
        return at / self._support.lag_scale, offsets.T.to(self._dtype).contiguous()

    def ranges(self, sample: Sample) -> Tensor:
        """(P, R, 2), as in `Pairs`."""
        seen = sample.known[:, 1]
        recent = torch.minimum(self.before(sample.at - self._support.wide_lag), seen)
        ranges = torch.stack([recent, seen], dim=1)[:, None]
        if self._keys is None:
            return ranges
        old = torch.stack([torch.minimum(self.before(sample.at - self._support.max_lag), recent), recent], dim=1)
        keys = (self._cells(sample.places)[:, None] + old)[:, None] + self._around[:, None]
        return torch.cat([ranges, len(self.times) + torch.searchsorted(self._keys, keys)], dim=1)

    def detected(self, law: Detection | None, sample: Sample) -> Tensor:
        """The share of the events at each point that would be recorded."""
        marks, incompleteness = self._line.marks, torch.zeros_like(sample.at)
        if law is None or marks is None:
            return incompleteness + 1
        own = np.flatnonzero(marks > law.least)
        severity = np.minimum(law.growth * (marks[own] - law.least), MOST_SEVERE)
        large, reach, levels = (upload(part, incompleteness.device) for part in (own, law.reach(marks[own]), severity))
        (ordered, order), starts = torch.sort(sample.at), self.times[large]
        for source, rank in members(torch.searchsorted(ordered, starts), torch.searchsorted(ordered, starts + reach)):
            event, point = large[source], order[rank]
            lags = (ordered[rank] - starts[source] + law.delay) / law.duration
            values = (torch.exp(levels[source] - law.fading * lags.log()) - NEGLIGIBLE).clamp_min(0)
            first, stop = sample.known[point].T
            incompleteness.index_add_(0, point, values * ((first <= event) & (event < stop)))
        return incompleteness.clamp_min_(1e-100).log1p() / incompleteness

    def _cells(self, locations: Tensor) -> Tensor:
        """The first key of each place's cell."""
        x, y = (torch.minimum((locations - self._corner) / self._cell, self._last).clamp_min(0).long() + 1).T
        return (x * self._height + y) * (len(self.times) + 1)
