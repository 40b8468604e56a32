"""The table of each event's strongest predecessors, in the user's dates and degrees."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.data.traits import all_types
from kstpp.inference.predecessors import Predecessors
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import decimals, distance, duration, number

_SHOWN = 8


def relations_frame(events: Events, found: Sequence[Predecessors]) -> pd.DataFrame:
    """One row for each scored event. Events are numbered from 0 in time order within their sequence."""
    lengths = np.array([len(part) for part in events])
    firsts = np.cumsum(lengths) - lengths
    points = np.concatenate([part.points for part in events])
    own = np.concatenate([first + np.arange(part.first, len(part)) for first, part in zip(firsts, events, strict=True)])
    home = np.repeat(np.arange(len(events)), [part.count for part in events])
    known = pd.DataFrame({"event": np.arange(len(points)) - np.repeat(firsts, lengths)}, dtype="Int64")
    if all(part.rows is not None for part in events):
        known["row"] = pd.array(np.concatenate([np.asarray(part.rows) for part in events]), dtype="Int64")
    # Eight decimals of a degree are a millimetre: beyond that lies only the projection's round trip.
    known = known.join(events.frame.table(points).round({"longitude": 8, "latitude": 8}))
    if events.mark is not None:
        known["mark"] = np.concatenate([np.asarray(part.marks) for part in events])
    if events.type is not None:
        known["type"] = all_types(events)
    table = known.iloc[own].reset_index(drop=True)
    table.insert(0, "sequence", np.array([part.name or str(index) for index, part in enumerate(events)])[home])
    for key in ("intensity", "background_share"):
        table[key] = np.concatenate([getattr(each, key) for each in found])
    for side in ("exciting", "inhibiting"):
        source, influence, share = (
            np.concatenate([getattr(getattr(each, side), key) for each in found])
            for key in ("source", "influence", "share")
        )
        some = np.flatnonzero(source >= 0)
        parents = (source + firsts[home])[some]
        lags = points[own[some]] - points[parents]
        columns = known.iloc[parents].set_axis(some)
        columns = columns.assign(lag=lags[:, 0], distance=np.hypot(lags[:, 1], lags[:, 2]))
        table = table.join(columns.assign(influence=influence[some], share=share[some]).add_prefix(f"{side}_"))
    return table


def triggers_table(relations: pd.DataFrame, events: Events) -> Table:
    """The events that account for the most others."""
    frame, groups = events.frame, relations.groupby(["sequence", "exciting_event"])
    columns = [Column("Sequence", numeric=False)] * (len(events) > 1)
    columns += [Column("Event"), Column("When", numeric=False), Column("Where", numeric=False)]
    columns += [] if events.type is None else [Column(events.type, numeric=False)]
    columns += [] if events.mark is None else [Column(events.mark)]
    columns += [Column(name) for name in ("Events led", "Sum of shares", "Median lag", "Median distance")]
    rows, (tick, step) = [], events.resolution
    for (sequence, event), total in groups["exciting_share"].sum().nlargest(_SHOWN).items():
        led = groups.get_group((sequence, event)).filter(like="exciting_")
        led = led.rename(columns=lambda key: key.removeprefix("exciting_"))
        texts = [sequence] * (len(events) > 1) + [str(event), *_when_and_where(led.iloc[0], frame, tick)]
        texts += [] if events.type is None else [led["type"].iloc[0]]
        texts += [] if events.mark is None else [number(led["mark"].iloc[0], 3)]
        texts += [f"{len(led):,}", decimals(total, 1), duration(max(led["lag"].median(), tick), frame)]
        rows.append([Cell(text) for text in [*texts, distance(max(led["distance"].median(), step), frame)]])
    caption = (
        "An event leads the later ones whose strongest exciting predecessor it is. Its shares of their intensities "
        "add up to about the number that it triggered among them. The exported table has every event."
    )
    return Table("triggers", "The most influential events", columns, rows, caption)


def _when_and_where(event: pd.Series, frame: Frame, tick: float) -> tuple[str, str]:
    clock = "" if tick > 0.99 else " %H:%M" if tick > 0.99 / 1440 else " %H:%M:%S"
    when = event["time"].strftime(f"%Y-%m-%d{clock}") if frame.dated else number(event["t"], 7)
    if not frame.geographic:
        return when, f"x {number(event['x'], 4)}, y {number(event['y'], 4)}"
    north, east = event["latitude"], event["longitude"]
    return when, f"{abs(north):.3f}°{'N' if north >= 0 else 'S'}, {abs(east):.3f}°{'E' if east >= 0 else 'W'}"
