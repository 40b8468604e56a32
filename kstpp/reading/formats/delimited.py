"""CSV, TSV and their relatives, as people save them."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.text import decode
from kstpp.reading.names import find_header
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, RawTable, counted

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
HEADER_ROWS = 200
_HEAD = 1 << 18
_BLOCK = 50_000
_BARE_NUMBER = re.compile(r"-?\d[\d.,]*| -?\d+\.\d+")


def read_delimited(content: bytes, place: str, options: ReadOptions) -> RawTable:
    text, notices = decode(content, place, options.encoding, lambda start: _sniff(start, options)[0])
    lines = text.count("\n") + 1
    limits.check(place, lines, "rows")
    _, separator, header, used = _sniff(text, options)
    limits.check_shape(place, lines, len(header))
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    *above, body = [*text.split("\n", used), ""][: used + 1]
    if titles := sum(bool(line.strip(f"{separator} ")) for line in above) - 1 - "".join(header).count("\n"):
        notices.append(f"Skipped {counted(titles, 'line')} above the column names on line {used}.")
    kind = f"text separated by {SEPARATORS[separator]}"
    table = RawTable(place, kind, header, pd.DataFrame(), "line", separator, typed=True, notices=notices)
    regular = _read_regular(body, separator, len(header), used)
    table.cells = _read_irregular(table, body, used) if regular is None else regular
    return table


def _reader(text: str, separator: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _sniff(text: str, options: ReadOptions) -> tuple[int, str, list[str], int]:
    """The header's score, the separator, the column names and the number of lines up to their end."""
    head = text[:_HEAD].replace("\r\n", "\n").replace("\r", "\n")
    found = []
    for separator in SEPARATORS:
        reader = _reader(re.sub(r"(?m)[ \t]+$", "", head).replace("\t", " ") if separator == " " else head, separator)
        rows, ends = [], []
        with suppress(csv.Error):
            for row in islice(reader, HEADER_ROWS):
                rows.append(row[: limits.LIMITS["columns"] + 1])
                ends.append(reader.line_num)
        score, index = find_header(rows, options)
        header = rows[index] if rows else []
        below = [len(row) for row in rows[index + 1 :] if row]
        # Under a wrong separator, the words of a title can pass for a header, but the rows below have other widths.
        fits = len(header) > 1 and (not below or len(header) - 1 <= np.median(below) <= len(header) + 1)
        if separator != " " or (fits and not any(sign in "".join(header) for sign in ",;|")):
            merit = (score, separator != " " and len(header) > 1, fits, len(header))
            found.append((merit, (score, separator, header or [""], ends[index] if rows else 1)))
        if score == 3 and fits:
            break
    return max(found, key=lambda entry: entry[0])[1]


def _read_regular(body: str, separator: str, width: int, skipped: int) -> pd.DataFrame | None:
    """The fast way, for one whole row a line."""
    if separator == " " or f'{separator} "' in body:
        return None
    columns = [str(index) for index in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader((body + "\n").encode()),
            arrow_csv.ReadOptions(column_names=columns, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n") + 1:
        return None
    cells = table.to_pandas(types_mapper=lambda _: TEXT).set_axis(range(width), axis=1)
    return cells.set_axis(np.arange(len(cells)) + skipped + 1)


def _read_irregular(table: RawTable, body: str, skipped: int) -> pd.DataFrame:
    short: list[int] = []
    rows = _rows(table, body, skipped, short)
    parts = [pd.DataFrame(columns=range(len(table.names)), dtype=TEXT, index=np.empty(0, dtype=int))]
    while block := dict(islice(rows, _BLOCK)):
        parts.append(pd.DataFrame(list(block.values()), index=list(block), dtype=object).astype(TEXT))
    cells = pd.concat(parts)
    if len(cells) > 1 and short == [cells.index[-1]]:
        table.note(np.array(short), "at the end had too few fields, as if the file was cut short: left out")
        return cells.iloc[:-1]
    table.note(np.array(short), "had fewer fields than the header; the last ones were taken as empty")
    return cells


def _rows(table: RawTable, body: str, skipped: int, short: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line, padded to the header's width. `short` collects those that lacked fields."""
    separator, width = table.separator or ",", len(table.names)
    needed = max((index + 1 for index, name in enumerate(table.names) if name.strip()), default=0)
    reader, line = _reader(body, separator), skipped + 1
    unclosed = "a quotation mark is never closed, so the field swallows the rows below. Close or remove it."
    try:
        for row in reader:
            following = skipped + reader.line_num + 1
            if following > line + 1 and any(_holds_a_row(cell, separator) for cell in row):
                raise KstppError(f"{table.place}, line {line}: {unclosed}")
            if "".join(row).strip() and not (row[0].startswith("#") and len(row) != width):
                if "".join(row[width:]).strip():
                    remedy = f"Put quotes around text or numbers that contain {SEPARATORS[separator]}."
                    raise KstppError(f"{table.place}, line {line}: {len(row)} fields under {width} names. {remedy}")
                if 1 < len(row) < needed:
                    short.append(line)
                yield line, row if len(row) == width else (row + [""] * width)[:width]
            elif row and row[0].startswith("#"):
                yield line, [row[0]] + [""] * (width - 1)
            line = following
    except csv.Error:
        too_long = f"a field is over the limit of {csv.field_size_limit():,} characters, or"
        raise KstppError(f"{table.place}, line {line}: {too_long} {unclosed}") from None


def _holds_a_row(cell: str, separator: str) -> bool:
    """Whether a later line of a field has bare numbers between separators, as a row has and prose has not."""
    lines = [line.split(separator) for line in cell.split("\n")[1:]]
    return any(len(fields) >= 3 and sum(map(bool, map(_BARE_NUMBER.fullmatch, fields))) >= 2 for fields in lines)
