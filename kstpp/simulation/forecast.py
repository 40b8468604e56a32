"""Forecasts: many simulated continuations of a history, and what they say about counts."""

import logging
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from kstpp.arrays import Floats, Ints
from kstpp.data.dates import show_time
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.errors import KstppError
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.reading.cuts import parse_time
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.marks import mark_distribution
from kstpp.simulation.thinning import Simulations, first_candidates, thin
from kstpp.simulation.windows import (
    edges_from,
    just_before,
    known_before,
    length_of,
    recorded_within,
    rounding_notice,
    sequence_named,
    sequence_names,
)

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
MOST_EVENTS = 20_000_000
"""In all simulations together."""

_STEPS = 24
_LEAST_CAP = 2000
_CAP_FACTOR = 30
_PILOT = 10
_EVENTS_A_BATCH = 200_000
_SLOTS_A_BATCH = 4_000_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    simulations: int = 1000
    max_events: int | None = None

    def __post_init__(self) -> None:
        if self.simulations < 1 or (self.max_events is not None and self.max_events < 1):
            raise KstppError("simulations and max_events must be at least 1.")


@dataclass(frozen=True)
class Forecast:
    domain: Domain
    start: float
    end: float
    simulations: Simulations
    cap: int
    observed: Floats | None
    """(N, 3) what really happened, as recorded, if the events cover the window."""
    observed_marks: Floats | None = None

    def counts(self) -> pd.DataFrame:
        """The number of events from the start up to each of 24 times. The last row is the whole window."""
        times = np.linspace(self.start, self.end, _STEPS + 1)[1:]
        step = np.searchsorted(times, self.simulations.points[:, 0])
        table = np.bincount(self.simulations.owner * _STEPS + step, minlength=len(self.simulations) * _STEPS)
        running, frame = table.reshape(-1, _STEPS).cumsum(axis=1), self.domain.frame
        quantiles = np.quantile(running, list(QUANTILES.values()), axis=0, method="inverted_cdf")
        columns = {
            "until": frame.dates(times) if frame.dated else times,
            "expected": running.mean(axis=0),
            "probability": (running > 0).mean(axis=0),
            **dict(zip(QUANTILES, quantiles, strict=True)),
        }
        if self.observed is not None:
            columns["observed"] = np.searchsorted(self.observed[:, 0], just_before(times))
        return pd.DataFrame(columns)

    def cells(self, grid: CellGrid) -> pd.DataFrame:
        """The same for each cell in the region, over the whole window, indexed by the number of the cell."""
        runs, cell = len(self.simulations), grid.of(self.simulations.points[:, 1:])
        pairs, counts = np.unique(cell * runs + self.simulations.owner, return_counts=True)
        hits = np.bincount(pairs // runs, minlength=len(grid))
        x, y = ("longitude", "latitude") if self.domain.frame.geographic else ("x", "y")
        table = pd.DataFrame(grid.bounds(), columns=[f"{x}_min", f"{x}_max", f"{y}_min", f"{y}_max"])
        table["expected"], table["probability"] = np.bincount(cell, minlength=len(grid)) / runs, hits / runs
        ordered = counts[np.lexsort((counts, pairs // runs))]
        for name, share in QUANTILES.items():
            table[name] = _sparse_quantile(ordered, hits, runs, share)
        keep = grid.touched() | (hits > 0)
        if self.observed is not None:
            table["observed"] = np.bincount(grid.of(self.observed[:, 1:]), minlength=len(grid))
            keep |= table["observed"].to_numpy() > 0
        return table[keep]


def forecast(
    model: Model,
    events: Events,
    start: object = None,
    duration: float | str | None = None,
    *,
    simulations: int = 1000,
    seed: int = 0,
    name: str | None = None,
    max_events: int | None = None,
) -> Forecast:
    """Simulate what follows the sequence `name`, by default the last, from `start`, by default the end of its window.

    Only events before `start` are used. `duration` is in the data's unit of time, or text such as `6h` for dates.
    """
    options, domain = Options(simulations, max_events), model.domain
    check_request(model, events, seed)
    events, names = domain.align(events), sequence_names(events)
    if name is None and len(names) > 1:
        log.warning("Continuing %r, the last of %d sequences; --name chooses another.", names[-1], len(names))
    sequence = events[-1 if name is None else sequence_named(events, name)]
    begin = sequence.end if start is None else parse_time(start, domain.frame)
    if not sequence.origin <= begin < math.inf:
        earliest = show_time(sequence.origin, domain.frame)
        raise KstppError(f"--from: {start} is not within or after the events. Give a time from {earliest} on.")
    end = float(edges_from(begin, length_of(duration, domain), 1, domain.frame)[1])
    if begin > sequence.end:
        log.warning("The events end at %s; the time from there on is simulated.", show_time(sequence.end, domain.frame))
    if end <= sequence.end and (notice := rounding_notice(events, end - begin)):
        log.warning(notice)
    return forecast_window(model, sequence, begin, end, options, np.random.default_rng(seed))


def check_request(model: Model, events: Events, seed: int) -> None:
    if not isinstance(model, Model) or not isinstance(events, Events):
        raise KstppError("A forecast takes a model and Events. Get them from kstpp.load and kstpp.read_events.")
    if not isinstance(model, KernelModel):
        raise KstppError(f"{model.name} has no influence kernel to simulate. Fit kstpp, etas, sthp or poisson.")
    if seed < 0:
        raise KstppError(f"seed: {seed} is negative. Give a whole number from 0.")


def forecast_window(
    model: Model, sequence: EventSequence, start: float, end: float, options: Options, rng: np.random.Generator
) -> Forecast:
    """One forecast for a sequence that is in the model's frame. The model sees nothing from `start` on."""
    history = known_before(sequence, start)
    present = model.after(history)
    assert isinstance(present, KernelModel)
    runs, cap = _simulate(present, history, end, options.simulations, rng, options.max_events)
    observed, marks = recorded_within(sequence, start, end) or (None, None)
    return Forecast(model.domain, start, end, runs.select(runs.points[:, 0] >= start), cap, observed, marks)


def _simulate(
    model: KernelModel, history: EventSequence, end: float, count: int, rng: np.random.Generator, cap: int | None
) -> tuple[Simulations, int]:
    start = history.end
    usual = (end - start) / model.domain.gap
    if usual * count <= MOST_EVENTS:
        with torch.no_grad():
            usual = max(usual, len(first_candidates(model, history, start, end, 1, rng)), 1)
    if usual * count > MOST_EVENTS:
        raise KstppError(
            f"{count:,} simulations of about {usual:,.0f} events each pass the limit of {MOST_EVENTS:,} events. "
            "Give a shorter --duration, an earlier --from or fewer --simulations."
        )
    cap = cap or max(_LEAST_CAP, int(_CAP_FACTOR * usual))
    draw_marks, size = mark_distribution(model.domain.mark), max(min(_EVENTS_A_BATCH / usual, _SLOTS_A_BATCH / cap), 1)
    parts: list[Simulations] = []
    done = capped = 0
    while done < count:
        # A small first batch finds a runaway process before a thousand simulations have each run to the cap.
        copies = min(math.ceil(size), count - done, count if done else _PILOT)
        parts.append(thin(model, history, start, end, copies, rng, cap, draw_marks))
        done, capped = done + copies, capped + int(parts[-1].capped.sum())
        if capped > max(done, min(_PILOT, count)) / 2:
            raise KstppError(
                f"The process runs away: {capped:,} of the first {done:,} simulations reached the cap of {cap:,} "
                f"events, against {(end - start) / model.domain.gap:,.0f} at the training data's mean rate. "
                "Give a shorter --duration, or a higher --max-events if so many are plausible."
            )
    if capped:
        log.warning(
            f"{capped:,} of {count:,} simulations ran away and were stopped at the cap of {cap:,} events, so expected "
            "counts and the highest quantiles are too low. A shorter --duration or a higher --max-events mends that."
        )
    return Simulations.join(parts), cap


def _sparse_quantile(ordered: Ints, hits: Ints, runs: int, share: float) -> Ints:
    """Each cell's quantile over `runs` counts, given the `hits` that are not zero, in order of cell and size."""
    from_top = runs - math.ceil(share * runs - 1e-9)
    return np.append(ordered, 0)[np.where(from_top < hits, np.cumsum(hits) - 1 - from_top, -1)]
