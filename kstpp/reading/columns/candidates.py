"""The choice among several columns that could be the time, by their names and by how their values relate."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kstpp.arrays import Floats
from kstpp.errors import KstppError
from kstpp.reading.columns import lookup, names
from kstpp.reading.columns.numerals import Notation
from kstpp.reading.columns.times import parse_times
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, RawTable

_SAMPLED_ROWS = 400
_MOST_COMPARED = 12
_ZONES = 14 / 24
"""How far apart, in days, two clocks can be that show the same instant."""
_MINUTE = 1 / 1440


@dataclass(frozen=True, eq=False)
class Candidate:
    columns: dict[str, int]
    rank: float
    """By its name, as `names.rank` has it; less is better."""
    grain: int
    """0 for moments, 1 for days, 2 for longer periods."""
    timely: bool
    """Whether its name says date or time."""
    name: str = ""
    filled: float = 1.0
    """The share of the sampled rows that have it."""
    edges: Floats = field(default_factory=lambda: np.empty((2, 0)))
    """(2, N) the beginning and the end of what each sampled row states; NaN where that is not known."""
    witnesses: int = 0
    """1 if the table's column of years agrees with it, 2 if its month or day does too."""


def choose(table: RawTable, found: list[Candidate], years: int | None, options: ReadOptions) -> Candidate:
    """The time of the events. A toss-up is an error."""
    if len(found) == 1:
        return found[0]
    sample = table.spread(_SAMPLED_ROWS)
    found = [_measured(sample, one, years, options) for one in sorted(found, key=lambda one: one.rank)[:_MOST_COMPARED]]
    found = _without_twins(found)
    if len(sample.cells) >= 10 and any(one.rank < 3 and _days(one) > 5 for one in found):
        found = [one for one in found if _days(one) != 1 or one.grain == 2]  # The date of an export is the same in all.
    best = _best(table, found)
    others = [one for one in found if one is not best and one.rank < 3]
    # The column of years cannot vouch for a date against its own month and day.
    rivals = [
        one for one in others if one.witnesses >= best.witnesses or (best.witnesses < 2 and "year" in one.columns)
    ]
    stamped = "date" in best.columns and names.says(best.name, names.STAMPING)
    if (stamped or best.rank == 0) and (earlier := [one for one in rivals if _later(best, one)]):
        # A record is made after its event, and often in a batch with others.
        batches = stamped and (best.rank > 0 or 4 * _days(best) <= max(map(_days, earlier)))
        vouched = [one for one in earlier if stamped and (one.witnesses > best.witnesses or one.rank in (0, 1.5))]
        if sure := [one for one in earlier if batches or one in vouched or names.says(one.name, names.HAPPENING)]:
            return _best(table, sure)
        if stamped or any(one.rank == 1.5 for one in earlier):  # Or a bare year, month and day say otherwise.
            raise lookup.toss_up(table, [one.name for one in (best, *earlier)], "--time")
    if _in_batches(best) and not names.says(best.name, names.HAPPENING):
        # Whatever its name, a time that falls on a few scattered days, and after another, is likely that of an upload.
        earlier = [one for one in rivals if _later(best, one) and 4 * _days(best) <= _days(one)]
        if vouched := [one for one in earlier if one.witnesses > best.witnesses or one.rank <= 1.5]:
            return _best(table, vouched)
        if earlier:
            raise lookup.toss_up(table, [one.name for one in (best, *earlier)], "--time")
    if fuller := [one for one in others if one.filled > 2 * best.filled]:
        raise lookup.toss_up(table, [one.name for one in (best, *fuller)], "--time")
    return best


def against_years(table: RawTable, best: Candidate, years: int, options: ReadOptions) -> list[Candidate]:
    """The table's column of years as another candidate, if it contradicts the chosen time."""
    sample, year = table.spread(_SAMPLED_ROWS), Candidate({"year": years}, 2, 2, True)
    best, year = (_measured(sample, one, None, options) for one in (best, year))
    if _share(np.abs(_lags(best, year)) > 1) < 0.3:
        return []
    if names.says(best.name, names.STAMPING) and _later(best, year):
        raise lookup.toss_up(table, [best.name, year.name], "--time")
    return [year]


def _best(table: RawTable, found: list[Candidate]) -> Candidate:
    """The best-named. Among equals, one after another of these decides."""
    tests: list[Callable[[Candidate], bool]] = [
        lambda one: one.rank == min(other.rank for other in found),
        lambda one: one.filled >= 0.95 * max(other.filled for other in found),
        lambda one: one.witnesses == max(other.witnesses for other in found),
        lambda one: names.says(one.name, names.STAMPING) and all(_later(b, one) for b in found if b is not one),
        lambda one: not (names.says(one.name, names.STAMPING) and any(_later(one, other) for other in found)),
        lambda one: all(one.grain < other.grain and _same(one, other) for other in found if other is not one),
        lambda one: names.says(one.name, {"first"}) and all(_later(b, one) for b in found if b is not one),
        lambda one: one.timely,
        lambda one: names.says(one.name, {"utc", "gmt"}) and all(_same(one, other) for other in found),
    ]
    for passes in tests:
        found = [one for one in found if passes(one)] or found
    first, cells = found[0], [table.cells[next(iter(one.columns.values()))] for one in found]
    alike = [own.equals(cells[0]) or _agree(first, one) for one, own in zip(found, cells, strict=True)]
    if not all(alike):
        raise lookup.toss_up(table, [one.name for one in found], "--time")
    return first


def _without_twins(found: list[Candidate]) -> list[Candidate]:
    """Of a date and its own parts, or its own month, the one that states more."""
    for echo in [one for one in found if "year" in one.columns or one.grain == 2]:
        dates = [one for one in found if "date" in one.columns and one.grain < 2 and one.rank < 3 + (echo.grain == 2)]
        if echo.grain < 2:  # Where the parts are whole, dates that cannot be read by themselves are not needed.
            found = [one for one in found if one not in dates or np.isfinite(one.edges).any()]
        twins = [one for one in dates if one in found and _share(np.abs(_lags(echo, one)) <= 1) >= 0.9]
        if any(one.grain <= echo.grain and one.filled >= 0.95 * echo.filled for one in twins):
            found = [replace(one, witnesses=2) if one in twins else one for one in found if one is not echo]
        elif twins:
            heir = replace(echo, rank=min(one.rank for one in (echo, *twins)), witnesses=2)
            found = [heir if one is echo else one for one in found if one not in twins]
    return found


def _measured(sample: RawTable, one: Candidate, years: int | None, options: ReadOptions) -> Candidate:
    columns = {role: sample.column(index) for role, index in one.columns.items()}
    first, edges = next(iter(columns.values())), np.full((2, len(sample.cells)), np.nan)
    rows = first.cells.astype(TEXT).str.match(r"[^#]*[1-9]", na=False).to_numpy(dtype=bool)
    stated = None if years is None else sample.column(years).select(rows)
    columns = {role: column.select(rows) for role, column in columns.items()}
    # The option may suit only some of the candidates. Any order of day and month will do to compare two dates.
    orders = ("mdy", "dmy") if years is None else ()
    for form in dict.fromkeys((options.time_format, None, *orders)) if rows.any() else ():
        try:
            times = parse_times(columns, options.model_copy(update={"time_format": form}), Notation(), stated)
        except KstppError:
            continue
        if times.spans is not None:
            spans = np.maximum(times.spans, one.grain > 0 and (times.values % 1 == 0).all())
            edges[:, rows] = times.values, times.values + spans
            break
    witnessed = False
    if stated is not None and "date" in columns and np.isfinite(edges).any():
        own = edges[0, rows].astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
        witnessed = _share(own == pd.to_numeric(stated.cells, errors="coerce").to_numpy(float, na_value=np.nan)) >= 0.98
    name = "+".join(sample.names[index].strip() for index in one.columns.values())
    return replace(
        one, name=name, filled=float(rows.mean()) if len(rows) else 0.0, edges=edges, witnesses=int(witnessed)
    )


def _share(passed: np.ndarray) -> float:
    return float(passed.mean()) if len(passed) else 0.0


def _days(one: Candidate) -> int:
    """How many different days it names."""
    return len(np.unique(np.floor(one.edges[0][np.isfinite(one.edges[0])])))


def _in_batches(one: Candidate) -> bool:
    known = one.edges[0][np.isfinite(one.edges[0])]
    return one.grain < 2 and len(known) >= 10 and np.ptp(known) > 3 * _days(one)


def _lags(one: Candidate, other: Candidate) -> Floats:
    """By how many days `one` follows `other` in the rows that have both; 0 where they overlap."""
    lags = np.maximum(one.edges[0] - other.edges[1], 0) + np.minimum(one.edges[1] - other.edges[0], 0)
    return lags[np.isfinite(lags)]


def _agree(one: Candidate, other: Candidate) -> bool:
    return bool(np.isfinite(one.edges).any()) and np.allclose(one.edges, other.edges, 0, _MINUTE / 60, equal_nan=True)


def _same(one: Candidate, other: Candidate) -> bool:
    """Whether both tell the same time, if in different zones or with different precision."""
    lags = _lags(one, other)
    if one.grain or other.grain:
        return _share(np.abs(lags) <= _ZONES) >= 0.95 and _share(lags == 0) >= 0.5
    half_hours = np.abs(lags * 48 - np.round(lags * 48)) <= 48 * _MINUTE
    return _share(half_hours & (np.abs(lags) <= _ZONES)) >= 0.95 and len(np.unique(np.round(lags * 48))) <= 6


def _later(one: Candidate, other: Candidate) -> bool:
    lags = _lags(one, other)
    return not _same(one, other) and _share(lags >= -_ZONES) >= 0.95 and _share(lags > 0) > _share(lags < 0)
