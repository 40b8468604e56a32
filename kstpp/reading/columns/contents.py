"""What a column holds, by a sample of its cells: dates, clock times, or a part of a date."""

import pandas as pd

from kstpp.reading.columns import names, parts
from kstpp.reading.columns.digits import dates_in_digits
from kstpp.reading.raw import RawTable

_CLOCK = r"(?i)(1899-12-3[01][ T])?\d{1,2}([:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?|\s*[ap]m)\s*([a-z]*[+\-/\d:]*)"
_PERIOD = r"\d{4}[- ]?[WQM]\d\d?|Q[1-4][- ]?\d{4}"
_DATE = r"\d[-/.]\d+[-/.]\d|^\d{4}-\d\d$|^\d{8}T|\d[ -]?[A-Za-z]{3}.*\d\d|[A-Za-z]{3}.* \d{4}|\d年"
_DATE += rf"|^(?:{_PERIOD})$"
_LABEL = r"\d{4}[-/_ ]\d\d?|\d\d?[-/]\d{4}|[A-Za-z]{3,9}[- ]\d\d(\d\d)?"
"""Of a month or a week."""
_STANDARD_DATE = r"(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4})($|[ T,])"
_SAMPLED_ROWS = 5000
_LETTERS = {"year": "y", "month": "m", "day": "d", "hour": "h", "minute": "m", "second": "s"}
_PART_FILLERS = {"num", "number", "no", "nr", "name", "calendar", "mmwr", "epi", "epidemiological", "cdc", "the"}
_PHRASES = {"dayofmonth": "day", "weekofyear": "week", "monthofyear": "month", "hourofday": "hour"}
_PART_WORDS = set().union(*names.PARTS.values())


def content(table: RawTable, index: int) -> str:
    """What most cells look like: period, date, moment (a date with its time), clock, epoch, small, number or other."""
    name, dtype = table.names[index], table.cells[index].dtype
    periodic = names.period(name) in ("week", "month", "quarter")
    timely = periodic or names.says(name, names.WHEN)
    if dtype.kind in "iuf" and not timely:
        return "number"
    sample = table.column(index, _SAMPLED_ROWS).sample(50)
    sample = sample[~sample.str.startswith("#")] if table.typed else sample
    if dtype.kind == "m" or sample.empty:
        return "clock" if len(sample) else "other"
    if sample.str.fullmatch(_CLOCK).mean() > 0.5 and sample.str.contains("[:hmM]").any():
        return "clock"
    numbers = pd.to_numeric(sample.str.replace(",", "."), errors="coerce").astype(float)
    if numbers.notna().mean() > 0.5:
        dated, typical = names.says(name, names.DATE - {"data", "dt"}), numbers.abs().median()
        if dated and sample.str.fullmatch(r"\d{4}").mean() > 0.5 and sample.str.contains(_DATE).any():
            return "date"
        if periodic and not dated:
            in_digits = dates_in_digits(name, numbers.dropna().to_numpy()) is not None
            return "number" if not in_digits else "period" if typical < 1e6 else "date"
        if dated and typical > 1e4:
            return "date" if typical < 3e7 and (numbers.dropna() % 1 == 0).all() else "moment"
        return "epoch" if typical > 3e8 else "small" if 0 <= numbers.min() <= numbers.max() <= 240000 else "number"
    if sample.str.fullmatch(_PERIOD).mean() > 0.9 or (periodic and sample.str.fullmatch(_LABEL).mean() > 0.9):
        return "period"
    if sample.str.contains(_DATE).mean() <= 0.5 or not (timely or sample.str.match(_STANDARD_DATE).all()):
        return "other"
    if sample.str.fullmatch(r"\d{4}-\d\d").all():
        return "period"
    clock = sample.str.extract(r"(\d+:\d\d.*|(?<=T)\d{4}.*)")[0]
    return "date" if clock.dropna().str.match(r"(?i)0?0:00(:00(\.0+)?)?($|[ Z+-])|12:00(:00)? ?am").all() else "moment"


def part_groups(table: RawTable, free: list[int]) -> dict[frozenset[str], dict[str, int]]:
    """Columns that hold a part of a date by both name and values, grouped by the words that they share."""
    named: dict[frozenset[str], dict[int, set[str]]] = {}
    for index in free:
        if found := _part_name(table.names[index]):
            named.setdefault(found[0], {})[index] = found[1]
    return {shared: _assign(table, columns) for shared, columns in named.items()}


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
            if len(roles) > 1 and "hour" in found and (index > found["hour"]) != (role == "minute"):
                continue
            # A single letter is a part only among its like: M is also a magnitude.
            lone = names.key(table.names[index]) == _LETTERS.get(role) and role != "year"
            if (not lone or {index - 1, index + 1} & columns.keys()) and _fits(table, index, role):
                found[role] = index
                break
    return found


def _fits(table: RawTable, index: int, role: str) -> bool:
    column = parts.as_numbers(table.spread(_SAMPLED_ROWS).column(index), role)
    values = pd.to_numeric(column.sample().str.replace(",", "."), errors="coerce").astype(float)
    if role == "year":
        return bool(len(values)) and values.between(-5000, 2200).mean() > 0.8
    fitting = values.between(0, parts.LARGEST[role] + 0.999) | values.isin([parts.UNKNOWN, -1, -9, -parts.UNKNOWN])
    whole = role not in ("quarter", "month", "week") or (values.dropna() % 1 == 0).all()
    # One or two cells may be a row of units or totals.
    return bool(fitting.any() and whole) and (~fitting).sum() <= max(0.02 * len(values), min(2, len(values) // 3))
