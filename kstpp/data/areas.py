"""Named polygons, such as police beats or counties, in which results are given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from kstpp.arrays import Floats, Ints
from kstpp.data.covariates.zones import holding
from kstpp.data.region import Region

ELSEWHERE = "(in no area)"


@dataclass(frozen=True, eq=False)
class Areas:
    """They are numbered in their order. One more number stands for the rest of the region."""

    names: tuple[str, ...]
    shapes: np.ndarray
    """In the model's frame, cut to the region."""
    outlines: np.ndarray
    """Whole, in longitude and latitude, or in the events' plain x and y."""
    region: Region

    def __len__(self) -> int:
        return len(self.names) + 1

    def __repr__(self) -> str:
        return f"Areas({len(self.names)} areas: {', '.join(self.names[:3])}{', ...' * (len(self.names) > 3)})"

    @cached_property
    def sizes(self) -> Floats:
        sizes = shapely.area(self.shapes)
        return np.append(sizes, max(self.region.area - sizes.sum(), 0.0))

    def of(self, locations: Floats) -> Ints:
        """(N, 2) of the model's x, y -> (N,)"""
        found = holding(shapely.STRtree(self.shapes), locations)
        return np.where(found < 0, len(self.names), found)


def polygons_of(shapes: np.ndarray | shapely.Geometry) -> np.ndarray:
    """Without the lines and points that mending a shape may have left."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]
