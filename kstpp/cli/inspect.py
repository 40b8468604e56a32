"""`kstpp inspect`: how a file is read."""

import json
from functools import partial
from typing import TYPE_CHECKING, Any

from kstpp.cli.options import EventsArgument, JsonOption, ReadOptions, reads_events

if TYPE_CHECKING:
    from kstpp.reading.stages import Reading


@partial(reads_events, runs_model=False)
def command(events: EventsArgument, as_json: JsonOption = False, *, reading: ReadOptions) -> None:
    """Say how a file is read: its columns, units, window and region, and what is changed or left out."""
    from kstpp.reading.raw import printable
    from kstpp.reading.stages import understand

    facts = describe(understand(events, reading))
    print(json.dumps(facts, indent=1) if as_json else "\n".join(map(printable, _lines(facts))))


def describe(reading: "Reading") -> dict[str, Any]:
    import numpy as np
    import shapely

    from kstpp.data.dates import show_time
    from kstpp.data.traits import summarise
    from kstpp.reading.outlines import unwrap

    events, frame = reading.events, reading.events.frame
    sizes = [sequence.count for sequence in events] or [0]
    edges = min((part.start for part in events), default=0.0), max((part.end for part in events), default=0.0)
    corners = frame.unproject(shapely.get_coordinates(events.region.outline))
    xs = unwrap(corners[:, 0]) if frame.geographic else corners[:, 0]
    bounds = [xs.min(), xs.max(), corners[:, 1].min(), corners[:, 1].max()]
    if frame.centre is not None and abs(frame.centre[1]) == 90:
        latitudes = [*corners[:, 1], *([frame.centre[1]] if events.region.contains(np.zeros((1, 2)))[0] else [])]
        bounds = [-180, 180, min(latitudes), max(latitudes)]
    types = summarise(events)[0]
    return {
        "sequences": len(events),
        "events": events.count,
        "history_events": sum(map(len, events)) - events.count,
        "events_per_sequence": [min(sizes), max(sizes)],
        "format": reading.format,
        "columns": reading.columns,
        "times": reading.time_form,
        "time_unit": frame.time_unit,
        "timezone": frame.timezone if frame.dated else None,
        "window": [show_time(edge, frame) if frame.dated else edge for edge in edges],
        "window_rule": reading.window_rule,
        "geographic": frame.geographic,
        "space_unit": frame.space_unit,
        "region": [round(float(edge), 5) if frame.geographic else float(edge) for edge in bounds],
        "area": events.region.area,
        "mark": events.mark,
        "marks": [name for name in (events.mark, *events.traits) if name is not None],
        "types": {} if types is None else dict(zip(types.levels, types.counts, strict=True)),
        "resolution": {"time": events.resolution[0], "distance": events.resolution[1]},
        "notices": list(events.notices),
    }


def _lines(facts: dict[str, Any]) -> list[str]:
    fewest, most = facts["events_per_sequence"]
    grouping = (
        "one catalog" if facts["sequences"] == 1 else f"{facts['sequences']:,} sequences of {fewest:,} to {most:,}"
    )
    history = f", after {facts['history_events']:,} of history" if facts["history_events"] else ""
    start, end = (edge if isinstance(edge, str) else f"{edge:.12g}" for edge in facts["window"])
    x0, x1, y0, y1 = (f"{edge:.8g}" for edge in facts["region"])
    across, up, unit = ("longitude", "latitude", " km^2") if facts["geographic"] else ("x", "y", "")
    rows = [
        ("Format", facts["format"]),
        ("Events", f"{facts['events']:,} in {grouping}{history}"),
        ("Columns", ", ".join(f"{role} = {name}" for role, name in facts["columns"].items())),
        ("Times", facts["times"] + ("; the unit is the day" if facts["timezone"] else "")),
        ("Window", f"{start} to {end} ({facts['window_rule']})"),
        ("Places", "longitude and latitude, projected to km" if facts["geographic"] else "plain numbers"),
        ("Region", f"{across} {x0} to {x1}, {up} {y0} to {y1}; area {facts['area']:,.6g}{unit}"),
        ("Mark", ", ".join(facts["marks"])),
        ("Types", ", ".join(f"{name} ({count:,})" for name, count in facts["types"].items())),
        *(("Note", notice) for notice in facts["notices"]),
    ]
    return [f"{label:<9}{text}" for label, text in rows if text]
