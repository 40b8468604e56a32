"""Which column holds what."""

from dataclasses import dataclass

import pyproj

from kstpp.data.magnitudes import is_magnitude_name
from kstpp.data.traits import AS_CATEGORY
from kstpp.errors import KstppError
from kstpp.reading.columns import lookup, names
from kstpp.reading.columns.numerals import is_numeric
from kstpp.reading.columns.when import When, find_when
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, quoted
from kstpp.reading.systems import parse_crs


@dataclass(frozen=True)
class Mark:
    name: str
    """As the option gave it."""
    column: int
    numeric: bool


@dataclass(frozen=True)
class Layout:
    """Positions of columns."""

    when: When
    x: int
    y: int
    degrees: bool
    """Whether the places are longitude and latitude, or become them through `crs`."""
    crs: pyproj.CRS | None
    sequence: int | None
    marks: tuple[Mark, ...]
    type: int | None
    count: int | None
    start: int | None
    end: int | None


def find_layout(table: RawTable, options: ReadOptions) -> Layout:
    x, y = _coordinates(table, options)
    when = find_when(table, {x, y}, options)
    time = list(when.columns.values())
    if len({x, y, *time}) < 2 + len(time):
        raise KstppError(f"{table.place}: time, x and y must be different columns. Check --time, --x and --y.")
    degrees, crs = _system(table, (x, y), options)
    sequence = None
    if options.sequence is None:
        sequence = lookup.first(table, names.SEQUENCE)
    elif options.sequence.lower() != "none":
        sequence = lookup.given(table, options.sequence, "--sequence")
    start, end = (
        lookup.first(table, {edge, f"t{edge}", f"window{edge}", f"sequence{edge}"}) for edge in ("start", "end")
    )
    if start in time:
        start = end = None
    marks = tuple(_mark(table, wanted) for wanted in options.marks)
    if options.magnitude is not None:
        name = marks[0].name if is_magnitude_name(marks[0].name) else "magnitude"
        marks = (Mark(name, marks[0].column, True), *marks[1:])
    kind = None if options.type is None else lookup.given(table, options.type, "--type")
    described = [kind, *(mark.column for mark in marks)]
    if twice := [index for index in described if index is not None and described.count(index) > 1]:
        name = quoted(table.names[twice[0]])
        raise KstppError(f"{table.place}: the column {name} is named twice by --mark and --type. Name it once.")
    count = None if options.count is None else lookup.given(table, options.count, "--count")
    return Layout(when, x, y, degrees, crs, sequence, marks, kind, count, start, None if end in time else end)


def has_columns(table: RawTable, wanted: str) -> bool:
    return bool(names.named(table.names, wanted)) or all(
        names.named(table.names, part) for part in wanted.replace("..", "+").split("+")
    )


def shows_its_system(table: RawTable, options: ReadOptions) -> bool:
    """Whether the table names its reference system, or has no other places than longitudes and latitudes."""
    if table.crs is not None or options.x is not None:
        return table.crs is not None
    degrees = names.coordinate_pairs(table.names, names.LONGITUDE, names.LATITUDE)
    return bool(degrees) and not names.coordinate_pairs(table.names, names.EAST, names.NORTH)


def _mark(table: RawTable, wanted: str) -> Mark:
    name = wanted.removesuffix(AS_CATEGORY)
    index = _mark_column(table, name)
    column = table.column(index)
    return Mark(name, index, name == wanted and (is_numeric(column) or not column.is_text))


def _mark_column(table: RawTable, wanted: str) -> int:
    if not names.named(table.names, wanted) and names.key(wanted) in names.MAGNITUDE:
        for alias in ({"mag", "magnitude"}, {"mark"}, *([{"mw"}, {"ml"}] if "mag" in names.key(wanted) else [])):
            if (index := lookup.first(table, alias)) is not None:
                return index
        if len(found := [index for index, name in enumerate(table.names) if is_magnitude_name(name)]) == 1:
            return found[0]
        if "mag" in names.key(wanted):
            raise KstppError(f"{table.place}: no one column is named as a magnitude. Name it with --magnitude.")
    return lookup.given(table, wanted, "--mark")


def _system(table: RawTable, position: tuple[int, int], options: ReadOptions) -> tuple[bool, pyproj.CRS | None]:
    if options.coordinates == "plain":
        if options.crs is not None:
            raise KstppError("--crs puts the places on the globe, and --coordinates plain does not. Give one of them.")
        return False, None
    if options.crs is not None:
        return True, parse_crs(options.crs, "--crs", required=True)
    if table.crs is not None and table.position == position:
        crs = parse_crs(table.crs, table.place)
        return crs is not None or options.coordinates == "degrees", crs
    named = all(names.says(table.names[index], names.LONGITUDE | names.LATITUDE) for index in position)
    return named or options.coordinates == "degrees", None


def _coordinates(table: RawTable, options: ReadOptions) -> tuple[int, int]:
    if table.position is not None:
        return table.position
    x = None if options.x is None else lookup.given(table, options.x, "--x")
    y = None if options.y is None else lookup.given(table, options.y, "--y")
    if x is not None and y is not None:
        return x, y
    systems = [(names.LONGITUDE, names.LATITUDE), (names.EAST, names.NORTH)]
    projected = (crs := options.crs and parse_crs(options.crs, "--crs")) and not crs.is_geographic
    if {"t", "x", "y"} <= set(map(names.key, table.names)) or options.coordinates == "plain" or projected:
        systems.reverse()
    for east, north in systems:
        if x is not None and (partners := names.partners(table.names, x, east, north)):
            return x, lookup.only(table, partners, "--y")
        if y is not None and (partners := names.partners(table.names, y, north, east)):
            return lookup.only(table, partners, "--x"), y
        if x is None and y is None and (pairs := names.coordinate_pairs(table.names, east, north)):
            return lookup.only(table, sorted({x for x, _ in pairs}), "--x"), lookup.only(
                table, sorted({y for _, y in pairs}), "--y"
            )
    if x is not None or y is not None:
        raise lookup.absent(table, "the other coordinate", "--x" if x is None else "--y")
    for what, vocabulary, other, option in (
        ("latitude or y", names.LATITUDE | names.NORTH, names.LONGITUDE | names.EAST, "--y"),
        ("longitude or x", names.LONGITUDE | names.EAST, names.LATITUDE | names.NORTH, "--x"),
    ):
        if lookup.first(table, other) is not None and lookup.first(table, vocabulary) is None:
            raise lookup.absent(table, what, option)
    raise lookup.absent(table, "longitude and latitude, or x and y,", "--x and --y")
