"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from functools import partial, reduce
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from kstpp import limits
from kstpp.errors import KstppError, suggestion
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import HEADER_ROWS, TEXT, Draft, RawTable, counted, quoted

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")


def recognises(source: Source) -> bool:
    return "xl/workbook.xml" in source.members


def read(source: Source, options: ReadOptions) -> list[Draft]:
    content, place = source.content, source.place
    try:
        _check_extents(limits.open_archive(content, place), place)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if options.sheet is not None and options.sheet not in titles:
            raise KstppError(f"{place}: there is no sheet {quoted(options.sheet)}. {suggestion(options.sheet, titles)}")
        sheets = {title: book.get_sheet_by_name(title) for title in titles if options.sheet in (None, title)}
        heads = {title: _rows(sheet, HEADER_ROWS) for title, sheet in sheets.items() if sheet.height}
    except KstppError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise KstppError(f"{place}: the workbook is damaged or locked ({error}). Save it again.") from None
    if not heads:
        raise KstppError(f"{place}: the workbook is empty. Export it again.")
    return [Draft(head, partial(_table, place, sheets[title], title), title) for title, head in heads.items()]


def _table(place: str, sheet: Any, title: str, index: int) -> RawTable:
    rows = _rows(sheet, None)
    above = sum(map(any, rows[:index]))
    notices = (f"Skipped {counted(above, 'row')} above the column names in row {index + 1}.",) if above else ()
    header, numbers = rows[index], range(index + 2, len(rows) + 1)
    cells = pd.DataFrame(rows[index + 1 :], index=numbers, columns=range(len(header)), dtype=object).astype(TEXT)
    return RawTable(place, f"workbook, sheet {quoted(title)}", header, cells, typed=True, notices=notices)


def _check_extents(archive: zipfile.ZipFile, place: str) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a tiny file could ask for all memory."""
    for name in archive.namelist():
        letters, height = {b"A"}, 0
        for cell in _FILLED_CELL.finditer(archive.read(name)):
            letters.add(cell[1])
            height = max(height, int(cell[2]))
        width = max(reduce(lambda total, letter: 26 * total + letter - 64, column, 0) for column in letters)
        limits.check_shape(place, height, width)


def _rows(sheet: Any, most: int | None) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False, nrows=most)]


def _text(cell: Any) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
