"""From polygons in their own reference system to zones of the region."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.ndimage import distance_transform_edt

from kstpp import limits
from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.covariates.zones import GRID, Zones, cells_of, centres_of
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.reading.outlines import polygons
from kstpp.reading.raw import RawTable
from kstpp.reading.systems import WGS84, parse_crs, to_degrees

log = logging.getLogger(__name__)

_MOST_UNCOVERED = 0.02
"""Two outlines of one coast never agree."""
_NOTABLE = 0.001
_MOST_OVERLAP = 0.01
_SLIVER_OF_ITSELF, _SLIVER_OF_REGION = 0.01, 1e-4


@dataclass(frozen=True)
class Ground:
    """Where covariates are wanted."""

    region: Region
    frame: Frame
    crs: str | None = None
    """The events' own system, which a file that names none may share."""

    def system(self, stated: str | None, corners: Floats, place: str) -> pyproj.CRS | None:
        """That of a file with these corners; None if the events are plain numbers, and so are its coordinates."""
        if not self.frame.geographic:
            return None
        if stated and (crs := parse_crs(stated, place)) is not None:
            return crs
        if (np.abs(corners) <= (360.001, 90.001)).all():
            return parse_crs(WGS84, place)
        if self.crs is None:
            raise KstppError(f"{place}: names no reference system, and is not in degrees. Export it with its system.")
        return parse_crs(self.crs, place)


@dataclass(frozen=True)
class Districts:
    zones: Zones
    rows: Ints
    """The zone of each row of the table; -1 for one that lies outside the region."""
    whole_areas: Floats
    """Of each zone's polygon, before it was cut to the region."""


def read_districts(table: RawTable, ground: Ground) -> Districts:
    """Rows with the same polygon share a zone."""
    rows, shapes, crs = distinct_polygons(table, ground)
    cut, whole, kept = within_region(shapes, crs, ground)
    numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    zones = _zones(cut[kept], shapely.get_coordinates(shapes), table.place, ground)
    return Districts(zones, numbers[rows], shapely.area(whole[kept]))


def distinct_polygons(table: RawTable, ground: Ground) -> tuple[Ints, np.ndarray, pyproj.CRS | None]:
    """Each row's polygon, or -1; the polygons; and their reference system."""
    place = table.place
    given = table.cells[table.geometry].astype(object).where(table.cells[table.geometry].notna(), None).to_numpy()
    codes, distinct = pd.factorize(shapely.to_wkb(shapely.force_2d(given)), sort=True)
    shapes = shapely.from_wkb(distinct)
    limits.check(place, int(shapely.get_num_coordinates(shapes).sum()) // 20, "vertices")
    if not (shapely.get_dimensions(shapes) == 2).any():
        raise KstppError(f"{place}: holds no polygon. Give a file of polygons with attributes.")
    if not np.isfinite(corners := shapely.get_coordinates(shapes)).all():
        raise KstppError(f"{place}: a corner of a polygon is not a finite number. Correct it.")
    return codes, shapes, ground.system(table.crs, corners, place)


def within_region(shapes: np.ndarray, crs: pyproj.CRS | None, ground: Ground) -> tuple[np.ndarray, np.ndarray, Bools]:
    """The polygons on the model's map, cut to the region and whole; and which have more than a sliver of it."""
    whole = _areal(shapely.make_valid(shapes if crs is None else _projected(shapes, crs, ground)))
    cut, outline = whole.copy(), ground.region.outline
    shapely.prepare(outline)
    crossing = ~shapely.contains_properly(outline, whole)
    cut[crossing] = _areal(shapely.intersection(whole[crossing], outline))
    # A neighbour that only touches the region need have no values.
    least = np.minimum(_SLIVER_OF_ITSELF * shapely.area(whole), _SLIVER_OF_REGION * ground.region.area)
    return cut, whole, shapely.area(cut) > least


def _projected(shapes: np.ndarray, crs: pyproj.CRS, ground: Ground) -> np.ndarray:
    def on_map(corners: Floats) -> Floats:
        return ground.frame.project(to_degrees(crs, corners))

    # The conversion bends edges, so they are divided.
    size = np.ptp(np.reshape(shapely.total_bounds(shapes), (2, 2)), axis=0).max()
    mapped = shapely.transform(shapely.segmentize(shapes, size / 256 or 1.0), on_map)
    # What lies about the far side of the globe has no place on the map, or would come out around all of it.
    corners, owners = shapely.get_coordinates(mapped, return_index=True)
    lost = ~(np.hypot(*corners.T) < 12_600)
    mapped[np.unique(owners[lost])] = shapely.Polygon()
    return mapped


def _areal(shapes: np.ndarray) -> np.ndarray:
    """Without the lines and points that repairs and cuts leave."""
    shapes = shapes.copy()
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), (3, 6))):
        shapes[index] = shapely.MultiPolygon(polygons(shapes[index]))
    return shapes


def _zones(shapes: np.ndarray, corners: Floats, place: str, ground: Ground) -> Zones:
    region, areas = ground.region, shapely.area(shapes)
    centres = centres_of(region, GRID)
    inside = region.contains(centres)
    labels = np.where(inside, _painted(shapes, centres.reshape(GRID, GRID, 2), region).ravel(), -1)
    covered = (labels >= 0).sum() / max(inside.sum(), 1)
    check_coverage(covered, corners, place, ground, "If the polygons are the area of study, give them as --region too.")
    if (overlap := areas.sum() / region.area - covered) > _MOST_OVERLAP:
        remedy = "Give one level of districts, and the same outlines in every period."
        raise KstppError(f"{place}: its polygons overlap, on {min(overlap, 1):.0%} of the region. {remedy}")
    filled = with_nearest(labels.reshape(GRID, GRID), region)
    gaps = np.bincount(filled[cells_of(region, GRID, centres[inside & (labels < 0)])], minlength=len(shapes))
    areas = areas + max(region.area - areas.sum(), 0) * gaps / max(gaps.sum(), 1)
    return Zones(region, filled, areas * region.area / areas.sum(), shapes)


def _painted(shapes: np.ndarray, centres: Floats, region: Region) -> Ints:
    """The polygon that holds the centre of each cell, or -1."""
    labels, bounds = np.full((GRID, GRID), -1), shapely.bounds(shapes)
    shapely.prepare(shapes)
    corners = zip(*cells_of(region, GRID, bounds[:, :2]), *cells_of(region, GRID, bounds[:, 2:]), strict=True)
    for zone, (x0, y0, x1, y1) in enumerate(corners):
        box = np.s_[x0 : x1 + 1, y0 : y1 + 1]
        labels[box][shapely.intersects_xy(shapes[zone], centres[box][..., 0], centres[box][..., 1])] = zone
    return labels


def with_nearest(labels: Ints, region: Region) -> Ints:
    """Each -1 becomes the nearest label."""
    nearest = distance_transform_edt(labels < 0, region.sides, return_distances=False, return_indices=True)
    return labels[tuple(nearest)]


def check_coverage(share: float, corners: Floats, place: str, ground: Ground, remedy: str) -> None:
    """`corners` are the file's, in its own coordinates."""
    if share == 0:
        ours = ground.frame.unproject(shapely.get_coordinates(ground.region.outline))
        remedy = "Check its reference system" if ground.frame.geographic else "If the events have a system, pass --crs"
        spans = f"It spans {_span(corners)}, and the region {_span(ours)}"
        raise KstppError(f"{place}: covers 0% of the region. {spans}. {remedy}.")
    if share < 1 - _MOST_UNCOVERED:
        raise KstppError(f"{place}: covers only {share:.1%} of the region. {remedy}")
    if share < 1 - _NOTABLE:
        log.warning("%s covers %.1f%% of the region. The rest takes the nearest values.", place, 100 * share)


def _span(corners: Floats) -> str:
    (x0, y0), (x1, y1) = corners.min(axis=0), corners.max(axis=0)
    return f"x {x0:.6g} to {x1:.6g}, y {y0:.6g} to {y1:.6g}"
