"""Findings held against the truth of simulated worlds: false claims, power, error and coverage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any, Literal

from scipy.stats import binomtest

from kstpp.simulation.worlds import Kind, Truth

USUAL_EVENTS = 5000
"""The size at which the targets for power, error and width are set."""
FALSE_CLAIMS = 0.05
QUANTITIES = ("share", "prevented", "lag", "distance")
_SIGNS = ("excitation", "inhibition")


@dataclass(frozen=True)
class Judged:
    """An estimate beside the truth."""

    estimate: float
    low: float
    high: float
    truth: float

    @property
    def error(self) -> float:
        return self.estimate - self.truth

    @property
    def covers(self) -> bool:
        return self.low <= self.truth <= self.high


@dataclass(frozen=True)
class Outcome:
    """One world and what was said of it."""

    kind: str
    events: int
    """As asked for."""
    seed: int
    truth: Truth
    resolution: tuple[float, float]
    findings: Mapping[str, Any]
    """As from `kstpp report --json`."""
    seconds: float = 0.0

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Outcome":
        world, (lag, distance) = (stored["kind"], stored["events"], stored["seed"]), stored["resolution"]
        return cls(*world, Truth(**stored["truth"]), (lag, distance), stored["findings"], stored["seconds"])

    @property
    def background(self) -> str:
        return "+".join(Kind.parse(self.kind).traits) or "flat"

    @property
    def sign(self) -> str | None:
        """The influence that the world has, as the findings name it."""
        return {"none": None, "inhibit": "inhibition"}.get(Kind.parse(self.kind).influence, "excitation")

    def has(self, sign: str | None, percent: int = 0) -> bool:
        """Whether it is a world of the usual size with just this influence."""
        return (self.events, self.sign, Kind.parse(self.kind).percent) == (USUAL_EVENTS, sign, percent)

    def found(self, sign: str) -> bool:
        """Real times do come in bursts of the whole region, so it is no claim of influence to find those."""
        own = self.findings[sign]
        return bool(own["found"]) and not (Kind.parse(self.kind).real and own["everywhere"])

    def estimate(self, quantity: str) -> Judged | None:
        """None if the findings give none, or the world has none. Scales finer than the records count as that fine."""
        floor = 0.0
        if quantity == "share":
            given, truth = self.findings["triggered_share"], self.truth.triggered_share
        elif quantity == "attributed":
            given, truth = self.findings["excitation"]["attributed"], self.truth.triggered_share
        elif quantity == "prevented" and self.sign == "inhibition":
            given, truth = self.findings["inhibition"]["prevented"], self.truth.prevented_per_100 / 100
        elif quantity in ("lag", "distance") and self.sign:
            given, truth = self.findings[self.sign][f"median_{quantity}"], getattr(self.truth, f"median_{quantity}")
            floor = self.resolution[quantity == "distance"]
        else:
            return None
        if given is None or truth is None:
            return None
        return Judged(*(max(value, floor) for value in (given["estimate"], given["low"], given["high"], truth)))

    def error(self, quantity: str) -> float | None:
        """Of the share or of the events prevented as a difference, and of a scale as a part of the truth."""
        if (found := self.estimate(quantity)) is None:
            return None
        return found.error / max(found.truth, 1e-300) if quantity in ("lag", "distance") else found.error


@dataclass(frozen=True)
class Rate:
    hits: int
    worlds: int

    @property
    def value(self) -> float:
        return self.hits / self.worlds

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, at 95%."""
        low, high = binomtest(self.hits, self.worlds).proportion_ci()
        return float(low), float(high)


@dataclass(frozen=True)
class Target:
    """A share of worlds that should stay below, or reach, a goal."""

    name: str
    judge: Callable[[Outcome], bool | None]
    """Whether a world counts as a hit; None if the target is not about it."""
    goal: float
    at_most: bool = False

    def rate(self, outcomes: Sequence[Outcome]) -> Rate | None:
        judged = [hit for hit in map(self.judge, outcomes) if hit is not None]
        return Rate(sum(judged), len(judged)) if judged else None

    def verdict(self, rate: Rate) -> Literal["met", "within sampling error", "missed"]:
        low, high = rate.interval
        if rate.value <= self.goal if self.at_most else rate.value >= self.goal:
            return "met"
        return "within sampling error" if low <= self.goal <= high else "missed"


def _claims(sign: str, outcome: Outcome) -> bool | None:
    return outcome.found(sign) if outcome.sign is None else None


def _wrong_sign(outcome: Outcome) -> bool | None:
    return None if outcome.sign is None else any(outcome.found(sign) for sign in _SIGNS if sign != outcome.sign)


def _finds(sign: str, percent: int, outcome: Outcome) -> bool | None:
    return outcome.found(sign) if outcome.has(sign, percent) else None


def _within(quantity: str, bound: float, sign: str | None, percent: int, outcome: Outcome) -> bool | None:
    """A world that gets no estimate is a miss."""
    if not outcome.has(sign, percent):
        return None
    return (error := outcome.error(quantity)) is not None and abs(error) <= bound


def _covers(quantity: str, signs: tuple[str | None, ...], outcome: Outcome) -> bool | None:
    found = outcome.estimate(quantity)
    return found.covers if found and outcome.sign in signs else None


def _covers_on_real_ground(outcome: Outcome) -> bool | None:
    return _covers("share", ("excitation",), outcome) if Kind.parse(outcome.kind).real else None


def _narrow(outcome: Outcome) -> bool | None:
    share = outcome.estimate("share")
    return None if outcome.events != USUAL_EVENTS else share is not None and share.high - share.low <= 0.15


def _too_fine(outcome: Outcome) -> bool | None:
    scales = [
        (outcome.findings[sign][key], finest)
        for sign in _SIGNS
        for key, finest in zip(("median_lag", "median_distance"), outcome.resolution, strict=True)
    ]
    finer = [given["estimate"] < 0.999 * finest for given, finest in scales if given is not None]
    return any(finer) if finer else None


def _sound(outcome: Outcome) -> bool | None:
    return outcome.findings["trust"]["verdict"] == "sound" if "trust" in outcome.findings else None


TARGETS = (
    Target("false_excitation", partial(_claims, "excitation"), FALSE_CLAIMS, at_most=True),
    Target("false_inhibition", partial(_claims, "inhibition"), FALSE_CLAIMS, at_most=True),
    Target("wrong_sign", _wrong_sign, FALSE_CLAIMS, at_most=True),
    Target("idle_share_small", partial(_within, "share", 0.05, None, 0), 1.0),
    Target("idle_attributed_small", partial(_within, "attributed", 0.05, None, 0), 1.0),
    Target("power_excitation", partial(_finds, "excitation", 10), 0.95),
    Target("power_inhibition", partial(_finds, "inhibition", 15), 0.9),
    Target("share_close", partial(_within, "share", 0.05, "excitation", 30), 1.0),
    Target("lag_close", partial(_within, "lag", 0.25, "excitation", 30), 1.0),
    Target("distance_close", partial(_within, "distance", 0.25, "excitation", 30), 1.0),
    Target("share_covered", partial(_covers, "share", ("excitation",)), 0.88),
    Target("zero_share_covered", partial(_covers, "share", (None, "inhibition")), 0.88),
    Target("real_share_covered", _covers_on_real_ground, 0.92),
    Target("prevented_covered", partial(_covers, "prevented", _SIGNS), 0.88),
    Target("lag_covered", partial(_covers, "lag", _SIGNS), 0.88),
    Target("distance_covered", partial(_covers, "distance", _SIGNS), 0.88),
    Target("share_narrow", _narrow, 1.0),
    Target("sound", _sound, 0.95),
    Target("finer_than_records", _too_fine, 0.0, at_most=True),
)


def grouped(outcomes: Sequence[Outcome], key: Callable[[Outcome], Any]) -> dict[Any, list[Outcome]]:
    return {value: [each for each in outcomes if key(each) == value] for value in sorted(set(map(key, outcomes)))}


def standing_out(outcomes: Sequence[Outcome]) -> list[tuple[str, str]]:
    """The backgrounds, each with a sign, that have more false claims than 5% and chance explain among so many."""
    groups = grouped([outcome for outcome in outcomes if outcome.sign is None], lambda outcome: outcome.background)

    def chance(group: list[Outcome], sign: str) -> float:
        return float(binomtest(sum(each.found(sign) for each in group), len(group), FALSE_CLAIMS, "greater").pvalue)

    level = 0.05 / max(len(groups), 1)
    return [(name, sign) for name, group in groups.items() for sign in _SIGNS if chance(group, sign) < level]


def sizes(outcomes: Sequence[Outcome]) -> dict[str, list[float]]:
    """The numbers behind the targets that bound one: errors, without their sign, and widths."""

    def errors(quantity: str, sign: str | None, percent: int = 0) -> list[float]:
        found = (outcome.error(quantity) for outcome in outcomes if outcome.has(sign, percent))
        return sorted(abs(error) for error in found if error is not None)

    shares = (outcome.estimate("share") for outcome in outcomes if outcome.events == USUAL_EVENTS)
    return {
        "idle_share": errors("share", None),
        "idle_attributed": errors("attributed", None),
        **{f"{quantity}_error": errors(quantity, "excitation", 30) for quantity in ("share", "lag", "distance")},
        "prevented_error": errors("prevented", "inhibition", 15),
        "share_width": sorted(share.high - share.low for share in shares if share),
    }


def metrics(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """Each figure that these worlds allow, by name."""
    figures: dict[str, float] = {"worlds": len(outcomes), "kinds_standing_out": len(standing_out(outcomes))}
    figures |= {target.name: rate.value for target in TARGETS if (rate := target.rate(outcomes))}
    for name, values in sizes(outcomes).items():
        figures |= {f"{name}_median": median(values), f"{name}_largest": values[-1]} if values else {}
    return figures | {"cpu_seconds": sum(outcome.seconds for outcome in outcomes)}
