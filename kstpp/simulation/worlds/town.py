"""A town and the events that it would have with no influence. Times are in days and places in km."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kstpp.arrays import Bools, Floats, Ints

YEAR, EPISODE = 365.25, 60
TRAITS = {
    "flat": "nothing changes",
    "trend": "the rate grows or falls fourfold",
    "season": "a yearly season",
    "step": "the rate steps up or down 2.5-fold",
    "drift": "hot spots wax and wane",
    "moving": "hot spots move",
    "weekly": "a weekly and a daily rhythm",
    "patchy": "each hot spot has its own season and rhythms",
    "opening": "one hot spot opens or closes from one day to the next",
    "weather": "spells of a few days and holidays lift or lower the whole town",
    "gap": "nothing was recorded for a while",
    "addresses": "about 400 addresses of unequal weight, dated by day",
    "rounded": "times are rounded to 5 minutes",
    "episodes": f"many undated sequences of {EPISODE} days, each of which starts afresh",
}
_STEPS_A_DAY = 24
_NEAREST_ADDRESSES = 4


class Ground(Protocol):
    """What an influence needs to know of a simulated town, or of a real one."""

    @property
    def side(self) -> float: ...

    def contains(self, places: Floats) -> Bools: ...

    def records(self, times: Floats) -> Bools: ...

    def ends(self, times: Floats) -> Floats | float:
        """Of the sequence that holds each time."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats: ...


@dataclass(frozen=True)
class Town:
    """A rectangle or an ellipse around the origin, with K hot spots on an even floor."""

    sides: Floats
    oval: bool
    days: int
    centres: Floats
    """(K, 2) halfway through the record."""
    travel: Floats
    """(K, 2) how far each moves during the record."""
    shapes: Floats
    """(K, 2, 2) matrices that turn standard normal offsets into those of each hot spot."""
    rates: Floats
    """(K + 1, hours) of the hot spots and, last, the floor."""
    gap: tuple[float, float]
    episodes: bool

    @property
    def side(self) -> float:
        return float(np.sqrt(self.sides.prod()))

    def contains(self, places: Floats) -> Bools:
        scaled = 2 * places / self.sides
        return np.asarray(np.linalg.norm(scaled, 2 if self.oval else np.inf, axis=1) < 1)

    def records(self, times: Floats) -> Bools:
        return (times < self.gap[0]) | (times >= self.gap[1])

    def ends(self, times: Floats) -> Floats | float:
        return (times // EPISODE + 1) * EPISODE if self.episodes else self.days

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, 3) independent events in time order."""
        running = np.cumsum(self.rates)
        points = np.empty((0, 3))
        while len(points) < count:
            spots, hours = np.divmod(np.searchsorted(running, running[-1] * rng.random(count)), self.rates.shape[1])
            times = (hours + rng.random(count)) / _STEPS_A_DAY
            places = (rng.random((count, 2)) - 0.5) * self.sides
            hot = spots < len(self.centres)
            own = spots[hot]
            places[hot] = self.centres[own] + self.travel[own] * (times[hot, None] / self.days - 0.5)
            places[hot] += np.einsum("nij,nj->ni", self.shapes[own], rng.standard_normal((len(own), 2)))
            points = np.concatenate([points, np.column_stack([times, places])[self.contains(places)]])
        return points[np.argsort(points[:count, 0])]


@dataclass(frozen=True)
class Addresses:
    places: Floats
    weights: Floats

    @classmethod
    def of(cls, town: Town, rng: np.random.Generator) -> "Addresses":
        count = int(rng.integers(350, 451))
        return cls(town.draw(count, rng)[:, 1:], rng.lognormal(0, rng.uniform(0.7, 1.5), count))

    def near(self, places: Floats, rng: np.random.Generator, avoid: Floats | None = None) -> Floats:
        """For each place one of the nearest addresses, by weight, but never its own row of `avoid`."""
        from scipy.spatial import KDTree  # Slow to import, and seldom needed.

        nearest: Ints = KDTree(self.places).query(places, _NEAREST_ADDRESSES)[1].reshape(-1, _NEAREST_ADDRESSES)
        clocks = rng.exponential(size=nearest.shape) / self.weights[nearest]
        if avoid is not None:
            clocks[(self.places[nearest] == avoid[:, None]).all(axis=2)] = np.inf
        return self.places[nearest[np.arange(len(places)), clocks.argmin(axis=1)]]


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_town(traits: Collection[str], rng: np.random.Generator) -> Town:
    side, aspect, count = log_uniform(5, 40, rng), log_uniform(0.6, 1.7, rng), int(rng.integers(3, 9))
    sides = side * np.array([aspect, 1 / aspect]) ** 0.5
    days = round(YEAR * (rng.uniform(3.5, 4.5) if rng.random() < 0.75 else log_uniform(1, 10, rng)))
    days -= days % EPISODE * ("episodes" in traits)
    centres = rng.uniform(-0.33, 0.33, (count, 2)) * sides
    turn, heading = rng.uniform(0, 2 * np.pi, (2, count))
    widths = side * rng.uniform(0.03, 0.1, (count, 1)) * rng.uniform(0.7, 1.4, (count, 2))
    shapes = np.stack([np.cos(turn), -np.sin(turn), np.sin(turn), np.cos(turn)], 1).reshape(-1, 2, 2) * widths[:, None]
    travel = side * rng.uniform(0.15, 0.45, (count, 1)) * np.column_stack([np.cos(heading), np.sin(heading)])
    floor, oval = rng.uniform(0.15, 0.45), bool(rng.random() < 0.5)
    gap_start, gap_days = np.floor(days * rng.uniform([0.15, 0.03], [0.65, 0.12]))
    times = (np.arange(days * _STEPS_A_DAY) + 0.5) / _STEPS_A_DAY
    weights = np.append((1 - floor) * rng.dirichlet(np.full(count, 3.0)), floor)
    rates = weights[:, None] * _shared_rate(traits, times, rng) * _local_rates(traits, times, count + 1, rng)
    gap = (gap_start, gap_start + gap_days * ("gap" in traits))
    return Town(sides, oval, days, centres, travel * ("moving" in traits), shapes, rates, gap, "episodes" in traits)


def _shared_rate(traits: Collection[str], times: Floats, rng: np.random.Generator) -> Floats:
    rate, progress = np.ones(len(times)), times / times[-1]
    if "trend" in traits:
        along = progress if rng.random() < 0.75 else 1 - progress
        rate *= 4**along if rng.random() < 0.5 else 1 + 3 * along
    if "step" in traits:
        rate *= np.where(progress < rng.uniform(0.2, 0.75), 1, 2.5 if rng.random() < 0.75 else 0.4)
    if "season" in traits:
        rate *= _season(times, rng)
    if "weekly" in traits:
        rate *= _rhythms(times, rng)
    if "weather" in traits:
        days = times.astype(int)
        spell = 0.6 ** np.arange(12)
        lift = np.convolve(rng.standard_normal(days[-1] + len(spell)), spell / np.linalg.norm(spell), "valid")
        rate *= (np.exp(rng.uniform(0.15, 0.3) * lift) * np.where(rng.random(len(lift)) < 8 / YEAR, 2.0, 1.0))[days]
    return rate


def _local_rates(traits: Collection[str], times: Floats, count: int, rng: np.random.Generator) -> Floats:
    rates = np.ones((count, len(times)))
    if "drift" in traits:
        periods = np.maximum(times[-1] * rng.uniform(0.3, 1.2, (count - 1, 1)), YEAR)
        phases = 2 * np.pi * (times / periods + rng.random((count - 1, 1)))
        rates[:-1] *= 1 + rng.uniform(0.6, 0.95, (count - 1, 1)) * np.sin(phases)
    if "patchy" in traits:
        rates *= [_season(times, rng) * _rhythms(times, rng) for _ in range(count)]
    if "opening" in traits:
        rates[0] *= (times > times[-1] * rng.uniform(0.2, 0.8)) == (rng.random() < 0.5)
    return rates


def _season(times: Floats, rng: np.random.Generator) -> Floats:
    return 1 + rng.uniform(0.4, 0.8) * np.sin(2 * np.pi * (times / YEAR + rng.random()))


def _rhythms(times: Floats, rng: np.random.Generator) -> Floats:
    week = times[: 7 * _STEPS_A_DAY]
    weekend = np.where((week.astype(int) + rng.integers(7)) % 7 < 2, rng.choice([0.4, 1.6, 2.2]), 1.0)
    daily = np.exp(rng.uniform(0.5, 1.2) * np.sin(2 * np.pi * (week + rng.random())))
    return np.resize(weekend * daily / (weekend * daily).mean(), len(times))
