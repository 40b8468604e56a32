"""Numbers as a reader would say them."""

import math
import re

import numpy as np

from kstpp.data.frame import Frame

MINUS = "\N{MINUS SIGN}"
DURATIONS = (("year", 365.25), ("day", 1.0), ("hour", 1 / 24), ("minute", 1 / 1440), ("second", 1 / 86400))
"""In days."""
CAVEAT = (
    "Nine times in ten the count should lie in this range, if the model is right and the recording does not change. "
    "If either fails, it can lie far outside."
)
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")
_QUADRANTS = ("+x", "+x and +y", "+y", "-x and +y", "-x", "-x and -y", "-y", "+x and -y")


def number(value: float, digits: int = 2) -> str:
    """To `digits` significant digits, with an exponent only for the very small and the very large."""
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0:
        return "0"
    if 1e-4 <= abs(rounded) < 1e7:
        text = f"{rounded:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"
        text = text.rstrip("0").rstrip(".") if "." in text else text
    else:
        text = re.sub(r"e\+?(-?)0*", r"e\1", f"{rounded:.{digits}g}")
    return text.replace("-", MINUS)


def amount(expected: float) -> str:
    """An expected count."""
    return f"{expected:,.0f}" if expected >= 10 else number(expected)


def decimals(value: float, places: int, signed: bool = False) -> str:
    return f"{value:{'+' if signed else ''}z.{places}f}".replace("-", MINUS)


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 or share <= 0 else "under 1%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(lag: float, frame: Frame, digits: int = 2) -> str:
    if not frame.dated:
        figure = number(lag, digits)
        return f"{figure} {_one(frame.time_unit) if figure == '1' else frame.time_unit}"
    unit, length = next((each for each in DURATIONS if lag >= 0.999 * each[1]), DURATIONS[-1])
    figure = number(lag / length, digits)
    return f"{figure} {unit}{'' if figure == '1' else 's'}"


def distance(length: float, frame: Frame) -> str:
    if frame.geographic and length < 0.995:
        return f"{number(1000 * length)} m"
    return f"{number(length)} {frame.space_unit}"


def direction(sector: int, frame: Frame) -> str:
    return f"to the {_COMPASS[sector]}" if frame.geographic else f"towards {_QUADRANTS[sector]}"


def intensity_unit(frame: Frame) -> str:
    return f"{rate_unit(frame)} per {area_unit(frame)}"


def rate_unit(frame: Frame) -> str:
    return f"events per {_one(frame.time_unit)}"


def area_unit(frame: Frame) -> str:
    return "km²" if frame.space_unit == "km" else f"square {_one(frame.space_unit)}"


def _one(unit: str) -> str:
    return unit.removesuffix("s") if len(unit) > 2 else unit


def period(length: float, frame: Frame) -> str:
    """The length of a window, to more digits than a lag. An hour that the clocks gain or lose goes unsaid."""
    if frame.dated and length > 0.95 and abs(length - round(length)) < 0.05:
        return counted(round(length), "day")
    return duration(length, frame, 4)


def moment(time: float, frame: Frame) -> str:
    """To the minute."""
    if not frame.dated:
        return number(time, 7)
    return f"{frame.dates(np.array([time]))[0]:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def place(x: float, y: float, frame: Frame) -> str:
    """From the user's coordinates."""
    if not frame.geographic:
        return f"x {number(x, 6)}, y {number(y, 6)}"
    return f"{abs(y):.6g}°{'N' if y >= 0 else 'S'}, {abs(x):.7g}°{'E' if x >= 0 else 'W'}"


def chance(share: float) -> str:
    """Never certain, and never impossible unless it is."""
    if 0 < share < 0.0001 or share > 0.99:
        return "over 99%" if share > 0.99 else "under 0.01%"
    return f"{number(100 * share, 2 if share >= 0.01 else 1)}%"


def slug(name: str) -> str:
    """A name that is safe in a path and a link."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "unnamed"
