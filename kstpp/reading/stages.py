"""From a file or a DataFrame to Events."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.reading import outlines
from kstpp.reading.cleaning.assembly import LateEventError, assemble
from kstpp.reading.columns.layout import Layout, find_layout, has_columns
from kstpp.reading.columns.records import Listing, Records, parse_records
from kstpp.reading.columns.stamps import EPOCH_UNITS
from kstpp.reading.columns.times import Times
from kstpp.reading.formats.registry import open_source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, counted, quoted

__all__ = ["ReadOptions", "Reading", "read_events", "read_like", "read_with", "understand"]

log = logging.getLogger(__name__)
_COLUMN_OPTIONS = ("time", "x", "y", "sequence")


@dataclass(frozen=True)
class Reading:
    """Events, and how a source became them."""

    events: Events
    format: str
    columns: dict[str, str] = field(default_factory=dict)
    time_form: str = "as stored"
    window_rule: str = "as stored"
    options: dict[str, Any] = field(default_factory=dict)
    """What another file needs to be read in the same way: the given options, and choices that the content settled."""


def read_events(
    source: Any,
    horizon: float | None = None,
    region: Any = None,
    *,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    sequence: str | None = None,
    mark: str | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    coordinates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    seed: int = 0,
) -> Events:
    """Read events from a file, a DataFrame, an (N, 3) array or a list of such arrays.

    `region` is `(x0, x1, y0, y1)` or GeoJSON; `ReadOptions` describes the other arguments. Dates become days since
    1970, and longitude and latitude become km; `events.frame` converts back. Whatever is changed or left out is
    counted in `events.notices`, and logged.
    """
    columns = {"time": time, "x": x, "y": y, "sequence": sequence, "mark": mark}
    notation = {"time_format": time_format, "timezone": timezone, "coordinates": coordinates, "decimal": decimal}
    others = {"horizon": horizon, "region": region, "encoding": encoding, "sheet": sheet, "seed": seed}
    return read_with(source, ReadOptions.parse(columns | notation | others, "read_events"))


def read_with(source: Any, options: ReadOptions) -> Events:
    return announce(understand(source, options).events)


def read_like(source: Any, domain: Domain, earlier: dict[str, Any], options: ReadOptions) -> Events:
    """Read into a model's frame and region. `earlier` is `Reading.options` of its fit; `options` override those."""
    if options.region is not None:
        region = outlines.given_region(options.region, domain.frame.geographic)
        if (outlines.project(region, domain.frame)[0] if domain.frame.geographic else region) != domain.region:
            raise KstppError("--region: a model keeps the region of its fit. Leave the option out, or fit again.")
    # A model that was fitted in Python has no record of its reading, but its domain tells the zone and the mark.
    zone = {} if domain.frame.timezone == "UTC" else {"timezone": domain.frame.timezone}
    inherited = zone | earlier | {"mark": domain.mark and domain.mark.name}
    inherited = {key: value for key, value in inherited.items() if key not in options.given() and value}
    return domain.align(announce(understand(source, options, inherited, domain).events))


def announce(events: Events) -> Events:
    for notice in events.notices:
        log.warning("%s", notice)
    return events


def understand(
    source: Any, options: ReadOptions, inherited: dict[str, Any] | None = None, domain: Domain | None = None
) -> Reading:
    """Read without logging. An `inherited` option gives way where it does not fit the source."""
    inherited = dict(inherited or {})

    def merged() -> ReadOptions:
        return ReadOptions.parse(inherited | options.given(), "The model's reading options")

    def forget(*keys: str) -> bool:
        return any([inherited.pop(key, None) is not None for key in keys])  # noqa: C419

    try:
        table = open_source(source, merged())
    except KstppError:
        if not forget("sheet", "encoding"):
            raise
        table = open_source(source, merged())
    if isinstance(table, Events):
        return Reading(_restrict(table, options), "stored events")
    for key in _COLUMN_OPTIONS:
        if (name := inherited.get(key, "none")).lower() != "none" and not has_columns(table, name):
            table.notices.append(f"There is no column {quoted(name)}, which the fit read as {key}: looked for another.")
            forget(key)
    layout, notices = find_layout(table, merged()), list(table.notices)
    if domain is not None and options.coordinates is None:
        layout = replace(layout, degrees=layout.degrees and domain.frame.geographic)
    while True:
        table.notices = list(notices)
        try:
            return _interpret(table, layout, merged(), domain)
        except KstppError as error:
            if not (forget("horizon") if isinstance(error, LateEventError) else forget("time_format", "decimal")):
                raise


def _interpret(table: RawTable, layout: Layout, options: ReadOptions, domain: Domain | None) -> Reading:
    records, listing, times = parse_records(table, layout, options)
    frame, region = Frame(times.wall is not None, timezone=times.zone if times.wall is not None else "UTC"), None
    if domain is not None and layout.degrees == domain.frame.geographic:
        frame, region = replace(frame, centre=domain.frame.centre), domain.region
    elif options.region is not None:
        region = outlines.given_region(options.region, layout.degrees)
        region, frame = outlines.project(region, frame) if layout.degrees else (region, frame)
    if domain is None and options.coordinates is None and _look_like_degrees(records, layout, times):
        table.notices.append("x and y were taken as plain numbers. If they are degrees, pass --coordinates degrees.")
    if options.time_format is None and _look_like_serial_dates(table.names[layout.time[0]], times):
        table.notices.append("Times were taken as plain numbers. If they are Excel dates, pass --time-format excel.")
    events, rule = assemble(table, records, listing, frame, region, layout.degrees, options)
    settled = None if times.time_format in EPOCH_UNITS else times.time_format  # Each file shows its own unit.
    reusable = options.given() | ({} if options.time_format else {"time_format": settled})
    reusable = {key: value for key, value in reusable.items() if key != "region" and value is not None}
    return Reading(events, table.format, _columns(table, layout, listing), times.form, rule, reusable)


def _columns(table: RawTable, layout: Layout, listing: Listing) -> dict[str, str]:
    used = {"x": layout.x, "y": layout.y, "mark": layout.mark}
    used["sequence"] = None if listing.names == [""] else layout.sequence
    used["start"] = None if np.isnan(listing.starts).all() else layout.start
    used["end"] = None if np.isnan(listing.ends).all() else layout.end
    time = "+".join(table.names[index].strip() for index in layout.time)
    return {"time": time} | {role: table.names[index].strip() for role, index in used.items() if index is not None}


def _look_like_degrees(records: Records, layout: Layout, times: Times) -> bool:
    """Dated events in a small patch far from the origin, as in exports that call longitude and latitude X and Y."""
    low, high = np.quantile(records.places, [0.05, 0.95], axis=0)
    patch = (np.abs(records.places) <= (180, 90)).all() and np.abs(low).max() > 3 * (high - low).max()
    return bool(patch) and times.wall is not None and not layout.degrees


def _look_like_serial_dates(name: str, times: Times) -> bool:
    return times.wall is None and name.strip() != "t" and 20_000 < times.values.min() <= times.values.max() < 60_000


def _restrict(events: Events, options: ReadOptions) -> Events:
    """Apply to stored events the options that can still be applied."""
    notices: list[str] = []
    if options.mark is not None and events.mark is None:
        raise KstppError(f"--mark: these stored events have no mark, so no {quoted(options.mark)}. Leave it out.")
    if options.horizon is not None:
        if any(len(part) and part.times[-1] > part.start + options.horizon for part in events):
            raise KstppError(f"--horizon: stored events lie beyond {options.horizon:g}. Give a longer one, or none.")
        events = events.with_sequences(replace(part, end=part.start + options.horizon) for part in events)
    if options.region is not None:
        region = outlines.given_region(options.region, events.frame.geographic)
        region = outlines.project(region, events.frame)[0] if events.frame.geographic else region
        kept = events.with_sequences(part.select(region.contains(part.locations)) for part in events)
        if lost := sum(map(len, events)) - sum(map(len, kept)):
            notices.append(f"{counted(lost, 'event')} lay outside the region: left out.")
        events = replace(kept, region=region)
    return replace(events, notices=events.notices + tuple(notices))
