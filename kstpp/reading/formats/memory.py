"""Sources that are no files: DataFrames, GeoDataFrames and arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.stacks import stack
from kstpp.reading.raw import RawTable


def from_object(source: Any) -> RawTable:
    if isinstance(source, pd.DataFrame):
        if (name := _geometry_name(source)) is None:
            return from_frame(source, "The DataFrame", "DataFrame")
        crs = getattr(source[name].array, "crs", None)
        table = from_frame(pd.DataFrame(source).drop(columns=name), "The GeoDataFrame", "GeoDataFrame")
        return with_shapes(table, str(name), np.array(source[name].array, dtype=object), crs and crs.to_wkt())
    if isinstance(source, np.ndarray | list | tuple):
        many = len(source) and (np.ndim(source[0]) == 2 or np.size(source[0]) == 0)
        return stack(dict(enumerate(source if many else [source])), "The arrays", "arrays")
    raise KstppError(f"Cannot read events from a {type(source).__name__}. Give a path, a DataFrame or arrays.")


def _geometry_name(frame: pd.DataFrame) -> Any:
    found = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    return (getattr(frame, "active_geometry_name", None) or found[0]) if found else None


def with_shapes(table: RawTable, name: str, shapes: np.ndarray, crs: str | None) -> RawTable:
    """The table with a column of shapely geometries."""
    width, cells = len(table.names), table.cells.copy(deep=False)
    cells[width] = pd.Series(shapes, index=cells.index, dtype=object)
    return replace(table, names=[*table.names, name], cells=cells, geometry=width, crs=crs)


def from_frame(frame: pd.DataFrame, place: str, format: str) -> RawTable:
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None and "time" not in frame.columns:
        frame = frame.rename_axis("time")
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    limits.check_shape(place, *frame.shape)
    table = RawTable.from_frame(frame, place, format)
    binary = {index: _hexadecimal(cells) for index, cells in table.cells.items() if _is_binary(cells)}
    return replace(table, cells=pd.DataFrame(dict(table.cells.items()) | binary)) if binary else table


def _is_binary(cells: pd.Series) -> bool:
    return cells.dtype.kind in "OS" and any(isinstance(cell, bytes) for cell in cells.dropna().iloc[:1])


def _hexadecimal(cells: pd.Series) -> pd.Series:
    """Bytes as their text, or else as digits: WKB stays legible, and no raw byte reaches a message."""

    def legible(cell: Any) -> Any:
        text = cell.decode("utf-8", "replace") if isinstance(cell, bytes) else cell
        return cell.hex() if isinstance(cell, bytes) and ("\ufffd" in text or not text.isprintable()) else text

    return cells.astype(object).map(legible)
