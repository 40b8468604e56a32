"""All that a report says, as numbers."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.evaluation.comparison import Gain
from kstpp.evaluation.held_out import Rivals, Trial, headline, run_trial
from kstpp.inference.background import Cycle, Level, clear_cycles, slow_level
from kstpp.inference.checking import Examination, count_events, examine, share_checks
from kstpp.inference.covariates import CovariateEffects, covariate_effects
from kstpp.inference.draws import posterior_draws
from kstpp.inference.estimates import Estimate, as_json
from kstpp.inference.influences import Influences, find_influences
from kstpp.inference.offspring import Link, MarkEffect, find_links, links_to_json, mark_effects
from kstpp.inference.parameters import Parameters, seismic_parameters
from kstpp.inference.productivity import Productivity, productivity
from kstpp.inference.sensitivity import Variant, variant_fits
from kstpp.inference.trust import Trust
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.significance.knox import Knox, knox_table
from kstpp.workers import Worker

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Findings(Influences):
    gain: dict[str, Estimate | None]
    """Nats an event over each rival; None where too few events can test it."""
    events: Events = field(repr=False)
    """In the model's frame and region."""
    trial: Trial = field(repr=False)
    examination: Examination = field(repr=False)
    notices: list[str] = field(repr=False)
    """The notes and warnings of reading, and of fitting the model and its rivals."""
    family: str | None
    """Of a kstpp model."""
    knox: Knox | None = field(default=None, repr=False)
    draws: list[KernelModel] = field(default_factory=list, repr=False)
    level: Level | None = field(default=None, repr=False)
    cycles: list[Cycle] = field(default_factory=list, repr=False)
    marks: Productivity | None = field(default=None, repr=False)
    covariates: CovariateEffects = field(default_factory=CovariateEffects, repr=False)
    links: list[Link] = field(default_factory=list, repr=False)
    """Between types."""
    mark_effects: list[MarkEffect] = field(default_factory=list, repr=False)
    """Of the further marks."""
    parameters: Parameters | None = field(default=None, repr=False)
    sensitivity: list[Variant] = field(default_factory=list, repr=False)

    def __repr__(self) -> str:
        signs = [name for name in ("excitation", "inhibition") if getattr(self, name).found]
        said = "no answer" if self.search.unanswerable else " and ".join(signs) or "no influence found"
        if self.excitation.lags and self.triggered_share:
            said += f", {self.triggered_share.estimate:.0%} triggered"
        return f"Findings({self.events.count:,} events, {said}, {self.trust.verdict})"

    @property
    def trust(self) -> Trust:
        """If its verdict is `failed`, only the gains and the test for influence are given: they hold for any fit."""
        return self.examination.trust

    def to_json(self) -> dict[str, Any]:
        """What `kstpp report --json` prints."""
        frame, trial, total = self.events.frame, self.trial, self.examination.total
        return {
            "format_version": FORMAT_VERSION,
            "family": self.family,
            "trust": self.trust.to_json(),
            "counts": None if total is None else total.to_json(),
            "notices": self.notices,
            "events": self.events.count,
            "units": {"time": frame.time_unit, "distance": frame.space_unit},
            "gain": {rival: as_json(gain) for rival, gain in self.gain.items()},
            "gain_on": {"events": trial.events.count, "standing": trial.division.standing},
            **super().to_json(),
            "parameters": self.parameters and {name: own.to_json() for name, own in self.parameters.values.items()},
            "knox": None if self.knox is None else self.knox.to_json(),
            "sensitivity": [variant.to_json() for variant in self.sensitivity],
            "level": None if self.level is None else self.level.to_json(),
            "cycles": [cycle.to_json() for cycle in self.cycles],
            **self.covariates.to_json(),
            "marks": ({} if self.marks is None else {self.marks.name: self.marks.to_json()})
            | {effect.trait.name: effect.to_json() for effect in self.mark_effects},
            **links_to_json(self.links),
        }


def explain(
    model: Model, events: Events, seed: int = 0, *, on_step: Callable[[str], None] = lambda step: None
) -> Findings:
    """What excites and inhibits what in `events`, how surely, and what the model gains over its rivals.

    Args:
        model: As from `fit` or `load`.
        events: The whole file. Those that the model was not trained on test it.
        seed: Of the nodes, the bootstrap and the rivals' fits.
        on_step: It is told what comes next, since the rivals have to be fitted.
    """
    if not isinstance(model, Model) or not isinstance(events, Events):
        raise KstppError("explain takes a model and Events. Get them from kstpp.load or fit, and kstpp.read_events.")
    if seed < 0:
        raise KstppError(f"seed: {seed} is negative. Give a whole number from 0.")
    return findings_of(model, events, seed, on_step)


def findings_of(
    model: Model,
    events: Events,
    seed: int,
    on_step: Callable[[str], None],
    rivals: Rivals | None = None,
) -> Findings:
    """`rivals` may have been fitted beside the model."""
    events = model.domain.align(events)
    if not events.count:
        raise KstppError("No events lie in the model's region. Check that it is the file that you meant.")
    with ExitStack() as stack:
        apart = stack.enter_context(Worker(lambda: run_trial(model, events, seed, rivals)))
        on_step("Testing for influence")
        found = find_influences(model, events, seed)
        local = found.has_intervals and found.excitation.found and not found.excitation.verdict.everywhere
        fits = variant_fits(model, events, seed) if local and model.solves else []
        refits = [stack.enter_context(Worker(each)) for each in fits]
        draws = posterior_draws(model, seed) if isinstance(model, KernelModel) else []
        on_step("Checking the fit")
        counted, shares = count_events(model, events, seed), share_checks(model, events, found)
        variants = [each.result() for each in refits]
        on_step("Comparing with rivals")
        trial = apart.result()
    examination = examine(model, counted, shares, trial, seed)
    failed = examination.trust.verdict == "failed"
    gains = {rival: headline(parts) for rival, parts in trial.gains.items()}
    known: dict[str, Any] = vars(found.of_the_test() if failed else found) | {"events": events, "trial": trial}
    known["gain"] = {rival: gain and _as_estimate(gain) for rival, gain in gains.items()}
    known["notices"] = list(dict.fromkeys([*events.notices, *model.record.get("notices", ()), *trial.notices]))
    known |= {"examination": examination, "family": getattr(model.settings, "family", None)}
    known["knox"] = knox_table(events, seed)
    if failed or not isinstance(model, KernelModel):
        return Findings(**known)
    trained = None if trial.division.standing == "refitted" else trial.division.trained
    share = found.excitation.attributed or Estimate(0.0)
    return Findings(
        **known,
        draws=draws,
        level=None if found.course is None else slow_level(model, events, found.course),
        cycles=clear_cycles(model, draws, events, (1 - share.estimate) * model.record.get("events", events.count)),
        marks=productivity(model, draws, events, found.excitation),
        covariates=covariate_effects(model, trained or events, seed),
        links=find_links(model, events),
        mark_effects=mark_effects(model),
        parameters=seismic_parameters(model, draws, events, found.excitation.found, seed),
        sensitivity=variants,
    )


def trust_of(model: Model, events: Events, seed: int) -> Trust:
    """The checks of `explain` alone. `events` must be aligned with the model's domain."""
    shares = share_checks(model, events, find_influences(model, events, seed))
    trial = run_trial(model, events, seed, only_checks=True)
    return examine(model, count_events(model, events, seed), shares, trial, seed).trust


def _as_estimate(gain: Gain) -> Estimate | None:
    """JSON has no infinite loss. The check against Poisson tells of it."""
    return Estimate.between(gain.mean, gain.low, gain.high) if math.isfinite(gain.low + gain.high) else None
