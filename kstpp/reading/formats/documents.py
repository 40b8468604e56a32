"""JSON: GeoJSON points, one sequence a line, and lists of records."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.stacks import stack
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable

_START = re.compile(rb'[\s\x1e]*(\{\s*["}]|\[\s*[\[{\]])')
_STRING = re.compile(rb'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SPACE = re.compile(r"[\s\x1e]*")
_POSITION_KEYS = {"x", "y", "lon", "lng", "long", "longitude", "lat", "latitude"}
_WINDOW_KEYS = {"start": ("t_start", "start"), "end": ("t_end", "end", "T")}


def parse_json(text: str, place: str) -> list[tuple[int, Any]]:
    """Each top-level value with the line on which it starts."""
    brackets = np.frombuffer(_STRING.sub(b"", text.encode()).translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    limits.check(place, int(np.cumsum(steps, dtype=np.int32).max(initial=0)), "levels of nesting")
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


def in_degrees(document: dict[str, Any]) -> bool:
    """GeoJSON is in longitude and latitude, unless an old-style `crs` names a projected system."""
    try:
        authority, code = re.findall(r"(EPSG|OGC):.*?(\w+)$", document["crs"]["properties"]["name"][:200])[0]
        return pyproj.CRS.from_authority(authority, code).is_geographic
    except (LookupError, TypeError, pyproj.exceptions.CRSError):
        return True


def recognises(source: Source) -> bool:
    return bool(_START.match(source.start)) or source.suffix in (".json", ".jsonl", ".ndjson", ".geojson")


def read(source: Source, options: ReadOptions) -> RawTable:
    place = source.place
    text, notices, _ = decode(source.content, place, options.encoding)
    entries, unit, degrees = parse_json(text, place), "line", True
    if len(entries) == 1:
        document = entries[0][1]
        if isinstance(document, dict) and isinstance(document.get("features"), list):
            entries, unit, degrees = list(enumerate(document["features"])), "feature", in_degrees(document)
        elif isinstance(document, list) and document and isinstance(document[0], list):
            nested = any(isinstance(rows, list) and rows and isinstance(rows[0], list) for rows in document)
            return stack(dict(enumerate(document if nested else [document])), place, "JSON arrays")
        elif isinstance(document, list):
            entries, unit = list(enumerate(document)), "record"
    if not entries:
        raise KstppError(f"{place}: holds no events. Export it again.")
    for number, entry in entries:
        if not isinstance(entry, dict):
            raise KstppError(f"{place}, {unit} {number}: not a JSON object. Give one object an event or a sequence.")
    if "geometry" in entries[0][1] or unit == "feature":
        rows, kind = [(number, _point(entry, f"{place}, {unit} {number}")) for number, entry in entries], "GeoJSON"
    elif "times" in entries[0][1] or "locations" in entries[0][1]:
        return _sequences(entries, place, unit, notices)
    else:
        rows, kind = entries, "JSON records"
    keys = list(dict.fromkeys(key for _, row in rows for key in row))
    limits.check_shape(place, len(rows), len(keys))
    frame = pd.DataFrame({key: _series([row.get(key) for _, row in rows]) for key in keys}, index=range(len(rows)))
    known = degrees if kind == "GeoJSON" else None
    return RawTable.from_frame(frame, place, kind, [n for n, _ in rows], unit=unit, degrees=known, notices=notices)


def _series(values: list[Any]) -> pd.Series:
    if set(map(type, values)) <= {float, type(None)}:
        return pd.Series(values, dtype=float)
    return pd.Series([None if value is None else str(value) for value in values], dtype="string[pyarrow]")


def _point(feature: dict[str, Any], place: str) -> dict[str, Any]:
    """A feature's properties, with its position in place of any properties that name one."""
    geometry, properties = feature.get("geometry") or {"type": "Point"}, feature.get("properties") or {}
    if not isinstance(geometry, dict) or not isinstance(properties, dict):
        raise KstppError(f"{place}: not a GeoJSON feature. Give each a geometry and properties.")
    kind, position = geometry.get("type"), geometry.get("coordinates") or [None, None]
    if kind == "MultiPoint" and isinstance(position, list) and len(position) == 1:
        kind, position = "Point", position[0]
    if kind != "Point" or not isinstance(position, list) or len(position) < 2:
        raise KstppError(f"{place}: the geometry is not one point. Events are points; a polygon goes to --region.")
    others = {key: value for key, value in properties.items() if key.lower() not in _POSITION_KEYS}
    return {"longitude": position[0], "latitude": position[1], "id": feature.get("id")} | others


def _sequences(entries: list[tuple[int, Any]], place: str, unit: str, notices: tuple[str, ...]) -> RawTable:
    """Objects of `times` and `locations`. Other lists of their length, such as `marks`, become columns."""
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
        limits.check_shape(place, len(numbers) + count, len(columns.keys() | own.keys()))
        columns |= {key: [None] * len(numbers) for key in own if key not in columns}
        for key, cells in columns.items():
            cells.extend(own.get(key, [None] * count))
        numbers.extend([number] * count)
    frame = pd.DataFrame({key: _series(cells) for key, cells in columns.items()})
    return RawTable.from_frame(frame, place, "JSON sequences", numbers, unit=unit, notices=notices)
