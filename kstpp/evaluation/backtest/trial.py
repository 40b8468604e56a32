"""One model's forecast of one window, and the row of scores that it earns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.evaluation.backtest import pycsep, scores
from kstpp.evaluation.backtest.hot_spots import hit_columns, hits
from kstpp.models.contract.model import Model
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.draws import SharedDraws
from kstpp.simulation.ensemble import Options
from kstpp.simulation.forecast import forecast_window
from kstpp.simulation.places import QUANTILES, Places
from kstpp.simulation.smoothing import Smoothed, smooth
from kstpp.simulation.windows import recorded_within, rows_within

Row = dict[str, Any]


@dataclass(frozen=True)
class Window:
    sequence: int
    start: float
    end: float

    def generator(self, seed: int) -> np.random.Generator:
        """Random numbers of its own, whichever other windows are forecast, and in whichever order."""
        return np.random.default_rng([seed, self.sequence, int(np.float64(self.start).view(np.uint64))])


@dataclass(frozen=True)
class Setup:
    """What all forecasts of a backtest share. The grid and `events` are in the frame and region of the first model."""

    events: Events
    histories: dict[str, Events]
    """The same events, in the frame and region of each model."""
    grid: CellGrid
    options: Options
    seed: int
    csep: bool
    draws: SharedDraws
    spots: Places
    """Among which the hot spots are chosen."""


def run_trial(setup: Setup, name: str, model: Model, window: Window) -> Row:
    grid, sequence = setup.grid, setup.histories[name][window.sequence]
    rng = window.generator(setup.seed)
    options = setup.options if is_magnitude(model.domain.mark) else replace(setup.options, max_magnitude=None)
    forecast = forecast_window(model, sequence, window.start, window.end, options, rng, setup.draws)
    runs, recorded = forecast.simulations, recorded_within(setup.events[window.sequence], window.start, window.end)
    assert recorded is not None
    (points, marks), cells = recorded, None
    if model.spatial:
        places = _in_frame_of(grid, model, runs.points[:, 1:])
        inside = grid.domain.region.contains(places)
        runs, places = runs.select(inside), places[inside]
        cells = grid.of(places), grid.of(points[:, 1:])
    counts, observed = runs.counts, len(points)
    quantiles = np.quantile(counts, list(QUANTILES.values()), method="inverted_cdf").tolist()
    row: Row = {"observed": observed, "expected": float(counts.mean())} | dict(zip(QUANTILES, quantiles, strict=True))
    row["rank_low"], row["rank_high"] = scores.rank_range(counts, observed)
    row |= {
        "simulations": len(runs),
        "capped": int(runs.capped.sum()),
        "count_log_score": scores.count_log_score(counts, observed),
        "count_crps": scores.crps(counts.astype(float), observed),
        "log_count_crps": scores.crps(np.log1p(counts), np.log1p(observed)),
    }
    if cells is not None:
        nodes = _in_frame_of(grid, model, forecast.nodes.places)
        held = grid.domain.region.contains(nodes)

        def smoothed(among: Places) -> Smoothed:
            of_nodes = np.where(held, among.of(nodes), -1)
            return smooth(among.of(places), runs.owner, len(runs), among.sizes, forecast.nodes, of_nodes)

        found = smoothed(grid)
        row["cell_log_score"] = scores.cell_log_score(found.shares, cells[1])
        row["cell_brier"] = scores.brier(found.probability, cells[1])
        row |= hit_columns(hits(smoothed(setup.spots).shares, setup.spots.sizes, setup.spots.of(points[:, 1:])))
    if (types := setup.events[window.sequence].types) is not None:
        happened = types[rows_within(setup.events[window.sequence], window.start, window.end)]
        for place, kind in enumerate(model.domain.types.levels if model.domain.types else ()):
            own = np.bincount(runs.owner[runs.types == place], minlength=len(runs))
            row |= _of_type(kind, own, int((happened == kind).sum()))
    if setup.csep:
        known = runs.marks is not None and marks is not None and is_magnitude(model.domain.mark)
        both: Any = (runs.marks, marks) if known else None
        row |= {f"csep_{test}": value for test, value in pycsep.consistency(counts, cells, both, observed).items()}
    return row


def _of_type(name: str, counts: Ints, observed: int) -> Row:
    low, high = (np.array([each]) for each in scores.rank_range(counts, observed))
    own = {"observed": observed, "expected": float(counts.mean())}
    own |= {"coverage_90": float(scores.share_within(low, high, 0.05, 0.95)[0])}
    own |= {"count_log_score": scores.count_log_score(counts, observed)}
    return {f"{key}:{name}": value for key, value in own.items()}


def _in_frame_of(grid: CellGrid, model: Model, places: Floats) -> Floats:
    ours, theirs = grid.domain.frame, model.domain.frame
    return places if ours.centre == theirs.centre else ours.project(theirs.unproject(places))
