"""Coordinate reference systems, and the way from each to longitude and latitude."""

import re
from functools import lru_cache

import numpy as np
import pyproj

from kstpp.arrays import Floats
from kstpp.errors import KstppError
from kstpp.reading.raw import quoted

WGS84 = "OGC:CRS84"
_POINTS_ELSEWHERE = re.compile(
    r"(?i)grids\s*=(?!@null\b)|\binit\s*=(?!epsg:\d+\b)|\b(file|model)\s*=|PARAMETERFILE|_GRIDS|GEOIDMODEL|file\"\s*,"
)
_BY_NAME = re.compile(r"[^:=\[{]*[A-Za-z][^:=\[{]*")


def check_closed(text: str, place: str) -> None:
    """A definition can name a grid or another file, which PROJ would open or fetch."""
    if _POINTS_ELSEWHERE.search(text):
        raise KstppError(f"{place}: the reference system points at another file. Export the data in an EPSG system.")


def parse_crs(text: str, place: str, required: bool = False) -> pyproj.CRS | None:
    """None for a local system, which has no place on the globe."""
    check_closed(text, place)
    crs = _parsed(re.sub(r"(?i)^\+init=", "", text.strip())) if len(text) < 100_000 else None
    if crs is None:
        remedy = "Give a code such as EPSG:32633, or a PROJ string, with --crs."
        raise KstppError(f"{place}: {quoted(text)} is not a known reference system. {remedy}")
    if crs.is_geographic or crs.is_projected:
        return crs
    if required:
        raise KstppError(f"{place}: {quoted(crs.name)} has no longitudes and latitudes. Give a system of maps.")
    return None


def is_wgs84(crs: pyproj.CRS) -> bool:
    return crs.equals(WGS84, ignore_axis_order=True)


def to_degrees(crs: pyproj.CRS, places: Floats) -> Floats:
    """(N, 2) of easting and northing, in that order whatever the system says -> (N, 2) in WGS 84."""
    if is_wgs84(crs):
        return places
    return np.column_stack(_transformer(crs).transform(*np.array(places, dtype=float).T))


@lru_cache(maxsize=16)
def _parsed(text: str) -> pyproj.CRS | None:
    try:
        crs = pyproj.CRS.from_user_input(text)
    except (pyproj.exceptions.CRSError, ValueError, RecursionError):
        return None
    # PROJ takes any word as part of some name.
    loose = _BY_NAME.fullmatch(text) and re.sub(r"\W", "", text.lower()) != re.sub(r"\W", "", crs.name.lower())
    return None if loose else crs


@lru_cache(maxsize=16)
def _transformer(crs: pyproj.CRS) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
    except pyproj.exceptions.ProjError:
        remedy = "Give another with --crs, or pass --coordinates plain."
        raise KstppError(f"The reference system {quoted(crs.name)} cannot be converted to degrees. {remedy}") from None
