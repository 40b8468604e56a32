"""The map of a forecast: each cell's chance and expected count, as they grow through the window."""

from typing import Any

import numpy as np
import pandas as pd

from kstpp.report.explorer.ground import Ground, area_columns
from kstpp.report.explorer.packing import Columns, Numbers, pack
from kstpp.report.page.document import Explorer
from kstpp.report.riskiest import Riskiest
from kstpp.simulation.cells import CellGrid, unwrapped
from kstpp.simulation.forecast import Forecast
from kstpp.simulation.marks import is_magnitude
from kstpp.simulation.windows import just_before

_MOST_ENTRIES = 500_000
"""Pairs of a cell and a step that hold a simulated event. Beyond that the slider has fewer steps."""
_EARLIER, _MOST_OBSERVED = 500, 100_000
_STEP = 2.0**-26


def explore_forecast(
    forecast: Forecast, grid: CellGrid, cells: pd.DataFrame, counts: pd.DataFrame, riskiest: Riskiest
) -> Explorer:
    """`cells` and `counts` are the forecast's tables."""
    domain, history, notes = forecast.domain, forecast.history, []
    times = np.linspace(forecast.start, forecast.end, len(counts) + 1)[1:]
    stride, columns = _growth(forecast, grid, cells, times)
    if stride > 1:
        notes.append(f"To keep the page small, the slider has {len(times) // stride} of the {len(times)} steps.")
    corners = np.column_stack(np.divmod(cells.index.to_numpy(), grid.shape[1])) + grid.first
    columns |= {f"cell.{name}": Numbers(values, running=True) for name, values in zip("xy", corners.T, strict=True)}
    columns |= {f"cell.{name}": Numbers(cells[name].to_numpy()) for name in ("q05", "q95")}
    for name, figure in (("expected", "expected"), ("chance", "probability")):
        columns[f"cell.{name}"] = Numbers(cells[figure].to_numpy(), _STEP)
    points, marks = history.as_recorded[-_EARLIER:], None if history.marks is None else history.marks[-_EARLIER:]
    types = None if domain.types is None or history.types is None else history.types[-_EARLIER:]
    earlier, shown = len(points), slice(stride - 1, None, stride)
    if (observed := forecast.observed) is not None:
        steps = np.searchsorted(just_before(times[shown]), observed[:, 0], side="right")
        rows = cells.index.get_indexer(grid.of(observed[:, 1:]))
        keys, numbers = np.unique(steps * len(cells) + rows, return_counts=True)
        columns |= _entries("seen", keys, len(cells)) | {"seen.count": Numbers(numbers)}
        some = np.linspace(0, len(observed) - 1, min(len(observed), _MOST_OBSERVED)).astype(int)
        if len(some) < len(observed):
            notes.append(f"Of the {len(observed):,} events that happened, {len(some):,} evenly chosen ones have a dot.")
        points = np.concatenate([points, observed[some]])
        columns["step"] = Numbers(np.append(np.full(earlier, -1), steps[some]), running=True)
        if marks is not None and forecast.observed_marks is not None:
            marks = np.append(marks, forecast.observed_marks[some])
        if types is not None and forecast.observed_types is not None:
            types = np.append(types, forecast.observed_types[some])
    places = unwrapped(domain, points[:, 1:])
    ground = Ground.of(domain, np.concatenate([places, (corners + 0.5) * grid.size]))
    facts, dots = ground.dots(points[:, 0], places, None if domain.mark is None else marks, types)
    facts |= {
        "mark": domain.mark and domain.mark.name,
        "type": domain.types and domain.types.name,
        "kinds": [[name, float(each.mean())] for name, each in forecast.counts_by_type().items()],
        "magnitudes": is_magnitude(domain.mark),
        "start": forecast.start,
        "steps": _steps(counts.assign(until=times)[shown]),
        "cell": grid.size,
        "capped": bool(forecast.simulations.capped.any()),
        "earlier": earlier,
        "spots": riskiest.to_json(),
        "named": riskiest.areas is not None,
    }
    if riskiest.areas is not None:
        columns |= area_columns(riskiest.areas.outlines, domain.frame, ground.step)
    for at, (name, _) in enumerate(facts["kinds"]):
        columns[f"cell.kind.{at}"] = Numbers(cells[f"expected_{name}"].to_numpy(), _STEP)
    caption = (
        "Drag and scroll to move and zoom. The slider sets the end of the period; the colours keep the scale of the "
        "whole window. A cell on the edge counts its part in the region. The numbers mark the riskiest places."
    )
    packed = pack(ground.facts | facts, ground.columns | columns | dots)
    return Explorer("forecast", packed, "Where to expect events", caption, notes, ground.credits)


def _growth(forecast: Forecast, grid: CellGrid, cells: pd.DataFrame, times: np.ndarray) -> tuple[int, Columns]:
    """How many of `times` make a step; and the simulated events of each step and cell."""
    runs = forecast.simulations
    rows, steps = cells.index.get_indexer(grid.of(runs.points[:, 1:])), np.searchsorted(times, runs.points[:, 0])
    for stride in (stride for stride in range(1, len(times) + 1) if len(times) % stride == 0):
        keys = steps // stride * len(cells) + rows
        events = np.bincount(keys)
        if len(held := np.flatnonzero(events)) <= _MOST_ENTRIES:
            break
    return stride, _entries("run", held, len(cells)) | {"run.count": Numbers(events[held])}


def _entries(name: str, keys: np.ndarray, cells: int) -> Columns:
    return {f"{name}.step": Numbers(keys // cells, running=True), f"{name}.cell": Numbers(keys % cells, running=True)}


def _steps(counts: pd.DataFrame) -> list[dict[Any, Any]]:
    return counts.filter(["until", "expected", "probability", "q05", "q95", "observed", "at_least"]).to_dict("records")
