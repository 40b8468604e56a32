"""`backtest`: the windows, the models that forecast them, and the run."""

import contextlib
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from kstpp.data.completeness import completeness_notices
from kstpp.data.dates import show_time
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude, is_magnitude_name
from kstpp.errors import KstppError
from kstpp.evaluation.backtest import hot_spots, pycsep
from kstpp.evaluation.backtest.journal import Journal, keys
from kstpp.evaluation.backtest.results import Backtest
from kstpp.evaluation.backtest.trial import Setup, Window
from kstpp.evaluation.backtest.workers import cores, run_trials
from kstpp.models.contract.model import Model
from kstpp.reading.areas import read_areas
from kstpp.reading.cuts import parse_time
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.draws import SharedDraws
from kstpp.simulation.ensemble import Options
from kstpp.simulation.forecast import check_request
from kstpp.simulation.marks import mark_distribution
from kstpp.simulation.windows import edges_from, just_before, length_of, rounding_notice, sequence_named, sequence_names

MOST_WINDOWS = 100_000
_REGION_MISMATCH = 0.01

log = logging.getLogger(__name__)


def backtest(
    model: Model | Mapping[str, Model],
    events: Events,
    start: object,
    duration: float | str | None = None,
    *,
    until: object = None,
    against: Model | Iterable[Model] | Mapping[str, Model] = (),
    simulations: int = 1000,
    cell: float | None = None,
    name: str | None = None,
    max_events: int | None = None,
    max_magnitude: float | None = None,
    fixed_productivity: bool = False,
    csep: bool = True,
    seed: int = 0,
    checkpoints: str | Path | None = None,
    workers: int | None = 1,
    progress: bool = True,
    areas: Any = None,
) -> Backtest:
    """Forecast one window after another from `start`, each from earlier events only, and score the forecasts.

    `duration`, `simulations`, `max_events`, `max_magnitude`, `fixed_productivity` and `seed` are as for `forecast`.

    Args:
        model: Or several by name, of which the first is tested and the others are rivals.
        events: The whole catalog.
        start: Of the first window. A list gives each window's own start.
        until: The end of the period that the windows fill; by default that of the events.
        against: Rivals, which forecast the same windows.
        cell: The side of the cells in which places are scored, in degrees or in x and y.
        name: The one sequence to test on; by default all.
        csep: Whether to run pyCSEP's tests, where they apply.
        checkpoints: A folder from which an interrupted run resumes.
        workers: None uses all cores. A script must then make the call under `if __name__ == "__main__":`.
        progress: Whether to show a progress bar.
        areas: `"FILE:NAME"`, or a GeoDataFrame and a name: polygons among which the hot spots are chosen.
    """
    options = Options(simulations, max_events, max_magnitude, fixed_productivity)
    models = _named(model, against, events, seed)
    model = next(iter(models.values()))
    if simulations < 2 or (workers is not None and workers < 1):
        raise KstppError("A backtest needs at least 2 simulations and 1 worker.")
    domain, histories = model.domain, {label: each.domain.align(events) for label, each in models.items()}
    tested, length = next(iter(histories.values())), length_of(duration, domain)
    for label, rival in models.items():
        _check_region(domain, label, rival)
    windows = _windows(tested, start, length, until, name)
    marks = [each.domain.mark for each in models.values() if is_magnitude(each.domain.mark)]
    for mark in marks or [None]:
        mark_distribution(mark, max_magnitude)
    quakes = csep and is_magnitude_name(events.mark)
    grid, fine = CellGrid.over(domain, cell), CellGrid.over(domain, cell, hot_spots.CELLS_ACROSS)
    spots = fine if areas is None else read_areas(areas, model.ground)
    setup = Setup(tested, histories, grid, options, seed, quakes and pycsep.available(), SharedDraws(seed), spots)
    seen = {label: _seen(each, events, windows) for label, each in models.items()}
    notices = [pycsep.MISSING if quakes and not setup.csep else None, rounding_notice(tested, length)]
    notices += completeness_notices(tested, max(window.end for window in windows))
    notices += [_seen_notice(label, models[label], flags) for label, flags in seen.items()]
    for notice in filter(None, notices):
        log.warning("%s", notice)

    journal = Journal(None if checkpoints is None else Path(checkpoints))
    key = {
        (label, window): each
        for label in models
        for window, each in zip(windows, keys(setup, label, models[label], windows), strict=True)
    }
    tasks = [(label, window) for window in windows for label in models if key[label, window] not in journal.rows]
    if len(tasks) < len(key):
        log.info("Resuming: %d of %d forecasts were done before.", len(key) - len(tasks), len(key))
    with _counter(len(key) - len(tasks), len(key), progress) as advance:
        for task, row in run_trials(setup, models, tasks, workers or cores()):
            journal.add(key[task], row)
            advance()

    table = pd.DataFrame([journal.rows[each] for each in key.values()])
    table = pd.concat([_labels(tested, list(key)), table.fillna(np.nan).infer_objects()], axis=1)
    table["log_score"] = table["count_log_score"] + table.get("cell_log_score", np.nan)
    table["seen"] = np.concatenate(list(seen.values()))
    for label, rows in table[table["capped"] > 0.05 * table["simulations"]].groupby("model", sort=False):
        notices.append(
            f"In {len(rows):,} windows, over 5% of the simulations of {label} ran away and count only up to the cap. "
            "Its scores there are those of a narrower forecast; a higher --max-events mends that."
        )
        log.warning("%s", notices[-1])
    basis: dict[str, Any] = {"cell": fine.size} if areas is None else {"areas": len(spots) - 1}
    if model.spatial and len(tested) == 1:
        maps = hot_spots.SimpleMaps(tested[0], fine, spots)
        tuning = maps.tuned(windows[0].start, length)
        table = table.join(pd.DataFrame([maps.columns(window.start, window.end, tuning) for window in windows]))
        basis |= asdict(tuning)
    return Backtest(table, domain.frame, setup.grid.size, tuple(filter(None, notices)), basis, events.about, length)


def _named(
    model: Model | Mapping[str, Model],
    against: Model | Iterable[Model] | Mapping[str, Model],
    events: Events,
    seed: int,
) -> dict[str, Model]:
    """The model, then its rivals, each under a name of its own."""
    if isinstance(model, Mapping):
        if not model or against:
            raise KstppError("backtest: give one model and `against`, or all models by name and no `against`.")
        for each in model.values():
            check_request(each, events, seed)
        return dict(model)
    given = dict(against) if isinstance(against, Mapping) else {}
    rivals = [] if isinstance(against, Mapping) else [against] if isinstance(against, Model | str) else list(against)
    for each in (model, *given.values(), *rivals):
        check_request(each, events, seed)

    def free(name: str) -> str:
        return next(each for count in range(1, 999) if (each := f"{name}-{count}".removesuffix("-1")) not in given)

    for rival in rivals:
        given[free(rival.name)] = rival
    return {free(model.name): model} | given


def _check_region(domain: Domain, label: str, rival: Model) -> None:
    """A rival must forecast the whole region. What it puts outside is dropped, which takes places."""
    ours, theirs = domain.region.outline, rival.domain.region
    if rival.domain.frame.centre != domain.frame.centre:
        theirs = theirs.mapped(lambda places: domain.frame.project(rival.domain.frame.unproject(places)))
    outline = theirs.outline.buffer(0)
    if ((ours - outline) if rival.spatial else (ours ^ outline)).area > _REGION_MISMATCH * ours.area:
        raise KstppError(f"--against: {label} was fitted on another region. Fit both models with the same --region.")


def _windows(events: Events, start: object, length: float, until: object, name: str | None) -> list[Window]:
    """Whole windows only, in each sequence that covers them."""
    frame, names = events.frame, sequence_names(events)
    chosen = range(len(names)) if name is None else [sequence_named(events, name)]
    first, last = min(events[index].origin for index in chosen), max(events[index].end for index in chosen)
    period = f"The events run from {show_time(first, frame)} to {show_time(last, frame)}."
    if until is not None:
        last = min(last, parse_time(until, frame))
    listed = isinstance(start, Iterable) and not isinstance(start, str)
    begins = sorted({parse_time(each, frame) for each in (start if listed else [start])})  # type: ignore[attr-defined]
    count = 1 if listed else max(last - begins[0], 0) / length + 1
    if max(count, len(begins)) > MOST_WINDOWS:
        raise KstppError(f"--duration: that makes over {MOST_WINDOWS:,} windows. Give a longer one, or a later --from.")
    edges = [edges_from(begin, length, math.floor(count), frame) for begin in begins]
    starts, ends = (np.concatenate([[], *(each[part] for each in edges)]) for part in (slice(-1), slice(1, None)))
    windows = []
    for index in chosen:
        covered = (starts >= events[index].origin) & (just_before(ends) <= min(events[index].end, last))
        windows += [Window(index, *pair) for pair in zip(starts[covered].tolist(), ends[covered].tolist(), strict=True)]
        if len(windows) > MOST_WINDOWS:
            raise KstppError(f"--duration: that makes over {MOST_WINDOWS:,} windows. Give a longer one, or a --name.")
    if not windows:
        raise KstppError(f"No whole window fits. {period} Give a --from, --until and --duration within that.")
    if listed and (lost := len(begins) - len({window.start for window in windows})):
        raise KstppError(f"start: {lost} of the windows are not within the events. {period} Leave those out.")
    if starts[0] < first:
        log.warning("The windows before %s are left out: the events start there.", show_time(first, frame))
    return windows


def _fitted_until(model: Model) -> float:
    times = [model.record.get(key) for key in ("trained_until", "validated_until")]
    return max((time for time in times if time is not None), default=-math.inf)


def _seen(model: Model, events: Events, windows: list[Window]) -> list[bool]:
    """Which windows the fit may have seen. In a strange file without dates, times say nothing about that."""
    own = events.frame.dated or events.digest() in (model.record.get("source_hash"), model.record.get("data_hash"))
    until = _fitted_until(model) if own or len(events) == 1 else -math.inf
    return [bool(window.start < just_before(until)) if math.isfinite(until) else False for window in windows]


def _seen_notice(label: str, model: Model, seen: list[bool]) -> str | None:
    if not any(seen):
        return None
    until = show_time(_fitted_until(model), model.domain.frame)
    return (
        f"{label} was fitted on events up to {until}, so {sum(seen):,} of the {len(seen):,} windows flatter it. "
        "For a fair test, start there or fit on earlier events."
    )


def _labels(events: Events, tasks: list[tuple[str, Window]]) -> pd.DataFrame:
    names, frame = sequence_names(events), events.frame
    rows = [(label, names[window.sequence], window.start, window.end) for label, window in tasks]
    table = pd.DataFrame(rows, columns=["model", "sequence", "start", "end"])
    if frame.dated:
        table["start"], table["end"] = (frame.dates(table[edge].to_numpy()) for edge in ("start", "end"))
    return table


@contextlib.contextmanager
def _counter(done: int, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """A bar on a terminal; in a log, a line at each tenth."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True, disable=not (shown and console.is_terminal)) as bar:
        task = bar.add_task("Forecasting", total=total, completed=done)

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(task)
            if shown and not console.is_terminal and 10 * done // total > 10 * (done - 1) // total:
                print(f"Forecast {done:,} of {total:,}", file=sys.stderr, flush=True)

        yield advance
