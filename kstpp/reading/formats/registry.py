"""Tell the format of a source by its content, and bring it to a raw table."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from kstpp import limits
from kstpp.data.events import Events
from kstpp.data.pickles import read_pickle
from kstpp.data.store import is_stored, restore_events
from kstpp.errors import KstppError
from kstpp.reading.formats.delimited import read_delimited
from kstpp.reading.formats.documents import read_json
from kstpp.reading.formats.sheets import read_workbook
from kstpp.reading.formats.stacks import read_numpy, stack
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, listed

_JSON = re.compile(rb'[\s\x1e]*(\{\s*["}]|\[\s*[\[{\]])')


def open_source(source: Any, options: ReadOptions) -> RawTable | Events:
    """A raw table, or the events themselves if kstpp stored them."""
    if isinstance(source, Events):
        return source
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "The DataFrame", "DataFrame")
    if isinstance(source, np.ndarray | list | tuple):
        many = len(source) and (np.ndim(source[0]) == 2 or np.size(source[0]) == 0)
        return stack(dict(enumerate(source if many else [source])), "The arrays", "arrays")
    if not isinstance(source, str | os.PathLike):
        raise KstppError(f"Cannot read events from a {type(source).__name__}. Give a path, a DataFrame or arrays.")
    path = Path(source).expanduser()
    return _open_content(limits.read_bytes(path), str(path), options)


def _open_content(content: bytes, place: str, options: ReadOptions) -> RawTable | Events:
    suffix = Path(place.lower().removesuffix(".gz")).suffix
    if content.startswith(b"PAR1"):
        return _read_parquet(content, place)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = limits.open_archive(content, place)
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return read_workbook(archive, content, place, options)
        if not all(name.endswith(".npy") for name in members):
            raise KstppError(f"{place}: an archive of {listed(members)}. Unpack it, or save the table as CSV or xlsx.")
        return read_numpy(content, place)
    if content.startswith(b"\x93NUMPY"):
        return read_numpy(content, place)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise KstppError(f"{place}: an old or password-protected Excel file. Save it as xlsx or CSV, unprotected.")
    if re.match(rb"\x80[\x02-\x05]", content) or suffix in (".pkl", ".pickle"):
        return stack(dict(enumerate(read_pickle(content, place))), place, "pickled lists")
    start = content[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if _JSON.match(start) or suffix in (".json", ".jsonl", ".ndjson", ".geojson"):
        return read_json(content, place, options.encoding)
    if re.match(rb"(?i)\s*<(\?xml|!doctype|html)", start):
        raise KstppError(f"{place}: a web page or XML, not a table. Export the events as CSV or GeoJSON.")
    return read_delimited(content, place, options)


def _read_parquet(content: bytes, place: str) -> RawTable | Events:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        limits.check_shape(place, file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check(place, sum(group.total_byte_size for group in groups), "bytes")
        table = file.read()
        table.validate(full=True)
        if is_stored(table):
            return restore_events(table, place)
        flat = [index for index, column in enumerate(table.schema) if not pa.types.is_nested(column.type)]
        frame = table.select(flat).replace_schema_metadata().to_pandas()
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise KstppError(f"{place}: the Parquet file is damaged or cut short ({error}). Write it again.") from None
    return _from_frame(frame.drop(columns="__index_level_0__", errors="ignore"), place, "Parquet")


def _from_frame(frame: pd.DataFrame, place: str, format: str) -> RawTable:
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None and "time" not in frame.columns:
        frame = frame.rename_axis("time")
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    limits.check_shape(place, *frame.shape)
    return RawTable.from_frame(frame, place, format)
