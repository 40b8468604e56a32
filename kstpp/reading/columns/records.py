"""From a raw table to numbers: one record an event, before any is judged by its region or its rounding."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.reading.columns import names
from kstpp.reading.columns.layout import Layout
from kstpp.reading.columns.numerals import NO_DATA, Notation, is_numeric, parse_numbers
from kstpp.reading.columns.stamps import EPOCH_UNITS
from kstpp.reading.columns.times import Times, parse_times
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column, RawTable, counted, printable

_TOTAL = re.compile(r"(?i)((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean|count)\b.{0,20}|合计|итого")
_SENTINELS = (999, 999.9, 999.99, 999.999, 9999, 99999, 999999)


@dataclass(frozen=True)
class Records:
    """Parallel arrays, in order of sequence, time and place, so that the order of a file's rows has no effect."""

    owners: Ints
    """The number of each record's sequence."""
    times: Floats
    places: Floats
    """(N, 2) in the file's coordinates."""
    marks: Floats | None
    wall: Ints | None
    positions: Ints
    """Where each record is in the raw table."""

    def __len__(self) -> int:
        return len(self.times)

    def select(self, keep: Bools | Ints) -> "Records":
        return Records(**{name: None if values is None else values[keep] for name, values in vars(self).items()})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Listing:
    """The sequences of a file, with the windows that it states: NaN where it states none."""

    names: list[str]
    starts: Floats
    ends: Floats


@dataclass(frozen=True)
class Parsed:
    """What the columns of a table say."""

    records: Records
    listing: Listing
    frame: Frame
    """Without a map yet."""
    degrees: bool
    columns: dict[str, str]
    """The name of the column in each role."""
    time_form: str
    time_format: str | None
    """The option that reads other files the same way, if the content had to settle it."""
    notices: tuple[str, ...]


def parse_records(table: RawTable, layout: Layout, options: ReadOptions, guess: bool = True) -> Parsed:
    """`guess` is whether nothing but the table tells if its places are degrees."""
    rows, notices = table.cells.index.to_numpy(), list[str]()
    x, y, *when = (table.column(index) for index in (layout.x, layout.y, *layout.time))
    labels = _labels(table, layout, options, notices)
    trimmings = _trimmings(table, x, y, labels)
    notices += table.remark(rows[trimmings], "held units, totals, remarks or column names: skipped")
    unlabelled = np.zeros(len(rows), dtype=bool) if labels is None else labels.blank
    bare = x.blank & y.blank & when[0].blank
    lacking = x.blank | y.blank | _no_time(when[0]) | unlabelled
    usable = ~lacking & ~trimmings
    marks = None if layout.mark is None else table.column(layout.mark)
    notation = _notation(table, [x, y, when[0], *([] if marks is None else [marks])], options)
    places = np.full((len(rows), 2), np.nan)
    places[usable] = np.column_stack([parse_numbers(axis.select(usable), notation, layout.degrees) for axis in (x, y)])
    if layout.degrees:
        places[np.isin(np.abs(places), _SENTINELS)] = np.nan
        _check_degrees(places, x, y)
    usable &= ~np.isnan(places).any(axis=1)
    # A row that holds nothing but the name of a sequence declares that sequence; it is no lost event.
    lost = ~usable & ~trimmings & ~(bare & ~unlabelled & (labels is not None))
    lost[lost & bare] = _filled(table, lost & bare)
    notices += table.remark(
        rows[lost], f"had no usable {'time, place or sequence' if labels else 'time or place'}: left out"
    )
    if not usable.any():
        raise KstppError(f"{table.place}: holds no events, since no row has both a time and a place. Check the export.")
    times = parse_times([column.select(usable) for column in when], options, notation)
    for flagged, remark in times.remarks:
        notices += table.remark(rows[usable][flagged], remark)
    listed = ~trimmings & ~unlabelled if labels is not None else usable
    owners, listing = _listing(table, layout, labels, listed, options, notation, times, notices)
    values = None if marks is None else _marks(table, marks.select(usable), notation, notices)
    records = Records(owners[usable], times.values, places[usable], values, times.wall, np.flatnonzero(usable))
    if guess and options.coordinates is None and _look_like_degrees(records, layout, times):
        notices.append("x and y were taken as plain numbers. If they are degrees, pass --coordinates degrees.")
    if options.time_format is None and _look_like_serial_dates(table.names[layout.time[0]], times):
        notices.append("Times were taken as plain numbers. If they are Excel dates, pass --time-format excel.")
    frame = Frame(times.wall is not None, timezone=times.zone if times.wall is not None else "UTC")
    settled = None if times.time_format in EPOCH_UNITS else times.time_format  # Each file shows its own unit.
    columns, records = _columns(table, layout, listing), records.select(_order(records))
    return Parsed(records, listing, frame, layout.degrees, columns, times.form, settled, tuple(notices))


def _order(records: Records) -> Ints:
    order = np.lexsort((records.times, records.owners))
    if (np.diff(records.times[order]) == 0).any():
        marks = () if records.marks is None else (records.marks,)
        return np.lexsort((*marks, *records.places.T, records.times, records.owners))
    return order


def _no_time(column: Column) -> Bools:
    if column.cells.dtype.kind == "f":
        return ~(np.abs(column.cells.to_numpy(dtype=float, na_value=np.nan)) < NO_DATA)
    # Databases write these for an unknown date.
    unknown = column.cells.str.match(r"0000-00-00|0001-01-01|9999-12-31", na=False) if column.is_text else False
    return column.blank | np.asarray(unknown, dtype=bool)


def _filled(table: RawTable, chosen: Bools) -> Bools:
    """Which of the chosen rows hold anything at all."""
    cells = table.cells[chosen].astype(TEXT).fillna("")
    return np.any([(cells[column].str.strip() != "").to_numpy(dtype=bool) for column in cells], axis=0)


def _labels(table: RawTable, layout: Layout, options: ReadOptions, notices: list[str]) -> Column | None:
    if layout.sequence is None:
        return None
    # A sequence may well be called NA or None, so only an empty cell has no name.
    cells = table.cells[layout.sequence].astype(TEXT).str.strip().str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    if cells.str.contains(r"[^ -~]", na=False).any():
        cells = cells.str.normalize("NFKC")
    labels = Column(table.names[layout.sequence], cells.mask(cells.fillna("") == ""), f"{table.place}, {table.unit}")
    counter = (
        len(cells) > 1 and labels.cells.dropna().is_unique and (names.key(labels.name) == "seq" or len(cells) > 50)
    )
    if options.sequence is None and (labels.blank.all() or (counter and layout.start is None and layout.end is None)):
        name = printable(labels.name)
        remedy = "" if labels.blank.all() else f"; --sequence {name} makes each row a sequence"
        notices.append(f"The column {name} groups no rows, so they are one catalog{remedy}.")
        return None
    return labels


def _trimmings(table: RawTable, x: Column, y: Column, labels: Column | None) -> Bools:
    """Rows that belong to the table's dress: units under the header, repeated headers, totals and remarks."""
    found = np.zeros(len(table.cells), dtype=bool)
    if not table.typed or not len(found):
        return found
    first = table.cells[0].str.strip()
    dashes = table.cells.iloc[0].fillna("").str.fullmatch(r"\s*(?:-+|:-+:?)?\s*")
    found[0] = dashes.all() and bool("".join(table.cells.iloc[0].fillna("")).strip())
    found |= ((x.cells == x.name) & (y.cells == y.name)).to_numpy(dtype=bool, na_value=False)
    found |= (first.str.startswith("#").to_numpy(dtype=bool, na_value=False)) & (x.blank | y.blank)
    wordy = [~(axis.blank[:2] | axis.cells[:2].str.contains(r"\d", na=False).to_numpy(dtype=bool)) for axis in (x, y)]
    found[:2] |= np.logical_and.accumulate((wordy[0] | x.blank[:2]) & (wordy[1] | y.blank[:2])) & (wordy[0] | wordy[1])
    for position in range(len(found) - 1, max(len(found) - 11, 0), -1):
        cells = [cell.strip() for cell in table.cells.iloc[position].fillna("") if cell.strip()]
        remark = len(cells) == 1 and (labels is None or labels.blank[position] or " " in cells[0])
        if cells and not (remark or _TOTAL.fullmatch(cells[0])):
            break
        if cells and (first == cells[0]).sum() <= 1:
            found[position] = True
    return found


def _notation(table: RawTable, used: list[Column], options: ReadOptions) -> Notation:
    # Between commas, a quoted 3,5 in some other column is more likely a list than a number.
    others = [table.column(index, 200) for index in range(len(table.names))] if table.separator == ";" else []
    return Notation.of([*used, *filter(is_numeric, others)], options.decimal, table.separator == ";")


def _check_degrees(places: Floats, x: Column, y: Column) -> None:
    plain = "If these are not degrees, pass --coordinates plain."
    swap = f"If the columns are swapped, pass --x {printable(y.name)} --y {printable(x.name)}."
    if (wrong := np.abs(places[:, 1]) > 90).any():
        raise y.fault(wrong, f"outside -90..90. {plain if np.abs(places[wrong, 1]).min() > 360 else swap}")
    if (wrong := np.abs(places[:, 0]) > 360).any():
        raise x.fault(wrong, f"outside -360..360. {plain}")


def _marks(table: RawTable, column: Column, notation: Notation, notices: list[str]) -> Floats:
    values = parse_numbers(column, notation)
    if (missing := np.isnan(values)).all():
        raise KstppError(f"{table.place}: the column {printable(column.name)} has no values. Name another --mark.")
    median = float(np.median(values[~missing]))
    notices += table.remark(
        column.cells.index.to_numpy()[missing], f"had no {printable(column.name)}: given the median, {median:g}"
    )
    return np.where(missing, median, values)


def _listing(
    table: RawTable,
    layout: Layout,
    labels: Column | None,
    listed: Bools,
    options: ReadOptions,
    notation: Notation,
    times: Times,
    notices: list[str],
) -> tuple[Ints, Listing]:
    owners, distinct = np.zeros(len(listed), dtype=np.int64), [""]
    if labels is not None:
        codes, found = pd.factorize(labels.cells[listed])
        limits.check(table.place, len(found), "sequences")
        order = sorted(range(len(found)), key=[_natural(name) for name in found].__getitem__)
        owners[listed], distinct = np.argsort(order)[codes], [str(found[index]) for index in order]
    alike = options.model_copy(update={"time_format": options.time_format or times.time_format})
    edges = []
    for index in (layout.start, layout.end):
        edge = np.full(len(distinct), np.nan)
        if index is not None:
            column = table.column(index)
            stated = listed & ~column.blank
            edge = _window_edge(column.select(stated), owners[stated], len(distinct), alike, notation, times, notices)
        edges.append(edge)
    return owners, Listing(distinct, *edges)


def _window_edge(
    column: Column, owners: Ints, count: int, options: ReadOptions, notation: Notation, times: Times, notices: list[str]
) -> Floats:
    """The start or the end of each sequence. A column that varies within one describes the events instead."""
    edge = np.full(count, np.nan)
    varies = column.cells.groupby(owners).nunique() > 1
    if varies.any() and names.key(column.name) not in ("start", "end"):
        wrong = column.cells.to_numpy() != column.cells.groupby(owners).transform("first").to_numpy()
        raise column.fault(wrong, "unlike earlier rows of its sequence. Give each sequence one start and one end.")
    if varies.any() and count > 1:
        notices.append(f"The column {column.name} varies in {counted(varies.sum(), 'sequence')}: not used.")
    if varies.any() or not len(owners):
        return edge
    found = parse_times([column], options, notation)
    if (found.wall is None) != (times.wall is None):
        raise column.fault(~column.blank, "not written like the times of the events. Use one form for both.")
    edge[owners] = found.values
    return edge


def _natural(name: str) -> tuple[float, list[tuple[str, int]]]:
    """Numbers by size, then names with s2 before s10."""
    if re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", name):
        return float(name), [(name, 0)]
    return np.inf, [(text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]{0,18})", name)]


def _columns(table: RawTable, layout: Layout, listing: Listing) -> dict[str, str]:
    used = {"x": layout.x, "y": layout.y, "mark": layout.mark}
    used["sequence"] = None if listing.names == [""] else layout.sequence
    used["start"] = None if np.isnan(listing.starts).all() else layout.start
    used["end"] = None if np.isnan(listing.ends).all() else layout.end
    time = "+".join(table.names[index].strip() for index in layout.time)
    return {"time": time} | {role: table.names[index].strip() for role, index in used.items() if index is not None}


def _look_like_degrees(records: Records, layout: Layout, times: Times) -> bool:
    """Dated events in a small patch far from the origin, as in exports that call longitude and latitude X and Y."""
    low, high = np.quantile(records.places, [0.05, 0.95], axis=0)
    patch = (np.abs(records.places) <= (180, 90)).all() and np.abs(low).max() > 3 * (high - low).max()
    return bool(patch) and times.wall is not None and not layout.degrees


def _look_like_serial_dates(name: str, times: Times) -> bool:
    return times.wall is None and name.strip() != "t" and 20_000 < times.values.min() <= times.values.max() < 60_000
