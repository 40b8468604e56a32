"""A monitor's periods: when they are, and what each keeps in its folder."""

import json
import re
import time
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from kstpp.data.dates import show_time
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.reading.cuts import parse_time
from kstpp.reading.options import ReadOptions
from kstpp.simulation.windows import edges_from, just_before, parse_length

from ..machinery.results import FORMAT_VERSION
from ..schema import PARAMS
from .settings import Monitor

MONITORS = Path("monitors")
PLAN, FIT, SCORES, ISSUED = "plan.json", "fit.json", "scores.json", "issued.json"
_MOST_AT_ONCE = 400


@dataclass(frozen=True)
class Period:
    """Its stages follow its plan alone, so that a later change of params.yaml cannot change them."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.parent.name

    @cached_property
    def plan(self) -> dict[str, Any]:
        return self.read(PLAN)

    @property
    def settings(self) -> Monitor:
        """With the paths of the snapshots."""
        return Monitor.parse(self.plan["settings"], str(self.folder / PLAN))

    @property
    def issued(self) -> bool:
        return (self.folder / ISSUED).exists()

    def sibling(self, label: str) -> "Period":
        return Period(self.folder.with_name(label))

    def read(self, name: str) -> dict[str, Any]:
        path = self.folder / name
        try:
            values = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise KstppError(f"{path} cannot be read ({error}). Restore it with git, or with `dvc pull`.") from None
        if values["format_version"] > FORMAT_VERSION:
            raise KstppError(f"{path}: format {values['format_version']} is newer than this kstpp reads. Upgrade it.")
        return values


def issued_periods(name: str) -> list[Period]:
    periods = (Period(path.parent) for path in (MONITORS / name).glob(f"*/{ISSUED}"))
    return sorted(periods, key=lambda period: period.plan["number"])


def label_of(start: float, frame: Frame) -> str:
    """A name for the folder. Where a change of the clocks could repeat it, it is by UTC."""
    shown = show_time(start, frame)
    return re.sub(r"[^\w.-]", "", show_time(start, Frame(True)) if "T" in shown else shown)


def frame_of(settings: Monitor) -> Frame:
    """A number as the start says that the times are plain numbers."""
    return Frame(not isinstance(settings.start, float), None, settings.read.timezone or "UTC").named(
        settings.read.units
    )


def due(name: str, settings: Monitor, issued: list[Period], as_of: float) -> list[tuple[float, float]]:
    """The start and the end of each period that has begun and has no forecast."""
    frame = frame_of(settings)
    length = parse_length(settings.period, frame, f"{PARAMS}, monitors.{name}.period")
    start = issued[-1].plan["end"] if issued else _first_start(settings, length, as_of)
    if (count := int(max(as_of - start, 0) / length) + 2) > _MOST_AT_ONCE:
        raise KstppError(f"{name}: over {_MOST_AT_ONCE} periods are due. Give a later start, or an earlier --as-of.")
    edges = edges_from(start, length, count, frame).tolist()
    return [(first, last) for first, last in pairwise(edges) if just_before(first) <= as_of]


def time_of_run(as_of: str | None, settings: Monitor) -> float:
    frame = frame_of(settings)
    if as_of is None and not frame.dated:
        raise KstppError("The start is a plain number, so the clock cannot tell the period. Give --as-of.")
    return time.time() / 86400 if as_of is None else parse_time(as_of, frame)


def cutoff(name: str, settings: Monitor, start: float) -> float:
    """Up to when the records are whole at `start`."""
    if settings.delay is None:
        return start
    frame = frame_of(settings)
    delay = parse_length(settings.delay, frame, f"{PARAMS}, monitors.{name}.delay")
    if frame.dated and delay % 1 == 0:
        wall = frame.dates(np.array([start])).tz_localize(None) - np.timedelta64(int(delay), "D")
        return float(frame.days(wall.tz_localize(frame.timezone, ambiguous=[True], nonexistent="shift_forward"))[0])
    return start - delay


def reading_until(settings: Monitor, end: float) -> ReadOptions:
    """The record then ends there, and not at its last event."""
    frame, first = frame_of(settings), (settings.read.observed or ",").partition(",")[0]
    last = frame.dates(np.array([end]))[0].isoformat() if frame.dated else repr(end)
    return settings.read.model_copy(update={"observed": f"{first},{last}"})


def _first_start(settings: Monitor, length: float, as_of: float) -> float:
    frame = frame_of(settings)
    if settings.start is not None:
        return parse_time(settings.start, frame)
    wall = frame.dates(np.array([as_of])).tz_localize(None).floor("D" if length >= 1 else "h")
    wall -= np.timedelta64(wall.day_of_week[0] * (length % 7 == 0), "D")
    return float(frame.days(wall.tz_localize(frame.timezone, ambiguous=[True], nonexistent="shift_forward"))[0])
