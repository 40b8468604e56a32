"""Several files as one catalog. Those with the same columns are read as one table, so that they share a notation."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.data.dates import show_time
from kstpp.errors import KstppError
from kstpp.reading.columns.records import Parsed, Records
from kstpp.reading.columns.sequences import Listing, natural
from kstpp.reading.raw import FILE_STEP, TEXT, RawTable, counted, listed

_GAP = 20.0
"""Between two files, a quiet stretch of so many mean gaps between events is no accident."""


def kind(table: RawTable) -> tuple[Any, ...]:
    """What tables must share to be read as one."""
    return frozenset(_keys(table)), table.crs, table.utc, table.typed, table.separator, table.geometry is None


def join_alike(tables: list[RawTable]) -> list[RawTable]:
    """One table for each kind. Their indexes tell the files apart."""
    if len(tables) == 1:
        return tables
    place, files = f"{tables[0].place} and {counted(len(tables) - 1, 'other file')}", []
    groups: dict[tuple[Any, ...], list[RawTable]] = {}
    for number, table in enumerate(tables):
        if table.numbered:
            raise KstppError(f"{table.place}: holds sequences without names, so it cannot be joined. Read it alone.")
        files.append((table.place, table.unit))
        cells = table.cells.set_axis(table.cells.index.to_numpy(dtype=np.int64) + number * FILE_STEP)
        groups.setdefault(kind(table), []).append(replace(table, cells=cells))
    joined = [_stacked(group, place if len(groups) == 1 else group[0].place) for group in groups.values()]
    places: dict[str, list[str]] = {}
    for table in tables:
        for notice in table.notices:
            places.setdefault(notice, []).append(table.place)
    notices = [text if len(own) == len(tables) else f"{listed(own[:3])}: {text}" for text, own in places.items()]
    return [replace(table, files=tuple(files), notices=() if n else tuple(notices)) for n, table in enumerate(joined)]


def join_parsed(parts: list[Parsed]) -> Parsed:
    whole = parts[0] if len(parts) == 1 else _merged(parts)
    if not whole.table.files:
        return whole
    table = replace(whole.table, format=f"{len(whole.table.files):,} files: {whole.table.format}")
    return replace(whole, table=table.noting(*_gaps(whole), *_overlaps(whole)))


def _keys(table: RawTable) -> list[tuple[str, int]]:
    seen: Counter[str] = Counter()
    keys = []
    for name in table.names:
        seen[key := name.strip().casefold()] += 1
        keys.append((key, seen[key]))
    return keys


def _stacked(tables: list[RawTable], place: str) -> RawTable:
    """Columns are matched by name."""
    titles: dict[tuple[str, int], str] = {}
    for table in tables:
        titles |= {key: name for key, name in zip(_keys(table), table.names, strict=True) if key not in titles}
    limits.check_shape(place, sum(len(table.cells) for table in tables), len(titles))
    numbers = {key: number for number, key in enumerate(titles)}
    frames = [table.cells.set_axis([numbers[key] for key in _keys(table)], axis=1) for table in tables]
    cells = pd.concat([frame for frame in frames if len(frame)] or frames).reindex(columns=range(len(titles)))
    notices = tuple(dict.fromkeys(notice for table in tables for notice in table.notices))
    return replace(tables[0], place=place, names=list(titles.values()), cells=cells, notices=notices)


def _merged(parts: list[Parsed]) -> Parsed:
    first = parts[0]
    for part in parts:
        grouped = (part.listing.names == [""]) == (first.listing.names == [""])
        if (part.frame.dated, part.degrees) != (first.frame.dated, first.degrees) or not grouped:
            cause = f"its times, places or sequences are of another kind than those of {first.table.place}"
            raise KstppError(f"{part.table.place}: {cause}. Give files that belong together.")
        if differing := set(part.numeric) ^ set(first.numeric):
            cause = f"the mark {listed(sorted(differing))} holds numbers in only one of this and {first.table.place}"
            raise KstppError(f"{part.table.place}: {cause}. If they are labels, pass --mark NAME:category.")
    table = _stacked([part.table for part in parts], f"{first.table.place} and others")
    table = replace(table, format=" and ".join(dict.fromkeys(part.table.format for part in parts)))
    names = sorted({name for part in parts for name in part.listing.names}, key=natural)
    starts, ends = np.full(len(names), np.nan), np.full(len(names), np.nan)
    crs, pieces, offset = first.crs if all(part.crs == first.crs for part in parts) else None, [], 0
    for part in parts:
        owners = pd.Index(names).get_indexer(part.listing.names)
        starts[owners] = np.fmin(starts[owners], part.listing.starts)
        ends[owners] = np.fmax(ends[owners], part.listing.ends)
        own = part.records
        counted_anywhere = own.counts is None and any(other.records.counts is not None for other in parts)
        own = replace(own, counts=np.ones(len(own))) if counted_anywhere else own
        native = None if crs is None else own.native
        pieces.append(vars(replace(own, owners=owners[own.owners], positions=own.positions + offset, native=native)))
        offset += len(part.table.cells)
    fields = {
        key: None if one is None else np.concatenate([own[key] for own in pieces]) for key, one in pieces[0].items()
    }
    records = Records(**fields).in_order()  # type: ignore[arg-type]
    if records.counts is not None:
        limits.check(table.place, np.maximum(records.counts, 1).sum(), "events")
    columns = {
        role: " or ".join(dict.fromkeys(part.columns[role] for part in parts if role in part.columns))
        for role in first.columns
    }
    return replace(first, table=table, records=records, listing=Listing(names, starts, ends), crs=crs, columns=columns)


def _overlaps(parsed: Parsed) -> list[str]:
    """Downloads that overlap repeat events, and a running number or a revision hides that they are duplicates."""
    records, cells = parsed.records, parsed.table.cells
    rows = cells.index.to_numpy()[records.positions]
    same = ~np.diff(np.column_stack([records.owners, records.times, records.places]), axis=0).any(axis=1)
    pairs = np.flatnonzero(same & (np.diff(rows // FILE_STEP) != 0) & records.real[1:])
    first, second = (cells.iloc[records.positions[pairs + step]].astype(TEXT).fillna("").to_numpy() for step in (0, 1))
    what = "had the time and place of a row in another file, but differed otherwise: kept; check if the files overlap"
    return parsed.table.remark(rows[pairs + 1][(first != second).any(axis=1)], what)


def _gaps(parsed: Parsed) -> list[str]:
    """A file that is missing from a series would pass for a quiet month."""
    records, frame = parsed.records, parsed.frame
    if len(parsed.listing.names) > 1:
        return []
    files = parsed.table.cells.index.to_numpy()[records.positions] // FILE_STEP
    ends = records.times + (0 if records.spans is None else records.spans)
    spans = pd.DataFrame({"start": records.times, "end": ends}).groupby(files).agg({"start": "min", "end": "max"})
    spans = spans.sort_values("start")
    starts, reached, lengths = spans.start.to_numpy()[1:], spans.end.cummax().to_numpy()[:-1], spans.end - spans.start
    gaps = starts - reached
    long = (gaps > 0.8 * lengths.median()) & (gaps > min(_GAP / len(records) * lengths.sum(), 2 * lengths.median()))
    if not long.any():
        return []
    start, end = (show_time(edge[np.argmax(long)], frame) for edge in (reached, starts))
    more = f", nor in {counted(long.sum() - 1, 'more gap')}" if long.sum() > 1 else ""
    return [f"No file has an event from {start} to {end}{more}. That counts as observed and quiet: is a file missing?"]
