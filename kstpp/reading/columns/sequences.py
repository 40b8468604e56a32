"""The sequences of a table, and the windows that it states for them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns import names
from kstpp.reading.columns.layout import Layout
from kstpp.reading.columns.numerals import Notation
from kstpp.reading.columns.times import Times, parse_times
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column, RawTable, counted, printable


@dataclass(frozen=True)
class Listing:
    """The sequences of a file, with the windows that it states: NaN where it states none."""

    names: list[str]
    starts: Floats
    ends: Floats


def find_labels(table: RawTable, layout: Layout, options: ReadOptions, notices: list[str]) -> Column | None:
    if layout.sequence is None:
        return None
    # A sequence may well be called NA or None, so only an empty cell has no name.
    cells = table.cells[layout.sequence].astype(TEXT).str.strip().str.replace(r"^(\d+)\.0+$", r"\1", regex=True)
    if cells.str.contains(r"[^ -~]", na=False).any():
        cells = cells.str.normalize("NFKC")
    labels = Column(table.names[layout.sequence], cells.mask(cells.fillna("") == ""), table.locate)
    counter = (
        len(cells) > 1 and labels.cells.dropna().is_unique and (names.key(labels.name) == "seq" or len(cells) > 50)
    )
    if options.sequence is None and (labels.blank.all() or (counter and layout.start is None and layout.end is None)):
        name = printable(labels.name)
        remedy = "" if labels.blank.all() else f"; --sequence {name} makes each row a sequence"
        notices.append(f"The column {name} groups no rows, so they are one catalog{remedy}.")
        return None
    return labels


def list_sequences(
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
        order = sorted(range(len(found)), key=[natural(name) for name in found].__getitem__)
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
    found = parse_times({"date": column}, options, notation)
    if (found.wall is None) != (times.wall is None):
        raise column.fault(~column.blank, "not written like the times of the events. Use one form for both.")
    edge[owners] = found.values
    return edge


def natural(name: str) -> tuple[float, list[tuple[str, int]]]:
    """Numbers by size, then names with s2 before s10."""
    if re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", name):
        return float(name), [(name, 0)]
    return np.inf, [(text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]{0,18})", name)]
