"""The columns that describe events: their types, and their marks."""

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Values
from kstpp.data.traits import MOST_LEVELS, UNKNOWN, too_many
from kstpp.errors import KstppError
from kstpp.reading.columns.numerals import Notation, parse_numbers
from kstpp.reading.raw import TEXT, Column, RawTable, printable, quoted


def parse_marks(table: RawTable, column: Column, real: Bools, notation: Notation, notices: list[str]) -> Floats:
    values, name = np.full(len(real), np.nan), printable(column.name)
    values[real] = parse_numbers(column.select(real), notation)
    if (missing := np.isnan(values)).all():
        raise KstppError(f"{table.place}: the column {name} has no values. Name another --mark.")
    median = float(np.median(values[~missing]))
    rows = column.cells.index.to_numpy()[missing & real]
    notices += table.remark(rows, f"had no {name}: given the median, {median:g}")
    return np.where(missing, median, values)


def parse_labels(table: RawTable, column: Column, real: Bools, option: str, notices: list[str]) -> Values:
    """Each row's label, as text. `option` is `--type` or `--mark`."""
    name, cells = printable(column.name), column.cells.astype(TEXT)
    if column.blank[real].all():
        raise KstppError(f"{table.place}: the column {name} has no values. Name another {option}.")
    if column.cells.dtype.kind == "f":  # One empty cell makes floats of a column of whole numbers.
        cells = cells.str.removesuffix(".0")
    codes, levels = pd.factorize(cells.fillna(UNKNOWN))
    labels = np.asarray(levels, dtype=object)[codes]
    if len(np.unique(codes[real])) > MOST_LEVELS:
        raise KstppError(f"{table.place}: the column {quoted(column.name)}, for {option}, {too_many(labels[real])}")
    outcome = f"given the type {UNKNOWN!r}" if option == "--type" else "taken as average in it"
    notices += table.remark(column.cells.index.to_numpy()[column.blank & real], f"had no {name}: {outcome}")
    return labels
