"""The many simulations of one forecast: in batches, over posterior draws, and within a budget of events."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch

from kstpp.arrays import Floats, Ints
from kstpp.data.events import EventSequence
from kstpp.errors import KstppError
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.models.kstpp.triggering.types.model import TypedKSTPP
from kstpp.simulation.dominating import DominatingProcess, as_rows
from kstpp.simulation.draws import Draw, SharedDraws
from kstpp.simulation.hindcasts import Hindcasts, hindcast_correction, is_early
from kstpp.simulation.marks import GutenbergRichter, MarkLaw, mark_distribution
from kstpp.simulation.neighbours import Neighbours
from kstpp.simulation.offspring import ExpectedOffspring
from kstpp.simulation.productivity import SPREAD, Sequence, least_large, new_strengths, sequence_under_way
from kstpp.simulation.recording import Recording
from kstpp.simulation.runs import Simulations
from kstpp.simulation.stepwise import step_through
from kstpp.simulation.thinning import simulate
from kstpp.simulation.typed import thin_typed
from kstpp.simulation.windows import known_before

MOST_EVENTS = 20_000_000
"""In all simulations together, at the training data's mean rate."""
MOST_DRAWS, _LEAST_DRAWS, _SIMULATIONS_A_DRAW = 50, 10, 20
_CAP_FACTOR, _LEAST_CAP_FACTOR = 30, 4
_ROOMY = 5
_MOST_EXCESS = 4.0
_ENOUGH = 100
"""Simulations that the budget should hold even if all run away."""
_HINDCAST, _LONGEST_HINDCAST = 16, 1.0
_MOST_STEPS = 5000
"""Each posterior draw is a batch, which takes a step for each candidate of a simulation."""
_MOST_PAIRS = 200_000_000
"""Of a candidate and an earlier simulated event, in the usual number of simulations."""


@dataclass(frozen=True)
class Options:
    simulations: int = 1000
    max_events: int | None = None
    max_magnitude: float | None = None
    fixed_productivity: bool = False

    def __post_init__(self) -> None:
        if self.simulations < 1 or (self.max_events is not None and self.max_events < 1):
            raise KstppError("simulations and max_events must be at least 1.")
        if max(self.simulations, self.max_events or 0) > MOST_EVENTS // 4:
            raise KstppError(f"--simulations and --max-events pass the limit of {MOST_EVENTS // 4:,}. Give fewer.")


@dataclass(frozen=True)
class Ensemble:
    runs: Simulations
    cap: int
    draws: int
    """How many posterior draws the simulations were spread over; 0 without a posterior."""
    law: MarkLaw | None
    """Of the marks, for each of the simulations."""
    sequence: Sequence | None
    hindcasts: Hindcasts | None = None
    """Only in the first minutes after a large event."""


@dataclass(frozen=True)
class _Limits:
    least_cap: int
    budget: int
    """No batch starts once the simulations hold so many events, or twice what the mean rate would give."""
    slots: int
    """Simulations in a batch, times the cap."""


_WITH_KERNEL, _STEPWISE = _Limits(10_000, 5_000_000, 1_000_000), _Limits(1000, 200_000, 100_000)


@torch.no_grad()
def run_ensemble(
    model: Model,
    history: EventSequence,
    end: float,
    options: Options,
    rng: np.random.Generator,
    shared: SharedDraws | None = None,
) -> Ensemble:
    """Continue `history` from the end of its window."""
    count, usual = options.simulations, max((end - history.end) / model.domain.gap, 1)
    if usual * count > MOST_EVENTS:
        raise KstppError(
            f"{count:,} simulations of about {usual:,.0f} events each pass the limit of {MOST_EVENTS:,} events. "
            "Give a shorter --duration, an earlier --from or fewer --simulations."
        )
    seen = -np.inf if history.marks is None else float(history.marks.max(initial=-np.inf))
    trained = model.record.get("events") or round(model.domain.span / model.domain.gap)
    law = mark_distribution(model.domain.mark, options.max_magnitude, seen, max(trained, 1))
    law = law and law.varied(count, trained, rng)
    present = model.after(history)
    kernel, step = None, thin_typed if isinstance(present, TypedKSTPP) else step_through
    if isinstance(present, KernelModel) and step is step_through:
        kernel = _KernelBatches(present, history, end, law, options, rng)
    hindcasts = kernel and _hindcasts(model, kernel, law, options)
    if kernel and hindcasts and hindcasts.count:
        kernel.raise_main(hindcasts.factors)
    limits = _WITH_KERNEL if kernel else _STEPWISE
    budget = min(max(limits.budget, 2 * usual * count), MOST_EVENTS)
    wanted = min(_CAP_FACTOR * max(usual, kernel.proposed if kernel else 0), budget / min(count, _ENOUGH))
    cap = options.max_events or int(max(wanted, _LEAST_CAP_FACTOR * usual, limits.least_cap))

    def draw(number: int) -> tuple[Draw, Model]:
        found = shared.get(model, number) if shared else Draw(present.drawn(rng))
        if found.model is model or found.model is present:
            return found, present
        return found, present.as_draw(found.model, history) if shared else found.model

    source, drawn = draw(0)
    candidates, pairs = kernel.cost(usual) if kernel else (0.0, 0.0)
    count = max(min(count, int(_MOST_PAIRS * max(count / Options.simulations, 1) / max(pairs, 1))), min(count, _ENOUGH))
    draws = min(count // _SIMULATIONS_A_DRAW, int(_MOST_STEPS / max(candidates, 1)))
    draws = 0 if drawn is present else min(max(draws, _LEAST_DRAWS), MOST_DRAWS, count)
    parts: list[Simulations] = []
    done, events, made = 0, 0, 1
    while done < count and events < budget:
        if done * draws >= made * count:
            (source, drawn), made = draw(made), made + 1
        # Once it is known that few run away, batches may be larger.
        room = limits.slots * (_ROOMY if _ROOMY * events < done * cap else 1)
        copies = max(min(room // cap, math.ceil(count / max(draws, 1)), count - done), 1)
        own = law and law.among(slice(done, done + copies))
        if kernel:
            parts.append(kernel(source, drawn, copies, cap, own))
        else:
            parts.append(step(drawn, history, end, copies, rng, cap, own))
        done, events = done + copies, events + len(parts[-1].owner)
    law = law and law.among(slice(done))
    return Ensemble(
        Simulations.join(parts),
        cap,
        min(made, draws),
        law,
        kernel and kernel.sequence,  # type: ignore[arg-type]
        hindcasts,  # type: ignore[arg-type]
    )


def _hindcasts(model: Model, kernel: "_KernelBatches", law: MarkLaw | None, options: Options) -> Hindcasts | None:
    history, detection, sequence = kernel.history, kernel.model.detection, kernel.sequence
    if sequence is None or detection is None or not is_early(detection, history, sequence.main):
        return None
    assert isinstance(model, KernelModel) and isinstance(law, GutenbergRichter) and history.marks is not None
    length = detection.reach(history.marks[[sequence.main]]).item()
    length = min(length, _LONGEST_HINDCAST) if model.domain.frame.dated else length
    plain = replace(law, slopes=None)

    def hindcast(start: float) -> Ints:
        known = known_before(history, start)
        then = _KernelBatches(model.after(known), known, start + length, plain, options, kernel.rng)
        return then(Draw(then.model), then.model, _HINDCAST, _WITH_KERNEL.least_cap, plain).counts

    return hindcast_correction(history, sequence.main, length, kernel.least, hindcast)


class _KernelBatches:
    """What the batches of a kernel model share, from the model before any posterior draw."""

    def __init__(
        self,
        model: KernelModel,
        history: EventSequence,
        end: float,
        law: MarkLaw | None,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.history, self.end, self.rng, rows = history, end, rng, as_rows(history)
        times, marks, span = rows[:, 0], rows[:, 3], None
        if law is not None and model.domain.mark is not None:
            span = float(marks.min(initial=model.domain.mark.quantiles[0])), float(marks.max(initial=law.largest))
        self.extent = span, max(end, history.end + model.domain.gap) - history.origin
        self.model, self.expected_offspring = model, ExpectedOffspring(model, *self.extent)
        self.local_density = model.local_density_of(history)
        self.proposed = float(self.expected_offspring.between(marks, history.end - times, end - times).sum())
        self.least, self.sequence, self.earlier = np.inf, None, history
        if isinstance(law, GutenbergRichter) and not options.fixed_productivity:
            self.least = least_large(law)
            known = ExpectedOffspring(model, span, history.end + model.domain.gap - history.origin)
            self.sequence = sequence_under_way(model, history, law, known, rng)
        if self.sequence is not None:
            self._follow(self.sequence, self.sequence.ahead)

    def cost(self, events: float) -> tuple[float, float]:
        """About how many candidates and pairs it takes to thin one simulation of so many events."""
        model = self.model
        if model.additive or not model.reach:
            return 0.0, 0.0
        mark = model.domain.mark.median if model.domain.mark else 0.0
        candidates = events * (1 + float(self.expected_offspring.total(np.array([mark]))[0]))
        return candidates, candidates * min(events / 2, model.reach / model.domain.gap)

    def raise_main(self, factors: Callable[[int, np.random.Generator], Floats]) -> None:
        """Let the sequence start at its main event. The hindcasts measure the error in what the catalog has missed."""
        assert self.sequence is not None
        drawn = factors(len(self.sequence.ahead), self.rng)
        self._follow(replace(self.sequence, first=self.sequence.main, unseen=drawn), drawn)

    def _follow(self, sequence: Sequence, growth: Floats) -> None:
        self.sequence, self.earlier = sequence, self.history.select(slice(sequence.first))
        self.members = self.history.select(slice(sequence.first, None))
        self.proposed *= max(float(np.median(growth)), 1)

    def __call__(self, source: Draw, model: Model, copies: int, cap: int, law: MarkLaw | None) -> Simulations:
        assert isinstance(model, KernelModel)
        rng, expected_offspring = (
            self.rng,
            self.expected_offspring if model is self.model else source.expected_offspring(*self.extent),
        )
        neighbours = (
            None if self.local_density is None else Neighbours(model, self.history, self.local_density, self.end)
        )
        process = DominatingProcess(
            model,
            self.earlier,
            copies,
            self.earlier.end,
            self.end,
            cap,
            rng,
            expected_offspring=expected_offspring,
            neighbours=neighbours,
        )
        if law is not None:
            process.draw_marks = lambda owners, incompleteness: law.draw(owners, rng, incompleteness)
            process.draw_strengths = lambda marks: new_strengths(marks, self.least, rng)
        if self.model.detection is not None:
            process.recording = Recording(self.model.detection, self.history, self.end)
        if self.sequence is not None:
            process.under_way = self.members, rng.choice(self.sequence.ahead, copies) / self._excess(expected_offspring)
        return simulate(process)

    def _excess(self, expected_offspring: ExpectedOffspring) -> float:
        """Of a draw over the fit, in the sequence under way, as far as its aftershocks have settled that doubt."""
        assert self.members.marks is not None and self.sequence is not None
        settled = max(1 - np.log(self.sequence.shown).var() / SPREAD**2, 0)
        ages = self.history.end - self.members.times
        lags = ages, ages + self.model.domain.gap
        drawn, fitted = (
            each.between(self.members.marks, *lags).sum() for each in (expected_offspring, self.expected_offspring)
        )
        return float(np.clip(drawn / fitted, 1 / _MOST_EXCESS, _MOST_EXCESS) ** settled)
