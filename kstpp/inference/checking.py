"""Measuring what the checks of a fit need, at a cost that is bounded beforehand."""

from dataclasses import dataclass, field

import numpy as np
import torch

from kstpp.arrays import Floats, blocks
from kstpp.data.events import Events, EventSequence
from kstpp.errors import BREAKDOWNS, cause_of
from kstpp.evaluation import diagnostics
from kstpp.evaluation.diagnostics import Counts, Rescaling
from kstpp.evaluation.expectation import draws_over_fit, expectation
from kstpp.evaluation.held_out import Trial, divide
from kstpp.inference import trust
from kstpp.inference.draws import each_draw
from kstpp.inference.influences import Influences
from kstpp.inference.trust import Check, Total, Trust
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.models.kstpp.triggering.types.model import TypedKSTPP

_DRAWS = 8
_EVENTS_A_BLOCK = 1 << 14


@dataclass(frozen=True)
class Counted:
    """The intensity's integral against the events. It needs no rival."""

    checks: list[Check] = field(default_factory=list)
    total: Total | None = None
    periods: Counts | None = None
    cells: Counts | None = None


@dataclass(frozen=True)
class Examination:
    trust: Trust
    total: Total | None
    periods: Counts | None
    cells: Counts | None
    rescaling: Rescaling | None


def count_events(model: Model, events: Events, seed: int) -> Counted:
    """A model without a kernel has no rule for so long an integral. Its counts are checked on the tested events."""
    if not isinstance(model, KernelModel):
        return Counted()
    try:
        return _count_events(model, events, seed)
    except BREAKDOWNS as error:
        return Counted([Check("count", False, f"The expected events could not be counted: {cause_of(error)}")])


def _count_events(model: KernelModel, events: Events, seed: int) -> Counted:
    expected, division = expectation(model, events, seed), divide(model, events)
    if not np.isfinite(expected.masses @ expected.masses):
        raise FloatingPointError("the intensity overflows")
    trained = events if division.standing == "training" else division.trained or division.earlier
    if trained is None:
        detail = "The file does not hold the training events, so their count was not checked."
        among, total = np.ones(len(expected.masses), dtype=bool), None
        checks = [Check("count", False, detail, "every figure, until a report on the training events passes")]
    else:
        masses = expected.masses[among := expected.within(events, trained)]
        checks = [trust.count_check(total := Total(trained.count, float(masses.sum()), float(masses @ masses)))]
    draws = each_draw(model, seed, _DRAWS)
    if among.any() and (ratios := draws_over_fit(model, draws, events, expected, seed, among).tolist()):
        checks.append(trust.draws_check(ratios))
    return Counted(checks, total, *diagnostics.expected_counts(expected, events))


def share_checks(model: Model, events: Events, found: Influences) -> list[Check]:
    if not isinstance(model, KernelModel) or not found.has_intervals or found.triggered_share is None:
        return []
    chances = np.concatenate([_chances(model, sequence) for sequence in events if sequence.count])
    return [trust.share_check(float(chances.mean()), found.triggered_share)]


def examine(model: Model, counted: Counted, others: list[Check], trial: Trial, seed: int) -> Examination:
    periods, cells = counted.periods, counted.cells
    if not isinstance(model, KernelModel):
        periods = diagnostics.compensated_counts(trial.events, trial.terms)
        if isinstance(model, IntensityModel):
            cells = diagnostics.located_counts(model, trial.events, seed)
    rescaling = diagnostics.time_rescaling(trial.events, trial.terms)
    checks = [
        *counted.checks,
        *others,
        *trust.rival_checks(trial, model.name == "kstpp"),
        trust.convergence_check(model.record),
        *trust.residual_checks(periods, cells, rescaling),
    ]
    return Examination(Trust(checks), counted.total, periods, cells, rescaling)


@torch.no_grad()
def _chances(model: KernelModel, sequence: EventSequence) -> Floats:
    """That each event was triggered, as the table of predecessors has it."""
    follower, parts = model.after(sequence), []
    for rows in blocks(sequence.count, _EVENTS_A_BLOCK):
        points = sequence.points[sequence.first :][rows]
        seen = sequence.seen_before(points[:, 0])
        if isinstance(model, TypedKSTPP):
            rates = model.typed_rates(sequence, points, seen)
            own = np.arange(len(points)), model.senders(sequence).kinds[sequence.first :][rows]
            background, intensity = rates.background[own], rates.excited[own]
        else:
            background = follower.background_at(points)
            influence = model.summed_influence(sequence, points, seen) * follower.snapping_at(points)
            intensity = model.link(background, influence)
        parts.append(1 - background / np.maximum(intensity, np.maximum(background, np.finfo(float).tiny)))
    return np.concatenate(parts)
