"""GeoTIFF. Its pixels become the zones; those too fine to matter are averaged."""

import math
import re
import warnings
from typing import Any

import numpy as np
import pyproj

from kstpp import limits
from kstpp.arrays import Floats
from kstpp.data.covariates.fields import ALWAYS, Field
from kstpp.data.covariates.zones import Zones, centres_of
from kstpp.errors import KstppError
from kstpp.reading.columns import names
from kstpp.reading.columns.numerals import NO_DATA
from kstpp.reading.covariates.maps import Ground, check_coverage, with_nearest
from kstpp.reading.covariates.requests import Request
from kstpp.reading.formats.source import Source
from kstpp.reading.raw import listed, quoted
from kstpp.reading.systems import WGS84, is_wgs84

_GRID = 1024
"""Cells a side of the region's rectangle. Each takes the pixel under its centre."""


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
    from rasterio.enums import Resampling
    from rasterio.windows import Window

    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise KstppError(f"{place}: the image does not say where it lies. Export it as a GeoTIFF.")
    region, bands, size = ground.region, _bands(raster, place, request), np.array([raster.width, raster.height])
    corners = np.column_stack(raster.transform * tuple((size * [[0, 0], [0, 1], [1, 0], [1, 1]]).T))
    centres = centres_of(region, _GRID)
    inside = np.flatnonzero(region.contains(centres))
    native = _native(
        centres[inside], ground.system(raster.crs and raster.crs.to_wkt(), corners, place), corners, ground
    )
    pixels = np.column_stack(~raster.transform * tuple(native.T))
    held = ((pixels >= 0) & (pixels < size)).all(axis=1)
    remedy = "Fill the pixels that have no value, or give a smaller --region."
    if not held.any():
        check_coverage(0.0, corners, place, ground, remedy)
    low, high = np.floor(pixels[held].min(axis=0)), np.floor(pixels[held].max(axis=0)) + 1
    limits.check(place, (high - low).prod() * len(bands) / 5, "cells")
    shape = np.ceil((high - low) / math.ceil((high - low).max() / _GRID)).astype(int)
    read = {"window": Window(*low, *(high - low)), "out_shape": (len(bands), *shape[::-1]), "out_dtype": "float64"}
    values = raster.read(bands, masked=True, resampling=Resampling.average, **read).filled(np.nan)
    values = values.reshape(len(bands), -1)
    column, row = ((pixels[held] - low) * shape / (high - low)).astype(np.int64).clip(0, shape - 1).T
    pixel = row * shape[0] + column
    known = (np.abs(values) < NO_DATA).all(axis=0)[pixel]
    check_coverage(max(known.sum() / len(inside), 1e-9), corners, place, ground, remedy)
    used, zone = np.unique(pixel[known], return_inverse=True)
    labels = np.full(len(centres), -1)
    labels[inside[held][known]] = zone
    labels = with_nearest(labels.reshape(_GRID, _GRID), region)
    zones = Zones(region, labels, np.bincount(labels.ravel()[inside]).astype(float) * (region.area / len(inside)))
    return [
        Field(name, zones, ALWAYS, own[None, used] * raster.scales[band - 1] + raster.offsets[band - 1])
        for name, band, own in zip(request.names, bands, values, strict=True)
    ]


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
    for name in request.names:
        number = re.fullmatch(r"(?i)(?:band)?[ _]?(\d{1,4})", name)
        numbered = [int(number[1]) - 1] if number and 1 <= int(number[1]) <= raster.count else []
        found.append(next(iter(names.named(described, name) or numbered), -1) + 1)
    if all(found):
        return found
    if len(found) == raster.count and not any(found) and (raster.count == 1 or not any(described)):
        return list(range(1, raster.count + 1))
    choices = listed([text or f"band{number}" for number, text in enumerate(described, 1)])
    raise KstppError(f"{place}: there is no band {quoted(request.names[found.index(0)])}. Choose from: {choices}.")
