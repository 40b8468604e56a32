"""The region that a user gives: bounds, or polygons."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from kstpp import limits
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.reading.formats.documents import in_degrees, parse_json
from kstpp.reading.formats.text import decode
from kstpp.reading.outlines import polygons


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
    return [] if geometry is None else polygons(shapely.force_2d(shape(geometry)))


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
