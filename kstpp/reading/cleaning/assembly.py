"""From records to Events: the region, the windows and the jitter."""

from dataclasses import replace

import numpy as np

from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.dates import show_time
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.reading import outlines
from kstpp.reading.cleaning import drops, rounding
from kstpp.reading.cleaning.windows import Windows, find_windows
from kstpp.reading.columns.records import Listing, Parsed, Records
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, quoted

_WIDE_KM = 5000.0
_LAST_DAY = np.datetime64("9999-01-01").astype(int)


def assemble(
    table: RawTable, parsed: Parsed, frame: Frame, region: Region | None, options: ReadOptions
) -> tuple[Events, str]:
    """The events, and the rule of their windows. Without a `region`, one is drawn around them."""
    listing, degrees = parsed.listing, parsed.degrees
    records, notices = _sift(table, parsed, frame, region, options)
    places = records.places
    if degrees:
        places = np.column_stack([outlines.unwrap(places[:, 0]), places[:, 1]])
    in_space, in_time = rounding.spread_of_places(records, places, degrees), rounding.spread_of_times(records)
    if region is None:
        region = outlines.enclosing(places, in_space.widths.max(axis=0), degrees)
        region, frame = outlines.project(region, frame) if degrees else (region, frame)
        if not region.contains(frame.project(places)).all():
            raise KstppError(f"{table.place}: the events do not fit on one map. Pass --region, or --coordinates plain.")
    if degrees and region.sides.max() > _WIDE_KM:
        notices.append("The region spans much of the globe: areas are true, but distances are distorted.")
    windows = find_windows(records, in_time.widths, listing, options.horizon, frame)
    rows = table.cells.index.to_numpy()[records.positions].astype(np.int64)
    _check_windows(table, records, rows, listing, windows, frame)
    notices += table.remark(
        rows[records.times < windows.starts[records.owners]], "lay before the stated start: history only"
    )
    notices += [spread.notice for spread in (in_time, in_space) if spread.notice]
    rng = np.random.default_rng(options.seed)
    times = rounding.jitter_times(records.times, in_time.widths, windows.ends[records.owners], rng)
    jittered = in_time.widths.any() or in_space.widths.any()
    recorded = np.column_stack([records.times, frame.project(places)]) if jittered else None
    places = rounding.jitter_places(places, in_space.widths, lambda at: region.contains(frame.project(at)), rng)
    points = np.column_stack([times, frame.project(places)])
    sequences = _sequences(replace(records, times=times), points, recorded, rows, listing, windows)
    resolution = (float(in_time.resolution), float(in_space.resolution))
    notices = [*table.notices, *parsed.notices, *notices]
    return Events(sequences, region, frame, options.mark, resolution, tuple(notices)), windows.rule


def _sift(
    table: RawTable, parsed: Parsed, frame: Frame, region: Region | None, options: ReadOptions
) -> tuple[Records, list[str]]:
    """The records that are events, and a notice for each kind of the others."""
    notices: list[str] = []

    def without(records: Records, wrong: Bools, why: str, keep: bool = False) -> Records:
        notices.extend(table.remark(table.cells.index.to_numpy()[records.positions[wrong]], why))
        return records.select(~wrong) if wrong.any() and not keep else records

    records = without(parsed.records, *drops.placeholders(parsed.records, parsed.degrees))
    copies, real = drops.duplicates(table, records)
    kept = "looked like duplicates, but times and places are so coarse that events can look alike: kept"
    records = without(records, copies, kept if real else "duplicated another in every column: left out", real)
    if frame.dated and options.horizon is None and len(parsed.listing.names) == 1:
        records = without(records, *drops.stray_dates(records))
    if region is not None:
        records = without(records, _outside(table, records, region, frame), "lay outside the region: left out")
    elif parsed.degrees:
        records = without(records, *drops.stray_places(records))
    return records, notices


def _outside(table: RawTable, records: Records, region: Region, frame: Frame) -> Bools:
    outside = ~region.contains(frame.project(records.places))
    if outside.all():
        (x0, y0), (x1, y1) = records.places.min(axis=0), records.places.max(axis=0)
        extent = f"They span {x0:g},{x1:g},{y0:g},{y1:g} as x0,x1,y0,y1"
        raise KstppError(f"{table.place}: no event lies in the region. {extent}; check --region, --x and --y.")
    return outside


def _check_windows(
    table: RawTable, records: Records, rows: Ints, listing: Listing, windows: Windows, frame: Frame
) -> None:
    if frame.dated and windows.ends.max() > _LAST_DAY:
        raise KstppError(f"{table.place}: the window ends after the year 9998. With dates, give --horizon in days.")
    if (reversed_ := windows.starts > windows.ends).any():
        name = quoted(listing.names[int(np.argmax(reversed_))])
        raise KstppError(f"{table.place}: the sequence {name} ends before it starts. Correct its start or end.")
    if (late := records.times > windows.ends[records.owners]).any():
        index = int(np.argmax(late))
        owner = records.owners[index]
        time, end = (show_time(value, frame) for value in (records.times[index], windows.ends[owner]))
        remedy = "Give a longer --horizon." if np.isnan(listing.ends[owner]) else "Correct the time or the end."
        raise KstppError(
            f"{table.place}, {table.unit} {rows[index]}: {time} is after the window's end, {end}. {remedy}"
        )


def _sequences(
    records: Records, points: Floats, recorded: Floats | None, rows: Ints, listing: Listing, windows: Windows
) -> tuple[EventSequence, ...]:
    order = np.lexsort((records.times, records.owners))
    edges = np.searchsorted(records.owners, np.arange(len(listing.names) + 1))
    sequences = []
    for index, name in enumerate(listing.names):
        own = order[edges[index] : edges[index + 1]]
        marks = None if records.marks is None else records.marks[own]
        start, end = float(windows.starts[index]), float(windows.ends[index])
        given = None if recorded is None else recorded[own]
        sequences.append(EventSequence(points[own], start, end, marks, name, rows[own], given))
    # Validation takes the last sequences, so names such as Feb and Jan must not decide what is last.
    if not all(name.isdigit() for name in listing.names):
        sequences.sort(key=lambda sequence: sequence.start)
    return tuple(sequences)
