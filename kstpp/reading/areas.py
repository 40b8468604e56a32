"""What `--areas FILE:NAME` gives."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import shapely

from kstpp.data.areas import Areas
from kstpp.errors import KstppError
from kstpp.reading.columns import lookup
from kstpp.reading.covariates.maps import Ground, check_coverage, distinct_polygons, within_region
from kstpp.reading.covariates.requests import Request, parse_requests
from kstpp.reading.covariates.tables import open_source, table_in_file, table_in_memory
from kstpp.reading.raw import TEXT, quoted
from kstpp.reading.systems import to_degrees

_OPTION = "--areas"
_MOST_OVERLAP = 0.01

log = logging.getLogger(__name__)


def area_request(given: Any) -> Request:
    requests = parse_requests(given, _OPTION)
    if len(requests) != 1 or len(requests[0].names) != 1:
        raise KstppError(f"{_OPTION}: give one file and its one column of names, as in beats.geojson:name.")
    return requests[0]


def read_areas(given: Any, ground: Ground) -> Areas:
    """`given` is `FILE:NAME`, or a GeoDataFrame and a name. The polygons of one name are one area."""
    request = area_request(given)
    named = isinstance(request.source, str)
    table = table_in_file(*open_source(request), request) if named else table_in_memory(request)
    if table.geometry is None or table.cells.empty:
        raise KstppError(f"{table.place}: holds no polygon. Give {_OPTION} a file such as GeoJSON or a shapefile.")
    column = table.column(lookup.given(table, request.names[0], _OPTION))
    blank = column.cells.isna() | (column.cells.astype(TEXT).str.strip() == "")
    if (unnamed := blank & table.cells[table.geometry].notna()).any():
        place = column.locate(column.cells.index[np.argmax(unnamed)])
        raise KstppError(f"{place}: this area has no {quoted(request.names[0])}. Name it, or give another column.")
    rows, shapes, crs = distinct_polygons(table, ground)
    cut, _, kept = within_region(shapes, crs, ground)
    if not kept.any():
        check_coverage(0, shapely.get_coordinates(shapes), table.place, ground, "")
    outlines = shapely.make_valid(shapes if crs is None else shapely.transform(shapes, lambda at: to_degrees(crs, at)))
    names = column.cells.astype(TEXT).str.replace(r"^(\d+)\.0$", r"\1", regex=True).to_numpy()
    groups = pd.Series(rows, names)[np.append(kept, False)[rows]].groupby(level=0, sort=False).unique()
    if beyond := len(set(names)) - len(groups):
        log.warning("%s: %d of its areas lie outside the region, and are left out.", table.place, beyond)
    joined, whole = (np.array([shapely.union_all(each[own]) for own in groups]) for each in (cut, outlines))
    if (overlap := 1 - shapely.union_all(joined).area / shapely.area(joined).sum()) > _MOST_OVERLAP:
        raise KstppError(f"{table.place}: its areas overlap, by {overlap:.0%}. Give one level of districts.")
    return Areas(tuple(groups.index), joined, whole, ground.region)
