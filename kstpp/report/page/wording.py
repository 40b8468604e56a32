"""Numbers as a reader would say them."""

import math
import re

from kstpp.data.frame import Frame

MINUS = "\N{MINUS SIGN}"
DURATIONS = (("year", 365.25), ("day", 1.0), ("hour", 1 / 24), ("minute", 1 / 1440), ("second", 1 / 86400))
"""In days."""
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


def decimals(value: float, places: int, signed: bool = False) -> str:
    return f"{value:{'+' if signed else ''}z.{places}f}".replace("-", MINUS)


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 or share <= 0 else "under 1%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(lag: float, frame: Frame) -> str:
    if not frame.dated:
        return f"{number(lag)} {frame.time_unit.removesuffix('s' if number(lag) == '1' else '')}"
    unit, length = next((each for each in DURATIONS if lag >= 0.999 * each[1]), DURATIONS[-1])
    amount = number(lag / length)
    return f"{amount} {unit}{'' if amount == '1' else 's'}"


def distance(length: float, frame: Frame) -> str:
    if frame.geographic and length < 0.995:
        return f"{number(1000 * length)} m"
    return f"{number(length)} {frame.space_unit}"


def direction(sector: int, frame: Frame) -> str:
    return f"to the {_COMPASS[sector]}" if frame.geographic else f"towards {_QUADRANTS[sector]}"


def intensity_unit(frame: Frame) -> str:
    return f"events per {'day' if frame.dated else 'unit time'} per {'km²' if frame.geographic else 'unit area'}"


def slug(name: str) -> str:
    """A name that is safe in a path and a link."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "unnamed"
