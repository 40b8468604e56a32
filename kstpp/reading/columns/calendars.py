"""Calendar days as people write them, and the order of day, month and year."""

import re
from datetime import date

import numpy as np
import pandas as pd

from kstpp.reading.raw import Column

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = (
    "january januar janvier enero janv",
    "february februar février febrero févr",
    "march märz mars marzo mrz",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio juil",
    "august août agosto",
    "september septembre septiembre sept",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTH_NUMBERS = {
    word: number
    for number, spellings in enumerate(_MONTHS, 1)
    for spelling in spellings.split()
    for word in (spelling, spelling[:3])
    if word != "jui"
}
_IGNORED = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|de|t|[年月日]")
_PIVOT = 69
"""Two-digit years from here on are 19xx, as in POSIX."""


def parse_days(column: Column, texts: pd.Series, order: str | None) -> tuple[np.ndarray, str | None]:
    """The day of each text, and the order if it had to be worked out. All cells must agree on one order."""
    codes, distinct = pd.factorize(texts.fillna(""))
    readings = [_readings(text) for text in distinct]
    if unread := [index for index, found in enumerate(readings) if not found]:
        remedy = "Correct the cell, or give its pattern with --time-format, as in %d.%m.%Y."
        raise column.fault(codes == unread[0], f"not a date. {remedy}")
    days = {
        name: np.array([found.get(name, found.get("any")) for found in readings], dtype="datetime64[D]")
        for name in ORDERS
    }
    if all("any" in found for found in readings):
        return days["ymd"][codes], None
    misfits = {name: np.isnat(values)[codes] for name, values in days.items()}
    chosen = order if order in ORDERS else _likeliest(column, days, misfits, codes, list(distinct))
    if misfits[chosen].any():
        raise column.fault(misfits[chosen], f"not a date with the {ORDERS[chosen]}. Correct it, or set --time-format.")
    return days[chosen][codes], chosen


def _likeliest(
    column: Column, days: dict[str, np.ndarray], misfits: dict[str, np.ndarray], codes: np.ndarray, texts: list[str]
) -> str:
    possible = [name for name in ORDERS if not misfits[name].any()]
    if not any("-" in text for text in texts):
        # With a short year, 21/03/04 is hardly ever year first; and nobody writes the month first with dots.
        possible = [name for name in possible if name != "ymd"] or possible
        if all(text.count(".") >= 2 for text in texts) and "dmy" in possible:
            return "dmy"
    if not possible:
        return min(ORDERS, key=lambda name: misfits[name].sum())
    for other in possible[1:]:
        if (differ := days[other] != days[possible[0]]).any():
            choices = " or ".join(f"--time-format {name} ({ORDERS[name]})" for name in possible)
            raise column.fault(
                differ[codes], f"which is ambiguous, and no other date settles the order. Pass {choices}."
            )
    return possible[0]


def _readings(text: str) -> dict[str, date]:
    """The day under each order that gives one; under `any` if the text leaves no doubt."""
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", text.lower()) if len(text) < 60 else []
    months = [_MONTH_NUMBERS[token] for token in tokens if token in _MONTH_NUMBERS]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    if len(months) + len(numbers) + sum(bool(_IGNORED.fullmatch(token)) for token in tokens) != len(tokens):
        return {}
    lengths = [len(number) for number in numbers]
    candidates: dict[str, tuple[object, ...]] = {}
    if len(months) == 1 and lengths == [4]:
        candidates = {"any": (numbers[0], months[0], 1)}
    elif len(months) == 1 and len(numbers) == 2:
        year, day = numbers if lengths[0] == 4 else numbers[::-1]
        candidates = {"any": (year, months[0], day)}
    elif months:
        return {}
    elif lengths == [8]:
        candidates = {"any": (numbers[0][:4], numbers[0][4:6], numbers[0][6:])}
    elif len(numbers) in (2, 3) and lengths[0] == 4:
        candidates = {"any": (*numbers, 1)[:3]}
    elif len(numbers) == 2 and lengths[1] == 4 and "." not in text:
        candidates = {"any": (numbers[1], numbers[0], 1)}
    elif len(numbers) == 3:
        first, second, third = numbers
        candidates = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    return {name: day for name, parts in candidates.items() if (day := _day(*map(str, parts)))}


def _day(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
    try:
        return date(century + int(year), int(month), int(day)) if len(year) in (2, 4) else None
    except (ValueError, OverflowError):
        return None
