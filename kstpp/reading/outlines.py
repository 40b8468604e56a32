"""The geometry of regions: drawn around the events, and projected."""

from dataclasses import replace

import numpy as np
import shapely

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError

_MARGIN = 0.0025
_RING_DEGREES = 300.0
"""Wider than this, a region is mapped from a pole, so that its far side is no edge."""
_POLE = 89.0
"""A map from one pole cannot show the other, so regions that circle the globe stop short of it."""


def unwrap(longitudes: Floats) -> Floats:
    """The same longitudes as one unbroken range, cut at their widest gap: 179 and -179 become 179 and 181."""
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if np.ptp(longitudes) <= 360 - gaps.max() + 1e-9:
        return longitudes
    west = (around[(np.argmax(gaps) + 1) % len(around)] + 180) % 360 - 180
    return longitudes + 360 * np.round((west + (360 - gaps.max()) / 2 - longitudes) / 360)


def enclosing(places: Floats, cell: Floats, degrees: bool) -> Region:
    """The bounding box with a margin, which is wider for few events and covers the cells of rounded places."""
    low, high = places.min(axis=0), places.max(axis=0)
    sides = np.where(high > low, high - low, (high - low).max() or 1.0)
    margin = np.maximum(sides * np.clip(2 / len(places), _MARGIN, 0.25), cell / 2)
    (x0, y0), (x1, y1) = (low - margin).tolist(), (high + margin).tolist()
    if not degrees:
        return Region(x0, x1, y0, y1)
    x0, x1 = (-180.0, 180.0) if x1 - x0 > _RING_DEGREES else (x0, x1)
    return Region(x0, x1, max(y0, -90.0), min(y1, 90.0))


def project(region: Region, frame: Frame) -> tuple[Region, Frame]:
    """A region in degrees as one in km, with the frame of its map. The frame's centre is kept if it has one."""
    ring = region.x1 - region.x0 > _RING_DEGREES
    if frame.centre is None:
        longitude, latitude = ((region.x0 + region.x1) / 2 + 180) % 360 - 180, (region.y0 + region.y1) / 2
        centre = (0.0, 90.0 if latitude >= 0 else -90.0) if ring else (round(longitude, 4) + 0.0, round(latitude, 4))
        frame = replace(frame, centre=centre)
    outline = region.outline
    if ring:
        south, north = (-_POLE, 90) if region.y0 + region.y1 >= 0 else (-90, _POLE)
        outline = shapely.intersection(outline, shapely.box(region.x0, south, region.x1, north))
    step = min(region.sides.max() / 64, 0.5)
    coarse, fine = (shapely.transform(shapely.segmentize(outline, size), frame.project) for size in (step, step / 4))
    if not np.isfinite(shapely.get_coordinates(fine)).all():
        raise KstppError("The region does not fit on one map. Give a smaller --region, or pass --coordinates plain.")
    # Straight edges cut the corners of projected curves, and would lose events that lie exactly on a boundary.
    shapely.prepare(coarse)
    bulges = shapely.points(shapely.get_coordinates(fine)[:: max(1, shapely.get_num_coordinates(fine) // 3001) | 1])
    slack = 1.5 * float(shapely.distance(coarse.boundary, bulges).max()) + 1e-7
    whole = shapely.union_all(polygons(shapely.make_valid(coarse)))
    return Region.from_polygon(whole.buffer(slack, join_style="mitre", mitre_limit=2)), frame


def polygons(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons(part)]
    return [geometry] if isinstance(geometry, shapely.Polygon) and not geometry.is_empty else []
