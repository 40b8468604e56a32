"""The observed region: given as bounds or GeoJSON, or drawn around the events."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from kstpp import limits
from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.reading.formats.documents import in_degrees, parse_json
from kstpp.reading.formats.text import decode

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


def given_region(given: Any, degrees: bool) -> Region:
    """The option `region`, in the file's coordinates. In degrees, 170,-170 spans the antimeridian."""
    if isinstance(given, tuple):
        x0, x1, y0, y1 = given
        if degrees and x0 > x1 and x1 + 360 - x0 > 180:
            remedy = "Give x0,x1,y0,y1 with x0 < x1; for a wide region across the antimeridian, add 360 to x1."
            raise KstppError(f"--region: the longitudes {x0:g},{x1:g} are in falling order. {remedy}")
        region = Region(x0, x1 + 360 if degrees and x0 > x1 else x1, y0, y1)
    else:
        region = Region.from_polygon(_read_polygon(given, degrees))
    if degrees and (max(-region.y0, region.y1) > 90 or region.x1 - region.x0 > 360):
        remedy = "Give west,east,south,north in degrees, or pass --coordinates plain."
        raise KstppError(f"--region: the bounds {region.bounds} are not longitudes and latitudes. {remedy}")
    return region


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
    whole = shapely.union_all(_polygons(shapely.make_valid(coarse)))
    return Region.from_polygon(whole.buffer(slack, join_style="mitre", mitre_limit=2)), frame


def _read_polygon(given: str | dict[str, Any], degrees: bool) -> shapely.Geometry:
    place, documents = "--region", [given]
    if isinstance(given, str):
        if not given.lstrip().startswith("{"):
            place = given
            if len(given) > 4096 or not Path(given).expanduser().exists():
                raise KstppError(f"--region: {given[:200]!r} is neither four numbers x0,x1,y0,y1 nor a file. Check it.")
            given = decode(limits.read_bytes(Path(given).expanduser()), place)[0]
        documents = [document for _, document in parse_json(given, place)]
    try:
        parts = [part for document in documents for part in _shapes(document)]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, shapely.errors.ShapelyError) as error:
        raise KstppError(
            f"{place}: not GeoJSON ({error!r}). Give a Polygon, a MultiPolygon or their features."
        ) from None
    if not parts:
        raise KstppError(f"{place}: holds no polygon. Give a Polygon, a MultiPolygon or their features.")
    limits.check(place, int(shapely.get_num_coordinates(parts).sum()), "vertices")
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise KstppError(f"{place}: a corner of the polygon is not a finite number. Correct it.")
    if degrees and not all(in_degrees(document) for document in documents if isinstance(document, dict)):
        raise KstppError(f"{place}: its coordinates are projected, but the events' are degrees. Export it in WGS 84.")
    parts = _join_at_antimeridian(parts) if degrees else parts
    for part in parts:
        if not part.is_valid:
            cause = shapely.is_valid_reason(part)
            raise KstppError(f"{place}: the polygon is not valid ({cause}). Redraw it so that its edges do not cross.")
    return shapely.union_all(parts)


def _shapes(document: Any) -> list[shapely.Polygon]:
    if document["type"] == "FeatureCollection":
        return [part for feature in document["features"] for part in _shapes(feature)]
    geometry = document["geometry"] if document["type"] == "Feature" else document
    return [] if geometry is None else _polygons(shapely.force_2d(shape(geometry)))


def _polygons(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in _polygons(part)]
    return [geometry] if isinstance(geometry, shapely.Polygon) and not geometry.is_empty else []


def _join_at_antimeridian(parts: list[shapely.Polygon]) -> list[shapely.Polygon]:
    """GeoJSON cuts a shape at 180 degrees, or lets an edge jump there; both become one unbroken shape."""
    corners = shapely.get_coordinates(parts)[:, 0]
    for part in parts:
        edge = shapely.get_coordinates(part.exterior)[:, 0]
        steps = np.abs(np.diff(edge))
        # An edge is meant the long way round if it ends on the antimeridian, or both its ends are far from it.
        long_way = (np.maximum(np.abs(edge[1:]), np.abs(edge[:-1])) >= 180) | (steps < 270)
        if ((steps > 180) & long_way).any():
            return parts
    turned = corners % 360
    if np.ptp(corners) <= 180 or np.ptp(turned) > 180:
        return parts
    return [
        shapely.transform(part, lambda points: np.column_stack([points[:, 0] % 360, points[:, 1]])) for part in parts
    ]
