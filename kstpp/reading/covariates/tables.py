"""A table of attributes, with or without polygons, and its columns as numbers."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.geometry import shape

from kstpp import limits
from kstpp.arrays import Bools, Floats
from kstpp.errors import KstppError
from kstpp.reading.columns import lookup, names
from kstpp.reading.columns.numerals import Notation, is_numeric, parse_numbers
from kstpp.reading.covariates.requests import Request
from kstpp.reading.formats.archives import unpack
from kstpp.reading.formats.documents import named_crs, parse_json
from kstpp.reading.formats.memory import from_frame, from_object, with_shapes
from kstpp.reading.formats.registry import format_of, open_file
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column, Draft, RawTable, listed, quoted

_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".parquet", ".csv", ".tsv", ".xlsx", ".tif", ".tiff")
_TRUTHS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_HEAD = 50
_WKT = r"(?i)(?:MULTI)?POLYGON ?Z?M?\s?\([-+\d\s.,()e]*"
_STAND_IN = re.compile(r"-(9{3,}|6{6,}|8{6,}|3276[78])")


def open_source(request: Request) -> tuple[Source, str | None]:
    """The file, and the layer or sheet that was named in it."""
    path, layer = os.path.expanduser(request.source), None  # noqa: PTH111 (Path raises for a very long name)
    if not os.path.exists(path) and os.path.isfile(path.rpartition(":")[0]):  # noqa: PTH110, PTH113
        path, _, layer = path.rpartition(":")
    if is_tiff(source := Source.of(Path(path))) or format_of(source) != "archives":
        return source, layer
    members = {member.name: member for member in unpack(source) if member.suffix in _SUFFIXES}
    if len(found := [name for name in members if layer in (None, name)]) != 1:
        held = f"holds {listed(list(members))}" if members else "holds no table, map or raster"
        raise KstppError(f"{source.place}: {held}. Name one file, as in {request.option} FILE:PART:NAME.")
    return members[found[0]].open(), None


def is_tiff(source: Source) -> bool:
    return source.content[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def table_in_memory(request: Request) -> RawTable:
    if not isinstance(request.source, pd.DataFrame):
        kind = type(request.source).__name__
        raise KstppError(f"{request.option}: cannot read a {kind}. Give a path, a DataFrame or a GeoDataFrame.")
    return _with_wkt(from_object(request.source))


def table_in_file(source: Source, layer: str | None, request: Request) -> RawTable:
    if format_of(source) == "documents" and b'"geometry"' in source.content:
        return _features(source)
    opened = open_file(source, ReadOptions(sheet=layer))
    if isinstance(opened, RawTable):
        return _with_wkt(opened)
    if not (drafts := [draft for draft in opened if isinstance(draft, Draft)]):
        raise KstppError(f"{source.place}: holds events, not covariates. Give polygons, a raster or a dated table.")

    def merit(draft: Draft, row: int) -> tuple[int, int, int]:
        found = sum(bool(names.named(draft.head[row], name.removesuffix("/area"))) for name in request.names)
        return found, -row, len(draft.head[row])

    judged = [(merit(draft, row), draft, row) for draft in drafts for row in range(min(len(draft.head), _HEAD))]
    if not judged:
        raise KstppError(f"{source.place}: the file is empty. Export it again.")
    best, draft, row = max(judged, key=lambda entry: entry[0])
    if best[0] and len(parts := {each.part or "" for own, each, _ in judged if own[0] == best[0]}) > 1:
        remedy = f"Name one, as in {request.option} FILE:LAYER:NAME."
        raise KstppError(f"{source.place}: {listed(sorted(parts))} all have these columns. {remedy}")
    return _with_wkt(draft.table(row))


def _features(source: Source) -> RawTable:
    """GeoJSON. It names no system unless it says so: whether it is in degrees shows later."""
    place = source.place
    documents = [document for _, document in parse_json(decode(source.content, place).text, place, source.packed)]
    try:
        features = [each for document in documents for each in document.get("features", [document])]
        shapes = np.array([each["geometry"] and shape(each["geometry"]) for each in features], dtype=object)
        rows = [dict(each.get("properties") or {}) for each in features]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, shapely.errors.ShapelyError) as error:
        raise KstppError(f"{place}: not GeoJSON ({repr(error)[:200]}). Give features with polygons.") from None
    keys = list(dict.fromkeys(key for row in rows for key in row))
    source.check_table(len(rows), len(keys))
    cells = {key: pd.Series([_text(row.get(key)) for row in rows], dtype=TEXT) for key in keys}
    table = replace(from_frame(pd.DataFrame(cells, index=range(len(rows))), place, "GeoJSON"), unit="feature")
    return with_shapes(table, "geometry", shapes, next(filter(None, map(named_crs, documents)), None))


def _text(value: Any) -> str | None:
    return None if value is None else str(value).encode("utf-8", "replace").decode()


def _with_wkt(table: RawTable) -> RawTable:
    """A column of polygons as text becomes the table's geometry."""
    for index in range(len(table.names)) if table.geometry is None else ():
        first = table.column(index, _HEAD)
        if first.is_text and first.cells.str.fullmatch(_WKT, na=False).any():
            column = table.column(index)
            limits.check(table.place, int(column.cells.str.count(",").sum()), "vertices")
            plain = column.cells.where(column.cells.str.fullmatch(_WKT, na=False))
            shapes = shapely.from_wkt(plain.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
            if (wrong := shapely.is_missing(shapes) & ~column.blank).any():
                raise column.fault(wrong, "not a polygon in WKT. Export it again.")
            return with_shapes(table, "geometry", shapes, None)
    return table


def numbers(table: RawTable, name: str, option: str, kept: Bools) -> tuple[Column, Floats]:
    """The rows `kept` of a column, with NaN where a value is missing. Yes and no become 1 and 0."""
    column = table.column(lookup.given(table, name, option)).select(kept)
    if column.is_text and column.cells.dropna().str.lower().isin(list(_TRUTHS)).all():
        column = replace(column, cells=column.cells.str.lower().replace(_TRUTHS))
    if not is_numeric(column):
        remedy = "For categories, give a column of 0 and 1 for each but one."
        raise KstppError(f"{table.place}: the column {quoted(name)} does not hold numbers. {remedy}")
    values = parse_numbers(column, Notation.of([column], None, table.separator == ";"))
    known = np.unique(values[~np.isnan(values)])
    if len(known) > 1 and _STAND_IN.fullmatch(f"{known[0]:.15g}") and known[1] > known[0] / 4:
        values = np.where(values == known[0], np.nan, values)
    return column, values
