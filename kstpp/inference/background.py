"""What the background does in time: its slow level, its season, and its rhythm on the local clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch

from kstpp.arrays import Floats, Ints
from kstpp.data.changes import MOST_GAPS, find_gaps
from kstpp.data.events import Events
from kstpp.inference.estimates import Band
from kstpp.models.contract.attribution import Course
from kstpp.models.contract.kernel import KernelModel
from kstpp.significance.record import YEAR
from kstpp.significance.rhythm import has_cycle

LEAST_SWING = 1.1
"""A change counts if its highest value is this many times its lowest, ..."""
LEAST_SIGNAL = 3.5
"""... and they are this many deviations apart. That allows for picking the two from some dozens."""
_COUNTING_SIGNAL = 5.0
_PHASES, _WEEKS, _TIMES_A_PERIOD = 336, 52, 512


@dataclass(frozen=True)
class Level:
    """In events for each unit of time, period by period. A period that no sequence covers holds NaN."""

    edges: Floats
    observed: Floats
    background: Band
    slow: Band
    """The background without its cycles."""

    @property
    def highest(self) -> int:
        return int(np.nanargmax(self.slow.values))

    @property
    def lowest(self) -> int:
        return int(np.nanargmin(self.slow.values))

    @property
    def changes(self) -> bool:
        """Whether any two periods differ. The extremes alone would not do: an empty period is the least certain."""
        assert self.slow.deviations is not None
        values, deviations = self.slow.values, self.slow.values * np.minimum(self.slow.deviations, 1)
        apart = np.subtract.outer(values, values) > LEAST_SIGNAL * np.hypot.outer(deviations, deviations)
        return bool((apart & np.greater.outer(values, LEAST_SWING * values)).any())

    def to_json(self) -> dict[str, Any]:
        return {"changes": self.changes} | _extremes(self.edges, self.slow, self.highest, self.lowest, "rate")


@dataclass(frozen=True)
class Cycle:
    kind: Literal["year", "week", "day", "other"]
    """A `day` is given over a week too."""
    edges: Floats
    """Days since 1 January, or since midnight before Monday on the local clock; else time into the cycle."""
    factors: Band

    @property
    def highest(self) -> int:
        return int(self.factors.values.argmax())

    @property
    def lowest(self) -> int:
        return int(self.factors.values.argmin())

    def to_json(self) -> dict[str, Any]:
        return {"cycle": self.kind} | _extremes(self.edges, self.factors, self.highest, self.lowest, "factor")


def _extremes(edges: Floats, band: Band, highest: int, lowest: int, name: str) -> dict[str, Any]:
    return {
        key: {"start": float(edges[index]), "end": float(edges[index + 1]), name: band.at(index).to_json()}
        for key, index in (("highest", highest), ("lowest", lowest))
    }


@torch.no_grad()
def slow_level(model: KernelModel, events: Events, course: Course) -> Level:
    edges = course.edges
    exposure = sum(np.diff(edges.clip(part.start, part.end)) for part in events)
    # A gap in the records is no low level, and neither is what is left of a period that it cuts.
    missed = sum(np.diff(edges.clip(*gap)) for gap in find_gaps(events, MOST_GAPS)) if len(events) == 1 else 0
    exposure = np.where((exposure > 0.05 * np.diff(edges)) & (missed < 0.1 * np.diff(edges)), exposure, np.nan)
    observed = np.histogram(events.scored_points()[:, 0].clip(edges[0], edges[-1]), edges)[0] / exposure
    # Steps of the golden ratio cannot lock onto one phase of a rhythm.
    within = np.arange(_TIMES_A_PERIOD) * 0.6180339887 % 1
    times = edges[:-1, None] + np.diff(edges)[:, None] * within
    cycles = model.rhythm(times.ravel()).reshape(times.shape).mean(axis=1)
    logs, deviations = np.array([(each.value, each.deviation) for each in course.log_counts]).T
    rates = np.exp(logs) / exposure
    return Level(edges, observed, Band(rates, deviations, True), Band(rates / cycles, deviations, True))


@torch.no_grad()
def clear_cycles(model: KernelModel, draws: Sequence[KernelModel], events: Events, count: float) -> list[Cycle]:
    """The season and the rhythm, where they stand clear of noise. `count` background events trained the model."""
    frame, periods = model.domain.frame, list(getattr(model.settings, "periods", ()))
    yearly = frame.dated and (getattr(model.settings, "season", False) or any(360 < each < 370 for each in periods))
    longest = max((each for each in periods if not (yearly and 360 < each < 370)), default=0.0)
    if not (yearly or longest):
        return []
    start, weekly = events[0].start, frame.dated and longest in (1.0, 7.0)
    length = 7.0 if weekly else longest
    if frame.dated:
        first = pd.Timestamp(frame.dates(np.array([start]))[0].year, 1, 1, 12)
        start = float(frame.days(pd.DatetimeIndex([first]))[0]) - 0.5
    # Over a whole year, each cycle averages the other out.
    span = max(7.0 * _WEEKS * (yearly or weekly), length)
    steps = round(min(_PHASES * span / (length or 7.0), _PHASES * 400))
    times = start + (np.arange(steps) + 0.5) * span / steps
    factors = np.array([each.rhythm(times) for each in (model, *draws)])
    found = []
    if yearly and has_cycle(events, YEAR):
        weeks = ((times - start) // 7).astype(np.int64)
        found.append(_folded("year", np.linspace(0, 7 * _WEEKS, _WEEKS + 1), weeks, factors, count))
    by_week = has_cycle(events, length) if longest else False
    if by_week or (weekly and has_cycle(events, 1.0)):
        # Day 4 of 1970 is the first Monday.
        phases = (frame.wall_times(times) - 4) % 7 if weekly else times % length
        bins = int(np.clip(length / max(events.resolution[0], 1e-300) + 1e-6, 1, _PHASES))
        kind: Any = ("week" if longest > 1 and by_week else "day") if weekly else "other"
        if kind == "day":
            # Every weekday gets the mean of all.
            phases, factors = (phases % 1 + np.arange(7)[:, None]).ravel(), np.tile(factors, 7)
        cells = (phases / length * bins).astype(np.int64)
        found.append(_folded(kind, np.linspace(0, length, bins + 1), cells, factors, count))
    return [cycle for cycle in found if cycle is not None]


def _folded(kind: Any, edges: Floats, cells: Ints, factors: Floats, count: float) -> Cycle | None:
    """`factors` (1 + draws, T) are averaged in the `cells` (T,). None if the result could be flat."""
    size = len(edges) - 1
    means = np.array([np.bincount(cells, row)[:size] for row in factors]) / np.maximum(np.bincount(cells)[:size], 1)
    means /= means.mean(axis=1, keepdims=True)
    cycle = Cycle(kind, edges, Band.of(means[0], list(means[1:]), logarithmic=True))
    swings = np.log(means[:, cycle.highest] / np.maximum(means[:, cycle.lowest], 1e-300))
    if len(swings) > 1:
        clear = swings[0] > LEAST_SIGNAL * swings[1:].std(ddof=1)
    else:
        clear = means[0].std() * count**0.5 > _COUNTING_SIGNAL
    return cycle if clear and swings[0] >= np.log(LEAST_SWING) else None
