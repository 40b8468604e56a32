"""The table of each event's strongest predecessors, in the user's dates and degrees."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.data.traits import all_types
from kstpp.inference.predecessors import Predecessors
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import decimals, number, place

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
    return table.assign(offspring=np.concatenate([np.asarray(each.offspring) for each in found])[own])


def triggers_table(relations: pd.DataFrame, events: Events) -> Table:
    """The events that account for the most others."""
    columns = [Column("Sequence", numeric=False)] * (len(events) > 1)
    columns += [Column("Event"), Column("When", numeric=False), Column("Where", numeric=False)]
    columns += [] if events.type is None else [Column(events.type, numeric=False)]
    columns += [] if events.mark is None else [Column(events.mark)]
    recorded, rows = events.to_frame(), []
    for index, event in relations.nlargest(_SHOWN, "offspring").iterrows():
        texts = [event["sequence"]] * (len(events) > 1) + [str(event["event"])]
        texts += _when_and_where(recorded.loc[index], events.frame, events.resolution[0])
        texts += [] if events.type is None else [event["type"]]
        texts += [] if events.mark is None else [number(event["mark"], 3)]
        rows.append([Cell(text) for text in [*texts, decimals(round(10 * event["offspring"]) / 10, 1)]])
    caption = (
        "Each later event's chance of having been triggered is divided among the earlier ones. An event's parts add "
        "up to the number that it directly triggered. The map and the table of events have the same figure."
    )
    return Table("triggers", "The most influential events", [*columns, Column("Events triggered")], rows, caption)


def _when_and_where(event: pd.Series, frame: Frame, tick: float) -> tuple[str, str]:
    clock = "" if tick > 0.99 else " %H:%M" if tick > 0.99 / 1440 else " %H:%M:%S"
    when = event["time"].strftime(f"%Y-%m-%d{clock}") if frame.dated else number(event["t"], 7)
    return when, place(event.iloc[2], event.iloc[3], frame)
