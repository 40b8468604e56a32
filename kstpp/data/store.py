"""Events on disk: a lossless Parquet file, or a plain table for other programs."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.parquet import read_parquet
from kstpp.data.region import Region
from kstpp.data.tables import write_csv
from kstpp.data.traits import all_types, all_values
from kstpp.errors import KstppError
from kstpp.files import atomic_path

FORMAT_VERSION = 3
"""Version 2 adds the columns `_RECORDED`, where events were jittered, and those of types and further marks.

Version 3 adds the events just outside the region to the metadata.
"""
_RECORDED = ("recorded_t", "recorded_x", "recorded_y")
_KEY = b"kstpp"


def save_events(events: Events, path: str | Path) -> None:
    """Write the table `sequence, t, x, y`, with everything else about `events` in the file's metadata."""
    points, marks = _points(events), _marks(events)
    columns = {"sequence": np.repeat(np.arange(len(events)), [len(part) for part in events])}
    columns |= dict(zip(("t", "x", "y"), np.ascontiguousarray(points.T), strict=True))
    if marks is not None:
        columns["mark"] = marks
    if len(events) and all(part.rows is not None for part in events):
        columns["row"] = np.concatenate([part.rows for part in events if part.rows is not None])
    if any(part.recorded is not None for part in events):
        recorded = np.concatenate([part.as_recorded for part in events])
        columns |= dict(zip(_RECORDED, np.ascontiguousarray(recorded.T), strict=True))
    if events.type is not None:
        columns["type"] = all_types(events)
    columns |= {f"trait_{index}": all_values(events, name) for index, name in enumerate(events.traits)}
    description = {
        "format_version": FORMAT_VERSION,
        "rows": len(points),
        "region": events.region.to_json(),
        "units": events.frame.to_json(),
        "mark": events.mark,
        "type": events.type,
        "traits": events.traits,
        "resolution": [float(step) for step in events.resolution],
        "notices": events.notices,
        "windows": [[part.name, float(part.start), float(part.end)] for part in events],
        "outside": {index: _as_lists(part.outside) for index, part in enumerate(events) if part.outside is not None},
    }
    with atomic_path(path) as scratch:
        pq.write_table(pa.table(columns, metadata={_KEY: json.dumps(description)}), scratch)


def is_stored(table: pa.Table) -> bool:
    """Whether `save_events` wrote this table. One that another program has since changed is an ordinary table."""
    try:
        description = json.loads((table.schema.metadata or {})[_KEY])
        return description["format_version"] > FORMAT_VERSION or description.get("rows", len(table)) == len(table)
    except (KeyError, TypeError, ValueError):
        return False


def load_events(path: str | Path) -> Events:
    try:
        table = read_parquet(Path(path).read_bytes(), str(path))
    except (OSError, pa.ArrowException) as error:
        raise KstppError(f"{path}: not a whole file of stored events ({error}). Write it again.") from error
    return restore_events(table, str(path))


def restore_events(table: pa.Table, place: str) -> Events:
    try:
        description = json.loads((table.schema.metadata or {})[_KEY])
        if (version := description["format_version"]) <= FORMAT_VERSION:
            return _restore(table, description)
    except (KeyError, TypeError, ValueError) as error:
        raise KstppError(f"{place}: not a whole file of stored events ({error!r}). Write it again.") from error
    raise KstppError(f"{place}: events format {version} is newer than this kstpp reads. Upgrade kstpp.")


def write_events(events: Events, path: str | Path) -> None:
    """Parquet keeps everything; CSV and TSV keep the events, but not their windows or region."""
    check_events_path(path)
    if Path(path).suffix.lower() == ".parquet":
        save_events(events, path)
    else:
        write_csv(events_table(events), path)


def check_events_path(path: str | Path) -> None:
    if not Path(path).name.lower().endswith((".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")):
        raise KstppError(f"{path}: events cannot be written in this format. End the name in .parquet, .csv or .tsv.")


def events_table(events: Events) -> pd.DataFrame:
    """One row an event, in the user's terms, and one blank row for each empty sequence."""
    table = events.frame.table(_points(events))
    names = [part.name or str(index) for index, part in enumerate(events)]
    table.insert(0, "sequence", np.repeat(names, [len(part) for part in events]))
    if (marks := _marks(events)) is not None:
        table["mark" if events.mark in table.columns else events.mark] = marks
    described = {} if events.type is None else {events.type: all_types(events)}
    for name, values in (described | {name: all_values(events, name) for name in events.traits}).items():
        table[f"{name}_" if name in table.columns else name] = values
    if empty := [name for name, part in zip(names, events, strict=True) if not len(part)]:
        table = table.reindex(range(len(table) + len(empty)))
        table.iloc[-len(empty) :, 0] = empty
    return table


def _points(events: Events) -> np.ndarray:
    return np.concatenate([np.empty((0, 3)), *(part.points for part in events)])


def _marks(events: Events) -> np.ndarray | None:
    if events.mark is None:
        return None
    return np.concatenate([np.empty(0), *(part.marks for part in events if part.marks is not None)])


def _as_lists(outside: EventSequence) -> list[list[float]]:
    return np.column_stack([outside.points, *([] if outside.marks is None else [outside.marks])]).tolist()


def _restore(table: pa.Table, description: dict[str, Any]) -> Events:
    columns = {name: np.array(table[name]) for name in table.column_names}
    points = np.column_stack([columns["t"], columns["x"], columns["y"]])
    if _RECORDED[0] in columns:
        columns["recorded"] = np.column_stack([columns[key] for key in _RECORDED])
    edges = np.searchsorted(columns["sequence"], np.arange(len(description["windows"]) + 1))
    sequences, named = [], tuple(description.get("traits", ()))
    for index, (name, start, end) in enumerate(description["windows"]):
        own = slice(edges[index], edges[index + 1])
        marks, rows, recorded = (columns[key][own] if key in columns else None for key in ("mark", "row", "recorded"))
        types = columns["type"][own] if "type" in columns else None
        traits = {trait: columns[f"trait_{place}"][own] for place, trait in enumerate(named)}
        outside = None
        if len(beyond := np.array(description.get("outside", {}).get(str(index), []))):
            sizes = None if marks is None else beyond[:, 3]
            outside = EventSequence(beyond[:, :3], start, max(end, beyond[-1, 0]), sizes)
        sequences.append(EventSequence(points[own], start, end, marks, name, rows, recorded, types, traits, outside))
    units = description["units"]
    frame = Frame.from_json(units)
    region, resolution = Region.from_json(description["region"]), tuple(description["resolution"])
    events = Events(tuple(sequences), region, frame, description["mark"], resolution, tuple(description["notices"]))
    return replace(events, type=description.get("type"), traits=named)
