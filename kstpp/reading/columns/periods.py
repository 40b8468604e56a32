"""What only the whole column tells about a date: its century, and the period for which it stands."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Ints
from kstpp.reading.columns import names
from kstpp.reading.columns.stamps import DAY, SECOND, Stamps, period_spans
from kstpp.reading.raw import Column

_NEAR_FUTURE = 10
"""Years ahead. A column that ends within them could be a plan or a scenario as well as a century old."""
_PERIODS = (("year", 12, 3), ("quarter", 3, 5), ("month", 1, 3))
"""Each with its months, and how many different dates on its edges are no accident."""


def in_their_century(
    stamps: Stamps, column: Column, stated: Column | None, may_lie_ahead: bool
) -> tuple[Stamps, tuple[Bools, str]]:
    """Two-digit years follow the `stated` years. Else none lies in the future, and they span as little as they can."""
    short = np.zeros(len(stamps.wall), dtype=bool) if stamps.short is None else stamps.short
    months = stamps.wall.astype("datetime64[us]").astype("datetime64[M]")
    years, now = months.astype(np.int64) // 12 + 1970, date.today().year
    meant = None if stated is None else _near(years, stated, short)
    if meant is None:
        meant, latest = years, years[short].max()
        if latest > now and latest < now + _NEAR_FUTURE and years[short].min() >= 2000:
            if not may_lie_ahead:
                remedy = "Write the years with four digits; a --time-format with %y takes 20xx."
                raise column.fault(short & (years > now), f"which could be in the future or a century ago. {remedy}")
        elif latest > now:
            distinct = np.unique(years[short])
            cuts = [now + 1, *distinct[(distinct >= 2000) & (distinct <= now)][::-1]]
            cut = min(cuts, key=lambda cut: np.ptp(distinct - 100 * (distinct >= cut)))
            meant = years - 100 * (short & (years >= cut))
    shift = (months + 12 * (meant - years)).astype("datetime64[us]") - months.astype("datetime64[us]")
    remark = f"had a two-digit year, taken as {meant[short].min()} to {meant[short].max()}"
    return replace(stamps, wall=stamps.wall + shift.astype(np.int64)), (short, remark)


def _near(years: Ints, stated: Column, short: Bools) -> Ints | None:
    """The years in the century of a column that states them in full, if it does."""
    apart = pd.to_numeric(stated.cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan) - years
    centuries = np.where(short, np.round(apart / 100), 0)
    agree = (np.abs(apart - 100 * centuries) <= 1) & (np.abs(centuries) <= 5)
    return years + 100 * centuries.astype(np.int64) if agree[short].all() else None


def as_meant(stamps: Stamps, name: str) -> Stamps:
    """Dates that label a week, a month or a year become that period; a bare date that is midnight becomes that."""
    if (stamps.spans > DAY).any():
        return stamps
    if (stamps.wall % DAY).any():
        return replace(stamps, spans=stamps.spans * ~_midnights(stamps))
    unit, distinct = names.period(name), np.unique(stamps.wall)
    for period, months, enough in _PERIODS:
        for ahead in (0, DAY):  # A period goes by its first or its last day.
            edges = (distinct + ahead).astype("datetime64[us]")
            numbers = edges.astype("datetime64[M]")
            on_edges = (numbers == edges).all() and not (numbers.astype(np.int64) % months).any()
            if on_edges and (unit == period or (len(distinct) >= enough and unit in (None, "year"))):
                wall = stamps.wall + ahead + (period_spans(stamps.wall + ahead, -months) if ahead else 0)
                return replace(stamps, wall=wall, spans=period_spans(wall, months), form=f"{stamps.form} of {period}s")
    firsts = distinct.astype("datetime64[us]").astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)
    if (distinct - firsts == 14 * DAY).all() and (unit == "month" or (unit is None and len(distinct) >= 5)):
        wall = stamps.wall - 14 * DAY  # A month also goes by its middle.
        return replace(stamps, wall=wall, spans=period_spans(wall, 1), form=f"{stamps.form} of months")
    if unit == "week" and not ((distinct - distinct[0]) % (7 * DAY)).any():
        wall = stamps.wall - 6 * DAY * names.says(name, names.ENDINGS)
        return replace(stamps, wall=wall, spans=np.full(len(wall), 7 * DAY), form=f"{stamps.form} of weeks")
    return stamps


def _midnights(stamps: Stamps) -> Bools:
    """R and others write midnight as a bare date. Then no clock shows it, and it is as common as any round time."""
    bare, clocks = stamps.spans == DAY, stamps.wall[stamps.spans == 0] % DAY
    if not bare.any() or not len(clocks) or not clocks.all():
        return np.zeros_like(bare)
    step = np.gcd.reduce(np.append(clocks, DAY))
    expected = len(clocks) / (DAY / step - 1)
    return bare & (step >= 60 * SECOND and expected >= 0.5 and bare.sum() <= expected + 3 * np.sqrt(expected) + 1)
