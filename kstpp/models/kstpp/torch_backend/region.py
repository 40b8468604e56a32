"""The region, the map from which nodes are drawn, and the sites, on the device."""

import numpy as np
import shapely
import torch
from torch import Tensor

from kstpp.arrays import expand_ranges
from kstpp.data.region import Region
from kstpp.models.kstpp.background.urn import MOST_AT_SITES, ROW, Urn
from kstpp.models.kstpp.torch_backend.line import Sample
from kstpp.models.kstpp.torch_backend.ragged import Choice, members, upload

_MOST_STRIPS = 2048


class Outline:
    """As `Region.contains`. A place is inside if a ray to its right crosses an odd number of edges.

    The edges are listed by horizontal strip, so that a place meets only a few.
    """

    def __init__(self, region: Region, device: torch.device) -> None:
        self.corner, self.sides = upload(np.array([region.corner, region.sides]), device)
        self._region, self._edges = region, None
        if region.polygon is not None:
            rings = shapely.get_rings(shapely.get_parts(region.polygon))
            corners, ring = shapely.get_coordinates(rings, return_index=True)
            edges = np.column_stack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]
            self._strips = min(len(edges), _MOST_STRIPS)
            low, high = self._strip(torch.as_tensor(np.sort(edges[:, 1::2]))).T.numpy()
            edge, strip = expand_ranges(low, high + 1)
            order = np.argsort(strip, kind="stable")
            self._edges = upload(edges[edge[order]], device)
            self._firsts = upload(np.searchsorted(strip[order], np.arange(self._strips + 1)), device)

    def contains(self, places: Tensor) -> Tensor:
        inside = ((places >= self.corner) & (places <= self.corner + self.sides)).all(dim=1)
        if self._edges is None:
            return inside
        strip = self._strip(places[:, 1])
        crossings = torch.zeros_like(strip)
        for point, edge in members(self._firsts[strip], self._firsts[strip + 1] * inside):
            (x, y), (x0, y0, x1, y1) = places[point].T, self._edges[edge].T
            crossed = ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) / (y1 - y0) * (x1 - x0))
            crossings.index_add_(0, point, crossed.long())
        return crossings % 2 == 1

    def _strip(self, heights: Tensor) -> Tensor:
        rate = self._strips / (self._region.y1 - self._region.y0)
        return ((heights - self._region.y0) * rate).long().clamp_(0, self._strips - 1)


class Visits:
    """As `Urn`."""

    def __init__(self, urn: Urn, device: torch.device) -> None:
        self.area, self._stride = float(urn.box.prod()), urn.stride
        own = urn.box, urn.recorded, urn.places, urn.order, urn.keys, urn.visit_keys, urn.firsts, urn.seconds
        self._box, self._recorded, self._places, self._order, self._keys, self._visits, self._firsts, self._seconds = (
            upload(part, device) for part in own
        )

    def totals(self, known: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        events, sites, again = (
            part.diff()[:, 0].double() for part in (known, self._firsts[known], self._seconds[known])
        )
        return events, sites, (sites - again + 1) / (events + 1)

    def around(self, places: Tensor, known: Tensor) -> Tensor:
        """(2, P)"""
        cells = (places / self._box - 0.5).floor() - (self._places[0] / self._box).floor()
        column, row = cells.clamp(-ROW // 4, ROW // 4).long().T
        corners = torch.stack([column * ROW + row, (column + 1) * ROW + row], dim=1).flatten()
        events, sites = found = places.new_zeros(2, len(places))
        for slot, member in members(*(torch.searchsorted(self._keys, each) for each in (corners, corners + 2))):
            point, site = slot // 2, self._order[member]
            held = ((places[point] - self._places[site]).abs() <= self._box / 2).all(dim=1)
            visits = torch.searchsorted(self._visits, site[:, None] * self._stride + known[point]).diff()[:, 0] * held
            events.index_add_(0, point, visits.double())
            sites.index_add_(0, point, (visits > 0).double())
        return found

    def draw(self, known: Tensor, uniforms: Tensor) -> Tensor:
        position = uniforms[:, 0] * known.diff()[:, 0]
        event = (known[:, 0] + position.long()).clamp_(0, len(self._recorded) - 1)
        offsets = torch.stack([position.frac(), uniforms[:, 1]], dim=1) - 0.5
        return self._recorded[event] + offsets * self._box * (1 - 1e-9)


class DeviceRegion:
    """As `Places`: where nodes for the background go."""

    def __init__(self, region: Region, prevalence: Tensor, urn: Urn | None) -> None:
        device, masses = prevalence.device, prevalence.double()
        self.outline, self._sites = Outline(region, device), None if urn is None else Visits(urn, device)
        self._shape = upload(np.array(masses.shape), device)
        self._cell = self.outline.sides / self._shape
        self._density = masses / (masses.sum() * self._cell.prod())
        self._columns, self._cells = Choice(masses.sum(dim=1)[None]), Choice(masses)

    def draw(self, known: Tensor, uniforms: Tensor) -> Tensor:
        """(P, 2) -> (P, 2)"""
        if self._sites is None:
            return self._on_map(uniforms)
        share, (first, second) = _share(self._sites.totals(known)[2]), uniforms.T
        peaked = first < share
        spread = torch.stack([torch.where(peaked, first / share, (first - share) / (1 - share)), second], dim=1)
        return torch.where(peaked[:, None], self._sites.draw(known, spread), self._on_map(spread))

    def visits(self, places: Tensor, known: Tensor) -> Tensor:
        """As `Sample.visits`."""
        if self._sites is None:
            return places.new_zeros(0, len(places))
        return torch.stack([*self._sites.around(places, known), *self._sites.totals(known)])

    def density(self, sample: Sample) -> Tensor:
        """Of `draw`."""
        cells = torch.minimum(((sample.places - self.outline.corner) / self._cell).long(), self._shape - 1).clamp_min(0)
        density = self._density[cells[:, 0], cells[:, 1]]
        if self._sites is None:
            return density
        here, _, events, _, fresh = sample.visits
        return torch.lerp(density, here / (events.clamp_min(1) * self._sites.area), _share(fresh))

    def _on_map(self, uniforms: Tensor) -> Tensor:
        column, across = self._columns.draw(0, uniforms[:, 0])
        row, along = self._cells.draw(column, uniforms[:, 1])
        return self.outline.corner + torch.stack([column + across, row + along], dim=1) * self._cell


def _share(fresh: Tensor) -> Tensor:
    return (1 - fresh).clamp_max(MOST_AT_SITES)
