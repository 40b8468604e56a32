"""Parquet: any table, or the events that kstpp stored."""

import pyarrow as pa
import pyarrow.parquet as pq

from kstpp import limits
from kstpp.data.events import Events
from kstpp.data.store import is_stored, restore_events
from kstpp.errors import KstppError
from kstpp.reading.formats.memory import from_frame
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable


def recognises(source: Source) -> bool:
    return source.content.startswith(b"PAR1")


def read(source: Source, options: ReadOptions) -> RawTable | Events:
    place = source.place
    try:
        file = pq.ParquetFile(pa.BufferReader(source.content))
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
    return from_frame(frame.drop(columns="__index_level_0__", errors="ignore"), place, "Parquet")
