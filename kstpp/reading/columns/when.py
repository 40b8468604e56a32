"""Which columns tell when an event happened."""

from dataclasses import dataclass, field, replace

from kstpp.errors import KstppError
from kstpp.reading.columns import lookup, names
from kstpp.reading.columns.candidates import Candidate, against_years, choose
from kstpp.reading.columns.contents import content, lacks_year
from kstpp.reading.columns.endings import find_ends
from kstpp.reading.columns.groups import may_be_weekdays, may_count_from_zero, part_groups, roles_by_name
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, listed, printable, quoted

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_DATES = (("year", "month", "day"), ("year", "yearday"), ("year", "week"), ("year", "month"), ("year", "quarter"))
"""The parts that make a date, from the most precise."""
_CLOCKS = (("hour", "minute", "second"), ("hour", "minute"))
_PLAIN_TIMES = ("day", "days", "year", "hour", "decimalyear", "decyear", "decyr", "yeardecimal")
_GRAINS = {"moment": 0, "epoch": 0, "date": 1, "period": 2}


@dataclass(frozen=True)
class When:
    columns: dict[str, int]
    """By role: `date`, which is any one column of times, or `year`; then `clock` or finer parts.

    `its year` completes a `date` that has only a day and a month.
    """
    years: int | None = None
    """A column that may tell the century of two-digit years."""
    notices: tuple[str, ...] = ()
    until: dict[str, int] = field(default_factory=dict)
    """The same roles for the end of a range."""


def find_when(table: RawTable, taken: set[int], options: ReadOptions) -> When:
    if options.time and ".." in options.time and not any(name.strip() == options.time for name in table.names):
        start, _, end = options.time.partition("..")
        return When(_given(table, start), until=_given(table, end))
    when = _beginning(table, taken, options)
    # Beside a plain time, a column `end` holds the end of the window.
    if options.time or names.key(table.names[next(iter(when.columns.values()))]) == "t":
        return when
    until, notices = find_ends(table, when.columns)
    return replace(when, until=until, notices=notices if until else when.notices + notices)


def _beginning(table: RawTable, taken: set[int], options: ReadOptions) -> When:
    plain = [index for index, name in enumerate(table.names) if names.key(name) == "t"]
    # Beside longitudes and a column of dates, T is more likely a temperature.
    beside_x = {names.key(table.names[index]) for index in taken} == {"x", "y"}
    free = [index for index in range(len(table.names)) if index not in taken]
    groups = part_groups(table, free)
    years = groups.get(frozenset(), {}).get("year")
    if options.time:
        return When(_given(table, options.time), years)
    in_parts = any(_date_in(group)[-1:] in (("day",), ("yearday",)) for group in groups.values())
    if plain and (beside_x or (lookup.first(table, names.DATE | names.TIME) is None and not in_parts)):
        return When({"date": lookup.only(table, plain, "--time")})
    contents = {index: content(table, index) for index in free}
    ranks = {index: rank for index in free if (rank := names.rank(table.names[index], names.WHEN)) is not None}
    timely = [index for index in ranks if names.says(table.names[index], names.WHEN)]
    daily = {group.get("day") for group in groups.values()}
    clocks = [index for index in timely if contents[index] in ("clock", "small") and index not in daily]
    found = _in_parts(table, groups, clocks)
    for index, rank in ranks.items():
        if years is not None and names.says(table.names[index], names.DATE) and lacks_year(table, index, years):
            columns = {"date": index, "its year": years} | _finer(table, index, "date", groups, clocks)
            found.append(Candidate(columns, rank, 1, True))
        elif contents[index] in _GRAINS and (contents[index] != "epoch" or index in timely):
            columns = {"date": index} | _finer(table, index, contents[index], groups, clocks)
            found.append(Candidate(columns, rank, _GRAINS[contents[index]], index in timely))
    bare = [index for index in timely if ranks[index] == 0 and names.says(table.names[index], names.DATE | names.TIME)]
    bare = [index for index in bare if all(index not in one.columns.values() for one in found)] if found else bare
    # A bare `time` of plain numbers wins over the end of something, and over a year and a month.
    if any(index not in clocks or contents[index] == "small" for index in bare if contents[index] not in _GRAINS):
        found = found if any(one.rank < 3 and (one.grain < 2 or "date" in one.columns) for one in found) else []
    # So does the time of the event, in whatever numbers, over that of an edit.
    if all(one.rank == 4 for one in found) and any(ranks[at] == 1 and contents[at] != "clock" for at in timely):
        found = []
    if found and (years is None or any(one.rank < 4 for one in found)):
        best = choose(table, found, years, options)
        if years is not None and all(years not in one.columns.values() for one in found):
            found += against_years(table, best, years, options)
        if may_be_weekdays(table, best.columns):
            year, month, day = (printable(table.names[best.columns[role]].strip()) for role in _CALENDAR[:3])
            remedy = f"Pass --time {year}+{month} if so, or --time {year}+{month}+{day} if not."
            raise KstppError(f"{table.place}: {quoted(day)} never passes 7, so it may be the day of the week. {remedy}")
        return When(best.columns, years, _doubts(table, best.columns, found, contents))
    others = bare or [index for index in timely if ranks[index] == 1]
    others = others or [index for index in free if names.key(table.names[index]) in _PLAIN_TIMES]
    others = [index for index in others if len(others) == 1 or not table.column(index).blank.all()] or others
    if not others:
        if groups and all(table.column(index).blank.all() for index in taken):  # Only values show parts.
            raise KstppError(f"{table.place}: holds no events, since no row has a place. Check the export.")
        raise lookup.absent(table, "times", "--time")
    # A column of dates that no pattern fits is chosen before its clock times, so that the error shows a date.
    days = [index for index in others if index not in clocks]
    if len(days) == 1 and contents[days[0]] == "other":
        return When({"date": days[0]} | _clock_for(table, days[0], clocks))
    columns = {"date": lookup.only(table, others, "--time")}
    if columns["date"] == years:
        unfit = [index for index, roles in zip(free, roles_by_name(table, free), strict=True) if roles - {"year"}]
        found += [Candidate({"date": index}, 2, 2, False) for index in unfit]
    return When(columns, None, _doubts(table, columns, found, {}))


def _date_in(group: dict[str, int]) -> tuple[str, ...]:
    return next((roles for roles in _DATES if group.keys() >= set(roles)), ())


def _hours_in(group: dict[str, int]) -> dict[str, int]:
    return {role: group[role] for role in next((roles for roles in _CLOCKS if group.keys() >= set(roles)), ())}


def _in_parts(table: RawTable, groups: dict[frozenset[str], dict[str, int]], clocks: list[int]) -> list[Candidate]:
    found = []
    for shared, group in groups.items():
        rank = names.rank(" ".join(shared), set())
        if (roles := _date_in(group)) and rank is not None:
            columns, daily = {role: group[role] for role in roles}, roles[-1].endswith("day")
            if daily:
                hour = {"clock": group["hour"]} if "hour" in group else {}
                columns |= _hours_in(group) or _clock_for(table, group["year"], clocks) or hour
            # Parts rank below a whole date of the event, and a full date in parts above a date of something else.
            order = rank + 0.25 if shared else 1.5 if daily else 2
            found.append(Candidate(columns, order, 0 if "minute" in columns else 1 if daily else 2, True))
    return found


def _finer(
    table: RawTable, index: int, holds: str, groups: dict[frozenset[str], dict[str, int]], clocks: list[int]
) -> dict[str, int]:
    """The columns that narrow a month to its day, and a day to its time."""
    own = names.qualifiers(table.names[index], names.WHEN | names.PARTS["year"] | names.PARTS["month"])
    group = groups.get(own) or groups.get(frozenset(), {})
    day = {"day": group["day"]} if holds == "period" and "day" in group else {}
    if holds != "date" and not (day and names.period(table.names[index]) in ("month", None)):
        return {}
    written = [clock for clock in clocks if content(table, clock) == "clock"]
    hours = _clock_for(table, index, written) if _hours_in(group) else {}
    return day | (hours or _hours_in(group) or _clock_for(table, index, clocks) or _clock_beside(table, index))


def _clock_beside(table: RawTable, date: int) -> dict[str, int]:
    """The next column, if it holds clock times under a name that begins like the date's, in whatever language."""
    own, *beside = table.names[date : date + 2]
    alike = beside and names.key(own)[:3] == names.key(beside[0])[:3]
    if (
        alike
        and names.rank(beside[0], names.WHEN) == names.rank(own, names.WHEN)
        and content(table, date + 1) == "clock"
    ):
        return {"clock": date + 1}
    return {}


def _clock_for(table: RawTable, date: int, clocks: list[int]) -> dict[str, int]:
    """The column of clock times that goes with a column of dates, if there is one."""
    own = names.qualifiers(table.names[date], names.WHEN | names.PARTS["year"] | {"month"})
    for wanted in (own, frozenset()):
        alike = [index for index in clocks if names.qualifiers(table.names[index], names.WHEN) == wanted]
        if alike := [index for index in alike if content(table, index) == "clock"] or alike:
            return {"clock": lookup.only(table, alike, "--time")}
    written = [index for index in clocks if content(table, index) == "clock"]
    starts = [index for index in written if names.rank(table.names[index], names.WHEN) == 1]
    return {"clock": starts[0]} if len(starts) == 1 else {}


def _doubts(
    table: RawTable, taken: dict[str, int], found: list[Candidate], contents: dict[int, str]
) -> tuple[str, ...]:
    def title(columns: dict[str, int]) -> str:
        return "+".join(table.names[index].strip() for index in columns.values())

    others = [title(one.columns) for one in found if one.columns != taken]
    if list(taken)[-1].endswith("day") or (list(taken) == ["date"] and contents.get(taken["date"]) == "date"):
        clocks = [index for index, holds in contents.items() if holds == "clock"]
        others += [title(taken | {"clock": index}) for index in clocks]
    notice = f"The time is taken from {quoted(title(taken))}. To take {listed(others)} instead, pass --time."
    roles = dict(zip(taken, roles_by_name(table, list(taken.values())), strict=True))
    guessed = [role for role in _CALENDAR[1:] if role in taken and not roles[role]]
    guesses = ", ".join(f"{quoted(table.names[taken[role]].strip())} as the {role}" for role in guessed)
    notices = [notice] * bool(others) + [f"Took {guesses}, by the values. Else pass --time."] * bool(guesses)
    if may_count_from_zero(table, taken):
        notices.append("The months run from 0 to 11, and 0 was taken as not known. If 0 is January, add 1 to each.")
    return tuple(notices)


def _given(table: RawTable, wanted: str) -> dict[str, int]:
    whole = "+" not in wanted or any(name.strip() == wanted for name in table.names)
    parts = [wanted] if whole else wanted.split("+")
    if len(parts) > len(_CALENDAR):
        raise KstppError(f"--time: {quoted(wanted)} joins too many columns. Give DATE+CLOCK or YEAR+MONTH+DAY+...")
    found: list[int] = []
    for part in parts:
        # In YY+MM+DD+hh+mm+ss, or even with one MM twice, a name stands for the next column of that name.
        repeated = [index for index in names.named(table.names, part) if index not in found and parts.count(part) > 1]
        found.append(repeated[0] if repeated else lookup.given(table, part, "--time"))
    if len(found) == 1:
        return {"date": found[0]}
    for date, year in (found[:2], found[1::-1]):
        if len(found) <= 3 and lacks_year(table, date, year):
            return dict(zip(("date", "its year", "clock"), (date, year, *found[2:]), strict=False))
    holds, meant = content(table, found[0]), roles_by_name(table, found)
    group = next(iter(groups.values())) if len(groups := part_groups(table, found)) == 1 else {}
    if (roles := _date_in(group)) and len(rest := [index for index in found if index not in map(group.get, roles)]) < 4:
        columns = {role: group[role] for role in roles}
    elif holds in _GRAINS or (len(found) == 2 and "year" not in meant[0]):
        daily = holds == "period" and ("day" in meant[1] or len(found) == 2)
        columns, rest = dict(zip(("date", "day"), found[: 1 + daily], strict=False)), found[1 + daily :]
    elif len(found) == 2:
        second = next((role for role in ("month", "week", "quarter", "yearday") if role in meant[1]), "month")
        columns, rest = {"year": found[0], "yearday" if "day" in meant[1] else second: found[1]}, []
    else:
        columns, rest = dict(zip(_CALENDAR, found[:3], strict=False)), found[3:]
    if len(rest) > 3 or (rest and "year" in columns and not columns.keys() & {"day", "yearday"}):
        raise KstppError(f"--time: {quoted(wanted)} is no date. Give DATE+CLOCK, YEAR+WEEK or YEAR+MONTH+DAY+...")
    return columns | dict(zip(("clock",) if len(rest) == 1 else _CALENDAR[3:], rest, strict=False))
