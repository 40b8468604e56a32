"""Forecasts: many simulated continuations of a history, and what they say about counts."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kstpp.arrays import Floats, Ints, Values
from kstpp.data.areas import Areas
from kstpp.data.completeness import completeness_notices
from kstpp.data.covariates.checks import check_period
from kstpp.data.dates import show_time
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.errors import KstppError
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.reading.areas import read_areas
from kstpp.reading.cuts import parse_time
from kstpp.simulation.addresses import as_recorded
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.draws import SharedDraws
from kstpp.simulation.ensemble import Ensemble, Options, run_ensemble
from kstpp.simulation.marks import GutenbergRichter, check_above, reaching
from kstpp.simulation.places import area_table, place_table, statistics
from kstpp.simulation.runs import Simulations
from kstpp.simulation.smoothing import Nodes, first_generation
from kstpp.simulation.stepwise import can_step
from kstpp.simulation.windows import (
    edges_from,
    just_before,
    known_before,
    length_of,
    recorded_within,
    rounding_notice,
    rows_within,
    sequence_named,
    sequence_names,
)

_STEPS = 24
_NODES_A_SIMULATION, _NODES = 96, (16_000, 200_000)
_MAGNITUDE_STEP = 0.5
_RARE = 0.2
_FEW, _USUAL_B = 100, (0.65, 1.3)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Forecast:
    model: Model
    start: float
    end: float
    ensemble: Ensemble
    history: EventSequence
    seed: int
    """Of its `nodes`."""
    observed: Floats | None
    """(N, 3) what really happened, as recorded, if the events cover the window."""
    observed_marks: Floats | None
    notices: tuple[str, ...] = ()
    observed_types: Values | None = None
    about: tuple[str, ...] = ()
    """As of its events."""

    def __repr__(self) -> str:
        start, end = (show_time(time, self.domain.frame) for time in (self.start, self.end))
        total = self.counts().iloc[-1]
        return f"Forecast({start} to {end}: {total.expected:,.1f} events, 90% interval {total.q05:,} to {total.q95:,})"

    @property
    def domain(self) -> Domain:
        return self.model.domain

    @property
    def spatial(self) -> bool:
        """Whether the model has places. If not, those of the simulated events mean nothing."""
        return self.model.spatial

    @property
    def simulations(self) -> Simulations:
        return self.ensemble.runs

    @property
    def cap(self) -> int:
        return self.ensemble.cap

    def counts(self) -> pd.DataFrame:
        """The number of events from the start up to each of 24 times. The last row is the whole window.

        If simulations ran away, the column `at_least` names the figures of each row that are only lower bounds.
        """
        runs, frame, times = self.simulations, self.domain.frame, np.linspace(self.start, self.end, _STEPS + 1)[1:]
        table = np.bincount(runs.owner * _STEPS + np.searchsorted(times, runs.points[:, 0]), None, len(runs) * _STEPS)
        running = table.reshape(-1, _STEPS).cumsum(axis=1)
        least = statistics(running)
        columns = {"until": frame.dates(times) if frame.dated else times} | least
        if self.observed is not None:
            columns["observed"] = np.searchsorted(self.observed[:, 0], just_before(times))
        if runs.capped.any():
            # A figure stands if it is the same however many events the stopped simulations would have had.
            most = statistics(np.where(runs.stopped[:, None] < times, 1 << 40, running))
            columns["at_least"] = [
                " ".join(name for name in least if most[name][step] > least[name][step]) for step in range(_STEPS)
            ]
        return pd.DataFrame(columns)

    def counts_by_type(self) -> dict[str, Ints]:
        """For each type, its number of events in each simulation. Empty for a model without types."""
        runs, names = self.simulations, self.domain.types.levels if self.domain.types else ()
        return {name: np.bincount(runs.owner[runs.types == at], minlength=len(runs)) for at, name in enumerate(names)}

    def types(self) -> pd.DataFrame:
        """The number of events of each type in the whole window. Simulations that ran away count as far as they got."""
        if not (counts := self.counts_by_type()):
            raise KstppError("The model has no types. Fit kstpp with --type.")
        table = pd.DataFrame({"type": list(counts)} | statistics(np.column_stack(list(counts.values()))))
        if self.observed_types is not None:
            table["observed"] = [(self.observed_types == name).sum() for name in counts]
        return table

    def cells(self, grid: CellGrid | float | None = None) -> pd.DataFrame:
        """The same for each cell in the region, over the whole window, indexed by the number of the cell.

        A number is the side of a cell. Simulations that ran away count as far as they got.
        """
        grid = grid if isinstance(grid, CellGrid) else CellGrid.over(self.domain, grid)
        return grid.table().join(place_table(self, grid), how="inner")

    def areas(self, areas: Any) -> pd.DataFrame:
        """The same for named areas, the highest first. `areas` is `"FILE:NAME"`, or a GeoDataFrame and a name."""
        areas = areas if isinstance(areas, Areas) else read_areas(areas, self.model.ground)
        return area_table(self, areas)

    @cached_property
    def nodes(self) -> Nodes:
        """Of the prior by which its places are smoothed."""
        runs, window = self.simulations, (self.start, self.end)
        count = int(np.clip(_NODES_A_SIMULATION * len(runs), *_NODES))
        nodes = first_generation(self.model, self.history, window, count, len(runs.owner) / len(runs), self.seed)
        return replace(nodes, places=as_recorded(nodes.places, self.history))

    def chance_above(self, magnitude: float) -> float:
        """The chance of at least one event of `magnitude` or more; a lower bound if simulations ran away first."""
        runs, law = self.simulations, check_above(self.ensemble.law, magnitude)
        assert runs.marks is not None
        large = np.flatnonzero(runs.marks >= magnitude - 1e-9)
        struck, first = np.unique(runs.owner[large], return_index=True)
        if len(struck) > _RARE * len(runs):
            return len(struck) / len(runs)
        # Each event up to the first large one had the law's chance of being it (Wald's identity). Adding up those
        # chances gives a smooth answer where few simulations, or none, hold such an event.
        last = np.full(len(runs), len(runs.owner))
        last[struck] = large[first]
        tried = np.arange(len(runs.owner)) <= last[runs.owner]
        return min(float(reaching(law, magnitude, runs) @ tried) / len(runs), 1.0)

    def magnitudes(self, above: Iterable[float] = ()) -> pd.DataFrame:
        """For each half magnitude and those in `above`: the events of that size or more, and the chance of any."""
        law, chosen = self.ensemble.law, list(above)
        if isinstance(law, GutenbergRichter):
            steps = np.arange(math.ceil(law.completeness / _MAGNITUDE_STEP), math.ceil(law.largest / _MAGNITUDE_STEP))
            chosen += (_MAGNITUDE_STEP * steps).tolist()
        levels, runs = np.unique(chosen), self.simulations
        table = pd.DataFrame({"magnitude": levels})
        table["expected"] = [reaching(check_above(law, level), level, runs).sum() / len(runs) for level in levels]
        # Each estimate has its own noise, but a larger event is never likelier.
        table["probability"] = np.minimum.accumulate([self.chance_above(level) for level in levels])
        if self.observed_marks is not None:
            table["observed"] = (self.observed_marks >= levels[:, None] - 1e-9).sum(axis=1)
        return table

    def summary(self) -> dict[str, Any]:
        """What `forecast.json` says of the whole window."""
        frame, window, runs = self.domain.frame, np.array([self.start, self.end]), self.simulations
        start, end = [date.isoformat() for date in frame.dates(window)] if frame.dated else window.tolist()
        totals = {str(key): value for key, value in self.counts().drop(columns="until").to_dict("records")[-1].items()}
        found = {"start": start, "end": end, "simulations": len(runs), "posterior_draws": self.ensemble.draws}
        found |= {"cap": self.cap, "capped": int(runs.capped.sum()), "leapt": int(runs.leapt.sum())}
        found |= totals | {"at_least": totals.get("at_least", "").split()}
        if isinstance(law := self.ensemble.law, GutenbergRichter):
            found |= {"b_value": float(law.b), "max_magnitude": law.largest}
        if (sequence := self.ensemble.sequence) is not None and self.history.marks is not None:
            found["sequence"] = {
                "time": show_time(self.history.as_recorded[sequence.main, 0], frame),
                "magnitude": float(self.history.marks[sequence.main]),
                "so_far": _interval(sequence.shown),
                "recorded_share": _interval(sequence.recorded),
                "strength": _interval(sequence.ahead),
            }
        if self.domain.types is not None:
            found["types"] = self.types().set_index("type").to_dict("index")
        return found | {"notices": list(self.notices)}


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
    max_magnitude: float | None = None,
    fixed_productivity: bool = False,
    covariate: Any = None,
    exposure: Any = None,
) -> Forecast:
    """Simulate what follows a sequence.

    Args:
        model: As from `fit` or `load`.
        events: The history. Only those before `start` are used.
        start: A time or a date. By default it is the end of the sequence's window.
        duration: In the data's unit of time, or text such as `6h` for dates. By default it suits the rate.
        simulations: How many continuations to draw.
        seed: The same seed gives the same forecast.
        name: Of the sequence to continue; by default the last.
        max_events: The cap that stops a runaway simulation.
        max_magnitude: The largest that can occur; by default 1.5 above the largest seen.
        fixed_productivity: Give every earthquake the aftershocks that its magnitude predicts.
        covariate: Later values of the dated covariates, as `fit` takes them.
        exposure: The same for the exposure.
    """
    check_request(model, events, seed)
    model = model.with_covariates(covariate, exposure)
    options, domain = Options(simulations, max_events, max_magnitude, fixed_productivity), model.domain
    events, names = domain.align(events), sequence_names(events)
    if name is None and len(names) > 1:
        log.warning("Continuing %r, the last of %d sequences; --name chooses another.", names[-1], len(names))
    sequence = events[-1 if name is None else sequence_named(events, name)]
    begin = sequence.end if start is None else parse_time(start, domain.frame)
    if not sequence.origin <= begin < math.inf:
        earliest = show_time(sequence.origin, domain.frame)
        raise KstppError(f"--from: {start} is not within or after the events. Give a time from {earliest} on.")
    length = length_of(duration, domain, known_before(sequence, begin))
    end = float(edges_from(begin, length, 1, domain.frame)[1])
    if begin > sequence.end:
        log.warning("The events end at %s; the time from there on is simulated.", show_time(sequence.end, domain.frame))
    result = forecast_window(model, sequence, begin, end, options, np.random.default_rng(seed))
    rounding = None if result.observed is None else rounding_notice(events, end - begin)
    own = _runaway_notices(result, options) + _early_notices(result) + _basis_notices(model, result)
    notices = tuple(filter(None, [*completeness_notices(events, begin), rounding, *own]))
    for notice in (notice for notice in notices if notice not in events.notices):
        log.warning("%s", notice)
    return replace(result, notices=notices, about=events.about)


def check_request(model: Model, events: Events, seed: int) -> None:
    if not isinstance(model, Model) or not isinstance(events, Events):
        raise KstppError("A forecast takes a model and Events. Get them from kstpp.load and kstpp.read_events.")
    if not (isinstance(model, KernelModel) or can_step(model)):
        raise KstppError(f"{model.name} has neither an intensity nor a sampler to simulate from. Fit another model.")
    if seed < 0:
        raise KstppError(f"seed: {seed} is negative. Give a whole number from 0.")


def forecast_window(
    model: Model,
    sequence: EventSequence,
    start: float,
    end: float,
    options: Options,
    rng: np.random.Generator,
    shared: SharedDraws | None = None,
) -> Forecast:
    """One forecast for a sequence that is in the model's frame. The model sees nothing from `start` on."""
    check_period(model.domain.covariates, start, end, model.domain.frame)
    history = known_before(model.sources(sequence), start)
    ensemble = run_ensemble(model, history, end, options, rng, shared)
    runs = ensemble.runs.select(ensemble.runs.points[:, 0] >= start)
    points = np.column_stack([runs.points[:, 0], as_recorded(runs.points[:, 1:], history)])
    ensemble = replace(ensemble, runs=replace(runs, points=points))
    observed, marks = recorded_within(sequence, start, end) or (None, None)
    types = None if observed is None or sequence.types is None else sequence.types[rows_within(sequence, start, end)]
    seed = int(rng.integers(1 << 62))
    return Forecast(model, start, end, ensemble, history, seed, observed, marks, observed_types=types)


def _early_notices(result: Forecast) -> list[str]:
    sequence, hindcasts, marks = result.ensemble.sequence, result.ensemble.hindcasts, result.history.marks
    if sequence is None or hindcasts is None or marks is None:
        return []
    basis = "and under three earlier large events to judge by, so this forecast may be tens of times too low"
    if hindcasts.count:
        basis = (
            f"so its strength is multiplied by {math.exp(hindcasts.mean):.2g}, from the errors of such forecasts "
            f"after {hindcasts.count} earlier large events. It may still be tens of times too low or too high"
        )
    remedy = "Forecast again with the events of its first hour."
    return [f"The events hold few aftershocks of the magnitude {marks[sequence.main]:g} yet, {basis}. {remedy}"]


def _basis_notices(model: Model, result: Forecast) -> list[str]:
    law, notices = result.ensemble.law, []
    if (count := model.record.get("events", _FEW)) < _FEW:
        remedy = "" if law is None else " After a large earthquake, kstpp aftershocks needs no long catalog."
        notices.append(f"The model learned from {count} events, which say little: it may be severalfold off.{remedy}")
    if isinstance(law, GutenbergRichter) and not _USUAL_B[0] <= law.b <= _USUAL_B[1]:
        notices.append(
            f"The b-value is {law.b:.2f} from magnitude {law.completeness:g}, where most catalogs have about 1. Mixed "
            "scales or a changing network can do that, and the chances of large events depend on it. Fit again on a "
            "later period with --observed, or from a higher --mc."
        )
    return notices


def _runaway_notices(result: Forecast, options: Options) -> list[str]:
    runs, notices = result.simulations, []
    if runs.capped.any():
        bounds = result.counts()["at_least"].iloc[-1].replace(" ", ", ")
        notices.append(
            f"{runs.capped.sum():,} of {len(runs):,} simulations ran away and were stopped at the cap of "
            f"{result.cap:,} events. These figures are therefore lower bounds: {bounds}, and those of the cells. A "
            "shorter --duration or a higher --max-events mends that."
        )
    if len(runs) < options.simulations:
        notices.append(
            f"Only {len(runs):,} of the {options.simulations:,} simulations were made, as they are costly and already "
            f"hold {len(runs.owner):,} events. A shorter --duration or a lower --max-events allows more."
        )
    return notices


def _interval(draws: Floats) -> dict[str, float]:
    return dict(zip(("estimate", "low", "high"), np.quantile(draws, [0.5, 0.025, 0.975]).tolist(), strict=True))
