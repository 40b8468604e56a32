"""From a file or a DataFrame to Events."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.data.traits import AS_CATEGORY, option_for
from kstpp.errors import KstppError
from kstpp.reading import outlines
from kstpp.reading.about import about, named
from kstpp.reading.cleaning.assembly import assemble
from kstpp.reading.cleaning.selection import least_magnitude
from kstpp.reading.columns.geometry import with_position
from kstpp.reading.columns.joining import join_alike, join_parsed
from kstpp.reading.columns.layout import find_layout, has_columns, shows_its_system
from kstpp.reading.columns.records import Parsed, parse_records
from kstpp.reading.cuts import observed_listing
from kstpp.reading.gathering import gather
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, counted, quoted
from kstpp.reading.regions import given_region

__all__ = ["ReadOptions", "Reading", "read_events", "read_like", "read_with", "understand"]

log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_COLUMN_OPTIONS = ("time", "x", "y", "sequence", "count", "id", "magnitude")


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
    table: RawTable | None = field(default=None, repr=False)
    """All rows and columns of the source, unless it held stored events."""


def read_events(
    source: Any,
    horizon: float | None = None,
    region: Any = None,
    *,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    sequence: str | None = None,
    mark: str | Sequence[str] | None = None,
    type: str | None = None,
    count: str | None = None,
    crs: Any = None,
    time_format: str | None = None,
    timezone: str | None = None,
    coordinates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    seed: int = 0,
    id: str | None = None,
    keep: str | Sequence[str] | None = None,
    observed: str | Sequence[Any] | None = None,
    min_magnitude: float | None = None,
    magnitude: str | None = None,
    mc: float | str | None = None,
    units: str | Sequence[str] | None = None,
) -> Events:
    """Read events from a file, a DataFrame or GeoDataFrame, an (N, 3) array or a list of such arrays.

    Dates become days since 1970, and longitude and latitude become km; `events.frame` converts back. Whatever is
    changed or left out is counted in `events.notices`, and logged. What is not given is found from the file.

    Args:
        source: A list of paths, a pattern such as `2023-*.csv` or a folder is read as one catalog.
        horizon: The length of each sequence's window; in days for dates.
        region: What was observed, as `(x0, x1, y0, y1)` or polygons.
        time: The column of the times.
        x: The column of the longitudes or eastings.
        y: The column of the latitudes or northings.
        sequence: The column that tells independent records apart.
        mark: Columns of numbers or labels on which influence may depend, such as the magnitude.
        type: The column of each event's type.
        count: The column that says for how many events a row stands.
        crs: The reference system of the coordinates, such as `EPSG:32633`.
        time_format: Such as `dmy`, `epoch-s` or a `strptime` pattern.
        timezone: Of dates that name none.
        coordinates: `degrees` or `plain`.
        decimal: The decimal sign.
        encoding: Of a text file.
        sheet: The sheet of a workbook, the layer of a GeoPackage, or the files to take from a zip.
        seed: Of the jitter that breaks ties.
        id: The column by which several rows are one event. The last of them wins.
        keep: `COLUMN=VALUE`, or several, to select rows. `all` keeps those that the audit doubts.
        observed: The start and the end of the period that the records cover.
        min_magnitude: Smaller events are left out.
        magnitude: The column of earthquakes' magnitudes, whatever its name.
        mc: The magnitude of completeness, or its column.
        units: Names for plain times and distances, as in `"hours,km"`.
    """
    columns = {"time": time, "x": x, "y": y, "sequence": sequence, "mark": mark, "type": type, "count": count}
    notation = {"time_format": time_format, "timezone": timezone, "coordinates": coordinates, "decimal": decimal}
    others = {"horizon": horizon, "region": region, "crs": crs, "encoding": encoding, "sheet": sheet, "seed": seed}
    rows = {"id": id, "keep": keep, "observed": observed, "min_magnitude": min_magnitude}
    rows |= {"magnitude": magnitude, "mc": mc, "units": units}
    return read_with(source, ReadOptions.parse(columns | notation | others | rows, "read_events"))


def read_with(source: Any, options: ReadOptions) -> Events:
    return announce(understand(source, options).events)


def read_like(
    source: Any, domain: Domain, earlier: dict[str, Any], options: ReadOptions, quietly: bool = False
) -> Events:
    events = understand_like(source, domain, earlier, options).events
    return domain.align(events if quietly else announce(events))


def understand_like(source: Any, domain: Domain, earlier: dict[str, Any], options: ReadOptions) -> Reading:
    """Read into a model's frame and region. `earlier` is `Reading.options` of its fit; `options` override those."""
    # A model that was fitted in Python has no record of its reading, but its domain tells the zone and the mark.
    zone = {} if domain.frame.timezone == "UTC" else {"timezone": domain.frame.timezone}
    inherited = zone | earlier | {"mark": marks_of(domain), "type": domain.types and domain.types.name}
    given = {*options.given(), *["magnitude"] * bool(options.mark), *["min_magnitude"] * (options.mc is not None)}
    inherited = {key: value for key, value in inherited.items() if key not in given and (value or value == 0)}
    return understand(source, options, inherited, domain)


def marks_of(domain: Domain) -> list[str]:
    return [*([domain.mark.name] if domain.mark else []), *map(option_for, domain.traits)]


def announce(events: Events) -> Events:
    for notice in events.notices:
        log.warning("%s", notice)
    return events


def understand(
    source: Any, options: ReadOptions, inherited: dict[str, Any] | None = None, domain: Domain | None = None
) -> Reading:
    """Read without logging. An `inherited` option gives way where it does not fit the source."""
    choices = _Choices(options, inherited or {})
    if options.more_files:
        source = [source, *options.more_files]
    tables, choices = choices.run(partial(gather, source), "sheet", "encoding")
    if isinstance(tables, Events):
        if domain is not None:
            _check_region(options, domain, None)
        return Reading(named(_restrict(tables, options), options), "stored events")
    tables, choices = choices.fitted_to(tables)
    parsed, choices = choices.run(partial(_parse, tables, domain), "time_format", "decimal")
    choices = replace(choices, inherited=choices.inherited | {"min_magnitude": least_magnitude(parsed, choices.merged)})
    frame, region = _ground(parsed, options, domain)
    if options.observed is not None:
        parsed = replace(parsed, listing=observed_listing(parsed.listing, options.observed, frame))
    (events, rule), choices = choices.run(partial(assemble, parsed, frame, region), "horizon")
    events = replace(named(events, choices.merged), about=about(events, parsed.time_form, choices.merged))
    reusable = {"time_format": parsed.time_format} | choices.merged.given()
    reusable = {
        key: value for key, value in reusable.items() if key not in ("region", "observed") and value is not None
    }
    # Arrow would keep the memory in which it parsed the text, and nothing else can use that.
    pa.default_memory_pool().release_unused()
    return Reading(events, parsed.table.format, parsed.columns, parsed.time_form, rule, reusable, parsed.table)


@dataclass(frozen=True)
class _Choices:
    """The options that were given, over those that a model remembers."""

    given: ReadOptions
    inherited: dict[str, Any]

    @property
    def merged(self) -> ReadOptions:
        return ReadOptions.parse(self.inherited | self.given.given(), "The model's reading options")

    def without(self, *keys: str) -> "_Choices":
        return _Choices(self.given, {key: value for key, value in self.inherited.items() if key not in keys})

    def run(self, stage: Callable[[ReadOptions], _Result], *keys: str) -> tuple[_Result, "_Choices"]:
        """A stage's result, and the choices that gave it: without the inherited `keys`, if it fails with them."""
        try:
            return stage(self.merged), self
        except KstppError:
            if self.inherited.keys().isdisjoint(keys):
                raise
        return stage(self.without(*keys).merged), self.without(*keys)

    def fitted_to(self, tables: list[RawTable]) -> tuple[list[RawTable], "_Choices"]:
        """Forget the inherited columns that a table lacks, with a notice; and a CRS where it shows its own."""
        notices, lacking = [], []
        for key in _COLUMN_OPTIONS:
            name = self.inherited.get(key, "none")
            if name.lower() != "none" and not all(has_columns(table, name) for table in tables):
                outcome = "each row is one event" if key in ("count", "id") else "looked for another"
                notices.append(f"There is no column {quoted(name)}, which the fit read as {key}: {outcome}.")
                lacking.append(key)
        if isinstance(name := self.inherited.get("mc"), str) and not all(has_columns(table, name) for table in tables):
            lacking.append("mc")
        selected = [column for column, _ in _Choices(ReadOptions(), self.inherited).merged.conditions]
        if missing := [name for name in selected if not all(has_columns(table, name) for table in tables)]:
            notices.append(f"There is no column {quoted(missing[0])}, by which the fit selected rows: all are kept.")
            lacking.append("keep")
        choices = self.without(*lacking)
        if "crs" in self.inherited and any(shows_its_system(table, choices.merged) for table in tables):
            choices = choices.without("crs")
        return [tables[0].noting(*notices), *tables[1:]], choices


def _parse(tables: list[RawTable], domain: Domain | None, options: ReadOptions) -> Parsed:
    found = []
    for alike in join_alike(tables):
        table = with_position(alike, options)
        layout = find_layout(table, options)
        if domain is not None and options.coordinates is None:
            layout = replace(layout, degrees=layout.degrees and domain.frame.geographic)
        found.append(parse_records(table, layout, options, guess=domain is None))
    return join_parsed(found)


def _ground(parsed: Parsed, options: ReadOptions, domain: Domain | None) -> tuple[Frame, Region | None]:
    """The map and the region, as far as a model or an option sets them."""
    if domain is not None:
        _check_region(options, domain, parsed)
        if parsed.degrees == domain.frame.geographic:
            return replace(parsed.frame, centre=domain.frame.centre), domain.region
    if options.region is None:
        return parsed.frame, None
    region = given_region(options.region, parsed.degrees, parsed.crs, parsed.records.native)
    return outlines.project(region, parsed.frame)[::-1] if parsed.degrees else (parsed.frame, region)


def _check_region(options: ReadOptions, domain: Domain, parsed: Parsed | None) -> None:
    if options.region is not None:
        native = () if parsed is None else (parsed.crs, parsed.records.native)
        region = given_region(options.region, domain.frame.geographic, *native)
        if (outlines.project(region, domain.frame)[0] if domain.frame.geographic else region) != domain.region:
            raise KstppError("--region: a model keeps the region of its fit. Leave the option out, or fit again.")


def _restrict(events: Events, options: ReadOptions) -> Events:
    """Apply to stored events the options that can still be applied."""
    notices: list[str] = []
    wanted = [mark.removesuffix(AS_CATEGORY) for mark in options.marks]
    # One mark may go by any name, as magnitudes do.
    held = (events.mark, *events.traits, *(wanted if events.mark and len(wanted) == 1 else ()))
    if lacking := [mark for mark in wanted if mark not in held]:
        raise KstppError(f"--mark: these stored events have no mark {quoted(lacking[0])}. Leave it out.")
    if options.type not in (None, events.type):
        raise KstppError(f"--type: these stored events have no type {options.type!r}. Leave it out.")
    if options.count is not None or options.crs is not None:
        raise KstppError("--count and --crs cannot change stored events. Leave them out, or read the first file again.")
    if options.id or options.conditions or options.observed or options.min_magnitude is not None or options.mc:
        raise KstppError("Options that select rows, such as --keep, cannot change stored events. Read the first file.")
    if options.horizon is not None:
        if any(len(part) and part.times[-1] > part.start + options.horizon for part in events):
            raise KstppError(f"--horizon: stored events lie beyond {options.horizon:g}. Give a longer one, or none.")
        events = events.with_sequences(replace(part, end=part.start + options.horizon) for part in events)
    if options.region is not None:
        region = given_region(options.region, events.frame.geographic)
        region = outlines.project(region, events.frame)[0] if events.frame.geographic else region
        kept = events.with_sequences(part.within(region) for part in events)
        if lost := sum(map(len, events)) - sum(map(len, kept)):
            notices.append(f"{counted(lost, 'event')} lay outside the region: left out.")
        events = replace(kept, region=region)
    return replace(events, notices=events.notices + tuple(notices))
