"""Which events of a file a fit has not seen, and how the fit compares there with the classical models."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch

from kstpp.data.events import Events
from kstpp.data.splits import hold_out, split_at
from kstpp.evaluation.comparison import EventScores, Gain, gain
from kstpp.evaluation.scores import integration_error
from kstpp.models.baselines.poisson import Poisson, PoissonSettings
from kstpp.models.contract.model import Model, Terms
from kstpp.training.fitting import fit

Standing = Literal["held out", "validation", "other file", "training"]
MOST_SCORED, MOST_INTEGRATED = 5_000, 1_500
"""Events to test on, if the likelihood is exact and if it needs a numerical integral."""
MOST_FITTED = 30_000


@dataclass(frozen=True)
class Division:
    """The events that best test a fit, and those on which its rivals are fitted."""

    standing: Standing
    """What `tested` was to the fit. `other file` means that nothing links it to the training data."""
    tested: Events
    earlier: Events | None


@dataclass(frozen=True)
class Trial:
    division: Division
    events: Events
    """The tested events, or the latest of them if they are many."""
    terms: list[Terms]
    error: float
    """The integration error, in nats an event."""
    gains: dict[str, dict[str, Gain]]
    """By rival, then by part of the likelihood."""


def divide(model: Model, events: Events) -> Division:
    """Take the events that stand furthest from training. In doubt, an event counts as seen."""
    record, digest = model.record, events.digest()
    if "data_hash" not in record:
        return Division("other file", events, None)
    trained, validated = record["trained_until"], record["validated_until"]
    found = _training_part(model, events)
    # Undated sequences each have a clock of their own, so in a strange file their times say nothing about the fit.
    one_clock = found is not None or record.get("source_hash") == digest or events.frame.dated
    if one_clock or len(events) == 1:
        earlier, later = _after(events, trained if validated is None else max(trained, validated))
        if later.count:
            return Division("held out", later, earlier if earlier.count else None)
    if not one_clock:
        return Division("other file", events, None)
    earlier, later = found or _after(events, trained)
    if not later.count:
        return Division("training", events, None)
    return Division("held out" if validated is None else "validation", later, earlier if earlier.count else None)


def run_trial(model: Model, events: Events, seed: int = 0) -> Trial:
    """Score the fit and its rivals on the same events. With no earlier events, STHP is fitted on the tested ones."""
    division = divide(model, events)
    tested = latest(division.tested, MOST_SCORED if model.likelihood == "exact" else MOST_INTEGRATED)
    # The rule is not refined as for `score`: its error is already far below the interval on a gain.
    with torch.no_grad():
        terms = [model.terms(part, seed) for part in tested]
    rivals: dict[str, Model] = {}
    if model.name != "poisson":
        rivals["Poisson"] = Poisson(PoissonSettings.model_validate({}), replace(model.domain, mark=None))
    if model.name != "sthp":
        rivals["STHP"] = fit(latest(division.earlier or tested, MOST_FITTED), model="sthp", seed=seed, progress=False)
    gains = {}
    for name, rival in rivals.items():
        with torch.no_grad():
            ours, theirs = EventScores.of(terms), EventScores.of([rival.terms(part, seed) for part in tested])
        parts = {part: gain(ours, theirs, part, seed) for part in ("joint", "temporal", "spatial")}
        gains[name] = {part: value for part, value in parts.items() if value}
    return Trial(division, tested, terms, integration_error(terms, tested.count), gains)


def latest(events: Events, most: int) -> Events:
    """About `most` events from the end, with their history."""
    return events if events.count <= 1.2 * most else hold_out(events, most / events.count)[1]


def _training_part(model: Model, events: Events) -> tuple[Events, Events] | None:
    """`events` cut into exactly what the model was trained on and the rest, if they hold it."""
    record = model.record
    ends = np.flatnonzero(np.cumsum([part.count for part in events]) == record["events"]) + 1
    candidates = [
        *(
            (events.with_sequences(events.sequences[:end]), events.with_sequences(events.sequences[end:]))
            for end in ends
        ),
        hold_out(events, model.settings.holdout),
        split_at(events, record["trained_until"]),
    ]
    for train, rest in candidates:
        if train.count == record["events"] and record["data_hash"] in {
            each.digest() for each in (train, replace(train, mark=None))
        }:
            return train, rest
    return None


def _after(events: Events, time: float) -> tuple[Events, Events]:
    """A window may end at its last event, which the fit then saw."""
    return split_at(events, float(np.nextafter(time, np.inf)) if any(time in part.times for part in events) else time)
