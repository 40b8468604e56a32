"""From records to Events: the region, the windows and the jitter."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kstpp.arrays import Floats, Ints
from kstpp.data.dates import show_time
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.reading import outlines
from kstpp.reading.cleaning import rounding
from kstpp.reading.cleaning.charts import Chart
from kstpp.reading.cleaning.sifting import sift
from kstpp.reading.cleaning.warnings import record_warnings
from kstpp.reading.cleaning.windows import Windows, find_windows
from kstpp.reading.columns.records import Parsed, Records
from kstpp.reading.columns.sequences import Listing
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import FILE_STEP, RawTable, quoted

_WIDE_KM = 5000.0
_LAST_DAY = np.datetime64("9999-01-01").astype(int)


def assemble(parsed: Parsed, frame: Frame, region: Region | None, options: ReadOptions) -> tuple[Events, str]:
    """The events, and the rule of their windows. Without a `region`, one is drawn around them."""
    table, listing = parsed.table, parsed.listing
    records, bordering, notices = sift(parsed, frame, region, options)
    observed = _one_an_event(records)
    real = observed.real
    records = observed if observed.counts is None else observed.select(real)
    chart = Chart.of(records, parsed.degrees, parsed.crs)
    in_space, in_time = (
        rounding.spread_of_places(records.owners, chart.own, chart.km),
        rounding.spread_of_times(observed),
    )
    if region is None:
        region, frame = _drawn_region(parsed, observed, chart.in_degrees(in_space.widths.max(axis=0)), frame)
    if parsed.degrees and region.sides.max() > _WIDE_KM:
        notices.append("The region spans much of the globe: areas are true, but distances are distorted.")
    windows = find_windows(observed, in_time.widths, listing, options.horizon, frame)
    rows = table.cells.index.to_numpy()[records.positions].astype(np.int64)
    _check_windows(table, records, rows, listing, windows, frame)
    early = records.times < windows.starts[records.owners]
    notices += table.remark(np.unique(rows[early]), "lay before the stated start: history only")
    notices += [*in_time.notices, *in_space.notices]

    def on_map(places: Floats) -> Floats:
        return frame.project(chart.to_degrees(places))

    rng, widths = np.random.default_rng(options.seed), in_time.widths[real]
    times = rounding.jitter_times(records.times, widths, windows.ends[records.owners], rng)
    recorded = np.column_stack([records.times, on_map(chart.own)]) if widths.any() or in_space.widths.any() else None
    places = rounding.jitter_places(chart.own, in_space.widths, lambda at: region.contains(on_map(at)), rng)
    points = np.column_stack([times, on_map(places)])
    resolution = (float(in_time.resolution), float(in_space.resolution))
    outside = _outside(_one_an_event(bordering), frame, resolution[0], rng)
    sequences = _sequences(replace(records, times=times), points, recorded, rows % FILE_STEP, parsed, windows, outside)
    mark, traits = next(iter(parsed.numeric), None), (*parsed.numeric[1:], *parsed.categorical)
    events = Events(sequences, region, frame, mark, resolution, (*table.notices, *notices))
    events = replace(events, type=options.type, traits=traits, notices=(*events.notices, *record_warnings(events)))
    return events, "as --observed states" if options.observed else windows.rule


def _one_an_event(records: Records) -> Records:
    """Repeat each record by its count. One of zero stays, as observed time."""
    if records.counts is None:
        return records
    repeated = records.select(np.repeat(np.arange(len(records)), np.maximum(records.counts, 1).astype(np.int64)))
    return replace(repeated, counts=repeated.real.astype(float))


def _outside(records: Records, frame: Frame, tick: float, rng: np.random.Generator) -> dict[int, EventSequence]:
    """By sequence. They are never scored, so only their times need jitter."""
    points, found = (
        np.column_stack([records.times + tick * rng.random(len(records)), frame.project(records.places)]),
        {},
    )
    for owner, own in pd.Series(points[:, 0]).sort_values(kind="stable").groupby(pd.Series(records.owners)):
        marks = None if records.marks is None else records.marks[own.index, 0]
        found[int(owner)] = EventSequence(points[own.index], own.iloc[0], own.iloc[-1], marks)
    return found


def _drawn_region(parsed: Parsed, records: Records, cell: Floats, frame: Frame) -> tuple[Region, Frame]:
    """Around the events, and around the places that were watched and had none."""
    places = records.places[~np.isnan(records.places).any(axis=1)]
    if not parsed.degrees:
        return outlines.enclosing(places, cell, False), frame
    places = np.column_stack([outlines.unwrap(places[:, 0]), places[:, 1]])
    region, frame = outlines.project(outlines.enclosing(places, cell, True), frame)
    if not region.contains(frame.project(places)).all():
        remedy = "Pass --region, or --coordinates plain."
        raise KstppError(f"{parsed.table.place}: the events do not fit on one map. {remedy}")
    return region, frame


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
        raise KstppError(f"{table.locate(rows[index])}: {time} is after the window's end, {end}. {remedy}")


def _sequences(
    records: Records,
    points: Floats,
    recorded: Floats | None,
    rows: Ints,
    parsed: Parsed,
    windows: Windows,
    outside: dict[int, EventSequence],
) -> tuple[EventSequence, ...]:
    listing, order = parsed.listing, np.lexsort((records.times, records.owners))
    edges = np.searchsorted(records.owners, np.arange(len(listing.names) + 1))
    sequences = []
    for index, name in enumerate(listing.names):
        own = order[edges[index] : edges[index + 1]]
        numbers, labels = ([] if part is None else list(part[own].T.copy()) for part in (records.marks, records.labels))
        marks, types = next(iter(numbers), None), labels[-1] if len(labels) > len(parsed.categorical) else None
        traits = dict(zip((*parsed.numeric[1:], *parsed.categorical), numbers[1:] + labels, strict=False))
        start, end = float(windows.starts[index]), float(windows.ends[index])
        given = None if recorded is None else recorded[own]
        sequences.append(
            EventSequence(points[own], start, end, marks, name, rows[own], given, types, traits, outside.get(index))
        )
    # Validation takes the last sequences, so names such as Feb and Jan must not decide what is last.
    if not all(name.isdigit() for name in listing.names):
        sequences.sort(key=lambda sequence: sequence.start)
    return tuple(sequences)
