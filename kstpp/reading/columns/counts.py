"""Rows that stand for several events, or for none."""

import re

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.arrays import Bools, Floats
from kstpp.reading.columns import lookup, names
from kstpp.reading.columns.layout import Layout
from kstpp.reading.columns.numerals import Notation, parse_numbers
from kstpp.reading.raw import TEXT, RawTable, counted, listed, printable, quoted

_COUNTS = {"count", "counts", "cnt", "cases", "events", "incidents", "crimes", "deaths", "freq", "abundance"}
_COUNTS |= {"individuals", "anzahl", "falle", "fallzahl", "casos", "casi", "cas", "nombre", "cantidad", "aantal"}
_COUNTS |= {"accidents", "crashes", "sightings", "detections", "strikes", "fires", "calls", "trips", "positives"}
_COUNTS |= {"tally", "confirmed", "infections", "occurrences", "observations", "records", "reports", "outbreaks"}
_BARE_COUNTS = {"n", "nb", "qty", "num", "number", "total", "frequency", "quantity", "howmany", "casetotal"}
_BARE_COUNTS |= {"ncases", "nevents", "nobs", "newcases", "totalcases", "numcases", "numevents"}
_NUMBER_OF = r"(?i)\s*(?:(?:number|num|no|#)[_. ]*of|(?:n|nb|num)[_. ][a-z]{3})"
_NO_COUNTS = {"id", "rate", "per", "percent", "pct", "code"}
_SAMPLED_ROWS = 5000


def parse_counts(table: RawTable, layout: Layout, rows: Bools, notation: Notation, notices: list[str]) -> Floats | None:
    """The number of events in each of the `rows`, and NaN in the others; None if each row is one event."""
    numbers, counts = table.cells.index.to_numpy(), np.where(rows, 1.0, np.nan)
    absent = rows & _absences(table)
    notices += table.remark(numbers[absent], "recorded an absence: observed time, but no event")
    if layout.count is None:
        notices += _unused(table, layout)
        return np.where(absent, 0, counts) if absent.any() else None
    column = table.column(layout.count)
    counts[rows] = parse_numbers(column.select(rows), notation)
    if (wrong := (counts < 0) | (counts % 1 > 0)).any():
        raise column.fault(wrong, "not a count of events. Give whole numbers from 0, or name another --count.")
    counts[absent] = 0
    limits.check(f"{table.place}, --count {printable(column.name)}", np.nansum(np.maximum(counts, 1)), "events")
    events, filled, zeros = int(np.nansum(counts)), int((counts > 0).sum()), int((counts == 0).sum())
    quiet = f"; {counted(zeros, 'row')} of zero count as observed time" if zeros else ""
    notices.append(f"By {quoted(column.name)}, {counted(filled, 'row')} stood for {counted(events, 'event')}{quiet}.")
    return counts


def _absences(table: RawTable) -> Bools:
    """Darwin Core, as in GBIF's downloads, also lists where a species was looked for in vain."""
    if (index := lookup.first(table, {"occurrencestatus"})) is None:
        return np.zeros(len(table.cells), dtype=bool)
    return (table.column(index).cells.astype(TEXT).str.lower() == "absent").to_numpy(dtype=bool, na_value=False)


def _unused(table: RawTable, layout: Layout) -> list[str]:
    used, likely = {layout.x, layout.y, layout.type, layout.sequence, *layout.when.columns.values()}, []
    used |= {mark.column for mark in layout.marks}
    in_panel = _panel_values(table, layout)
    for index, name in enumerate(table.names):
        named = names.says(name, _COUNTS) or names.key(name) in _BARE_COUNTS or re.match(_NUMBER_OF, name)
        if (named or index in in_panel) and not names.says(name, _NO_COUNTS) and index not in used:
            text = table.spread(_SAMPLED_ROWS).column(index).cells.dropna().astype(TEXT)
            values = pd.to_numeric(text, errors="coerce").astype(float)
            whole = ((values % 1 == 0) & (values >= 0)).sum() > 0.9 * len(values) - 1
            numbering = len(values) > 20 and values.is_unique and values.is_monotonic_increasing
            if whole and (values.dropna() != 1).any() and not numbering:
                likely.append(name.strip())
    which = "it" if len(likely) == 1 else "one of them"
    notice = f"Each row was taken as one event, whatever {listed(likely)} says. If {which} counts events, pass --count."
    return [notice] if likely else []


def _panel_values(table: RawTable, layout: Layout) -> list[int]:
    """If each place has one row for each time, the columns that vary with both. Such rows are no single events."""
    cells = table.cells.iloc[:_SAMPLED_ROWS]
    if 2 * cells[layout.x].nunique() > len(cells):
        return []
    places, times = (
        cells.groupby(keys, dropna=False, sort=False).ngroup()
        for keys in ([layout.x, layout.y], list(layout.when.columns.values()))
    )
    sides, pairs = (places.nunique(), times.nunique()), (places * len(cells) + times).nunique()
    if min(sides) < 2 or pairs < max(12, 0.98 * len(cells), 0.8 * sides[0] * sides[1]):
        return []
    text = cells.astype(TEXT)
    return [at for at in text if all(text[at].groupby(own).nunique().max() > 1 for own in (places, times))]
