"""The region that a user gives: bounds, or polygons."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.geometry import shape

from kstpp import limits
from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.reading.formats.archives import unpack
from kstpp.reading.formats.documents import named_crs, parse_json
from kstpp.reading.formats.registry import format_of, open_file
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.outlines import polygons, unwrap
from kstpp.reading.raw import RawTable, listed, printable
from kstpp.reading.systems import is_wgs84, parse_crs, to_degrees

_GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".parquet", ".wkt")
_WKT = re.compile(r"(?i)(?:SRID=(\d+);\s?)?((?:MULTI)?POLYGON ?Z?M?\s?\([-+\d\s.,()e]*)")


def given_region(given: Any, degrees: bool, crs: pyproj.CRS | None = None, native: Floats | None = None) -> Region:
    """The option `region`, in degrees if the events are. There, 170,-170 spans the antimeridian.

    If the events were converted from `native` places in `crs`, a region that names no system may be in either.
    """
    if isinstance(given, tuple):
        x0, x1, y0, y1 = given
        if crs is not None and _is_native(np.array([[x0, y0], [x1, y1]]), crs, native):
            return Region.from_polygon(_united([Region(x0, x1, y0, y1).outline], "--region", True, crs))
        if degrees and x0 > x1 and x1 + 360 - x0 > 180:
            remedy = "Give x0,x1,y0,y1 with x0 < x1; for a wide region across the antimeridian, add 360 to x1."
            raise KstppError(f"--region: the longitudes {x0:g},{x1:g} are in falling order. {remedy}")
        region = Region(x0, x1 + 360 if degrees and x0 > x1 else x1, y0, y1)
    else:
        place, parts, stated = _read_polygons(given)
        if not parts:
            raise KstppError(f"{place}: holds no polygon. Give polygons in a GIS file, as GeoJSON or as WKT.")
        limits.check(place, int(shapely.get_num_coordinates(parts).sum()), "vertices")
        if not np.isfinite(corners := shapely.get_coordinates(parts)).all():
            raise KstppError(f"{place}: a corner of the polygon is not a finite number. Correct it.")
        own = parse_crs(stated, place) if stated and degrees else crs if _is_native(corners, crs, native) else None
        region = Region.from_polygon(_united(parts, place, degrees, own))
    if degrees and (max(-region.y0, region.y1) > 90 or region.x1 - region.x0 > 360):
        remedy = "Give west,east,south,north in degrees, or a file that names its system; or pass --coordinates plain."
        raise KstppError(f"--region: the bounds {region.bounds} are not longitudes and latitudes. {remedy}")
    return region


def _is_native(corners: Floats, crs: pyproj.CRS | None, native: Floats | None) -> bool:
    if crs is None or native is None or crs.is_geographic:
        return False
    among = ((corners.min(axis=0) <= native) & (native <= corners.max(axis=0))).all(axis=1)
    return bool(among.any() or (np.abs(corners) > (360, 90)).any())


def _united(parts: list[shapely.Polygon], place: str, degrees: bool, crs: pyproj.CRS | None) -> shapely.Geometry:
    if degrees and (crs is None or crs.is_geographic):
        parts = _join_at_antimeridian(parts)
    for part in parts:
        if not part.is_valid:
            cause = shapely.is_valid_reason(part)
            raise KstppError(f"{place}: the polygon is not valid ({cause}). Redraw it so that its edges do not cross.")
    whole = shapely.union_all(parts)
    if crs is None or is_wgs84(crs):
        return whole
    # The conversion bends edges, so they are divided; the hair's breadth keeps the events that lie on them.
    size = max(np.ptp(np.reshape(whole.bounds, (2, 2)), axis=0))
    fine = shapely.segmentize(whole.buffer(1e-6 * size, join_style="mitre", mitre_limit=2), size / 256)
    mapped = shapely.transform(fine, lambda corners: _in_degrees(corners, crs, place))
    return shapely.union_all(polygons(shapely.make_valid(mapped)))


def _in_degrees(corners: Floats, crs: pyproj.CRS, place: str) -> Floats:
    if not np.isfinite(converted := to_degrees(crs, corners)).all():
        raise KstppError(f"{place}: a corner lies nowhere in {printable(crs.name)}. Check the region and its system.")
    return np.column_stack([unwrap(converted[:, 0]), converted[:, 1]])


def _read_polygons(given: str | dict[str, Any]) -> tuple[str, list[shapely.Polygon], str | None]:
    """What to call the region, its polygons, and the reference system that it names."""
    if isinstance(given, dict):
        return _from_geojson([given], "--region")
    if given.lstrip().startswith("{") or _WKT.match(given.lstrip()):
        return _from_text(given, "--region", len(given))
    path, layer = given, None
    if not os.path.exists(os.path.expanduser(path)):  # noqa: PTH110, PTH111 (Path raises for a very long name)
        path, _, layer = given.rpartition(":")
        if not os.path.isfile(os.path.expanduser(path)):  # noqa: PTH111, PTH113
            raise KstppError(f"--region: {given[:200]!r} is neither four numbers x0,x1,y0,y1 nor a file. Check it.")
    source = Source.of(Path(path).expanduser())
    if format_of(source) == "archives":
        members = {member.name: member for member in unpack(source) if member.suffix in _GIS_SUFFIXES}
        source, layer = members[_one_of(list(members), layer, given)].open(), None
    if format_of(source) in ("documents", "delimited"):
        return _from_text(decode(source.content, source.place).text, source.place, source.packed)
    opened = open_file(source, ReadOptions())
    if not isinstance(opened, RawTable | Events):
        layers = {draft.part or "": draft for draft in opened if draft.doubt}
        opened = layers[_one_of(list(layers), layer, given)].table(0)
    if isinstance(opened, Events) or opened.geometry is None:
        return source.place, [], None
    shapes = shapely.force_2d(opened.cells[opened.geometry].dropna().to_numpy())
    return source.place, [part for shape in shapes for part in polygons(shape)], opened.crs


def _one_of(layers: list[str], wanted: str | None, given: str) -> str:
    if len(found := [name for name in layers if wanted in (None, name)]) == 1:
        return found[0]
    if not layers:
        raise KstppError(f"{given}: holds no polygon. Give GeoJSON, a GeoPackage, a shapefile or GeoParquet with one.")
    raise KstppError(f"{given}: has the layers {listed(layers)}. Name one, as in --region FILE:LAYER.")


def _from_text(text: str, place: str, packed: int) -> tuple[str, list[shapely.Polygon], str | None]:
    """GeoJSON; or WKT, alone, one polygon a line or in a column of a table."""
    if text.lstrip().startswith(("{", "[")):
        return _from_geojson([document for _, document in parse_json(text, place, packed)], place)
    limits.check(place, max(text.count(","), text.count("(")), "vertices")
    found = _WKT.findall(text)
    if len(codes := {code for code, _ in found}) > 1:
        raise KstppError(f"{place}: the polygons have different SRIDs. Export all in one reference system.")
    try:
        shapes = [shapely.force_2d(shapely.from_wkt(wkt[: wkt.rfind(")") + 1] or wkt)) for _, wkt in found]
        return place, [part for own in shapes for part in polygons(own)], f"EPSG:{codes.pop()}" if any(codes) else None
    except shapely.errors.ShapelyError as error:
        raise KstppError(f"{place}: not valid WKT ({printable(str(error)[:200])}). Export it again.") from None


def _from_geojson(documents: list[Any], place: str) -> tuple[str, list[shapely.Polygon], str | None]:
    try:
        parts = [part for document in documents for part in _shapes(document)]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, shapely.errors.ShapelyError) as error:
        remedy = "Give a Polygon, a MultiPolygon or their features."
        raise KstppError(f"{place}: not GeoJSON ({repr(error)[:200]}). {remedy}") from None
    return place, parts, next(filter(None, map(named_crs, documents)), None)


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
