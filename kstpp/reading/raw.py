"""A file's table before it is understood. Every format is brought to this form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Ints
from kstpp.errors import KstppError

HEADER_ROWS = 200
_MOST_NAMED = 10
FILE_STEP = 1 << 32
TEXT = pd.StringDtype("pyarrow")
_MISSING = r"|n/?a|nan|nat|null|none|nil|<na>|\\n|unknown|missing|[-–—.?]+|[+-]?inf(inity)?|#n/a|#[a-z/0]+[!?]"  # noqa: RUF001


@dataclass(frozen=True)
class Column:
    name: str
    cells: pd.Series
    """Numbers, dates or text. The index holds each cell's line or row in the file."""
    locate: Callable[[int], str]
    """From an index to words such as `events.csv, line 7`."""
    utc: bool = False

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == TEXT

    @property
    def blank(self) -> Bools:
        return self.cells.isna().to_numpy()

    def sample(self, count: int = 200) -> pd.Series:
        """Cells with a value, from all over the column, as text."""
        cells = self.cells.dropna()
        return cells.iloc[:: max(1, len(cells) // count)].astype(TEXT)

    def select(self, keep: Bools) -> "Column":
        return self if keep.all() else replace(self, cells=self.cells[keep])

    def fault(self, wrong: Bools, cause: str) -> KstppError:
        """The error for the first of the `wrong` cells. `cause` continues the sentence `NAME is VALUE`."""
        index = int(np.argmax(wrong))
        value = self.cells.iloc[index]
        shown = quoted(value) if isinstance(value, str) and not _is_number(value) else value
        return KstppError(f"{self.locate(self.cells.index[index])}: {printable(self.name)} is {shown}, {cause}")


@dataclass(frozen=True)
class RawTable:
    place: str
    format: str
    names: list[str]
    cells: pd.DataFrame
    """Columns by position, since names may repeat. The index holds each row's line or number in the file."""
    unit: str = "row"
    """What the index counts."""
    separator: str | None = None
    position: tuple[int, int] | None = None
    """The columns of x and y, if the format settles them."""
    geometry: int | None = None
    """The column of shapely geometries, in the formats of GIS."""
    crs: str | None = None
    """The reference system of the position or the geometry, as the file words it."""
    numbered: bool = False
    """Whether its sequences are known only by their order in the file."""
    files: tuple[tuple[str, str], ...] = ()
    """The place and the unit of each file, if several were joined. The index then adds FILE_STEP for each file."""
    typed: bool = False
    """Made by a person in an editor or a spreadsheet, so it may hold rows of units or totals."""
    utc: bool = False
    """Whether the format prescribes UTC, so that its times need not say so."""
    notices: tuple[str, ...] = ()
    """What the format skipped or guessed."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, place: str, format: str, rows: Any = None, **details: Any) -> "RawTable":
        cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(len(frame)) if rows is None else rows)
        return cls(place, format, [str(name) for name in frame.columns], cells, **details)

    def column(self, index: int, most: int | None = None) -> Column:
        """A column, or its first cells, with text trimmed and every spelling of `no value` made a missing cell."""
        cells = self.cells[index].iloc[:most]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            cells = cells.astype(object).infer_objects()
        if cells.dtype.kind not in "iufMm" or str(cells.dtype).startswith(("date32", "date64")):
            cells = cells.astype(TEXT).str.strip().str.strip("\0\ufeff\u200b\u200e\u200f")
            cells = cells.mask(cells.str.fullmatch(f"(?:{_MISSING})", case=False, na=True))
        return Column(self.names[index].strip(), cells, self.locate, self.utc)

    def locate(self, row: int) -> str:
        place, unit = self.files[row // FILE_STEP] if self.files else (self.place, self.unit)
        return f"{place}, {unit} {row % FILE_STEP}"

    def spread(self, count: int) -> "RawTable":
        """About so many rows from all over the table."""
        return replace(self, cells=self.cells.iloc[:: max(1, len(self.cells) // count)])

    def noting(self, *notices: str) -> "RawTable":
        return replace(self, notices=(*self.notices, *notices))

    def remark(self, rows: Ints, what: str, named: bool = False) -> list[str]:
        """A notice that counts `rows` and says where the first is, or if `named` the first few; none for no rows."""
        if not len(rows):
            return []
        if named and len(rows) > 1 and not self.files:
            some = ", ".join(map(str, np.sort(rows)[:_MOST_NAMED])) + ", ..." * (len(rows) > _MOST_NAMED)
            return [f"{counted(len(rows), 'row')} {what} ({self.unit}s {some})."]
        first = self.locate(rows.min()) if self.files else f"{self.unit} {rows.min()}"
        return [f"{counted(len(rows), 'row')} {what} ({'first: ' * (len(rows) > 1)}{first})."]


@dataclass(frozen=True)
class Draft:
    """One way to read a file whose bytes do not tell which is meant: a sheet, or a separator in a code page."""

    head: list[list[str]]
    """The first rows, up to HEADER_ROWS. One of them names the columns."""
    table: Callable[[int], RawTable]
    """The table under the row `head[index]`. Only the chosen draft is read in full."""
    part: str | None = None
    """The name of the sheet or layer, under which `--sheet` selects it."""
    separator: str | None = None
    doubt: int = 0
    """Of equally good drafts, the one of least doubt is taken."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A user's text, made unable to steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:30])) + (", ..." if len(names) > 30 else "")


def _is_number(text: str) -> bool:
    return len(text) < 30 and text.lstrip("+-").replace(".", "", 1).isdigit()
