"""What the formats of GIS share: a layer, as GDAL reads it from a private copy."""

import re
import warnings

import numpy as np
import pandas as pd
import shapely

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.memory import from_frame, with_shapes
from kstpp.reading.raw import RawTable

_COLLECTION = re.compile(
    rb"\x01[\x04-\x07\xec-\xef\xd4-\xd7\xbc-\xbf][\0\x03\x07\x0b]\0[\0\x20\x40\x80\xc0]\x01\0\0\0" * 8
)
"""Collections within collections. GEOS reads them by recursion, until the stack ends."""


def read_layer(path: str, place: str, format: str, crs: str | None, **selection: str | None) -> RawTable:
    """`crs` stands in where GDAL finds none."""
    import pyogrio  # Slow to import, and seldom needed.

    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            about, _, geometry, fields = pyogrio.raw.read(path, force_2d=True, datetime_as_string=True, **selection)
    except (RuntimeError, ValueError, OSError, LookupError, OverflowError):
        raise KstppError(f"{place}: the {format.partition(',')[0]} is damaged or cut short. Export it again.") from None
    rows = len(geometry if geometry is not None else fields[0] if len(fields) else ())
    frame = pd.DataFrame(dict(enumerate(fields)), index=range(rows)).set_axis(list(about["fields"]), axis=1)
    table = from_frame(frame, place, format)
    if any(issubclass(complaint.category, RuntimeWarning) for complaint in complaints):
        table = table.noting("GDAL found values or tables that break the format's rules, and may have left some empty.")
    return table if geometry is None else with_shapes(table, "geometry", from_wkb(geometry, place), about["crs"] or crs)


def from_wkb(cells: np.ndarray, place: str) -> np.ndarray:
    if any(len(cell) > 72 and _COLLECTION.search(cell) for cell in cells if cell is not None):
        limits.check(place, np.inf, "levels of nesting")
    try:
        return shapely.from_wkb(cells)
    except (shapely.errors.ShapelyError, NotImplementedError, TypeError):
        raise KstppError(f"{place}: a geometry is damaged, or is a curve. Export plain points or polygons.") from None
