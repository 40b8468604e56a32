"""One page that explains a fitted model on a file of events."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kstpp.data.events import Events
from kstpp.evaluation.held_out import Trial
from kstpp.inference.findings import Findings
from kstpp.inference.predecessors import Predecessors, search_limit, strongest_predecessors
from kstpp.inference.reach import Reach, measure_reach
from kstpp.inference.typed_predecessors import typed_predecessors
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.models.kstpp.spec import ResolvedSettings
from kstpp.models.kstpp.triggering.types.model import TypedKSTPP
from kstpp.report.explanation import findings, prediction
from kstpp.report.explanation.covariates import covariate_findings, covariate_limits, covariate_sections
from kstpp.report.explanation.knox import knox_section
from kstpp.report.explanation.limits import limits
from kstpp.report.explanation.links import describe_links
from kstpp.report.explanation.modulation import describe_cycle, describe_level, describe_marks
from kstpp.report.explanation.relations import relations_frame, triggers_table
from kstpp.report.explanation.seismology import parameters_sentence, seismology_section
from kstpp.report.explanation.sensitivity import sensitivity_section, sensitivity_sentence
from kstpp.report.explanation.verdict import checks_table, verdict_sentence
from kstpp.report.explorer.record import explore_findings
from kstpp.report.figures.curves import curves_picture
from kstpp.report.figures.kernels import kernel_slider, overview_picture
from kstpp.report.figures.maps import background_picture, events_picture, residual_picture
from kstpp.report.figures.scales import KernelView, RadialTable
from kstpp.report.figures.times import counts_picture, rescaling_picture
from kstpp.report.page import document
from kstpp.report.page.document import Block, Cell, Column, Facts, Page, Section, Table, Text
from kstpp.report.page.wording import counted, number

_EFFORT_FOR_AXES = 0.15
"""Of the pairs that the findings of a model without a posterior would weigh."""


@dataclass(frozen=True)
class Explanation:
    page: Page
    findings: list[tuple[str, str]]
    relations: pd.DataFrame | None
    """Each event's strongest predecessors; None for a model without a kernel."""


@dataclass
class _Draft:
    findings: list[tuple[str, str]] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    predecessors: list[Predecessors] | None = None


def describe(
    model: Model, found: Findings, title: str, seed: int = 0, on_step: Callable[[str], None] = lambda step: None
) -> Explanation:
    """`on_step` is told what comes next, since a large catalog takes a minute or two."""
    events, trial, trust, relations = found.events, found.trial, found.trust, None
    failed = trust.verdict == "failed"
    draft = _Draft([("Prediction", prediction.gain_sentence(found, model))])
    if failed:
        _state_influence(draft, found, None)
        if isinstance(model, KernelModel) and model.reach > 0:
            # Programs read the table whatever the verdict. The page draws nothing from it.
            relations = relations_frame(events, _predecessors(model, events))
    elif isinstance(model, KernelModel) and model.reach > 0:
        on_step("Weighing each event's predecessors")
        relations = _explain_kernel(draft, model, found, seed)
    else:
        _state_influence(draft, found, None)
        if isinstance(model, KernelModel):
            draft.findings.append(("Background", "In this model all events are background: none influences another."))
            draft.sections.append(Section("Background", [background_picture(model), *_over_time(draft, model, found)]))
        else:
            draft.findings.append(("Kernel", f"{model.name} has no kernel, so it cannot say which event led to which."))
    if found.parameters is not None:
        uniform = getattr(model.settings, "background", None) == "uniform"
        caution = " A uniform background gives the faults to the kernel; to cite these, fit with background=smoothed."
        draft.findings.append(("Parameters", parameters_sentence(found.parameters) + caution * uniform))
        draft.sections.append(seismology_section(found.parameters, events))
    if found.sensitivity:
        draft.findings.append(("Sensitivity", sensitivity_sentence(found)))
        draft.sections.append(sensitivity_section(found))
    if found.knox is not None:
        draft.sections.append(knox_section(found.knox, events.frame, events.count))
    draft.findings += covariate_findings(found.covariates)
    draft.sections += covariate_sections(found.covariates, model.domain)
    draft.sections.append(Section("Prediction", [prediction.gain_table(trial, model)]))
    draft.sections.append(_checks(model, found))
    if draft.predecessors is not None and not found.has_intervals:
        remedy = "A new fit of kstpp with the default preset has one."
        draft.findings.append(("Intervals", f"This model has no posterior, so only its gains have intervals. {remedy}"))
    verdict = "Verdict", verdict_sentence(trust)
    opening: list[Block] = [
        Text(": ".join(verdict), warning=trust.verdict != "sound"),
        Facts(prediction.gain_facts(found, model) + findings.influence_facts(found)),
        document.Findings(draft.findings),
        Text("Ranges in brackets are 95% intervals."),
        *(Text(text, warning=True) for text in [prediction.caveat(trial)] if text),
    ]
    sections = [
        Section("In short", opening),
        Section(
            "What the data cannot separate", [document.Findings(limits(found, model) + covariate_limits(model.domain))]
        ),
        Section("Explore", [explore_findings(found, model.domain, draft.predecessors)]),
        *draft.sections,
        Section("Data and fit", [_about(model, found)]),
    ]
    page = Page("kstpp report", title, _subtitle(model, events), sections)
    return Explanation(page, [verdict, *draft.findings], relations)


def _state_influence(draft: _Draft, found: Findings, reach: Reach | None) -> None:
    if sentence := findings.no_answer_sentence(found):
        draft.findings.append(("Influence", sentence))
        return
    draft.findings += [
        ("Excitation", findings.excitation_sentence(found, reach.excitation if reach else None)),
        *(("By horizon", sentence) for sentence in [findings.horizon_sentence(found)] if sentence),
        ("Inhibition", findings.inhibition_sentence(found, reach.inhibition if reach else None)),
    ]


def _predecessors(model: KernelModel, events: Events) -> list[Predecessors]:
    limit = search_limit(model, events)
    if isinstance(model, TypedKSTPP):
        return [typed_predecessors(model, part, limit) for part in events]
    return [strongest_predecessors(model, part, limit) for part in events]


def _explain_kernel(draft: _Draft, model: KernelModel, found: Findings, seed: int) -> pd.DataFrame:
    events, limit = found.events, search_limit(model, found.events)
    draft.predecessors = _predecessors(model, events)
    relations = relations_frame(events, draft.predecessors)
    reach = found.reach or measure_reach(model, events, seed, _EFFORT_FOR_AXES)
    _state_influence(draft, found, reach)
    sentences, sections = describe_links(found)
    draft.findings += sentences
    draft.sections += sections
    assert found.excitation.attributed is not None
    draft.findings.append(("Background", findings.background_sentence(found, found.excitation.attributed)))
    signs = found.excitation.found, found.inhibition.found
    held = [effect for effect, shown in zip((reach.excitation, reach.inhibition), signs, strict=True) if shown]
    effect = held[0] if len(held) == 1 and held[0].events else reach.either
    view = replace(KernelView.of(model, effect, found.draws), signs=signs)
    table = RadialTable.of(model, view)
    lead = "The intensity is the number of events to expect per unit of time and area. "
    lead += "Each event changes it nearby." if any(signs) else "No influence on it was found, so the maps are faded."
    influence: list[Block] = [
        Text(lead),
        curves_picture(table, events.frame, found.resolution),
        kernel_slider(model, view),
        overview_picture(model, view, table, found),
    ]
    background: list[Block] = [
        background_picture(model),
        events_picture(events.scored_points()[:, 1:], relations["background_share"].to_numpy(), model.domain),
        *_over_time(draft, model, found),
    ]
    if found.marks is not None:
        lead, sentence, picture = describe_marks(found.marks, events.frame)
        draft.findings.append((lead, sentence))
        influence.append(picture)
    if found.excitation.lags:
        influence.append(triggers_table(relations, events))
    if limit is not None:
        influence.append(Text(f"Each event's strongest predecessors were sought among its latest {limit:,}.", True))
    draft.sections += [Section("Influence", influence), Section("Background", background)]
    return relations


def _over_time(draft: _Draft, model: Model, found: Findings) -> list[Block]:
    frame = found.events.frame
    described = [describe_cycle(cycle, frame) for cycle in found.cycles]
    if found.level is not None:
        seasonal = any(cycle.kind == "year" for cycle in found.cycles)
        described.insert(
            0, describe_level(found.level, frame, seasonal, _unseen_from(model, found.events, found.trial))
        )
    draft.findings += [(lead, sentence) for lead, sentence, _ in described]
    return [picture for _, _, picture in described]


def _unseen_from(model: Model, events: Events, trial: Trial) -> float | None:
    """Where training ended, if the events are one sequence that goes on from there."""
    cut = model.record.get("trained_until", -np.inf)
    goes_on = len(events) == 1 and trial.division.standing in ("held out", "validation") and cut < events[0].end
    return max(cut, events[0].start) if goes_on else None


def _checks(model: Model, found: Findings) -> Section:
    own, trial = found.examination, found.trial
    events = found.events if isinstance(model, KernelModel) else trial.events
    blocks: list[Block] = [checks_table(own.trust)]
    if own.periods is not None:
        blocks.append(counts_picture(own.periods, events.frame, len(events), _unseen_from(model, events, trial)))
    if own.rescaling is not None:
        blocks.append(rescaling_picture(own.rescaling, prediction.tested_on(trial)))
    if own.cells is not None:
        blocks.append(residual_picture(own.cells, model.domain))
    if len(blocks) == 1 and not isinstance(model, KernelModel):
        blocks.append(Text(f"{model.name} has no intensity that could be checked."))
    return Section("Checks", blocks)


def _subtitle(model: Model, events: Events) -> str:
    size = counted(events.count, "event") + (f" in {len(events):,} sequences" if len(events) > 1 else "")
    span = np.array([min(part.start for part in events), max(part.end for part in events)])
    dates = " from {:%Y-%m-%d} to {:%Y-%m-%d}".format(*events.frame.dates(span)) if events.frame.dated else ""
    family = f" in its {model.settings.family} family" if isinstance(model.settings, ResolvedSettings) else ""
    return f"{size}{dates}, explained by {model.name}{family}"


def _about(model: Model, found: Findings) -> Table:
    events = found.events
    frame, region, record = events.frame, events.region, model.record
    area = f"{number(region.area, 4)} {'km²' if frame.geographic else 'square space units'}"
    rows = [("Model", model.name), ("Region", f"a {'rectangle' if region.polygon is None else 'polygon'} of {area}")]
    if isinstance(spec := model.settings, ResolvedSettings):
        rows.insert(1, ("Family", f"{spec.family}. {spec.reasons.get('family', 'It was asked for.')}"))
    if frame.dated:
        rows.append(("Time zone", frame.timezone))
    if model.domain.mark is not None:
        rows.append(("Mark", model.domain.mark.name))
    rows += [("Mark", trait.name) for trait in model.domain.traits]
    if (types := model.domain.types) is not None:
        rows.append(("Types", ", ".join(f"{name} ({n:,})" for name, n in zip(types.levels, types.counts, strict=True))))
    if "events" in record:
        training = f"{counted(record['events'], 'event')}, {counted(len(record['epochs']), 'epoch')}"
        rows.append(("Training", f"{training}, seed {record['seed']}"))
    rows += [("Reading" if notice in events.notices else "Fitting", notice) for notice in found.notices]
    columns = [Column("Item", numeric=False), Column("Value", numeric=False)]
    return Table("about", "What this page rests on", columns, [[Cell(key), Cell(value)] for key, value in rows])
