"""The parts into which a file divides the region: districts, pixels, or the region as a whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from kstpp.arrays import Bools, Floats, Ints, blocks
from kstpp.data.region import Region

GRID = 512
"""Cells a side of the labels of polygons. Every grid of labels is a multiple of the rasters that are asked of it."""
_POINTS_A_BLOCK = 1 << 17
_PLASTIC = 1.324717957244746


@dataclass(frozen=True, eq=False)
class Zones:
    """A place belongs to the polygon that holds it, and otherwise to the zone that labels its cell."""

    region: Region
    labels: Ints
    """(n, n) over the region's rectangle. A cell that no zone covers has the nearest one."""
    areas: Floats
    """(Z,) within the region. They sum to its area."""
    shapes: np.ndarray | None = None
    """(Z,) polygons. Without them, the labels say it all."""

    @classmethod
    def whole(cls, region: Region) -> "Zones":
        return cls(region, np.zeros((1, 1), dtype=np.int64), np.array([region.area]))

    def __len__(self) -> int:
        return len(self.areas)

    def of(self, places: Floats) -> Ints:
        """(P, 2) -> (P,)"""
        cells = cells_of(self.region, len(self.labels), places)
        zones = self.labels[cells]
        if self.shapes is not None:
            near = np.flatnonzero(self._borders[cells])
            exact = holding(self._tree, places[near])
            zones[near[exact >= 0]] = exact[exact >= 0]
        return zones

    def highest(self, values: Floats, size: int) -> Floats:
        """The largest of the zones' `values` in each cell of a raster over the rectangle: (size, size)."""
        if len(self.labels) == 1:
            return np.full((size, size), values[0])
        within = len(self.labels) // size
        highest = values[self.labels].reshape(size, within, size, within).max(axis=(1, 3))
        if self.shapes is not None:
            cell, zone = self._touching(size)
            np.maximum.at(highest.reshape(-1), cell, values[zone])
        return highest

    def _touching(self, size: int) -> Ints:
        """(2, K) cells, each with a polygon that reaches into it."""
        if size not in self._touches:
            centres, half = centres_of(self.region, size), self.region.sides / size / 2
            boxes = shapely.STRtree(shapely.box(*(centres - half).T, *(centres + half).T))
            self._touches[size] = boxes.query(self.shapes, "intersects")[::-1]
        return self._touches[size]

    @cached_property
    def _touches(self) -> dict[int, Ints]:
        return {}

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    @cached_property
    def _borders(self) -> Bools:
        """The cells that an edge may cross. Only there need the polygons be asked."""
        size = len(self.labels)
        step = self.region.sides / size
        # In units of cells, so that a long and narrow region costs no more than a square one.
        edges = shapely.segmentize(shapely.transform(shapely.boundary(self.shapes), lambda at: at / step), 0.5)
        corners, borders = shapely.get_coordinates(edges) * step, np.zeros((size, size), dtype=bool)
        for shift in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
            borders[cells_of(self.region, size, corners + 0.26 * step * shift)] = True
        return borders


def holding(tree: shapely.STRtree, places: Floats) -> Ints:
    """The polygon that holds each place, the last if several do, or -1."""
    shapely.prepare(tree.geometries)
    found = np.full(len(places), -1)
    for rows in blocks(len(places), _POINTS_A_BLOCK):
        place, zone = tree.query(shapely.points(places[rows]))
        held = shapely.intersects_xy(tree.geometries[zone], *places[rows][place].T)
        np.maximum.at(found[rows], place[held], zone[held])
    return found


def cells_of(region: Region, size: int, places: Floats) -> tuple[Ints, Ints]:
    column, row = ((places - region.corner) / region.sides * size).clip(0, size - 1).astype(np.int64).T
    return column, row


def centres_of(region: Region, size: int) -> Floats:
    """Of the cells of a raster over the rectangle, with y running fastest: (size * size, 2)."""
    steps = (np.arange(size) + 0.5) / size
    return region.corner + np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2) * region.sides


def even_places(region: Region, count: int) -> Floats:
    """About `count` places that fill the region evenly, and line up with no grid."""
    steps = np.arange(min(round(count * region.sides.prod() / region.area), 1 << 22))[:, None] + 0.5
    places = region.corner + steps / [_PLASTIC, _PLASTIC**2] % 1 * region.sides
    return places[region.contains(places)]
