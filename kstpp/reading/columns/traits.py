"""The columns that describe events: their types, and their marks."""

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Values
from kstpp.data.magnitudes import is_magnitude_name
from kstpp.data.traits import MOST_LEVELS, UNKNOWN, too_many
from kstpp.errors import KstppError
from kstpp.reading.columns.numerals import Notation, parse_numbers
from kstpp.reading.raw import TEXT, Column, RawTable, printable, quoted

_NINES = (9, 9.9, 9.99, 99, 99.9, 99.99, 999, 999.9, 9999, 99_999, 999_999)
_FEWEST_VALUES, _MAGNITUDES, _MAGNITUDE_GAP = 5, (-8.0, 9.8), 1.0


def parse_marks(table: RawTable, column: Column, real: Bools, notation: Notation, notices: list[str]) -> Floats:
    values, name = np.full(len(real), np.nan), printable(column.name)
    values[real] = parse_numbers(column.select(real), notation)
    for code in _placeholders(values[real & ~np.isnan(values)], is_magnitude_name(column.name)):
        notices += table.remark(column.cells.index.to_numpy()[values == code], f"had {code:g}, a code for no {name}")
        values[values == code] = np.nan
    if (missing := np.isnan(values)).all():
        raise KstppError(f"{table.place}: the column {name} has no values. Name another --mark.")
    median = float(np.median(values[~missing]))
    rows = column.cells.index.to_numpy()[missing & real]
    notices += table.remark(rows, f"had no {name}: given the median, {median:g}")
    return np.where(missing, median, values)


def _placeholders(values: Floats, magnitudes: bool) -> list[float]:
    """Nines, or for a magnitude also zero, that stand far from all other values; and impossible magnitudes."""
    distinct = np.unique(values)
    coded = np.isin(np.abs(distinct), _NINES) | (magnitudes & np.isin(distinct, (0, -1)))
    if len(rest := distinct[~coded]) < _FEWEST_VALUES:
        return []
    beyond = np.maximum(rest[0] - distinct, distinct - rest[-1])
    if magnitudes and np.median(rest) < _MAGNITUDES[1]:
        impossible = (distinct < _MAGNITUDES[0]) | (distinct > _MAGNITUDES[1])
        return distinct[impossible | (coded & (beyond >= _MAGNITUDE_GAP) & (distinct != 9))].tolist()
    return distinct[coded & (np.abs(distinct) >= 99) & (beyond > 2 * np.ptp(rest))].tolist()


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
