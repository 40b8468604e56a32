"""When the windows of a study's backtests start."""

import math
from collections.abc import Mapping

import numpy as np

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.simulation.windows import edges_from


def evenly_spread(events: Events, length: float, most: int | None) -> list[float]:
    """Of the windows that tile the scored time, all, or `most` at even steps. What happened plays no part."""
    first, last = min(part.start for part in events), max(part.end for part in events)
    count = math.floor((last - first) / length + 1e-9)
    if not 0 < count <= 100 * 10**5:
        raise KstppError(f"duration: the test split lasts {last - first:g}, which is {count:,} windows. Give another.")
    edges = edges_from(first, length, count, events.frame)
    starts = edges[:-1][edges[1:] <= last + 1e-9 * length]
    most = min(most or len(starts), len(starts))
    return starts[((np.arange(most) + 0.5) * len(starts) / most).astype(np.int64)].tolist()


def after_largest(pool: Mapping[str, Events], count: int, delay: float, length: float) -> dict[str, list[float]]:
    """By dataset, `delay` after those of its scored events that are among the `count` with the largest marks of all."""
    ranked = []
    for name, events in pool.items():
        if len(events) != 1 or (marks := events[0].marks) is None:
            raise KstppError(f"after_largest: {name} is not one catalog with marks. Read it with a mark, or omit it.")
        catalog = events[0]
        starts = catalog.as_recorded[:, 0] + delay
        fitting = np.flatnonzero((catalog.times >= catalog.start) & (starts + length <= catalog.end))
        largest = fitting[np.argsort(-marks[fitting], kind="stable")[:count]]
        ranked += [(-marks[index], float(starts[index]), name) for index in largest]
    return {name: sorted({start for _, start, own in sorted(ranked)[:count] if own == name}) for name in pool}
