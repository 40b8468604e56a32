"""Parquet, read within the limits. Its encodings can make a few bytes stand for gigabytes."""

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from kstpp import limits


def read_parquet(content: bytes, place: str, packed: int | None = None) -> pa.Table:
    """Every column but lists, maps, and structures with text. Raises pyarrow's errors for a damaged file."""
    packed = packed or len(content)
    file = pq.ParquetFile(pa.BufferReader(content))
    metadata, rows = file.metadata, file.metadata.num_rows
    limits.check_shape(place, rows, metadata.num_columns)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    limits.check_shape(place, rows := max(rows, sum(group.num_rows for group in groups)), metadata.num_columns)
    wanted = [field.name for field in file.schema_arrow if _is_flat(field.type)]
    size, shared, prefixed = 0, [], {}
    for index, column in enumerate(map(file.schema.column, range(metadata.num_columns))):
        if column.max_repetition_level:
            continue
        chunks = [group.column(index) for group in groups]
        stored = sum(chunk.total_uncompressed_size for chunk in chunks)
        size += max(stored, rows * max(8, column.length))
        encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
        if column.physical_type == "BYTE_ARRAY" and column.path in wanted:
            if "DELTA_BYTE_ARRAY" in encodings:
                prefixed[column.path] = max(chunk.total_uncompressed_size for chunk in chunks)
            elif encodings & {"PLAIN_DICTIONARY", "RLE_DICTIONARY"}:
                shared.append(column.path)

    def spend(more: int) -> None:
        nonlocal size
        size += more
        limits.check_memory(place, size, packed)
        limits.check(place, size, "bytes")

    spend(0)
    for name, longest in prefixed.items():
        # No value is longer than its chunk, so a batch of this many has a bound.
        for batch in file.iter_batches(max(1, limits.LIMITS["bytes"] // 8 // max(longest, 1)), columns=[name]):
            spend(batch.nbytes)
    whole = len(wanted) == len(file.schema_arrow)
    table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=shared).read(None if whole else wanted)
    table.validate(full=True)
    coded = [
        index for index, field in enumerate(table.schema) if field.name in shared and pa.types.is_dictionary(field.type)
    ]
    for chunk in (chunk for index in coded for chunk in table.column(index).chunks):
        spend(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)
    for index in coded:
        column = table.column(index)
        table = table.set_column(index, table.field(index).name, column.cast(column.type.value_type))
    return table


def _is_flat(kind: pa.DataType) -> bool:
    """Or a structure of numbers, as GeoParquet's points are."""
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_struct(kind):
        return all(pa.types.is_floating(field.type) for field in kind)
    return not pa.types.is_nested(kind)
