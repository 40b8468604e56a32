"""Which column holds what."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from kstpp.errors import KstppError, suggestion
from kstpp.reading.columns import names
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, listed, quoted

_WHEN = names.DATE | names.TIME | names.HOUR
_CLOCK = r"(?i)(1899-12-3[01][ T])?\d{1,2}([:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?|\s*[ap]m)\s*([a-z]*[+\-\d:]*)"
_DATE = r"\d[-/.]\d+[-/.]\d|^\d{4}-\d\d$|^\d{8}T|\d[ -]?[A-Za-z]{3}.*\d\d|[A-Za-z]{3}.* \d{4}|\d年"
_STANDARD_DATE = r"(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4})($|[ T,])"
_SAMPLED_ROWS = 5000


@dataclass(frozen=True)
class Layout:
    """Positions of columns."""

    time: tuple[int, ...]
    """One column, a date and a clock time, or year, month, day and so on."""
    x: int
    y: int
    degrees: bool
    sequence: int | None
    mark: int | None
    start: int | None
    end: int | None


def find_layout(table: RawTable, options: ReadOptions) -> Layout:
    x, y = _coordinates(table, options)
    time = _given_time(table, options.time) if options.time else _time(table, {x, y})
    if len({x, y, *time}) < 2 + len(time):
        raise KstppError(f"{table.place}: time, x and y must be different columns. Check --time, --x and --y.")
    degrees = all(names.says(table.names[index], names.LONGITUDE | names.LATITUDE) for index in (x, y))
    if options.coordinates is not None or table.degrees is not None:
        degrees = bool(table.degrees) if options.coordinates is None else options.coordinates == "degrees"
    sequence = None
    if options.sequence is None:
        sequence = _first(table, names.SEQUENCE)
    elif options.sequence.lower() != "none":
        sequence = _given(table, options.sequence, "--sequence")
    start, end = (_first(table, {edge, f"t{edge}", f"window{edge}", f"sequence{edge}"}) for edge in ("start", "end"))
    if start in time:
        start = end = None
    mark = None if options.mark is None else _mark(table, options.mark)
    return Layout(time, x, y, degrees, sequence, mark, start, None if end in time else end)


def has_columns(table: RawTable, wanted: str) -> bool:
    return bool(names.named(table.names, wanted)) or all(names.named(table.names, part) for part in wanted.split("+"))


def _given(table: RawTable, wanted: str, option: str) -> int:
    if found := names.named(table.names, wanted):
        return _only(table, found, option)
    advice = suggestion(wanted, [quoted(name)[1:-1] for name in table.names[:100]])
    raise KstppError(f"{table.place}: there is no column {quoted(wanted)} for {option}. {advice}")


def _only(table: RawTable, found: Sequence[int], option: str) -> int:
    """The one candidate, or the first of several with the same content."""
    if any(not table.cells[index].equals(table.cells[found[0]]) for index in found[1:]):
        candidates = [table.names[index] for index in found]
        remedy = f"Name one with {option}." if len(set(candidates)) > 1 else "Rename or remove one of them."
        raise KstppError(f"{table.place}: the columns {listed(candidates)} could each be {option[2:]}. {remedy}")
    return found[0]


def _first(table: RawTable, keys: set[str]) -> int | None:
    return next((index for index, name in enumerate(table.names) if names.key(name) in keys), None)


def _absent(table: RawTable, what: str, option: str) -> KstppError:
    if table.typed and sum(any(map(str.isalpha, name)) for name in table.names) < 2:
        return KstppError(f"{table.place}: no row names the columns. Add a first line such as t,x,y.")
    return KstppError(f"{table.place}: no column of {what} among {listed(table.names)}. Name it with {option}.")


def _mark(table: RawTable, wanted: str) -> int:
    if not names.named(table.names, wanted) and names.key(wanted) in names.MAGNITUDE:
        for alias in ({"mag", "magnitude"}, {"mark"}):
            if (index := _first(table, alias)) is not None:
                return index
    return _given(table, wanted, "--mark")


def _coordinates(table: RawTable, options: ReadOptions) -> tuple[int, int]:
    x = None if options.x is None else _given(table, options.x, "--x")
    y = None if options.y is None else _given(table, options.y, "--y")
    if x is not None and y is not None:
        return x, y
    systems = [(names.LONGITUDE, names.LATITUDE), (names.EAST, names.NORTH)]
    if {"t", "x", "y"} <= set(map(names.key, table.names)) or options.coordinates == "plain":
        systems.reverse()
    for east, north in systems:
        if x is not None and (partners := names.partners(table.names, x, east, north)):
            return x, _only(table, partners, "--y")
        if y is not None and (partners := names.partners(table.names, y, north, east)):
            return _only(table, partners, "--x"), y
        if x is None and y is None and (pairs := names.coordinate_pairs(table.names, east, north)):
            return _only(table, sorted({x for x, _ in pairs}), "--x"), _only(
                table, sorted({y for _, y in pairs}), "--y"
            )
    if x is not None or y is not None:
        raise _absent(table, "the other coordinate", "--x" if x is None else "--y")
    for what, vocabulary, other, option in (
        ("latitude or y", names.LATITUDE | names.NORTH, names.LONGITUDE | names.EAST, "--y"),
        ("longitude or x", names.LONGITUDE | names.EAST, names.LATITUDE | names.NORTH, "--x"),
    ):
        if _first(table, other) is not None and _first(table, vocabulary) is None:
            raise _absent(table, what, option)
    raise _absent(table, "longitude and latitude, or x and y,", "--x and --y")


def _given_time(table: RawTable, wanted: str) -> tuple[int, ...]:
    whole = "+" not in wanted or any(name.strip() == wanted for name in table.names)
    found = tuple(_given(table, part, "--time") for part in ([wanted] if whole else wanted.split("+")))
    if len(found) > len(names.CALENDAR):
        raise KstppError(f"--time: {quoted(wanted)} joins too many columns. Give DATE+CLOCK or YEAR+MONTH+DAY+...")
    return found


def _time(table: RawTable, taken: set[int]) -> tuple[int, ...]:
    plain = [index for index, name in enumerate(table.names) if names.key(name) == "t"]
    # Beside longitudes and a column of dates, T is more likely a temperature.
    beside_x = {names.key(table.names[index]) for index in taken} == {"x", "y"}
    if plain and (beside_x or _first(table, names.DATE | names.TIME) is None):
        return (_only(table, plain, "--time"),)
    contents = {index: _content(table, index) for index in range(len(table.names)) if index not in taken}
    ranks = {index: names.rank(table.names[index], _WHEN) for index in contents}
    timely = [index for index in contents if ranks[index] is not None and names.says(table.names[index], _WHEN)]
    clocks = [index for index in timely if contents[index] in ("clock", "small")]
    dates = [index for index in contents if ranks[index] is not None and contents[index] in ("date", "moment")]
    dates += [index for index in timely if contents[index] == "epoch"]
    calendar = _calendar(table)
    if calendar and all(ranks[index] == 3 for index in dates):
        return calendar if len(calendar) > 3 else (*calendar, *_clock_for(table, calendar[0], clocks))
    bare = [index for index in timely if ranks[index] == 0 and names.says(table.names[index], names.DATE | names.TIME)]
    if dates and (not bare or any((ranks[index] or 0) < 3 for index in dates)):
        order = {index: (ranks[index] or 0, contents[index] == "date", index not in timely) for index in dates}
        date = _only(table, [index for index in dates if order[index] == min(order.values())], "--time")
        return (date, *_clock_for(table, date, clocks)) if contents[date] == "date" else (date,)
    others = bare or [index for index in timely if ranks[index] == 1]
    others = others or [index for index in contents if names.key(table.names[index]) in ("day", "days", "year", "hour")]
    if not others:
        raise _absent(table, "times", "--time")
    # A column of dates that no pattern fits is chosen before its clock times, so that the error shows a date.
    days = [index for index in others if index not in clocks]
    if len(days) == 1 and contents[days[0]] == "other":
        return (days[0], *_clock_for(table, days[0], clocks))
    return (_only(table, others, "--time"),)


def _calendar(table: RawTable) -> tuple[int, ...]:
    found = [_first(table, part) for part in names.CALENDAR]
    parts = tuple(index for index in found[: [*found, None].index(None)] if index is not None)
    return parts if len(parts) >= 3 else ()


def _clock_for(table: RawTable, date: int, clocks: list[int]) -> tuple[int, ...]:
    """The column of clock times that goes with a column of dates, if there is one."""
    own = names.qualifiers(table.names[date], _WHEN | names.CALENDAR[0])
    for wanted in (own, frozenset()):
        alike = [index for index in clocks if names.qualifiers(table.names[index], _WHEN) == wanted]
        if alike := [index for index in alike if _content(table, index) == "clock"] or alike:
            return (_only(table, alike, "--time"),)
    written = [index for index in clocks if _content(table, index) == "clock"]
    starts = [index for index in written if names.rank(table.names[index], _WHEN) == 1]
    return (starts[0],) if len(starts) == 1 else ()


def _content(table: RawTable, index: int) -> str:
    """What most cells look like: date, moment (a date with its time), clock, epoch, small, number or other."""
    name, dtype = table.names[index], table.cells[index].dtype
    timely = names.says(name, _WHEN)
    if dtype.kind in "iuf" and not timely:
        return "number"
    sample = table.column(index, _SAMPLED_ROWS).sample(50)
    if dtype.kind == "m" or sample.empty:
        return "clock" if len(sample) else "other"
    if sample.str.fullmatch(_CLOCK).mean() > 0.5 and sample.str.contains("[:hmM]").any():
        return "clock"
    numbers = pd.to_numeric(sample.str.replace(",", "."), errors="coerce").astype(float)
    if numbers.notna().mean() > 0.5:
        dated, typical = names.says(name, names.DATE - {"data", "dt"}), numbers.abs().median()
        if dated and typical > 1e4:
            return "date" if typical < 3e7 and (numbers.dropna() % 1 == 0).all() else "moment"
        return "epoch" if typical > 3e8 else "small" if 0 <= numbers.min() <= numbers.max() <= 240000 else "number"
    if sample.str.contains(_DATE).mean() <= 0.5 or not (timely or sample.str.match(_STANDARD_DATE).all()):
        return "other"
    clock = sample.str.extract(r"(\d+:\d\d.*|(?<=T)\d{4}.*)")[0]
    return "date" if clock.dropna().str.match(r"(?i)0?0:00(:00(\.0+)?)?($|[ Z+-])|12:00(:00)? ?am").all() else "moment"
