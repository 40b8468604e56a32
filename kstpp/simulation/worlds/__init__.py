"""Simulated towns whose truth is known, as the tables that a user would bring. They share no code with any model."""

import re
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.simulation.worlds.influences import INFLUENCES, History, draw_background, excite, inhibit
from kstpp.simulation.worlds.town import TRAITS, Addresses, draw_town

__all__ = ["WORLDS", "Kind", "Truth", "World", "draw_world"]

WORLDS = (
    *("flat", "trend", "season", "step", "drift", "moving", "weekly", "gap", "addresses"),
    *("trend+season", "step+weekly+rounded", "drift+moving+gap", "trend+season+addresses", "patchy"),
    "trend+season+step+drift+weekly+gap",
)
"""The backgrounds of the calibration study. Each is a kind with no influence, and takes one as in `trend+excite30`."""
_MOST_PERCENT = 80


@dataclass(frozen=True)
class Kind:
    traits: tuple[str, ...]
    influence: str = "none"
    percent: int = 0
    """Triggered events among 100, or prevented events for every 100 that happen."""

    @classmethod
    def parse(cls, kind: str) -> "Kind":
        words = kind.split("+")
        traits = tuple(word for word in words if word in TRAITS)
        others = [word for word in words if word not in TRAITS]
        if others in ([], ["none"]):
            return cls(traits)
        match = re.fullmatch(rf"({'|'.join(INFLUENCES)})([1-9][0-9]?)", "+".join(others))
        if match is None or int(match[2]) > _MOST_PERCENT:
            raise KstppError(
                f"{kind!r} is no kind of world. Join with + any of {', '.join(TRAITS)} and at most one of "
                f"{', '.join(INFLUENCES)}, followed by a percentage up to {_MOST_PERCENT}, as in trend+excite30."
            )
        if match[1] in ("repeat", "nearby") and "addresses" not in traits:
            raise KstppError(f"The world {kind!r} has no addresses for its influence. Write addresses+{kind}.")
        return cls(traits, match[1], int(match[2]))


@dataclass(frozen=True)
class Truth:
    """What happened in this draw, among the recorded events."""

    triggered_share: float
    prevented_per_100: float
    median_lag: float | None
    """Days from a cause to the event that it triggered or prevented, before any rounding. None with no influence."""
    median_distance: float | None
    """The same in km."""


@dataclass(frozen=True, eq=False)
class World:
    table: pd.DataFrame
    """Columns time, longitude and latitude."""
    truth: Truth


def draw_world(kind: str, events: int, seed: int) -> World:
    """A town with about `events` recorded events. The seed also sets its size, hot spots, record and kernel."""
    parsed = Kind.parse(kind)
    if events < 10 or seed < 0:
        raise KstppError(f"A world needs at least 10 events and a seed from 0, not {events} and {seed}.")
    rng = np.random.default_rng([seed, zlib.crc32("+".join(sorted(parsed.traits) or ["flat"]).encode())])
    town = draw_town(parsed.traits, rng)
    addresses = Addresses.of(town, rng) if "addresses" in parsed.traits else None
    count = round(events / town.records(town.draw(2000, rng)[:, 0]).mean())
    if parsed.influence == "none":
        history = History(draw_background(town, addresses, count, rng), np.empty((0, 3)))
    elif parsed.influence == "inhibit":
        history = inhibit(town, addresses, parsed.percent / 100, count, rng)
    else:
        history = excite(town, addresses, parsed.influence, parsed.percent / 100, count, rng)
    points, effects = (part[town.records(part[:, 0])] for part in (history.points, history.effects))
    share, inhibited = len(effects) / len(points), parsed.influence == "inhibit"
    lag, distance = np.median(effects[:, 1:], axis=0).tolist() if len(effects) else (None, None)
    truth = Truth(0.0 if inhibited else share, 100 * share if inhibited else 0.0, lag, distance)
    return World(_table(points[np.argsort(points[:, 0])], parsed.traits, rng), truth)


def _table(points: Floats, traits: tuple[str, ...], rng: np.random.Generator) -> pd.DataFrame:
    step = 86_400 if "addresses" in traits else 300 if "rounded" in traits else 1
    start = np.datetime64("2008-01-01", "s") + np.timedelta64(int(rng.integers(2500)), "D")
    stamps = start + (points[:, 0] * 86_400 // step * step).astype("timedelta64[s]")
    times = np.datetime_as_string(stamps, "D" if "addresses" in traits else "s")
    degrees = Frame(centre=(rng.uniform(-170, 170), rng.uniform(-55, 60))).unproject(points[:, 1:]).round(6)
    return pd.DataFrame({"time": times, "longitude": degrees[:, 0], "latitude": degrees[:, 1]})
