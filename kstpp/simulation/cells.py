"""A grid of square cells in the user's own coordinates: degrees of longitude and latitude, or plain x and y."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from kstpp.arrays import Bools, Floats, Ints, blocks, round_number
from kstpp.data.domain import Domain
from kstpp.data.frame import Frame
from kstpp.errors import KstppError

MOST_CELLS = 250_000
CELLS_ACROSS, _LARGEST = 15, 10_000
_PROBES = 4
_PLACES_A_BLOCK = 1 << 18
_ROUND_TRIP = 5e-8
"""Degrees: more than projecting there and back moves a place, and less than a seventh decimal."""


@dataclass(frozen=True)
class CellGrid:
    """Cells are numbered with y running fastest. Their edges are whole multiples of `size`."""

    domain: Domain
    size: float
    first: Ints
    """The lower edges, in units of `size`."""
    shape: tuple[int, int]

    @classmethod
    def over(cls, domain: Domain, size: float | None = None, across: int = CELLS_ACROSS) -> "CellGrid":
        """Cover the region; by default with cells of a round size, at least `across` along its longer side."""
        region = domain.region
        net = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 2), axis=-1).reshape(-1, 2)
        inner = region.corner + net * region.sides
        edge = shapely.get_coordinates(shapely.segmentize(region.outline, region.sides.max() / 200))
        places = unwrapped(domain, np.concatenate([edge, inner[region.contains(inner)]]))
        places = places[np.isfinite(places).all(axis=1)]
        low, high = places.min(axis=0), places.max(axis=0)
        if size is None:
            size = round_number((high - low).max() / across)
        if not 0 < size < math.inf:
            raise KstppError(f"--cell: {size:g} is no size. Give a positive number.")
        if size > _LARGEST * (extent := float((high - low).max())):
            raise KstppError(f"--cell: {size:g} is far wider than the region's {extent:.3g}. Give a smaller size.")
        step = max(size, extent / MOST_CELLS / 2)  # A tiny size would overflow.
        first = np.floor(low / step + 1e-3)
        counts = np.maximum(np.ceil(high / step - 1e-3) - first, 1)
        if math.prod(counts.tolist()) > MOST_CELLS:
            raise KstppError(f"--cell: a size of {size:g} makes more than {MOST_CELLS:,} cells. Give a larger one.")
        return cls(domain, size, first.astype(np.int64), (int(counts[0]), int(counts[1])))

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def of(self, locations: Floats) -> Ints:
        """The cell of each of the model's x, y; for a place beyond the grid, the nearest.

        An edge belongs to the cell north or east of it, also when the projection has moved a place off it.
        """
        cells = np.empty(len(locations), dtype=np.int64)
        for rows in blocks(len(locations), _PLACES_A_BLOCK):
            places = np.nan_to_num(unwrapped(self.domain, locations[rows]), posinf=0, neginf=0)
            slack = _ROUND_TRIP if self.domain.frame.geographic else 8 * np.spacing(np.abs(places))
            steps = (places + slack) / self.size - self.first
            column, row = np.clip(steps, 0, np.subtract(self.shape, 1)).astype(np.int64).T
            cells[rows] = column * self.shape[1] + row
        return cells

    def bounds(self) -> Floats:
        """The x0, x1, y0, y1 of each cell, with the longitude of its middle from -180 to 180: (cells, 4)."""
        x, y = ((np.column_stack(np.divmod(np.arange(len(self)), self.shape[1])) + self.first) * self.size).T
        top = y + self.size
        if self.domain.frame.geographic:
            x, y, top = (x + self.size / 2 + 180) % 360 - 180 - self.size / 2, y.clip(-90, 90), top.clip(-90, 90)
        return np.column_stack([x, x + self.size, y, top]).round(6 - math.floor(math.log10(self.size))) + 0.0

    def table(self) -> pd.DataFrame:
        """The same under the user's names."""
        x, y = ("longitude", "latitude") if self.domain.frame.geographic else ("x", "y")
        return pd.DataFrame(self.bounds(), columns=[f"{x}_min", f"{x}_max", f"{y}_min", f"{y}_max"])

    @cached_property
    def filled(self) -> Floats:
        """About what share of each cell is in the region; 0 for a sliver."""
        x0, x1, y0, y1 = self.bounds().T
        found = np.zeros(len(self))
        for across, up in (np.argwhere(np.ones((_PROBES, _PROBES))) + 0.5) / _PROBES:
            probes = np.column_stack([x0 + across * (x1 - x0), y0 + up * (y1 - y0)])
            found += self.domain.region.contains(self.domain.frame.project(probes))
        inner = shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(self.domain.region.outline)))
        np.maximum.at(found, self.of(inner), 1)
        return found / _PROBES**2

    @cached_property
    def sizes(self) -> Floats:
        """About the region's area within each cell."""
        latitudes = self.bounds()[:, 2:].mean(axis=1) * self.domain.frame.geographic
        sizes = self.filled * np.cos(np.radians(latitudes))
        return sizes * self.domain.region.area / sizes.sum()

    def touched(self) -> Bools:
        """Whether each cell has more than a sliver of the region."""
        return self.filled > 0


def unwrapped(domain: Domain, locations: Floats) -> Floats:
    """The user's coordinates, with longitudes that run on across the antimeridian."""
    return run_on(domain.frame, domain.frame.unproject(locations))


def run_on(frame: Frame, places: Floats) -> Floats:
    """The same from the user's coordinates."""
    if (centre := frame.centre) is None:
        return places
    with np.errstate(invalid="ignore"):
        return np.column_stack([(places[:, 0] - centre[0] + 180) % 360 - 180 + centre[0], places[:, 1]])
