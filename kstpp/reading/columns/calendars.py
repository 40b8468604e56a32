"""Calendar days, weeks, months and years as people write them, and the order of day, month and year."""

import re
from calendar import monthrange
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Ints
from kstpp.reading.columns import names
from kstpp.reading.raw import Column

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = (
    "january januar janvier enero janv gennaio janeiro januari",
    "february februar février febrero févr febbraio fevereiro februari",
    "march märz mars marzo mrz março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio juil luglio julho",
    "august août agosto augustus",
    "september septembre septiembre sept settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
MONTH_NUMBERS = {
    word: number
    for number, spellings in enumerate(_MONTHS, 1)
    for spelling in spellings.split()
    for word in (spelling, spelling[:3])
    if word != "jui"
}
_IGNORED = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|de|t|[年月日]")
DOTTED_MONTH = r"(?:0?[1-9]|1[0-2])\.(?:1[89]|20)\d\d"
_PIVOT = 69
"""Two-digit years from here on are 19xx, as in POSIX, until the whole column is judged."""
_WEEK = r"(?:week|wk|kw|w)\W*(?P<week>\d\d?)"
_NUMBERED = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?P<year>\d{{4}})\W*{_WEEK}(?:-?(?P<weekday>[1-7]))?",
        rf"{_WEEK}\W+(?P<year>\d{{4}})",
        r"(?P<year>\d{4})\W*q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])\W*(?P<year>\d{4})",
        r"(?P<year>\d{4})-(?P<yearday>\d{3})",
    )
]


class Period(NamedTuple):
    first: date
    days: int = 1
    short: bool = False
    """The year had two digits."""


class Days(NamedTuple):
    firsts: np.ndarray
    lengths: Ints
    """In days: more than one for a week, a month or a year."""
    short: Bools
    order: str | None
    """If it had to be worked out."""


def parse_days(column: Column, texts: pd.Series, order: str | None) -> Days:
    """The period that each text names. All cells must agree on one order."""
    codes, distinct = pd.factorize(texts.fillna(""))
    unit, sundays = names.period(column.name), starts_on_sunday(column.name)
    readings = [_readings(text.lower(), unit, sundays) for text in distinct]
    if unread := [index for index, found in enumerate(readings) if not found]:
        remedy = "Correct the cell, or give its pattern with --time-format, as in %d.%m.%Y."
        raise column.fault(codes == unread[0], f"not a date. {remedy}")
    periods = {name: [found.get(name, found.get("any")) for found in readings] for name in ORDERS}
    days = {name: np.array([one and one.first for one in periods[name]], dtype="datetime64[D]") for name in ORDERS}
    chosen = None
    if not all("any" in found for found in readings):
        misfits = {name: np.isnat(values)[codes] for name, values in days.items()}
        chosen = order if order in ORDERS else _likeliest(column, days, misfits, codes, list(distinct))
        if misfits[chosen].any():
            remedy = "Correct it, or set --time-format."
            raise column.fault(misfits[chosen], f"not a date with the {ORDERS[chosen]}. {remedy}")
    lengths, short = np.array([one[1:] for one in periods[chosen or "ymd"] if one], dtype=np.int64).reshape(-1, 2).T
    return Days(days[chosen or "ymd"][codes], lengths[codes], short[codes] > 0, chosen)


def starts_on_sunday(name: str) -> bool:
    """Whether a column counts epidemiological weeks, as the CDC and PAHO do, and not ISO weeks."""
    return names.says(name, {"mmwr", "epi", "epiweek", "cdc", "epidemiological", "epidemiologica"})


def week_of(year: int, week: int, sundays: bool) -> Period | None:
    """Week 1 is the first with four days in the year."""

    def first(year: int) -> date:
        fourth = date(year, 1, 4)
        return fourth - timedelta((fourth.weekday() + sundays) % 7)

    if not (1 < year < 9999 and 1 <= week <= (first(year + 1) - first(year)).days // 7):
        return None
    return Period(first(year) + timedelta(weeks=week - 1), 7)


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


def _readings(text: str, unit: str | None, sundays: bool) -> dict[str, Period]:
    """The period under each order that gives one; under `any` if the text leaves no doubt.

    `unit` is the period that the column's name mentions: 2021-05 can be a week, and Jan 23 a month.
    """
    if len(text) >= 60:
        return {}
    text = re.sub(r"^(\d{4})m(\d\d)$", r"\1-\2", re.sub(r"\?\?|\b(xx|uu|na|unk?)\b", "00", text.strip()))
    if unit == "week":
        text = re.sub(r"^(\d{4})[-/_ ]?(\d\d?)$|^(\d\d?)[-/_ ](\d{4})$", r"\1\4-w\2\3", text)
    if numbered := next(filter(None, (pattern.fullmatch(text) for pattern in _NUMBERED)), None):
        found = _numbered(sundays, **{part: int(value) for part, value in numbered.groupdict().items() if value})
        return {"any": found} if found else {}
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", text)
    months = [MONTH_NUMBERS[token] for token in tokens if token in MONTH_NUMBERS]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    if len(months) + len(numbers) + sum(bool(_IGNORED.fullmatch(token)) for token in tokens) != len(tokens):
        return {}
    lengths = [len(number) for number in numbers]
    candidates: dict[str, tuple[object, ...]] = {}
    # Excel shows a month as Jan-23, and a day as 23-Jan.
    if len(months) == 1 and (lengths == [4] or (lengths == [2] and (unit == "month" or re.search(r"[a-z.]-\d", text)))):
        candidates = {"any": (numbers[0], months[0], 0)}
    elif len(months) == 1 and len(numbers) == 2:
        year, day = numbers if lengths[0] == 4 else numbers[::-1]
        candidates = {"any": (year, months[0], day)}
    elif months:
        return {}
    elif lengths in ([8], [6], [4]) and (text.isdigit() or lengths == [8]):
        candidates = {"any": (numbers[0][:4], numbers[0][4:6] or 0, numbers[0][6:] or 0)}
    elif len(numbers) in (2, 3) and lengths[0] == 4:
        candidates = {"any": (*numbers, 0)[:3]}
    elif len(numbers) == 2 and lengths[1] == 4 and ("." not in text or re.fullmatch(DOTTED_MONTH, text)):
        candidates = {"any": (numbers[1], numbers[0], 0)}
    elif unit == "month" and re.fullmatch(r"\d\d?/\d\d", text):
        candidates = dict.fromkeys(("mdy", "dmy"), (numbers[1], numbers[0], 0)) | {"ymd": (*numbers, 0)}
        candidates = {name: parts for name, parts in candidates.items() if int(str(parts[1]))}
    elif len(numbers) == 3:
        first, second, third = numbers
        candidates = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
        if lengths[2] != 4:  # In 01/02/00, the zeros are a year.
            candidates = {name: parts for name, parts in candidates.items() if int(str(parts[2]))}
    return {name: found for name, parts in candidates.items() if (found := _period(*map(str, parts)))}


def _numbered(
    sundays: bool, year: int, week: int | None = None, weekday: int = 0, quarter: int = 0, yearday: int = 0
) -> Period | None:
    if week is not None:
        found = week_of(year, week, sundays)
        return Period(found.first + timedelta(weekday - 1)) if found and weekday else found
    if not 1 < year < 9999:
        return None
    if quarter:
        return Period(date(year, 3 * quarter - 2, 1), sum(monthrange(year, 3 * quarter - back)[1] for back in range(3)))
    day = date(year, 1, 1) + timedelta(min(yearday, 367) - 1)
    return Period(day) if day.year == year else None


def _period(year: str, month: str, day: str) -> Period | None:
    """A day of 0 stands for the whole month, and a month of 0 for the whole year."""
    short = len(year) == 2
    number = int(year) + (0 if not short else 1900 if int(year) >= _PIVOT else 2000)
    if len(year) not in (2, 4) or (int(day) and not int(month)):
        return None
    try:
        first = date(number, int(month) or 1, int(day) or 1)
    except (ValueError, OverflowError):
        return None
    whole = monthrange(number, first.month)[1] if int(month) else 337 + monthrange(number, 2)[1]
    return Period(first, 1 if int(day) else whole, short)
