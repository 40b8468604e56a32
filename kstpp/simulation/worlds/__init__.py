"""Simulated towns whose truth is known, as the tables that a user would bring. They share no code with any model."""

import re
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.simulation.worlds.aftershocks import shake
from kstpp.simulation.worlds.influences import INFLUENCES, History, draw_background, excite, inhibit
from kstpp.simulation.worlds.real import RealGround
from kstpp.simulation.worlds.town import EPISODE, TRAITS, Addresses, Ground, draw_town

__all__ = ["WORLDS", "Kind", "Truth", "World", "draw_world", "plant_world"]

WORLDS = (
    *("flat", "trend", "season", "step", "drift", "moving", "weekly", "gap", "addresses"),
    *("trend+season", "step+weekly+rounded", "drift+moving+gap", "trend+season+addresses", "patchy"),
    "trend+season+step+drift+weekly+gap",
)
"""The backgrounds of the calibration study. Each is a kind with no influence, and takes one as in `trend+excite30`."""
REAL = "real:"
"""With a set's name, the background of a world that is made from that set."""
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
        traits = tuple(word for word in words if word in TRAITS or word.startswith(REAL))
        others = [word for word in words if word not in traits]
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
        for trait, barred in (("addresses", ["aftershocks"]), ("episodes", ["aftershocks", "inhibit"])):
            if trait in traits and match[1] in barred:
                raise KstppError(f"The world {kind!r} cannot have both {trait} and {match[1]}. Leave one out.")
        return cls(traits, match[1], int(match[2]))

    @property
    def real(self) -> bool:
        return any(trait.startswith(REAL) for trait in self.traits)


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
    """Columns time, longitude and latitude; with aftershocks, mag. Episodes have sequence, t, x, y, start and end."""
    truth: Truth


def draw_world(kind: str, events: int, seed: int) -> World:
    """A town with about `events` recorded events. The seed also sets its size, hot spots, record and kernel."""
    parsed = Kind.parse(kind)
    if events < 10 or seed < 0:
        raise KstppError(f"A world needs at least 10 events and a seed from 0, not {events} and {seed}.")
    if parsed.real:
        raise KstppError(f"The world {kind!r} is made from a real set. Give its events to plant_world.")
    rng = np.random.default_rng([seed, zlib.crc32("+".join(sorted(parsed.traits) or ["flat"]).encode())])
    town = draw_town(parsed.traits, rng)
    addresses = Addresses.of(town, rng) if "addresses" in parsed.traits else None
    count = round(events / town.records(town.draw(2000, rng)[:, 0]).mean())
    history = _history(parsed, town, addresses, count, rng)
    return World(_table(history.points, parsed.traits, rng), _truth(parsed, history))


def plant_world(real: Events, influence: str, events: int, seed: int) -> World:
    """Up to `events` of a real record's times and places, paired at random, with a known `influence` planted."""
    parsed, ground, frame = Kind.parse(influence), RealGround(real), real.frame
    history = _history(parsed, ground, ground.addresses, min(events, real.count), np.random.default_rng(seed))
    points, tick = history.points[:, :3].copy(), real.resolution[0]
    points[:, 0] = real[0].start + (points[:, 0] // tick * tick if tick else points[:, 0])
    table = replace(frame, timezone="UTC").table(points)
    return World(table.assign(time=table["time"].dt.round("s")) if frame.dated else table, _truth(parsed, history))


def _history(kind: Kind, town: Ground, addresses: Addresses | None, count: int, rng: np.random.Generator) -> History:
    """What was recorded, in time order."""
    share = kind.percent / 100
    if kind.influence == "none":
        history = History(draw_background(town, addresses, count, rng), np.empty((0, 3)))
    elif kind.influence == "inhibit":
        history = inhibit(town, addresses, share, count, rng)
    elif kind.influence == "aftershocks":
        history = shake(town, share, count, rng)
    else:
        history = excite(town, addresses, kind.influence, share, count, rng)
    points, effects = (part[town.records(part[:, 0])] for part in (history.points, history.effects))
    return History(points[np.argsort(points[:, 0])], effects)


def _truth(kind: Kind, history: History) -> Truth:
    share, inhibited = len(history.effects) / len(history.points), kind.influence == "inhibit"
    lag, distance = np.median(history.effects[:, 1:], axis=0).tolist() if len(history.effects) else (None, None)
    return Truth(0.0 if inhibited else share, 100 * share if inhibited else 0.0, lag, distance)


def _table(points: Floats, traits: tuple[str, ...], rng: np.random.Generator) -> pd.DataFrame:
    if "episodes" in traits:
        sequence, times = np.divmod(points[:, 0], EPISODE)
        columns = {"sequence": sequence.astype(int), "t": times, "x": points[:, 1], "y": points[:, 2]}
        return pd.DataFrame(columns | {"start": 0.0, "end": float(EPISODE)})
    step = 86_400 if "addresses" in traits else 300 if "rounded" in traits else 1
    start = np.datetime64("2008-01-01", "s") + np.timedelta64(int(rng.integers(2500)), "D")
    stamps = start + (points[:, 0] * 86_400 // step * step).astype("timedelta64[s]")
    times = np.datetime_as_string(stamps, "D" if "addresses" in traits else "s")
    degrees = Frame(centre=(rng.uniform(-170, 170), rng.uniform(-55, 60))).unproject(points[:, 1:3]).round(6)
    table = pd.DataFrame({"time": times, "longitude": degrees[:, 0], "latitude": degrees[:, 1]})
    return table.assign(mag=points[:, 3]) if points.shape[1] > 3 else table
