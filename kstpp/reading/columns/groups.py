"""Which columns hold the parts of one date, by their names, their values and their order."""

import re

import pandas as pd

from kstpp.reading.columns import names, parts
from kstpp.reading.raw import RawTable

_SAMPLED_ROWS = 5000
_LETTERS = {"year": "y", "month": "m", "day": "d", "hour": "h", "minute": "m", "second": "s"}
_PART_FILLERS = {
    "num",
    "number",
    "no",
    "nr",
    "name",
    "code",
    "calendar",
    "current",
    "mmwr",
    "epi",
    "epidemiological",
    "cdc",
    "the",
}
_PHRASES = {"dayofmonth": "day", "weekofyear": "week", "monthofyear": "month", "hourofday": "hour"}
_GLUED_PART = re.compile(r"(\w+?)(year|month|week|day|hour|minute|second|jahr|monat|woche|tag|stunde)")
_PART_WORDS = set().union(*names.PARTS.values())


def part_groups(table: RawTable, free: list[int]) -> dict[frozenset[str], dict[str, int]]:
    """Columns that hold a part of a date by both name and values, grouped by the words that they share."""
    named: dict[frozenset[str], dict[int, set[str]]] = {}
    for index in free:
        if found := _part_name(table.names[index]):
            named.setdefault(found[0], {})[index] = found[1]
    groups = {shared: _assign(table, columns) for shared, columns in named.items()}
    unnamed = set(free).difference(*named.values())
    return {shared: _completed(table, group, unnamed) if "year" in group else group for shared, group in groups.items()}


def roles_by_name(table: RawTable, columns: list[int]) -> list[set[str]]:
    return [found[1] if (found := _part_name(table.names[index])) else set() for index in columns]


def _part_name(name: str) -> tuple[frozenset[str], set[str]] | None:
    """The other words in a name, and the parts that it could mean."""
    key = names.key(name)
    if key in _PHRASES:
        return frozenset(), {_PHRASES[key]}
    if roles := {role for role, known in names.PARTS.items() if key in known or key == _LETTERS.get(role)}:
        return frozenset(), roles
    own = [word for word in names.words(name) if word in _PART_WORDS and (len(word) > 2 or word in ("yr", "hr", "mo"))]
    if not own and (glued := _GLUED_PART.fullmatch(key)):
        return frozenset([glued[1]]), {role for role, known in names.PARTS.items() if glued[2] in known}
    if len(own) != 1:
        return None
    roles = {role for role, known in names.PARTS.items() if own[0] in known}
    return names.qualifiers(name, _PART_WORDS) - _PART_FILLERS, roles


def _assign(table: RawTable, columns: dict[int, set[str]]) -> dict[str, int]:
    """The first fitting column for each part. MM is a month before the hour, and a minute after it."""
    found: dict[str, int] = {}
    for role in ("year", "hour", "month", "quarter", "week", "day", "yearday", "minute", "second"):
        for index, roles in columns.items():
            if index in found.values() or not (role in roles or (role == "yearday" and "day" in roles)):
                continue
            if len(roles) > 1 and "hour" in found and _goes_with_the_hour(index, found) != (role == "minute"):
                continue
            # A single letter is a part only among its like: M is also a magnitude.
            lone = names.key(table.names[index]) == _LETTERS.get(role) and role != "year"
            if (not lone or {index - 1, index + 1} & columns.keys()) and _fits(table, index, role):
                found[role] = index
                break
    if {"month", "week"} <= found.keys():  # Weeks that end at six are those of a month.
        month, week = (_sample(table, found[role], role).max() for role in ("month", "week"))
        found = {role: index for role, index in found.items() if role != "week" or week > 6 or month <= 2}
    return found


def _goes_with_the_hour(index: int, found: dict[str, int]) -> bool:
    hour = found["hour"]
    return index > hour if found.get("year", -1) < hour else abs(index - hour) == 1


def _completed(table: RawTable, group: dict[str, int], unnamed: set[int]) -> dict[str, int]:
    """Add the parts whose names say nothing, if they stand in their turn and their values fill the range of each."""
    found = dict(group)

    def add(after: int, step: int, *roles: str) -> None:
        columns = {role: after + step * (1 + offset) for offset, role in enumerate(roles) if role not in found}
        if len(columns) == len(roles) and all(at in unnamed and _fills(table, at, own) for own, at in columns.items()):
            found.update(columns)

    for step in (1, -1):
        add(found["year"], step, "month", "day")  # Alone, 1 to 12 could be an intensity.
    if "month" in found:
        dates = [index for index in sorted(unnamed) if names.key(table.names[index]) in names.DATE]
        if "day" not in found and (days := [index for index in dates if _fits(table, index, "day")]):
            found["day"] = days[0]
        for step in (1, -1):
            add(found["month"], step, "day")
    if "day" in found:
        add(max(found[role] for role in ("year", "month", "day") if role in found), 1, "hour", "minute")
    if "minute" in found and (after := found["minute"] + 1) in unnamed:
        # After a minute that has its name, seconds would have theirs: some abbreviation, at least.
        abbreviated = re.fullmatch(r"s[ecgkn]\w{0,3}", names.key(table.names[after]))
        if found["minute"] in unnamed or abbreviated:
            add(found["minute"], 1, "second")
    return found


def may_be_weekdays(table: RawTable, columns: dict[str, int]) -> bool:
    """Whether the days of a date in parts are just the seven of a week, month after month."""
    if not {"month", "day"} <= columns.keys():
        return False
    days, months = (_sample(table, columns[role], role).dropna() for role in ("day", "month"))
    return len(days) >= 20 and days.max() <= 7 and days.nunique() >= 5 and months.nunique() >= 3


def may_count_from_zero(table: RawTable, columns: dict[str, int]) -> bool:
    """Whether the months run from 0 to 11, as in JavaScript. Elsewhere 0 is a month that is not known."""
    if "month" not in columns:
        return False
    months = _sample(table, columns["month"], "month")
    return months.min() == 0 and months.max() == 11 and months.nunique() >= 9


def _fills(table: RawTable, index: int, role: str) -> bool:
    values, largest = _sample(table, index, role).dropna(), min(parts.LARGEST[role], 60)
    if len(values) < 12 or (role != "second" and (values % 1).any()) or not _fits(table, index, role):
        return False
    spread = 0.3 * largest < values.mean() < 0.7 * largest < values.max() <= largest + 3 * (role == "second")
    return spread and values.nunique() >= min(largest, len(values)) / 2 and (values.min() > 0 or largest in (24, 60))


def _sample(table: RawTable, index: int, role: str) -> pd.Series:
    column = parts.as_numbers(table.spread(_SAMPLED_ROWS).column(index), role)
    return pd.to_numeric(
        column.sample().str.replace(",", ".").str.replace("[ \u00a0\u202f]", "", regex=True), errors="coerce"
    ).astype(float)


def _fits(table: RawTable, index: int, role: str) -> bool:
    values = _sample(table, index, role)
    if role == "year":
        return bool(len(values)) and values.between(-5000, 2200).mean() > 0.8
    fitting = values.between(0, parts.LARGEST[role] + 0.999) | values.isin([parts.UNKNOWN, -1, -9, -parts.UNKNOWN])
    whole = role not in ("quarter", "month", "week") or (values.dropna() % 1 == 0).all()
    # One or two cells may be a row of units or totals.
    return bool(fitting.any() and whole) and (~fitting).sum() <= max(0.02 * len(values), min(2, len(values) // 3))
