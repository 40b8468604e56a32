"""From a raw table to numbers: one record an event, before any is judged by its region or its rounding."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj

from kstpp.arrays import Bools, Floats, Ints, Values
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.reading.columns import names
from kstpp.reading.columns.counts import parse_counts
from kstpp.reading.columns.layout import Layout
from kstpp.reading.columns.numerals import NO_DATA, Notation, is_numeric
from kstpp.reading.columns.places import parse_places
from kstpp.reading.columns.sequences import Listing, find_labels, list_sequences
from kstpp.reading.columns.stamps import EPOCH_UNITS
from kstpp.reading.columns.times import Times, parse_times, with_ends
from kstpp.reading.columns.traits import parse_labels, parse_marks
from kstpp.reading.columns.trimmings import find_trimmings
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column, RawTable, quoted

FEWEST_UNPLACED = 20


@dataclass(frozen=True)
class Records:
    """Parallel arrays, in order of sequence, time and place, so that the order of a file's rows has no effect."""

    owners: Ints
    """The number of each record's sequence."""
    times: Floats
    places: Floats
    """(N, 2) in degrees or in plain numbers."""
    marks: Floats | None
    """(N, M) the numeric marks."""
    labels: Values | None
    """(N, L) the categorical marks, and last the type."""
    wall: Ints | None
    spans: Floats | None
    """For dates, the days in the period that each row names; 0 where it has a clock time."""
    positions: Ints
    """Where each record is in the raw table."""
    counts: Floats | None
    """For how many events each stands. One of zero is only observed time, and its place may be NaN."""
    native: Floats | None
    """(N, 2) as the file gave them, if `places` had to be converted to degrees. Rounding shows there."""

    def __len__(self) -> int:
        return len(self.times)

    def select(self, keep: Bools | Ints) -> "Records":
        return Records(**{name: None if values is None else values[keep] for name, values in vars(self).items()})  # type: ignore[arg-type]

    @property
    def real(self) -> Bools:
        """Which stand for an event or more."""
        return np.ones(len(self), dtype=bool) if self.counts is None else self.counts > 0

    def in_order(self) -> "Records":
        order = np.lexsort((self.times, self.owners))
        if (equal := np.diff(self.times[order]) == 0).any():
            tied = np.append(equal, False) | np.insert(equal, 0, False)
            own = self.select(order[tied])
            others = [values for values in (own.counts, own.spans) if values is not None]
            others += [] if own.marks is None else list(own.marks.T)
            others += [] if own.labels is None else [pd.factorize(labels, sort=True)[0] for labels in own.labels.T]
            order[tied] = order[tied][np.lexsort((*others, *own.places.T, own.times, own.owners))]
        return self.select(order)


@dataclass(frozen=True)
class Parsed:
    """What the columns of a table say."""

    table: RawTable
    """With the notices so far."""
    records: Records
    listing: Listing
    frame: Frame
    """Without a map yet."""
    degrees: bool
    crs: pyproj.CRS | None
    """Of the records' native places."""
    columns: dict[str, str]
    """The name of the column in each role."""
    time_form: str
    time_format: str | None
    """The option that reads other files the same way, if the content had to settle it."""
    numeric: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    """The names of the marks of each kind."""


def parse_records(table: RawTable, layout: Layout, options: ReadOptions, guess: bool = True) -> Parsed:
    """`guess` is whether nothing but the table tells if its places are degrees."""
    rows, notices = table.cells.index.to_numpy(), list(layout.when.notices)
    x, y = table.column(layout.x), table.column(layout.y)
    when = {role: table.column(index) for role, index in layout.when.columns.items()}
    first, labels = next(iter(when.values())), find_labels(table, layout, options, notices)
    trimmings = find_trimmings(table, x, y, labels)
    notices += table.remark(rows[trimmings], "held units, totals, remarks or column names: skipped")
    unlabelled = np.zeros(len(rows), dtype=bool) if labels is None else labels.blank
    timed = ~_no_time(first, "year" in when) & ~unlabelled & ~trimmings
    marks = {mark.name: table.column(mark.column) for mark in layout.marks if mark.numeric}
    notation = _notation(table, [x, y, first, *marks.values()], options)
    places, native = parse_places(x, y, timed & ~x.blank & ~y.blank, layout, notation, notices)
    counts = parse_counts(table, layout, timed, notation, notices)
    real = timed & ~np.isnan(places).any(axis=1)
    placed, unplaced = real, timed & ~real
    if counts is None and placed.any() and unplaced.sum() >= FEWEST_UNPLACED:
        # They may count in time, unless their times are as faulty as their places.
        with suppress(KstppError):
            parse_times({role: column.select(timed) for role, column in when.items()}, options, notation)
            real = timed
    # A row of zero needs no place to say that its time was observed.
    real, usable = (real, real) if counts is None else (real & (counts > 0), real & (counts > 0) | (counts == 0))
    # A row that holds nothing but the name of a sequence declares that sequence; it is no lost event.
    bare = x.blank & y.blank & first.blank
    lost = ~usable & ~trimmings & ~(bare & ~unlabelled & (labels is not None))
    lost[lost & bare] = _filled(table, lost & bare)
    needed = ["time", "place", *["sequence"] * (labels is not None), *["count"] * (layout.count is not None)]
    notices += table.remark(rows[lost], f"had no usable {', '.join(needed[:-1])} or {needed[-1]}: left out")
    if not real.any():
        cause = "every count is zero" if usable.any() else "no row has both a time and a place"
        raise KstppError(f"{table.place}: holds no events, since {cause}. Check the export.")
    years = None if layout.when.years is None else table.column(layout.when.years).select(usable)
    times = parse_times({role: column.select(usable) for role, column in when.items()}, options, notation, years, True)
    if layout.when.until:
        ends = {role: table.column(index).select(usable) for role, index in layout.when.until.items()}
        times = with_ends(times, ends, options, notation)
    for flagged, remark in times.remarks:
        notices += table.remark(rows[usable][flagged], remark)
    listed = ~trimmings & ~unlabelled if labels is not None else usable
    owners, listing = list_sequences(table, layout, labels, listed, options, notation, times, notices)
    categories = {mark.name: table.column(mark.column) for mark in layout.marks if not mark.numeric}
    values = [parse_marks(table, column, real, notation, notices) for column in marks.values()]
    texts = [parse_labels(table, column, real, "--mark", notices) for column in categories.values()]
    texts += [] if layout.type is None else [parse_labels(table, table.column(layout.type), real, "--type", notices)]
    own = {name: np.column_stack(parts) if parts else None for name, parts in (("marks", values), ("labels", texts))}
    own |= {"counts": counts, "native": native, "owners": owners, "places": places}
    kept = {name: None if part is None else part[usable] for name, part in own.items()}
    records = Records(times=times.values, wall=times.wall, spans=times.spans, positions=np.flatnonzero(usable), **kept)  # type: ignore[arg-type]
    notices += _suspicions(places[real & placed], first.name, layout, times, options, guess)
    frame = Frame(times.wall is not None, timezone=times.zone if times.wall is not None else "UTC")
    settled = None if times.time_format in EPOCH_UNITS else times.time_format  # Each file shows its own unit.
    columns, crs = _columns(table, layout, listing), None if native is None else layout.crs
    table, named = table.noting(*notices), (tuple(marks), tuple(categories))
    return Parsed(table, records.in_order(), listing, frame, layout.degrees, crs, columns, times.form, settled, *named)


def _no_time(column: Column, is_year: bool) -> Bools:
    if is_year:  # Dates end at the beginning of the era.
        return column.cells.astype(TEXT).str.match(r"-\d|9999", na=True).to_numpy(dtype=bool)
    if column.cells.dtype.kind == "f":
        return ~(np.abs(column.cells.to_numpy(dtype=float, na_value=np.nan)) < NO_DATA)
    # Databases write these for an unknown date.
    unknown = column.cells.str.match(r"0000-00-00|0001-01-01|9999-12-31", na=False) if column.is_text else False
    return column.blank | np.asarray(unknown, dtype=bool)


def _filled(table: RawTable, chosen: Bools) -> Bools:
    """Which of the chosen rows hold anything at all."""
    cells = table.cells[chosen].astype(TEXT).fillna("")
    return np.any([(cells[column].str.strip() != "").to_numpy(dtype=bool) for column in cells], axis=0)


def _notation(table: RawTable, used: list[Column], options: ReadOptions) -> Notation:
    # Between commas, a quoted 3,5 in some other column is more likely a list than a number.
    others = [table.column(index, 200) for index in range(len(table.names))] if table.separator == ";" else []
    return Notation.of([*used, *filter(is_numeric, others)], options.decimal, table.separator == ";")


def _columns(table: RawTable, layout: Layout, listing: Listing) -> dict[str, str]:
    used = {"x": layout.x, "y": layout.y, "type": layout.type, "count": layout.count}
    used |= {f"mark {number + 1}".removesuffix(" 1"): mark.column for number, mark in enumerate(layout.marks)}
    used["sequence"] = None if listing.names == [""] else layout.sequence
    used["start"] = None if np.isnan(listing.starts).all() else layout.start
    used["end"] = None if np.isnan(listing.ends).all() else layout.end
    time = "+".join(table.names[index].strip() for index in layout.when.columns.values())
    until = "+".join(table.names[index].strip() for index in layout.when.until.values())
    return (
        {"time": time}
        | ({"until": until} if until else {})
        | {role: table.names[index].strip() for role, index in used.items() if index is not None}
    )


def _suspicions(
    places: Floats, name: str, layout: Layout, times: Times, options: ReadOptions, guess: bool
) -> Iterator[str]:
    """Notices about plain numbers that look like something more."""
    if guess and options.coordinates is None and times.wall is not None and not layout.degrees:
        # A small patch far from the origin, as in exports that call longitude and latitude X and Y.
        low, high = np.quantile(places, [0.05, 0.95], axis=0)
        if (np.abs(places) <= (180, 90)).all() and np.abs(low).max() > 3 * (high - low).max():
            yield "x and y were taken as plain numbers. If they are degrees, pass --coordinates degrees."
        elif np.abs(low).max() > 1e4:
            yield "x and y were taken as plain numbers. If they are projected, --crs puts them on the globe."
    if options.time_format is None and times.wall is None and name.strip() != "t":
        period, whole = names.period(name), not (times.values % 1).any()
        if 20_000 < times.values.min() <= times.values.max() < 60_000:
            yield "Times were taken as plain numbers. If they are Excel dates, pass --time-format excel."
        elif names.says(name, names.DATE - {"dt"}) or (period and (period != "year" or whole)):
            yield f"{quoted(name)} was taken as plain numbers. If it holds dates, give --time-format, as in %Y."
