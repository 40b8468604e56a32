"""Which draft of a file holds the events, and which of its rows names the columns."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from kstpp.reading.columns import names
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import Draft, RawTable, listed, quoted


def choose_table(drafts: Iterable[Draft], options: ReadOptions) -> RawTable:
    """The table under the row that names most of time, x and y."""
    judged: list[tuple[tuple[int, ...], Draft, int]] = []
    for draft in drafts:
        score, index = find_header(draft.head, options)
        if draft.separator is None:
            judged.append(((score, -draft.doubt), draft, index))
            continue
        header = draft.head[index] if draft.head else []
        below = [len(row) for row in draft.head[index + 1 :] if row]
        # Under a wrong separator, the words of a title can pass for a header, but the rows below have other widths.
        fits = len(header) > 1 and (not below or len(header) - 1 <= np.median(below) <= len(header) + 1)
        if draft.separator != " " or (fits and not any(sign in "".join(header) for sign in ",;|")):
            split = draft.separator != " " and len(header) > 1 and max(below, default=2) > 1
            # Commas within addresses and points can cut a row of data into more pieces than the header has.
            wordy = header_score(header, options) + (not re.search(r"\d[.:]\d", " ".join(header)))
            judged.append(((score, -draft.doubt, split, bool(fits), wordy, len(header)), draft, index))
        if score == 3 and fits:
            break
    merit, best, index = max(judged, key=lambda entry: entry[0])
    others = [draft.part for own, draft, _ in judged if draft.part and draft is not best and own[0] == merit[0] > 0]
    table = best.table(index)
    if best.part is None or not others:
        return table
    return table.noting(f"Only {quoted(best.part)} was read. Pass --sheet for one of {listed(others)}.")


def find_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> tuple[int, int]:
    """The score and the index of the likeliest header among a table's first rows."""
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    wide = [index for index, width in enumerate(widths) if width >= 3]
    best = (0, next((index for index in wide if widths[index] == max(widths)), 0))
    for index in wide:
        if (score := header_score(rows[index], options)) > max(best[0], 1):
            best = (score, index)
        if score == 3:
            break
    # Remarks above a header can mention time and place too. The names are those next to the rows.
    for index in range(best[1] + 1, len(rows)) if best[0] == 3 and _is_remark(rows[best[1]]) else ():
        if header_score(rows[index], options) == 3:
            best = (3, index)
        if rows[index] and not _is_remark(rows[index]):
            break
    return best


def _is_remark(row: Sequence[str]) -> bool:
    return "".join(row[:1]).startswith(("#", "%"))


def header_score(cells: Sequence[str], options: ReadOptions) -> int:
    """How many of time, x and y a row names."""
    cells = [cell for cell in cells if re.search(r"[^\W\d]", cell[:200])]
    roles = (
        (options.time, names.DATE | names.TIME | {"t", "year", "yr"}),
        (options.x, names.LONGITUDE | names.EAST),
        (options.y, names.LATITUDE | names.NORTH),
    )
    found = [
        {index for index, cell in enumerate(cells) if names.says(cell, known)} | set(names.named(cells, given or ""))
        for given, known in roles
    ]
    return min(sum(map(bool, found)), len(set().union(*found)))
