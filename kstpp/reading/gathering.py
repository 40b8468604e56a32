"""From whatever a user names to raw tables: a file, an archive, a folder, a pattern, a list, or an object."""

import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any

import numpy as np

from kstpp import limits
from kstpp.data.events import Events
from kstpp.errors import KstppError, suggestion
from kstpp.reading.columns.geometry import with_position
from kstpp.reading.columns.header import choose_table, header_score
from kstpp.reading.columns.joining import kind
from kstpp.reading.columns.layout import find_layout
from kstpp.reading.formats.archives import Member, in_folder, unpack
from kstpp.reading.formats.memory import from_object
from kstpp.reading.formats.registry import format_of, open_file
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.paths import expand
from kstpp.reading.raw import TEXT, RawTable, listed, quoted

_FOR_NOTES = (".txt", "")
_WITH_PARTS = (".xlsx", ".xlsm", ".xls", ".gpkg")


def gather(source: Any, options: ReadOptions) -> list[RawTable] | Events:
    """The tables that make one catalog, or the events themselves if kstpp stored them."""
    named = source if isinstance(source, list | tuple) and len(source) else [source]
    if isinstance(source, Iterable) and type(source).__name__ in ("generator", "map", "set"):  # As from Path.glob.
        named = source = list(source)
    if not named or not all(isinstance(path, str | os.PathLike) for path in named):
        return source if isinstance(source, Events) else [from_object(source)]
    paths, budget = expand(named), limits.Budget()
    limits.check(str(paths[0]), len(paths), "files")
    limits.check(str(paths[0]), sum(path.stat().st_size for path in paths if os.path.isfile(path)), "bytes")  # noqa: PTH113
    tables = []
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (Path raises for a very long name)
            tables += _from_members(str(path), in_folder(path), options, budget, zipped=False)
        elif format_of(file := Source.of(path)) == "archives":
            tables += _from_members(file.place, unpack(file), options, budget, zipped=True)
        elif isinstance(table := _open(file, options, budget), Events) and len(paths) == 1:
            return table
        else:
            tables.append(_joinable(table, file.place))
    return tables


def _open(file: Source, options: ReadOptions, budget: limits.Budget) -> RawTable | Events:
    budget.spend(file.place, len(file.content), file.packed)
    opened = open_file(file, options)
    table = opened if isinstance(opened, RawTable | Events) else choose_table(opened, options)
    if isinstance(table, RawTable):
        budget.add_rows(file.place, len(table.cells))
    return table


def _joinable(table: RawTable | Events, place: str) -> RawTable:
    if isinstance(table, Events):
        raise KstppError(f"{place}: stored events have their own windows and map. Give this file alone.")
    return table


def _from_members(
    place: str, members: list[Member], options: ReadOptions, budget: limits.Budget, zipped: bool
) -> list[RawTable]:
    """The tables of events in an archive or a folder, which may hold other things too."""
    by_name = False
    if zipped and options.sheet is not None:
        members, options = _selected(place, members, options.sheet, options)
        by_name = options.sheet is None
    tables: dict[Member, list[RawTable]] = {}
    faults: dict[Member, KstppError] = {}
    for member in members:
        file = None
        try:
            if format_of(file := member.open()) == "archives" and not zipped:
                tables[member] = _from_members(file.place, unpack(file), options, budget, zipped=True)
            else:
                tables[member] = [_joinable(_open(file, options, budget), file.place)]
        except limits.LimitError:
            raise
        except KstppError as error:
            if len(members) == 1 or file is None or not _is_prose(file):
                faults[member] = error
    chosen = {member: own for member, own in tables.items() if len(members) == 1 or _holds_events(own[0], options)}
    # A damaged file of the same sort as the good ones is a hole in the catalog.
    sorts = {member.suffix for member in chosen} or {member.suffix for member in faults} - {".xml", ".json", ".txt"}
    if fault := next((error for member, error in faults.items() if member.suffix in sorts or len(members) == 1), None):
        raise fault
    if not chosen:
        held = f"Of {listed([member.name for member in members])}, none" if members else "No file in it"
        remedy = "Name the columns with --time, --x and --y, or give the file itself."
        raise KstppError(f"{place}: {held} is a table of times and places. {remedy}")
    found = [table for own in chosen.values() for table in own]
    # The files of one series, which differ by the date in their names, may gain or lose columns.
    series = {re.sub(r"\d{4}[\d_/-]*", "", member.name) for member in chosen}
    if len({kind(table) for table in found}) > 1 and len(series) > 1 and not by_name:
        examples = list({kind(own[0]): member.name for member, own in chosen.items()}.values())
        remedy = "Name one, or a pattern, with --sheet." if zipped else "Give the files, or a pattern such as '*.csv'."
        raise KstppError(f"{place}: holds different tables of events, such as {listed(examples)}. {remedy}")
    if skipped := [member.name for member in members if member not in chosen]:
        notice = f"Skipped {listed(skipped)} in {place}, for lack of times and places."
        return [table.noting(notice) for table in found]
    return found


def _selected(place: str, members: list[Member], wanted: str, options: ReadOptions) -> tuple[list[Member], ReadOptions]:
    """`--sheet` names files of the archive, or else a sheet or a layer within one."""
    names = {member: (member.name, PurePath(member.name).name) for member in members}
    if found := [one for one in members if any(name == wanted or fnmatchcase(name, wanted) for name in names[one])]:
        return found, options.model_copy(update={"sheet": None})
    if found := [member for member in members if member.suffix in _WITH_PARTS]:
        return found, options
    advice = suggestion(wanted, [quoted(member.name)[1:-1] for member in members[:30]])
    raise KstppError(f"{place}: there is no file {quoted(wanted)} in it. {advice}")


def _holds_events(table: RawTable, options: ReadOptions) -> bool:
    named = header_score(table.names, options) == 3
    try:
        find_layout(table := with_position(table, options), options)
    except KstppError:
        return named and _has_numbers(table)
    return _has_numbers(table)


def _is_prose(file: Source) -> bool:
    """Notes have words, and few of their lines have as many numbers as an event."""
    words = sum(map(len, re.findall(rb"[A-Za-z]{2,}[ ,.\n]", file.start)))
    numeric = [len(re.findall(rb"\d+", line)) >= 3 for line in file.start.splitlines()]
    return words > len(file.start) / 2 and sum(numeric) < len(numeric) / 4 and file.suffix in _FOR_NOTES


def _has_numbers(table: RawTable) -> bool:
    """A codebook names the same columns as its data, but has words under them. A quiet month has no rows at all."""
    cells = table.spread(200).cells.astype(TEXT)
    numbers = sum(cells[column].str.match(r"\W{0,3}[NSEW]?\s?\d[^a-z]*$", na=False).astype(int) for column in cells)
    return cells.empty or bool(np.any(numbers >= 2))
