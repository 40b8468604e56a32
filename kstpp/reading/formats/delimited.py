"""CSV, TSV and their relatives, as people save them."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import Text, decode, is_preformatted, other_code_pages
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import HEADER_ROWS, TEXT, Draft, RawTable, counted

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEAD = 1 << 18
_BLOCK = 50_000
_BARE_NUMBER = re.compile(r"-?\d[\d.,]*| -?\d+\.\d+")


def recognises(source: Source) -> bool:
    return True


def read(source: Source, options: ReadOptions) -> Iterator[Draft]:
    source.check_lines()
    return _drafts(source, decode(source.content, source.place, options.encoding))


def _drafts(source: Source, whole: Text) -> Iterator[Draft]:
    for separator in SEPARATORS:
        yield _draft(source, whole.text, separator, lambda: whole, 0)
    for doubt, page in enumerate(other_code_pages(source.content) if whole.guessed else (), 1):
        in_full = partial(decode, source.content, source.place, code_page=page)
        start = decode(source.content[:_HEAD], source.place, code_page=page).text
        for separator in SEPARATORS:
            yield _draft(source, start, separator, in_full, doubt)


def _draft(source: Source, start: str, separator: str, in_full: Callable[[], Text], doubt: int) -> Draft:
    head = untagged(start[:_HEAD])
    reader = _reader(re.sub(r"(?m)[ \t]+$", "", head).replace("\t", " ") if separator == " " else head, separator)
    rows, ends = [], []
    with suppress(csv.Error):
        for row in islice(reader, HEADER_ROWS):
            rows.append(row[: limits.LIMITS["columns"] + 1])
            ends.append(reader.line_num)
    if separator == " ":
        _drop_comment_signs(rows)
    if guessed := _names_by_content(rows):
        rows, ends = [guessed, *rows], [0, *ends]

    def table(index: int) -> RawTable:
        header, used = (rows[index], ends[index]) if rows else ([], 1)
        found = under_names(source, in_full(), separator, header or [""], used)
        return found if used else found.noting(f"No row names the columns. They were taken as {', '.join(header)}.")

    return Draft(rows, table, separator=separator, doubt=doubt)


def _names_by_content(rows: list[list[str]]) -> list[str]:
    """For rows with no header that hold one date and two numbers. Three numbers could be in any order."""
    patterns = {"date": r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:[ T][\d:.+Z-]+)?", "number": r"[+-]?\d+(?:\.\d*)?"}
    shapes = {
        tuple(
            next((kind for kind, pattern in patterns.items() if re.fullmatch(pattern, cell.strip())), "")
            for cell in row
        )
        for row in rows[:3]
    }
    if len(shapes) != 1 or sorted(kinds := shapes.pop()) != ["date", "number", "number"]:
        return []
    axes = iter("xy")
    return [kind if kind == "date" else next(axes) for kind in kinds]


def _drop_comment_signs(rows: list[list[str]]) -> None:
    """In `# time x y`, as NumPy writes a header, the sign names no column, unless the rows have one for it."""
    width = 0
    for row in reversed(rows):
        if row and not row[0].startswith(("#", "%")):
            width = len(row)
        elif row and not row[0].strip("#%") and (len(row) != width or row[0] != "#"):
            row[:2] = row[1:2] if len(row) == width + 1 else ["".join(row[:2])]


def under_names(
    source: Source, whole: Text, separator: str, header: list[str], used: int, quoting: bool = True
) -> RawTable:
    """`used` is the number of lines up to the end of the header."""
    text = untagged(whole.text)
    source.check_table(text.count("\n") + 1, len(header))
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    *above, body = [*text.split("\n", used), ""][: used + 1]
    kind = f"text separated by {SEPARATORS[separator]}"
    table = RawTable(source.place, kind, header, pd.DataFrame(), "line", separator, typed=True, notices=whole.notices)
    if used and (titles := sum(bool(line.strip(f"{separator} ")) for line in above) - 1 - "".join(header).count("\n")):
        table = table.noting(f"Skipped {counted(titles, 'line')} above the column names on line {used}.")
    regular = _read_regular(body, separator, len(header), used, quoting)
    if regular is None and quoting and separator in "\t|" and '"' in body:
        # Tabs, such as GBIF's, and bars often know no quoting, so a quotation mark there is just a letter.
        regular = _read_regular(body, separator, len(header), used, quoting=False)
    return _read_irregular(table, body, used, quoting) if regular is None else replace(table, cells=regular)


def untagged(text: str) -> str:
    """Data centres, such as SCEDC, serve their tables within the PRE of a web page."""
    if not is_preformatted(text[:4096].encode("ascii", "replace")):
        return text
    return re.sub(r"</?[A-Za-z!][^<>\n]{0,500}>", "", re.split(r"(?i)</pre>", text, maxsplit=1)[0]).rstrip()


def _reader(text: str, separator: str, quoting: bool = True) -> "csv._reader":  # type: ignore[name-defined]
    quotes: Literal[0, 3] = csv.QUOTE_MINIMAL if quoting else csv.QUOTE_NONE
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, quoting=quotes)


def _read_regular(body: str, separator: str, width: int, skipped: int, quoting: bool = True) -> pd.DataFrame | None:
    """The fast way, for one whole row a line."""
    if separator == " " or (quoting and f'{separator} "' in body):
        return None
    columns = [str(index) for index in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader((body + "\n").encode()),
            arrow_csv.ReadOptions(column_names=columns, block_size=1 << 24),
            arrow_csv.ParseOptions(
                delimiter=separator, quote_char=quoting and '"', newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n") + 1:
        return None
    cells = table.to_pandas(types_mapper=lambda _: TEXT).set_axis(range(width), axis=1)
    if not quoting:
        cells = cells.apply(lambda column: column.str.replace(r'^\s*"([^"]*)"\s*$', r"\1", regex=True))
    return cells.set_axis(np.arange(len(cells)) + skipped + 1)


def _read_irregular(table: RawTable, body: str, skipped: int, quoting: bool) -> RawTable:
    short: list[int] = []
    rows = _rows(table, body, skipped, quoting, short)
    parts = [pd.DataFrame(columns=range(len(table.names)), dtype=TEXT, index=np.empty(0, dtype=int))]
    while block := dict(islice(rows, _BLOCK)):
        parts.append(pd.DataFrame(list(block.values()), index=list(block), dtype=object).astype(TEXT))
    cells = pd.concat(parts)
    what = "had fewer fields than the header; the last ones were taken as empty"
    if len(cells) > 1 and short == [cells.index[-1]]:
        cells, what = cells.iloc[:-1], "at the end had too few fields, as if the file was cut short: left out"
    return replace(table, cells=cells).noting(*table.remark(np.array(short), what))


def _rows(table: RawTable, body: str, skipped: int, quoting: bool, short: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line, padded to the header's width. `short` collects those that lacked fields."""
    separator, width = table.separator or ",", len(table.names)
    needed = max((index + 1 for index, name in enumerate(table.names) if name.strip()), default=0)
    reader, line = _reader(body, separator, quoting), skipped + 1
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
