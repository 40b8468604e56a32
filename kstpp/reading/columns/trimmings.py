"""Rows that belong to a table's dress: units under the header, repeated headers, totals and remarks."""

import re
from itertools import pairwise

import numpy as np

from kstpp.arrays import Bools
from kstpp.reading.raw import FILE_STEP, Column, RawTable

_TOTAL = re.compile(r"(?i)((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean|count)\b.{0,20}|合计|итого")


def find_trimmings(table: RawTable, x: Column, y: Column, labels: Column | None) -> Bools:
    found = np.zeros(len(table.cells), dtype=bool)
    if not table.typed or not len(found):
        return found
    first, no_x, no_y = table.cells[0].str.strip(), x.blank, y.blank
    unlabelled = np.ones(len(found), dtype=bool) if labels is None else labels.blank
    found |= ((x.cells == x.name) & (y.cells == y.name)).to_numpy(dtype=bool, na_value=False)
    if (hashed := first.str.startswith("#").to_numpy(dtype=bool, na_value=False)).any():
        numbers = [axis.cells[hashed].astype(first.dtype).str.contains(r"\d", na=False) for axis in (x, y)]
        found[hashed] |= ~(numbers[0] & numbers[1]).to_numpy(dtype=bool)
    files = table.cells.index.to_numpy() // FILE_STEP
    for start, stop in pairwise([0, *np.flatnonzero(np.diff(files)) + 1, len(found)]):
        top, row = slice(start, min(start + 2, stop)), table.cells.iloc[start].fillna("").astype(str)
        found[start] |= row.str.fullmatch(r"\s*(?:-+|:-+:?)?\s*").all() and bool("".join(row).strip())
        heads = [axis.cells.iloc[top].astype(first.dtype) for axis in (x, y)]
        wordy = [~head.str.contains(r"\d", na=True).to_numpy(dtype=bool) for head in heads]
        found[top] |= np.logical_and.accumulate((wordy[0] | no_x[top]) & (wordy[1] | no_y[top])) & (wordy[0] | wordy[1])
        for position in range(stop - 1, max(stop - 11, start), -1):
            cells = [cell.strip() for cell in table.cells.iloc[position] if isinstance(cell, str) and cell.strip()]
            placeless = no_x[position] or no_y[position]
            remark = len(cells) == 1 and placeless and (unlabelled[position] or " " in cells[0])
            if cells and not (remark or _TOTAL.fullmatch(cells[0])):
                break
            if cells and (first.iloc[start:stop] == cells[0]).sum() <= 1:
                found[position] = True
    return found
