"""GeoTIFF. Its pixels become the zones; those too fine to matter are averaged."""

import math
import re
import warnings
from typing import Any

import numpy as np
import pyproj

from kstpp import limits
from kstpp.arrays import Floats, Ints
from kstpp.data.covariates.fields import ALWAYS, Field
from kstpp.data.covariates.zones import Zones, centres_of
from kstpp.errors import KstppError
from kstpp.reading.columns import names
from kstpp.reading.columns.numerals import NO_DATA
from kstpp.reading.covariates.maps import Ground, check_coverage, with_nearest
from kstpp.reading.covariates.requests import PER_AREA, Request
from kstpp.reading.formats.source import Source
from kstpp.reading.raw import listed, quoted
from kstpp.reading.systems import WGS84, is_wgs84

_GRID = 1024
"""Cells a side of the region's rectangle. Each takes the pixel under its centre."""
_CODES = (-9999, -99_999, -32_768)
"""For no value, which files often use without saying so."""


def read_raster(source: Source, request: Request, ground: Ground) -> list[Field]:
    try:
        import rasterio
    except ImportError:
        raise KstppError(f"{source.place}: a raster needs rasterio. Run: pip install 'kstpp[raster]'") from None
    try:
        # From a private copy, and as a TIFF only, so that GDAL opens no other file.
        with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile(source.content) as copy:  # noqa: SIM117
            with copy.open(driver="GTiff") as raster:
                return _fields(raster, source.place, request, ground)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, pyproj.exceptions.ProjError):
        raise KstppError(f"{source.place}: the GeoTIFF is damaged or cut short. Export it again.") from None


def _fields(raster: Any, place: str, request: Request, ground: Ground) -> list[Field]:
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise KstppError(f"{place}: the image does not say where it lies. Export it as a GeoTIFF.")
    region, bands, size = ground.region, _bands(raster, place, request), np.array([raster.width, raster.height])
    corners = np.column_stack(raster.transform * tuple((size * [[0, 0], [0, 1], [1, 0], [1, 1]]).T))
    centres = centres_of(region, _GRID)
    inside = np.flatnonzero(region.contains(centres))
    crs = ground.system(raster.crs and raster.crs.to_wkt(), corners, place)

    def pixels_at(places: Floats) -> Floats:
        return np.column_stack(~raster.transform * tuple(_native(places, crs, corners, ground).T))

    pixels = pixels_at(centres[inside])
    held = ((pixels >= 0) & (pixels < size)).all(axis=1)
    remedy = "Fill the pixels that have no value, or give a smaller --region."
    if not held.any():
        check_coverage(0.0, corners, place, ground, remedy)
    low, high = np.floor(pixels[held].min(axis=0)), np.floor(pixels[held].max(axis=0)) + 1
    limits.check(place, (high - low).prod() * len(bands) / 5, "cells")
    step = math.ceil((high - low).max() / _GRID)
    values = _averaged(raster, bands, low.astype(int), high.astype(int), step, request.option == "--exposure")
    column, row = ((pixels[held] - low) // step).astype(np.int64).T
    pixel, values = row * values.shape[2] + column, values.reshape(len(bands), -1)
    known = np.asarray((np.abs(values) < NO_DATA).all(axis=0))[pixel]
    check_coverage(max(known.sum() / len(inside), 1e-9), corners, place, ground, remedy)
    used, first, zone = np.unique(pixel[known], return_index=True, return_inverse=True)
    labels = np.full(len(centres), -1)
    labels[inside[held][known]] = zone
    labels = with_nearest(labels.reshape(_GRID, _GRID), region)
    zones = Zones(region, labels, np.bincount(labels.ravel()[inside]).astype(float) * (region.area / len(inside)))
    # Pixels of equal degrees shrink towards the poles, so a count in each is no density.
    at, nudge = centres[inside[held][known][first]], region.sides.max() * 1e-6
    pixels_an_area = np.abs(
        np.linalg.det(np.stack([pixels_at(at + move) - pixels_at(at) for move in nudge * np.eye(2)], 1))
    )
    return [
        Field(name, zones, ALWAYS, own[None, used] * (pixels_an_area / nudge**2 if name.endswith(PER_AREA) else 1))
        for name, own in zip(request.names, values, strict=True)
    ]


def _averaged(raster: Any, bands: list[int], low: Ints, high: Ints, step: int, counts: bool) -> Floats:
    """(bands, rows, columns) of squares of `step` pixels. In `counts`, a pixel with no value holds nobody.

    GDAL would average in the raster's own type, and round a sparse population to zero.
    """
    from rasterio.windows import Window

    scales, offsets = (np.array(each)[np.array(bands) - 1, None, None] for each in (raster.scales, raster.offsets))
    strips, starts = [], np.arange(0, high[0] - low[0], step)
    for top in range(low[1], high[1], step):
        window = Window(low[0], top, high[0] - low[0], min(step, high[1] - top))
        values = raster.read(bands, masked=True, window=window).astype(float).filled(np.nan)
        valid = (np.abs(values) < NO_DATA) & ~np.isin(values, _CODES)
        parts = np.where(valid, values * scales + offsets, 0), valid | counts
        sums, sizes = (np.add.reduceat(part.sum(axis=1), starts, axis=1) for part in parts)
        strips.append(sums / np.where(sizes > 0, sizes, np.nan))
    return np.stack(strips, axis=1)


def _native(places: Floats, crs: pyproj.CRS | None, corners: Floats, ground: Ground) -> Floats:
    """Places of the region in the raster's own coordinates."""
    if crs is None:
        return places
    native = ground.frame.unproject(places)
    if not is_wgs84(crs):
        native = np.column_stack(pyproj.Transformer.from_crs(WGS84, crs, always_xy=True).transform(*native.T))
    if crs.is_geographic:
        west = corners[:, 0].min()
        native[:, 0] = west + (native[:, 0] - west) % 360
    return native


def _bands(raster: Any, place: str, request: Request) -> list[int]:
    """By description or by number. If one name is given for each band, the names label the bands in order."""
    described, found = [text or "" for text in raster.descriptions], []
    for name in (name.removesuffix(PER_AREA) for name in request.names):
        number = re.fullmatch(r"(?i)(?:band)?[ _]?(\d{1,4})", name)
        numbered = [int(number[1]) - 1] if number and 1 <= int(number[1]) <= raster.count else []
        found.append(next(iter(names.named(described, name) or numbered), -1) + 1)
    if all(found):
        return found
    if len(found) == raster.count and not any(found) and (raster.count == 1 or not any(described)):
        return list(range(1, raster.count + 1))
    choices = listed([text or f"band{number}" for number, text in enumerate(described, 1)])
    raise KstppError(f"{place}: there is no band {quoted(request.names[found.index(0)])}. Choose from: {choices}.")
