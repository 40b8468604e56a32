"""One page that explains a fitted model on a file of events."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import torch

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.evaluation import diagnostics
from kstpp.evaluation.held_out import Trial, run_trial
from kstpp.inference.predecessors import search_limit, strongest_predecessors
from kstpp.inference.reach import measure_reach
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.report.explanation import findings
from kstpp.report.explanation.modulation import describe_marks, describe_rhythm
from kstpp.report.explanation.relations import relations_frame, triggers_table
from kstpp.report.figures.kernels import kernel_slider, overview_picture
from kstpp.report.figures.maps import background_picture, events_picture, residual_picture
from kstpp.report.figures.scales import KernelView
from kstpp.report.figures.times import counts_picture, rescaling_picture
from kstpp.report.page.document import Block, Cell, Column, Facts, Findings, Page, Section, Table, Text
from kstpp.report.page.wording import counted, decimals, distance, duration, number, percent


@dataclass(frozen=True)
class Explanation:
    page: Page
    findings: list[tuple[str, str]]
    relations: pd.DataFrame | None
    """Each event's strongest predecessors; None for a model without a kernel."""


@dataclass
class _Draft:
    facts: list[tuple[str, str]] = field(default_factory=list)
    findings: list[tuple[str, str]] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)


def explain(
    model: Model, events: Events, title: str, seed: int = 0, on_step: Callable[[str], None] = lambda step: None
) -> Explanation:
    """`on_step` is told what comes next, since a large catalog takes a minute or two."""
    events = model.domain.align(events)
    if not events.count:
        raise KstppError(f"{title}: no events lie in the model's region. Check that it is the file that you meant.")
    draft, relations = _Draft(), None
    on_step("Comparing with Poisson and STHP")
    trial = run_trial(model, events, seed)
    if not isinstance(model, KernelModel):
        draft.findings.append(("Influence", f"{model.name} has no kernel, so it cannot say which event led to which."))
    elif model.reach > 0:
        on_step("Weighing each event's predecessors")
        relations = _explain_kernel(draft, model, events, trial, seed)
    else:
        draft.findings.append(("Background", "All events are background: in this model none influences another."))
    on_step("Checking the fit")
    _compare(draft, model, trial)
    _check(draft, model, events, trial, seed)
    warnings = [findings.caveat(trial)]
    if not model.record.get("converged", True):
        warnings.append("Training ran out of time or epochs before it converged. A longer fit may say more.")
    opening: list[Block] = [
        Facts(draft.facts),
        Findings(draft.findings),
        *(Text(text, warning=True) for text in warnings if text),
    ]
    sections = [Section("In short", opening), *draft.sections, Section("Data and fit", [_about(model, events)])]
    return Explanation(Page("kstpp report", title, _subtitle(model, events), sections), draft.findings, relations)


def _explain_kernel(draft: _Draft, model: KernelModel, events: Events, trial: Trial, seed: int) -> pd.DataFrame:
    frame, limit = events.frame, search_limit(model, events)
    relations = relations_frame(events, [strongest_predecessors(model, part, limit) for part in events])
    reach, share = measure_reach(model, events, seed), float(relations["background_share"].mean())
    # A kernel that predicts worse than no kernel has fitted noise, however large it is.
    credible = findings.headline(trial.gains["Poisson"]).high > 0
    excites, inhibits = (credible and effect.material for effect in (reach.excitation, reach.inhibition))
    draft.facts.append((percent(share), "of events are background"))
    if excites:
        draft.facts.append((_short(duration(reach.excitation.lag(0.5), frame)), "is the median lag of triggering"))
        draft.facts.append((_short(distance(reach.excitation.distance(0.5), frame)), "is its median distance"))
    draft.findings += [
        ("Background", findings.background_sentence(share, excites)),
        ("Excitation", findings.excitation_sentence(reach.excitation, frame, excites)),
        ("Inhibition", findings.inhibition_sentence(reach.inhibition, frame, inhibits)),
    ]
    view = KernelView.of(model, reach.either)
    lead = "The intensity is the number of events to expect per unit of time and area. Each event changes it nearby."
    influence: list[Block] = [Text(lead), kernel_slider(model, view), overview_picture(model, view)]
    background: list[Block] = [
        background_picture(model),
        events_picture(events.scored_points()[:, 1:], relations["background_share"].to_numpy(), model.domain),
    ]
    for name, described in (
        ("Rhythm", describe_rhythm(model, events[0].start, share * model.record.get("events", events.count))),
        ("Marks", describe_marks(model, events, reach.excitation, 1 - share)),
    ):
        if described:
            draft.findings.append((name, described[0]))
            background.append(described[1])
    if excites:
        influence.append(triggers_table(relations, events))
    if limit is not None:
        influence.append(Text(f"Each event's strongest predecessors were sought among its latest {limit:,}.", True))
    heading = "Background and marks" if model.domain.mark else "Background"
    draft.sections += [Section("Influence", influence), Section(heading, background)]
    return relations


def _compare(draft: _Draft, model: Model, trial: Trial) -> None:
    bound = model.likelihood == "bound"
    rival, gains = list(trial.gains.items())[-1]
    whose = "" if trial.division.standing == "held out" else " (see the note below)"
    draft.facts.append(("≥ " * bound + findings.nats(findings.headline(gains)), f"nats an event over {rival}{whose}"))
    draft.findings.append(("Prediction", findings.gain_sentence(trial, bound)))
    columns = [Column("Against", numeric=False)]
    columns += [Column(name, part.capitalize()) for part in gains for name in ("Gain", "95% interval")]
    rows = []
    for name, parts in trial.gains.items():
        texts = [name]
        for gain in parts.values():
            texts += [
                "≥ " * bound + decimals(gain.mean, 3, True),
                f"{decimals(gain.low, 3)} to {decimals(gain.high, 3)}",
            ]
        rows.append([Cell(text) for text in texts])
    caption = (
        "Nats an event: the logarithm of how many times likelier the model makes each event, in when (temporal) and "
        "where (spatial) it happened. Poisson has one constant rate; STHP adds an excitation that fades exponentially "
        f"in time and as a Gaussian in space. Intervals are by block bootstrap; the integration error is "
        f"{number(trial.error, 1)}."
    )
    notes = ["STHP was fitted on these very events, which favours it."] * (
        "STHP" in trial.gains and trial.division.earlier is None
    )
    table = Table("gain", f"Gain on {findings.tested_on(trial)}", columns, rows, caption, notes)
    draft.sections.append(Section("Prediction", [table]))


def _check(draft: _Draft, model: Model, events: Events, trial: Trial, seed: int) -> None:
    periods: diagnostics.Counts | None
    cells = None
    if isinstance(model, KernelModel):
        periods, cells = diagnostics.simulated_counts(model, events, seed)
    else:
        events, periods = trial.events, diagnostics.compensated_counts(trial.events, trial.terms)
        if isinstance(model, IntensityModel):
            with torch.no_grad():
                cells = diagnostics.located_counts(model, events, seed)
    rescaling = diagnostics.time_rescaling(trial.events, trial.terms)
    blocks: list[Block] = []
    if periods is not None:
        start, cut = events[0].start, model.record.get("trained_until", -np.inf)
        shaded = len(events) == 1 and trial.division.standing in ("held out", "validation") and cut < events[0].end
        blocks.append(counts_picture(periods, events.frame, len(events), max(cut, start) if shaded else None))
    if rescaling is not None:
        blocks.append(rescaling_picture(rescaling, findings.tested_on(trial)))
    if cells is not None:
        blocks.append(residual_picture(cells, model.domain))
    if sentence := findings.checks_sentence(rescaling, cells):
        draft.findings.append(("Checks", sentence))
    draft.sections.append(Section("Checks", blocks or [Text(f"{model.name} has no intensity that could be checked.")]))


def _subtitle(model: Model, events: Events) -> str:
    size = counted(events.count, "event") + (f" in {len(events):,} sequences" if len(events) > 1 else "")
    span = np.array([min(part.start for part in events), max(part.end for part in events)])
    dates = " from {:%Y-%m-%d} to {:%Y-%m-%d}".format(*events.frame.dates(span)) if events.frame.dated else ""
    return f"{size}{dates}, explained by {model.name}"


def _about(model: Model, events: Events) -> Table:
    frame, region, record = events.frame, events.region, model.record
    area = f"{number(region.area, 4)} {'km²' if frame.geographic else 'square space units'}"
    rows = [("Model", model.name), ("Region", f"a {'rectangle' if region.polygon is None else 'polygon'} of {area}")]
    if frame.dated:
        rows.append(("Time zone", frame.timezone))
    if model.domain.mark is not None:
        rows.append(("Mark", model.domain.mark.name))
    if "events" in record:
        training = f"{counted(record['events'], 'event')}, {counted(len(record['epochs']), 'epoch')}"
        rows.append(("Training", f"{training}, seed {record['seed']}"))
    rows += [("Reading", notice) for notice in events.notices]
    columns = [Column("Item", numeric=False), Column("Value", numeric=False)]
    return Table("about", "What this page rests on", columns, [[Cell(key), Cell(value)] for key, value in rows])


def _short(amount: str) -> str:
    """A headline has no room for the words of an unnamed unit."""
    return amount.removesuffix(" time units").removesuffix(" space units")
