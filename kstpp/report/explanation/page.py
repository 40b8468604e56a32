"""One page that explains a fitted model on a file of events."""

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
from kstpp.report.explanation.answers import answers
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
from kstpp.report.page.document import Block, Cell, Column, Page, Section, Table, Text
from kstpp.report.page.wording import area_unit, counted, number

_EFFORT_FOR_AXES = 0.15
"""Of the pairs that the findings of a model without a posterior would weigh."""
RANGES = "Ranges in brackets are 95% intervals. They assume the model's form, and on real records can be too narrow."


@dataclass(frozen=True)
class Explanation:
    page: Page
    findings: list[tuple[str, str]]
    relations: pd.DataFrame | None
    """Each event's strongest predecessors; None for a model without a kernel."""
    limits: list[tuple[str, str]]
    reach: Reach | None


@dataclass
class _Draft:
    findings: list[tuple[str, str]] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    predecessors: list[Predecessors] | None = None
    reach: Reach | None = None


def describe(model: Model, found: Findings, title: str, seed: int = 0) -> Explanation:
    events, trial, trust, relations = found.events, found.trial, found.trust, None
    failed = trust.verdict == "failed"
    draft = _Draft()
    if failed:
        _state_influence(draft, found, None)
        if isinstance(model, KernelModel) and model.reach > 0:
            # Programs read the table whatever the verdict. The page draws nothing from it.
            relations = relations_frame(events, _predecessors(model, events))
    elif isinstance(model, KernelModel) and model.reach > 0:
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
    draft.findings.append(("Prediction", prediction.gain_sentence(found, model)))
    draft.sections += covariate_sections(found.covariates, model.domain)
    draft.sections.append(Section("Prediction", [prediction.gain_table(trial, model)]))
    draft.sections.append(_checks(model, found))
    if draft.predecessors is not None and not found.has_intervals:
        remedy = "A new fit of kstpp with the default preset has one."
        draft.findings.append(("Intervals", f"This model has no posterior, so only its gains have intervals. {remedy}"))
    verdict = "Verdict", verdict_sentence(trust)
    unseparated = limits(found, model) + covariate_limits(model.domain)
    said: list[Block] = [
        Text(": ".join(verdict), warning=trust.verdict != "sound"),
        document.Findings(draft.findings),
        Text(RANGES),
        *(Text(text, warning=True) for text in [prediction.caveat(trial)] if text),
    ]
    sections = [
        Section("", [answers(found)]),
        Section("Map", [explore_findings(found, model.domain, draft.predecessors)]),
        Section("Findings", said),
        Section("What the data cannot separate", [document.Findings(unseparated)]),
        *draft.sections,
        Section("Data and fit", [_about(model, found)]),
    ]
    page = Page("kstpp report", title, _subtitle(events), sections)
    return Explanation(page, [verdict, *draft.findings], relations, unseparated, draft.reach)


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
    reach = draft.reach = found.reach or measure_reach(model, events, seed, _EFFORT_FOR_AXES)
    _state_influence(draft, found, reach)
    sentences, sections = describe_links(found)
    draft.findings += sentences
    draft.sections += sections
    assert found.excitation.attributed is not None
    draft.findings.append(("Background", findings.background_sentence(found, found.excitation.attributed)))
    influence = _kernel_pictures(model, found, reach)
    background: list[Block] = [
        background_picture(model),
        *_over_time(draft, model, found),
    ]
    if found.excitation.lags:
        shares = relations["background_share"].to_numpy()
        background.insert(1, events_picture(events.scored_points()[:, 1:], shares, model.domain))
    if found.marks is not None:
        lead, sentence, picture = describe_marks(found.marks, events.frame)
        draft.findings.append((lead, sentence))
        influence.append(picture)
    if found.excitation.lags:
        influence.append(triggers_table(relations, events))
    if limit is not None and (found.excitation.lags or found.inhibition.lags):
        influence.append(Text(f"Each event's strongest predecessors were sought among its latest {limit:,}.", True))
    draft.sections += [Section("Influence", influence), Section("Background", background)]
    return relations


def kernel_view(model: KernelModel, found: Findings, reach: Reach | None) -> KernelView | None:
    """None unless the test finds an influence that the kernel holds."""
    signs = bool(found.excitation.lags), bool(found.inhibition.lags)
    if reach is None or not any(signs):
        return None
    held = [effect for effect, shown in zip((reach.excitation, reach.inhibition), signs, strict=True) if shown]
    effect = held[0] if len(held) == 1 and held[0].events else reach.either
    return replace(KernelView.of(model, effect, found.draws), signs=signs)


def _kernel_pictures(model: KernelModel, found: Findings, reach: Reach) -> list[Block]:
    if (view := kernel_view(model, found, reach)) is None:
        return [Text("No influence was both found by the test and held by the model, so there is no shape to draw.")]
    table = RadialTable.of(model, view)
    return [
        Text(
            "The intensity is the number of events to expect per unit of time and area. Each event changes it nearby."
        ),
        curves_picture(table, found.events.frame, found.resolution),
        kernel_slider(model, view, found.resolution[1]),
        overview_picture(model, view, table, found),
    ]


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


def _subtitle(events: Events) -> str:
    size = counted(events.count, "event") + (f" in {len(events):,} sequences" if len(events) > 1 else "")
    return " ".join([f"{size}, {'from' if events.frame.dated else 'at times'} {events.period}.", *events.about])


def _about(model: Model, found: Findings) -> Table:
    events = found.events
    frame, region, record = events.frame, events.region, model.record
    area = f"{number(region.area, 4)} {area_unit(frame)}{'s' * frame.space_unit.endswith('s')}"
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
