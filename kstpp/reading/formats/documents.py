"""JSON: GeoJSON points, one sequence a line, and lists of records."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.stacks import stack
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable
from kstpp.reading.systems import WGS84

_START = re.compile(rb'[\s\x1e]*(\{\s*["}]|\[\s*[\[{\]])')
_CHUNK = 1 << 22
_NO_STRUCTURE = bytes(set(range(256)) - set(b'[]{},"'))
_SPACE = re.compile(r"[\s\x1e]*")
_POSITION_KEYS = {"x", "y", "lon", "lng", "long", "longitude", "lat", "latitude"}
_WINDOW_KEYS = {"start": ("t_start", "start"), "end": ("t_end", "end", "T")}


def parse_json(text: str, place: str, packed: int) -> list[tuple[int, Any]]:
    """Each top-level value with the line on which it starts."""
    _check_size(text, place, packed)
    decoder, values, position, line = json.JSONDecoder(strict=False), [], 0, 1
    while (start := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", position, start)
        try:
            value, position = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            where, cause = getattr(error, "lineno", line), getattr(error, "msg", error)
            raise KstppError(f"{place}, line {where}: not valid JSON ({cause}). Mend it or export it again.") from None
        values.append((line, value))
        line += text.count("\n", start, position)
    return values


def _check_size(text: str, place: str, packed: int) -> None:
    """Count brackets and commas outside of strings, before any object is built."""
    opened, commas = np.zeros(limits.LIMITS["levels of nesting"] + 1, dtype=np.int64), 0
    depth, quotes, rest = 0, 0, b""
    for start in range(0, len(text), _CHUNK):
        chunk = (rest + text[start : start + _CHUNK].encode("ascii", "replace")).replace(b"\\\\", b"")
        rest = b"\\" * chunk.endswith(b"\\")
        signs = np.frombuffer(chunk.replace(b'\\"', b"").translate(None, _NO_STRUCTURE), np.uint8)
        passed = quotes + np.cumsum(signs == ord('"'), dtype=np.int32)
        signs, quotes = signs[passed % 2 == 0], int(passed[-1]) % 2 if len(passed) else quotes
        opening, closing = ((signs == first) | (signs == second) for first, second in (b"[{", b"]}"))
        depths = depth + np.cumsum(opening.astype(np.int8) - closing, dtype=np.int32)
        limits.check(place, int(depths.max(initial=0)), "levels of nesting")
        opened += np.bincount(np.maximum(depths[opening], 0), minlength=len(opened))
        commas, depth = commas + int((signs == ord(",")).sum()), int(depths[-1]) if len(depths) else depth
        limits.check(place, int(opened.max()), "rows")
        limits.check(place, commas, "cells")
        limits.check_memory(place, 150 * int(opened.sum()) + 60 * commas, packed)


def named_crs(document: Any) -> str | None:
    """GeoJSON is in longitude and latitude, unless an old-style `crs` or ArcGIS names another system."""
    try:
        if esri := isinstance(document, dict) and document.get("spatialReference"):
            code = int(esri.get("latestWkid") or esri.get("wkid") or 0)
            return f"{'EPSG' if code < 37_000 else 'ESRI'}:{code}" if code else str(esri["wkt"])
        stated = document["crs"]["properties"]
        name = stated["name"] if "name" in stated else f"EPSG:{stated['code']}"
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError):
        return None
    return name if isinstance(name, str) else None


def recognises(source: Source) -> bool:
    return bool(_START.match(source.start)) or source.suffix in (".json", ".jsonl", ".ndjson", ".geojson")


def read(source: Source, options: ReadOptions) -> RawTable:
    place = source.place
    text, notices, _ = decode(source.content, place, options.encoding)
    entries, unit, crs = parse_json(text, place, source.packed), "line", None
    if len(entries) == 1:
        document = entries[0][1]
        if isinstance(document, dict) and isinstance(document.get("features"), list):
            entries, unit, crs = list(enumerate(document["features"])), "feature", named_crs(document)
        elif isinstance(document, list) and document and isinstance(document[0], list):
            nested = any(isinstance(rows, list) and rows and isinstance(rows[0], list) for rows in document)
            return stack(dict(enumerate(document if nested else [document])), place, "JSON arrays")
        elif (records := _from_columns(document, source) or _records(document)) is not None:
            entries, unit = list(enumerate(records)), "record"
    if not entries:
        raise KstppError(f"{place}: holds no events. Export it again.")
    for number, entry in entries:
        if not isinstance(entry, dict):
            raise KstppError(f"{place}, {unit} {number}: not a JSON object. Give one object an event or a sequence.")
    if not isinstance(entries[0][1].get("geometry", ""), str) or unit == "feature":
        rows, kind = [(number, _point(entry, f"{place}, {unit} {number}")) for number, entry in entries], "GeoJSON"
    elif "times" in entries[0][1] or "locations" in entries[0][1]:
        return _sequences(entries, source, unit, notices)
    else:
        rows, kind = entries, "JSON records"
    keys = list(dict.fromkeys(key for _, row in rows for key in row))
    source.check_table(len(rows), len(keys))
    frame = pd.DataFrame(
        {_text(key): _series([row.get(key) for _, row in rows]) for key in keys}, index=range(len(rows))
    )
    if kind == "GeoJSON" and {"mag", "magType", "time"} <= set(frame) and _are_numbers(frame["time"]):
        # The USGS counts milliseconds since 1970, also in the years around it, and its third coordinate is the depth.
        frame["time"] = pd.to_datetime(pd.to_numeric(frame["time"]), unit="ms", utc=True, errors="coerce")
        frame = frame.rename(columns={} if "depth" in frame else {"z": "depth"})
    table = RawTable.from_frame(frame, place, kind, [number for number, _ in rows], unit=unit, notices=notices)
    return replace(table, position=(0, 1), crs=crs or WGS84) if kind == "GeoJSON" else table


def _are_numbers(cells: pd.Series) -> bool:
    return bool(pd.to_numeric(cells.dropna(), errors="coerce").notna().all())


def _from_columns(document: Any, source: Source) -> list[dict[str, Any]] | None:
    """A table as pandas and R write it: a list or an object for each column, or rows under a list of names."""
    if not isinstance(document, dict) or document.keys() & {"times", "geometry"}:
        return None
    titles, rows, columns = document.get("columns"), document.get("data"), list(document.values())
    if isinstance(titles, list) and isinstance(rows, list):
        if not all(isinstance(row, list) and len(row) == len(titles) for row in rows):
            return None
    elif len(columns) >= 3 and all(isinstance(own, dict) and own.keys() == columns[0].keys() for own in columns):
        titles, rows = list(document), [[own[key] for own in columns] for key in columns[0]]
        if not all(key.isdigit() for key in columns[0]):  # One object an event, under its id.
            return columns
    elif len(columns) >= 3 and all(isinstance(own, list) and len(own) == len(columns[0]) for own in columns):
        if any(isinstance(cell, dict) for cell in columns[0][:1]):
            return None
        titles, rows = list(document), list(zip(*columns, strict=True))
    else:
        return None
    source.check_table(len(rows), len(titles))
    return [dict(zip(map(_text, titles), row, strict=True)) for row in rows]


def _records(document: Any) -> list[Any] | None:
    """The list itself, or the longest list of objects in the envelope that a web service puts around its results."""
    if not isinstance(document, dict) or document.keys() & {"times", "geometry", *_POSITION_KEYS}:
        return document if isinstance(document, list) else None
    lists = [value for value in document.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
    return max(lists, key=len, default=None)


def _series(values: list[Any]) -> pd.Series:
    if set(map(type, values)) <= {float, type(None)}:
        return pd.Series(values, dtype=float)
    return pd.Series([None if value is None else _text(value) for value in values], dtype="string[pyarrow]")


def _text(value: Any) -> str:
    """JSON can escape half of a surrogate pair, which is no text."""
    text = str(value)
    return text if text.isascii() else text.encode("utf-8", "replace").decode()


def _point(feature: dict[str, Any], place: str) -> dict[str, Any]:
    """A feature's properties, with its position in place of any properties that name one."""
    geometry, properties = feature.get("geometry") or {"type": "Point"}, feature.get("properties") or {}
    if isinstance(geometry, dict) and "attributes" in feature:  # The JSON of ArcGIS.
        properties = feature["attributes"] or {}
        geometry = {"type": "Point", "coordinates": [geometry["x"], geometry.get("y")]} if "x" in geometry else geometry
    if not isinstance(geometry, dict) or not isinstance(properties, dict):
        raise KstppError(f"{place}: not a GeoJSON feature. Give each a geometry and properties.")
    kind, position = geometry.get("type"), geometry.get("coordinates") or [None, None]
    if kind == "MultiPoint" and isinstance(position, list) and len(position) == 1:
        kind, position = "Point", position[0]
    if kind != "Point" or not isinstance(position, list) or len(position) < 2:
        raise KstppError(f"{place}: the geometry is not one point. Events are points; a polygon goes to --region.")
    others = {key: value for key, value in properties.items() if key.lower() not in _POSITION_KEYS}
    return (
        {"longitude": position[0], "latitude": position[1], "id": feature.get("id")}
        | dict(zip("z", position[2:], strict=False))
        | others
    )


def _sequences(entries: list[tuple[int, Any]], source: Source, unit: str, notices: tuple[str, ...]) -> RawTable:
    """Objects of `times` and `locations`. Other lists of their length, such as `marks`, become columns."""
    place = source.place
    limits.check(place, len(entries), "sequences")
    columns: dict[str, list[Any]] = {}
    numbers: list[int] = []
    for index, (number, entry) in enumerate(entries):
        times, places = entry.get("times"), entry.get("locations")
        if not (isinstance(times, list) and isinstance(places, list)):
            raise KstppError(f'{place}, {unit} {number}: give the lists "times" and "locations".')
        if len(times) != len(places):
            raise KstppError(
                f"{place}, {unit} {number}: {len(times)} times but {len(places)} locations. Give one each."
            )
        if any(not isinstance(pair, list) or len(pair) != 2 for pair in places):
            raise KstppError(f"{place}, {unit} {number}: a location is not a pair. Write each as [x, y].")
        count = max(len(times), 1)
        own = {key: value for key, value in entry.items() if isinstance(value, list) and len(value) == count}
        own = {key: value for key, value in own.items() if key not in ("times", "locations")}
        own |= {"sequence": [index] * count, "t": times or [None]}
        own |= {name: [pair[axis] for pair in places] or [None] for axis, name in enumerate("xy")}
        for edge, keys in _WINDOW_KEYS.items():
            if stated := [entry[key] for key in keys if key in entry]:
                own[edge] = stated[:1] * count
        source.check_table(len(numbers) + count, len(columns.keys() | own.keys()))
        columns |= {key: [None] * len(numbers) for key in own if key not in columns}
        for key, cells in columns.items():
            cells.extend(own.get(key, [None] * count))
        numbers.extend([number] * count)
    frame = pd.DataFrame({_text(key): _series(cells) for key, cells in columns.items()})
    return RawTable.from_frame(frame, place, "JSON sequences", numbers, unit=unit, numbered=True, notices=notices)
