"""The part of the plane in which events are observed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping, shape

from kstpp.arrays import Bools, Floats
from kstpp.errors import KstppError


@dataclass(frozen=True)
class Region:
    """A rectangle, or a polygon (holes and several parts allowed) with its bounding rectangle. Edges are inside."""

    x0: float
    x1: float
    y0: float
    y1: float
    polygon: shapely.Geometry | None = None

    def __post_init__(self) -> None:
        if not (np.isfinite(self.bounds).all() and self.x0 < self.x1 and self.y0 < self.y1):
            raise KstppError(f"The region {self.bounds} has no finite area. Give x0,x1,y0,y1 with x0 < x1 and y0 < y1.")

    @classmethod
    def from_polygon(cls, polygon: shapely.Geometry) -> "Region":
        x0, y0, x1, y1 = polygon.bounds
        return cls(x0, x1, y0, y1, polygon)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.x0, self.x1, self.y0, self.y1

    @property
    def corner(self) -> Floats:
        return np.array([self.x0, self.y0], dtype=float)

    @property
    def sides(self) -> Floats:
        return np.array([self.x1 - self.x0, self.y1 - self.y0], dtype=float)

    @property
    def outline(self) -> shapely.Geometry:
        return shapely.box(self.x0, self.y0, self.x1, self.y1) if self.polygon is None else self.polygon

    @property
    def area(self) -> float:
        return float(self.outline.area)

    @property
    def centroid(self) -> Floats:
        return shapely.get_coordinates(self.outline.centroid)[0]

    def contains(self, locations: Floats) -> Bools:
        """(..., 2) -> (...)"""
        x, y = locations[..., 0], locations[..., 1]
        inside = (x >= self.x0) & (x <= self.x1) & (y >= self.y0) & (y <= self.y1)
        if self.polygon is not None:
            shapely.prepare(self.polygon)
            inside[inside] = shapely.intersects_xy(self.polygon, x[inside], y[inside])
        return inside

    def borders(self, locations: Floats) -> Bools:
        """Which of (N, 2) lie outside, by no more than a tenth of the longer side."""
        near = ~self.contains(locations) & np.isfinite(locations).all(axis=1)
        near[near] = shapely.dwithin(self.outline, shapely.points(locations[near]), self.sides.max() / 10)
        return near

    def cell_areas(self, x_edges: Floats, y_edges: Floats) -> Floats:
        """The area of the region within each cell of a grid that lies in its bounding rectangle: (nx, ny)."""
        areas = np.outer(np.diff(x_edges), np.diff(y_edges))
        if self.polygon is None:
            return areas
        shapely.prepare(self.polygon)
        cells = shapely.box(x_edges[:-1, None], y_edges[None, :-1], x_edges[1:, None], y_edges[None, 1:])
        touched = shapely.intersects(self.polygon, cells)
        cut = touched & ~shapely.covers(self.polygon, cells)
        areas[~touched] = 0.0
        areas[cut] = shapely.area(shapely.intersection(cells[cut], self.polygon))
        return areas

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Uniform locations: (count, 2)."""
        found = np.empty((0, 2))
        while len(found) < count:
            tries = min(int(count * self.sides.prod() / self.area) + 16, 1 << 22)
            candidates = self.corner + rng.random((tries, 2)) * self.sides
            found = np.concatenate([found, candidates[self.contains(candidates)]])
        return found[:count]

    def mapped(self, transform: Callable[[Floats], Floats]) -> "Region":
        """The image under a smooth map of (N, 2) coordinates. Edges are subdivided, since the map bends them."""
        fine = shapely.segmentize(self.outline, self.sides.max() / 64)
        return Region.from_polygon(shapely.transform(fine, transform))

    def to_json(self) -> dict[str, Any]:
        polygon = None if self.polygon is None else mapping(self.polygon)
        return {"bounds": [float(edge) for edge in self.bounds], "polygon": polygon}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Region":
        x0, x1, y0, y1 = stored["bounds"]
        return cls(x0, x1, y0, y1, None if stored["polygon"] is None else shape(stored["polygon"]))
