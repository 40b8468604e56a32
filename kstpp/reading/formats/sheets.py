"""Excel workbooks: xlsx, and the xls of Excel 97 to 2003."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from functools import partial
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum

from kstpp.errors import KstppError, suggestion
from kstpp.reading.formats.extents import OLE, check_xls, check_xlsx
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import HEADER_ROWS, TEXT, Draft, RawTable, counted, printable, quoted


def recognises(source: Source) -> bool:
    return source.content.startswith(OLE) or "xl/workbook.xml" in source.members


def read(source: Source, options: ReadOptions) -> list[Draft]:
    place = source.place
    with _faults(place):
        (check_xls if source.content.startswith(OLE) else check_xlsx)(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.content))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if options.sheet is not None and options.sheet not in titles:
            advice = suggestion(options.sheet, map(printable, titles))
            raise KstppError(f"{place}: there is no sheet {quoted(options.sheet)}. {advice}")
        sheets = {title: book.get_sheet_by_name(title) for title in titles if options.sheet in (None, title)}
        heads = {title: _rows(sheet, HEADER_ROWS) for title, sheet in sheets.items() if sheet.height}
    if not heads:
        raise KstppError(f"{place}: the workbook is empty. Export it again.")
    return [Draft(head, partial(_table, place, sheets[title], title), title) for title, head in heads.items()]


@contextmanager
def _faults(place: str) -> Iterator[None]:
    try:
        yield
    except (KstppError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # A panic in calamine is no Exception.
        raise KstppError(f"{place}: the workbook is damaged or locked. Save it again.") from None


def _table(place: str, sheet: Any, title: str, index: int) -> RawTable:
    with _faults(place):
        rows = _rows(sheet, None)
    above = sum(map(any, rows[:index]))
    notices = (f"Skipped {counted(above, 'row')} above the column names in row {index + 1}.",) if above else ()
    header, numbers = rows[index], range(index + 2, len(rows) + 1)
    cells = pd.DataFrame(rows[index + 1 :], index=numbers, columns=range(len(header)), dtype=object).astype(TEXT)
    return RawTable(place, f"workbook, sheet {quoted(title)}", header, cells, typed=True, notices=notices)


def _rows(sheet: Any, most: int | None) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False, nrows=most)]


def _text(cell: Any) -> str:
    if type(cell) is date:  # A workbook does not tell a day from its midnight.
        return str(datetime(cell.year, cell.month, cell.day))
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
