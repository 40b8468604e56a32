"""Rounded times and repeated places.

A density can grow without bound on values that coincide, so such events are spread over the cell that they stand for.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints
from kstpp.reading.columns.records import Records
from kstpp.reading.columns.stamps import DAY, SECOND
from kstpp.reading.raw import counted

_COMMON = 0.01
"""The share of events from which coincidences are a trait of the data, not accidents."""
_GLANCE = 1000
"""So many values rule out most steps."""
_MINUTE, _HOUR = 60 * SECOND, 3600 * SECOND
_CLOCK_STEPS = (DAY, *(n * _MINUTE for n in (720, 360, 180, 60, 30, 15, 10, 5, 1)), SECOND, 100_000, 10_000, 1000)
_HEAPS = ((DAY, _HOUR), *((n * _MINUTE, 5 * _MINUTE) for n in (60, 30, 15)), (5 * _MINUTE, _MINUTE), (_MINUTE, SECOND))
"""Round times that people favour, each with the finer step against which it is counted."""
_CELL_SHARES = (0.001, 0.05)
"""The least and the most that a repeated place is spread, as shares of the extent of the events."""


@dataclass(frozen=True)
class Spread:
    widths: Floats
    """(N,) for times, (N, 2) for places: the size of each event's cell, or 0 if it stays where it is."""
    resolution: float
    notices: tuple[str, ...] = ()


def lattice_step(values: Floats) -> float:
    """The step to which the values were rounded; 0 if they show none."""
    distinct = np.unique(values)
    size = float(np.abs(distinct).max())
    steps = [10.0**-digits for digits in range(13) if size * 10.0**digits < 1e12]
    decimal = next((step for step in steps if _on_lattice(distinct / step)), 0.0)
    if len(distinct) >= 5:
        gaps = np.diff(distinct)
        least = float(gaps[gaps > 1e-12 * size].min(initial=np.inf))
        length = float(distinct[-1] - distinct[0])
        if 1.5 * decimal < least <= length < 1e6 * least:
            step = length / round(length / least)
            if _on_lattice((distinct - distinct[0]) / step):
                return step
    return decimal


def _on_lattice(values: Floats) -> bool:
    if len(values) > 2 * _GLANCE and not _on_lattice(values[:: len(values) // _GLANCE]):
        return False
    # Rounding a tiny value to 0 would prove nothing.
    nearest = np.round(values)
    return bool((np.abs(values - nearest) <= 1e-3 * np.minimum(np.abs(nearest), 1)).all())


def spread_of_times(records: Records) -> Spread:
    """Records of no event take part: they show the step of a table of counts."""
    gaps = np.diff(records.times)[np.diff(records.owners) == 0]
    equal = (np.diff(records.times) == 0) & (np.diff(records.owners) == 0)
    tied = np.append(equal, False) | np.insert(equal, 0, False)
    common = equal.sum() >= max(3, _COMMON * len(records))
    typical = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
    if records.wall is None:
        step, steps = lattice_step(records.times), None
    else:
        steps = _clock_steps(records.wall, common) / DAY
        step = float(steps.min())
    widths = np.full(len(records), step) if steps is None else steps
    undated = records.wall is not None and step >= 1
    if not (undated or common):
        widths = widths * tied
    # Ties that the step cannot explain were simultaneous; they get a small part of the usual gap.
    if common or not step:
        widths[tied] = np.maximum(widths[tied], typical / 1000)
    widths[tied] = np.maximum(widths[tied], 1e3 * np.spacing(np.abs(records.times[tied])))
    heaped = np.zeros(len(records), dtype=bool) if steps is None or step >= 28 else (steps >= 28) & records.real
    spans = np.zeros(len(records)) if records.spans is None or (records.spans == 1).all() else records.spans
    stated, dated, real, notices = spans > 0, records.wall is not None, records.real, []
    if (heaped := heaped & (spans <= 1)).any():
        cause = f"{counted(heaped.sum(), 'date')} were the first of a month or a year, far more than of other days"
        notices.append(f"{cause}, as if the day were unknown: jittered each at random within its month or year.")
        widths, stated, real = np.where(heaped, np.asarray(steps), widths), stated & ~heaped, real & ~heaped
    if stated.any():
        widths = np.where(stated, spans, widths)
        step = float(spans.min()) if stated.all() else step
        lengths = re.sub(r"^(?=[a-z])|(?<=to )(?=[a-z])", "1 ", _durations(spans[stated], dated))
        cause = f"{counted((stated & real).sum(), 'event')} had a period for a time, of {lengths}"
        notices.append(f"{cause}: jittered each at random within its own.")
    if (moved := (widths > 0) & ~stated & real).any():
        cause = (
            "Dates have no clock time" if undated else f"{counted((tied & real).sum(), 'event')} share a time (ties)"
        )
        within = _durations(widths[moved], dated)
        notices.append(f"{cause}: jittered {counted(moved.sum(), 'time')} at random within the next {within}.")
    return Spread(widths, max(step, float(np.median(widths[real]))), tuple(notices))


def _durations(lengths: Floats, dated: bool) -> str:
    least, most = _duration(lengths.min(), dated), _duration(lengths.max(), dated)
    return least if least == most else f"{least} to {most}"


def _clock_steps(wall: Ints, ties_are_common: bool) -> Floats:
    """For each time, the step to which it seems rounded, in microseconds."""
    dates = wall.astype("datetime64[us]")
    months = dates.astype("datetime64[M]")
    if (months == dates).all() and len(np.unique(months)) >= 3:
        return ((months + 1).astype("datetime64[us]") - dates).astype(float)
    # Weeks can start on any day; but a few dates can be a whole number of weeks apart by chance.
    weekly = not (wall % DAY).any() and not ((wall - wall[0]) % (7 * DAY)).any() and len(np.unique(wall)) >= 5
    step = 7 * DAY if weekly else next((step for step in _CLOCK_STEPS if not (wall % step).any()), 0)
    steps, free = np.full(len(wall), float(step)), np.ones(len(wall), dtype=bool)
    for coarse, fine in _HEAPS if ties_are_common else ():
        if coarse > step:
            fine = max(fine, step)
            heaped = free & (wall % coarse == 0)
            expected = (free & ~heaped & (wall % fine == 0)).sum() / (coarse / fine - 1)
            if heaped.sum() > 3 * expected + 3 * np.sqrt(expected) + 5:
                steps[heaped], free = coarse, free & ~heaped
    return np.maximum(steps, _unknown_days(dates)) if step <= DAY else steps


def _unknown_days(dates: np.ndarray) -> Floats:
    """The length of its month or year, for each date that is one of a heap on the first of that; else zero."""
    lengths, finer = np.zeros(len(dates)), dates == dates.astype("datetime64[D]")
    for unit, parts in (("datetime64[M]", 30.4), ("datetime64[Y]", 12)) if finer.any() else ():
        periods = dates.astype(unit)
        heaped = dates == periods
        expected, (_, counts) = (finer & ~heaped).sum() / (parts - 1), np.unique(periods[heaped], return_counts=True)
        # One busy day that happens to be a first makes no heap.
        if heaped.sum() - counts.max(initial=0) > 2 * expected + 3 * np.sqrt(expected) + 5:
            lengths[heaped] = ((periods[heaped] + 1).astype("datetime64[us]") - dates[heaped]).astype(float)
        finer = heaped
    return lengths


def _duration(length: float, dated: bool) -> str:
    if not dated:
        return f"{length:.3g}"
    units = (("day", 1.0), ("hour", 1 / 24), ("minute", 1 / 1440), ("second", 1 / 86_400))
    name, size = next((unit for unit in units if length >= 0.999 * unit[1]), units[-1])
    amount = f"{length / size:.3g}"
    return name if amount == "1" else f"{amount} {name}s"


def spread_of_places(owners: Ints, places: Floats, km: Floats | None) -> Spread:
    """`km` is the length of a unit of x and of y, if the places are on the globe. The resolution is then in km."""
    scale = np.ones(2) if km is None else km
    steps = np.array([lattice_step(axis) if np.ptp(axis) else 0.0 for axis in places.T]) * scale
    table = pd.DataFrame({"owner": owners, "x": places[:, 0], "y": places[:, 1]})
    mixed = np.sort(places[:, 0] + np.pi * places[:, 1])  # Equal places stay equal, and one sort is quick.
    repeats, widths = 0 if np.diff(mixed).all() else int(table.duplicated().sum()), np.zeros_like(places)
    if repeats < max(2, _COMMON * len(places)):
        notice = f"{counted(repeats, 'event')} repeated an earlier place exactly: too few to matter, and left as is."
        return Spread(widths, float(steps.max()), (notice,) if repeats else ())
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    sites = table[["x", "y"]].drop_duplicates().to_numpy() * scale
    extent = float(np.ptp(sites, axis=0).max()) or 1.0
    spacing = float(np.median(KDTree(sites).query(sites[:: 1 + len(sites) // 5000], 2)[0][:, 1]))
    least, most = (share * extent for share in _CELL_SHARES)
    on_grid = steps.min() > 0 and spacing <= 3 * steps.max() and steps.max() >= least
    cell = steps if on_grid else np.maximum(steps, np.clip(spacing, least, most))
    moved = np.ones(len(places), dtype=bool) if on_grid else table.duplicated(["x", "y"], keep=False).to_numpy()
    widths[moved] = cell / scale
    size = f"{cell[0]:.3g} by {cell[1]:.3g}{'' if km is None else ' km'}"
    cause = f"{counted(repeats, 'event')} repeated an earlier place (rounded coordinates or shared addresses)"
    return Spread(widths, float(cell.max()), (f"{cause}: jittered {counted(moved.sum(), 'place')} within {size}.",))


def jitter_times(times: Floats, widths: Floats, ends: Floats, rng: np.random.Generator) -> Floats:
    """A rounded time is the start of its cell. No cell reaches past the end of its window."""
    low = np.where(times >= ends, times - widths, times)
    return low + rng.random(len(times)) * (np.minimum(times + widths, ends) - low)


def jitter_places(
    places: Floats, widths: Floats, allowed: Callable[[Floats], Bools], rng: np.random.Generator
) -> Floats:
    """A rounded place is the centre of its cell. It moves only to where it is `allowed`."""
    moved, waiting = places.copy(), np.flatnonzero(widths.any(axis=1))
    for attempt in range(40):
        if not len(waiting):
            break
        # In a sliver of the region, smaller steps succeed in the end.
        reach = widths[waiting] * 0.7 ** max(0, attempt - 10)
        candidates = places[waiting] + (rng.random((len(waiting), 2)) - 0.5) * reach
        inside = allowed(candidates)
        moved[waiting[inside]], waiting = candidates[inside], waiting[~inside]
    return moved
