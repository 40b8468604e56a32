"""Places that stand in one column: geometries, WKT, WKB, or text such as (41.88, -87.63)."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from kstpp.arrays import Floats
from kstpp.errors import KstppError
from kstpp.reading.columns import lookup, names
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, Column, RawTable, printable, quoted
from kstpp.reading.systems import WGS84, is_wgs84, parse_crs, to_degrees

_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_ANGLE = rf"[NSEW]?\s?{_NUMBER}\s?°?\s?[NSEW]?"
_X, _Y = (rf"""["'](?:{name})["']: ?["']?({_NUMBER})""" for name in ("lo?ng?|longitude|x", r"lat\w*|y"))
_NOTATIONS = {
    "WKT": rf"(?i)^(?:SRID=\d+;)?\s*(?:MULTI)?POINT\s*Z?M?\s*\(+\s*({_NUMBER})\s+({_NUMBER})[^,()]*\)+$",
    "GeoJSON": rf"""Point["'].*coordinates["']: ?\[\s*({_NUMBER}),\s*({_NUMBER})""",
    "GeoJSON, type last": rf"""coordinates["']: ?\[\s*({_NUMBER}),\s*({_NUMBER}).*Point["']""",
    "R": rf"^c\(({_NUMBER}),\s*({_NUMBER})\)$",
    "WKB": r"^(?:\\x|0x)?((?:0101|0104|01[Ee]9|00[0-9A-Fa-f]{2}0000)[0-9A-Fa-f]{34,120})()$",
    "names, x first": f"(?i){_X}.*{_Y}",
    "names, y first": f"(?i){_Y}.*{_X}",
    "parentheses": rf"\(\s*({_ANGLE})\s*[,;]\s*({_ANGLE})\s*\)$",
    "brackets": rf"^\[\s*({_NUMBER})[,\s]+({_NUMBER})\s*(?:,\s*{_NUMBER}\s*)?\]$",
    "pair": rf"^({_ANGLE})\s*[,; ]\s*({_ANGLE})$",
}
"""Each finds two numbers: x then y, but for `names, y first` and the last three, whose order must be worked out."""
_UNORDERED = ("parentheses", "brackets", "pair")
_SHAPES = r"(?i)(?:SRID=\d+;)?\s*(?:MULTI)?(?:POLYGON|LINESTRING)"
_NOT_A_POINT = "not one point. Events are points; a polygon goes to --region."
_SAME_PLACE = 2e-3
"""Degrees within which columns of longitude and latitude repeat a geometry, if on another datum or rounded."""


def with_position(table: RawTable, options: ReadOptions) -> RawTable:
    """The table with `position` set, if its places stand in one column and no option names two others."""
    if options.x is not None and options.y is not None and options.x != options.y:
        return _without_geometry(replace(table, position=_named_position(table, options)))
    wanted = options.x or options.y
    chosen = None if wanted is None else lookup.given(table, wanted, "--x" if options.x else "--y")
    if table.geometry is not None and chosen in (None, table.geometry):
        return _from_geometry(table, table.geometry, options)
    if table.position is not None and chosen in (None, *table.position):
        return table
    table = _without_geometry(replace(table, position=None))
    systems = [(names.LONGITUDE, names.LATITUDE), (names.EAST, names.NORTH)]
    if chosen is None and any(names.coordinate_pairs(table.names, *system) for system in systems):
        return table
    found = _notations(table, list(range(len(table.names))) if chosen is None else [chosen])
    if not found:
        return table
    ranks = {index: names.rank(table.names[index], set()) or 2 for index in found}
    best = [index for index in found if ranks[index] == min(ranks.values())]
    best = [index for index in best if found[index] not in _UNORDERED] or best
    index = lookup.only(table, best, "--x")
    return _from_text(table, index, found[index], options)


def _named_position(table: RawTable, options: ReadOptions) -> tuple[int, int] | None:
    """The format's own position, if the options name just that."""
    named = tuple(names.named(table.names, wanted or "") for wanted in (options.x, options.y))
    return table.position if table.position and named == tuple([index] for index in table.position) else None


def _without_geometry(table: RawTable) -> RawTable:
    if table.geometry is None:
        return table
    cells = table.cells.copy(deep=False)
    cells[table.geometry] = pd.Series(None, index=cells.index, dtype=TEXT)
    return replace(table, cells=cells, geometry=None)


def _with_columns(table: RawTable, name: str, xs: pd.Series, ys: pd.Series, crs: str | None) -> RawTable:
    width, cells = len(table.names), table.cells.copy(deep=False)
    cells[width], cells[width + 1] = xs, ys
    titles = [*table.names, f"x of {name}", f"y of {name}"]
    return replace(table, names=titles, cells=cells, position=(width, width + 1), crs=crs)


def _from_geometry(table: RawTable, index: int, options: ReadOptions) -> RawTable:
    shapes, name = table.cells[index].to_numpy(), table.names[index]
    table, beside = _without_geometry(table), names.coordinate_pairs(table.names, names.LONGITUDE, names.LATITUDE)
    sizes = shapely.get_num_coordinates(shapes)
    if (sizes > 1).any() or not sizes.any():
        if beside or not sizes.any():
            return table
        raise KstppError(f"{table.locate(table.cells.index[np.argmax(sizes > 1)])}: the geometry is {_NOT_A_POINT}")
    places = np.full((len(shapes), 2), np.nan)
    places[sizes == 1] = shapely.get_coordinates(shapes)
    crs, notices = (table.crs, []) if table.crs else _assumed(places, name, options)
    if len(beside) == 1 and crs and not (options.crs or options.x or options.y or options.coordinates):
        if _repeat(table, beside[0], places, crs):
            return table
        titles = " and ".join(quoted(table.names[own]) for own in beside[0])
        notices.append(f"Places are taken from the geometry. To take {titles}, which differ, pass --x and --y.")
    xs, ys = (pd.Series(axis, index=table.cells.index) for axis in places.T)
    return _with_columns(table, name, xs, ys, crs).noting(*notices)


def _repeat(table: RawTable, pair: tuple[int, int], places: Floats, crs: str) -> bool:
    """Whether the columns of longitude and latitude say what the geometry says, and as exactly."""
    system, known = parse_crs(crs, table.place), ~np.isnan(places).any(axis=1)
    own = np.column_stack([pd.to_numeric(table.column(index).cells, errors="coerce").astype(float) for index in pair])
    if system is None:
        return True
    return np.allclose(own[known], to_degrees(system, places[known]), 0, 1e-6 if is_wgs84(system) else _SAME_PLACE)


def _assumed(places: Floats, name: str, options: ReadOptions) -> tuple[str | None, list[str]]:
    """The system of places that name none."""
    if options.crs is not None or options.coordinates is not None:
        return None, []
    known = places[~np.isnan(places).any(axis=1)]
    if len(known) and (np.abs(known) <= (360, 90)).all(axis=1).mean() > 0.9:
        return WGS84, [f"{quoted(name)} names no reference system: taken as longitude and latitude. Else pass --crs."]
    return None, [f"{quoted(name)} names no reference system: taken as plain numbers. --crs puts them on the globe."]


def _notations(table: RawTable, columns: list[int]) -> dict[int, str]:
    """The columns that hold a place in most cells, each with its notation."""
    found, spread = {}, table.spread(200)
    for index in columns:
        if table.cells[index].dtype.kind in "iufbMm" or (sample := spread.column(index).sample(50)).empty:
            continue
        sample = sample.str.slice(0, 400)
        for notation, pattern in _NOTATIONS.items():
            fitting = [match for text in sample if (match := re.search(pattern, text))]
            # 12,5 is a number, and 3 4 is anything.
            exact = (
                notation not in _UNORDERED or sum("." in one[1] and "." in one[2] for one in fitting) > len(fitting) / 2
            )
            if len(fitting) > len(sample) / 2 and exact:
                found[index] = notation
                break
        else:
            if sample.str.match(_SHAPES).mean() > 0.5:
                found[index] = "shapes"
    points = {index: notation for index, notation in found.items() if notation != "shapes"}
    if found and not points:
        column = table.column(next(iter(found)))
        raise column.fault(column.cells.str.match(_SHAPES, na=False).to_numpy(dtype=bool), _NOT_A_POINT)
    return points


def _from_text(table: RawTable, index: int, notation: str, options: ReadOptions) -> RawTable:
    column = table.column(index)
    pairs = column.cells.str.slice(0, 2000).str.extract(_NOTATIONS[notation]).astype(TEXT)
    first, second, crs = pairs[0], pairs[1], None
    # An address with no place, or a word such as EMPTY, is a row with no place.
    unread = first.isna() & column.cells.str.contains(r"\d\.\d+\W+\d|\(\s*-?\d+ -?\d", na=False)
    if (unread := unread.to_numpy(dtype=bool)).any():
        raise column.fault(unread, "not one point, written like the others. Correct the cell, or empty it.")
    if notation == "WKB":
        shapes = shapely.from_wkb(first.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
        codes, cells = set(shapely.get_srid(shapes)) - {0, -1}, table.cells.copy(deep=False)
        cells[index] = pd.Series(shapes, index=cells.index, dtype=object)
        return _from_geometry(replace(table, cells=cells, geometry=index, crs=_one(column, codes)), index, options)
    if notation == "WKT":
        crs = _one(column, set(column.cells.str.extract(r"(?i)^SRID=(\d+)")[0].dropna()) - {"0"})
    numbers = np.column_stack(
        [pd.to_numeric(part.str.strip("NSEW° "), errors="coerce").astype(float) for part in (first, second)]
    )
    notices, swap = list[str](), notation == "names, y first"
    if notation in _UNORDERED:
        swap, notices = _latitude_is_first(column, first, numbers, notation, options)
    if crs is None:
        crs, assumed = _assumed(numbers[:, ::-1] if swap else numbers, column.name, options)
        notices += assumed if crs is None or notation in ("WKT", "R") else []
    xs, ys = (second, first) if swap else (first, second)
    return _with_columns(table, column.name, xs, ys, crs).noting(*notices)


def _one(column: Column, codes: set) -> str | None:
    if len(codes) > 1:
        raise column.fault(~column.blank, "and other cells have another SRID. Export all in one reference system.")
    return f"EPSG:{codes.pop()}" if codes else None


def _latitude_is_first(
    column: Column, first: pd.Series, numbers: Floats, notation: str, options: ReadOptions
) -> tuple[bool, list[str]]:
    """By the option, the letters, the values, the name, or the custom of portals and maps."""
    if (options.x is None) != (options.y is None) and options.x is None:
        return True, []
    if options.x is not None and options.y is None:
        return False, []
    if first.str.contains("[NSEW]", na=False).any():
        return bool(first.str.contains("[NS]", na=False).any()), []
    beyond = (np.abs(numbers) > 90).sum(axis=0) > 0.02 * np.isfinite(numbers).sum(axis=0)
    if beyond.any():
        return not beyond[0], []
    if named := re.search(r"(?i)(lat).*(?:lon|lng)|(?:lon|lng).*lat|\bx\W*y\b", column.name):
        return bool(named[1]), []
    name = printable(column.name)
    if notation == "brackets":
        remedy = f"Pass --x {name} if the longitude is first, or --y {name} if the latitude is."
        raise column.fault(~column.blank, f"and nothing tells the order of the two. {remedy}")
    return True, [f"{quoted(column.name)} was read as latitude, longitude. If the longitude is first, pass --x {name}."]
