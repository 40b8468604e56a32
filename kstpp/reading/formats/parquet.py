"""Parquet: any table, GeoParquet, or the events that kstpp stored."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from kstpp.data.events import Events
from kstpp.data.parquet import read_parquet
from kstpp.data.store import is_stored, restore_events
from kstpp.errors import KstppError
from kstpp.reading.formats.layers import from_wkb
from kstpp.reading.formats.memory import from_frame, with_shapes
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable
from kstpp.reading.systems import WGS84


def recognises(source: Source) -> bool:
    return source.content.startswith(b"PAR1")


def read(source: Source, options: ReadOptions) -> RawTable | Events:
    place = source.place
    try:
        table = read_parquet(source.content, place, source.packed)
        if is_stored(table):
            return restore_events(table, place)
        name, crs = _geometry(table)
        flat = [
            index for index, own in enumerate(table.schema) if own.name != name and not pa.types.is_nested(own.type)
        ]
        frame = table.select(flat).replace_schema_metadata().to_pandas().reindex(range(len(table)))
        shapes = None if name is None else _shapes(table, name, place)
    except KstppError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError):
        raise KstppError(f"{place}: the Parquet file is damaged or cut short. Write it again.") from None
    frame = frame.drop(columns="__index_level_0__", errors="ignore")
    if name is None or shapes is None:
        return from_frame(frame, place, "Parquet")
    return with_shapes(from_frame(frame, place, "GeoParquet"), name, shapes, crs)


def _geometry(table: pa.Table) -> tuple[str | None, str | None]:
    """The column and its reference system. In GeoParquet, none named is WGS 84, and null is unknown."""
    try:
        described = json.loads((table.schema.metadata or {})[b"geo"])
        name = str(described["primary_column"])
        crs: Any = described["columns"][name].get("crs", WGS84)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None, None
    return name, crs if crs is None or isinstance(crs, str) else json.dumps(crs)


def _shapes(table: pa.Table, name: str, place: str) -> np.ndarray:
    if name not in table.column_names:
        raise KstppError(f"{place}: its geometry is neither WKB nor points. Write it with the WKB encoding.")
    column = table[name].combine_chunks()
    column = getattr(column, "storage", column)
    if not pa.types.is_struct(column.type):
        return from_wkb(column.to_numpy(zero_copy_only=False), place)
    axes = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
    return shapely.points(*(axes[axis].to_numpy(zero_copy_only=False) for axis in "xy"))
