"""What each part of the model gains on a validation period, and what it finds where there is nothing to find."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from kstpp.data.events import Events
from kstpp.data.splits import TEST_SHARE, hold_out
from kstpp.errors import BREAKDOWNS, cause_of
from kstpp.evaluation.comparison import EventScores, gain
from kstpp.evaluation.held_out import latest
from kstpp.evaluation.scores import terms_of
from kstpp.inference.influences import find_influences
from kstpp.models.contract.model import Model
from kstpp.training.fitting import fit

MOST_EVENTS, _MOST_SCORED = 12_000, 1000


def ablate(events: Events, variants: Mapping[str, Mapping[str, Any]], seed: int = 0) -> dict[str, Any]:
    """Fit the default, and each variant whose settings differ from the default's spec.

    Args:
        events: Of a longer record, the first `MOST_EVENTS` are used. Their last 15% are never touched, and the 15%
            before those are the validation period.
        variants: By name, the settings that depart from the default.
        seed: Of every fit.

    Returns:
        The default's `family` and `share`; the same for the events `shuffled`; and for each of `variants` its share,
        and the default's gain over it with a paired interval, or else the `error` at which it stopped.
    """
    events = hold_out(events, 1 - MOST_EVENTS / events.count)[0] if events.count > MOST_EVENTS else events
    known = hold_out(events.untyped(), TEST_SHARE)[0]
    train, later = hold_out(known, TEST_SHARE)
    default, later = fit(train, seed=seed, progress=False), latest(later, _MOST_SCORED)
    ours, spec, results = _scores(default, later, seed), default.settings.model_dump(mode="json"), {}
    for name, changes in variants.items():
        if all(spec.get(key) == value or not (spec.get(key) or value) for key, value in changes.items()):
            continue
        try:
            other = fit(train, seed=seed, progress=False, **changes)
            found = gain(ours, _scores(other, later, seed), "joint", seed)
            results[name] = _shares(other, train, seed) | {"gain": found and asdict(found)}
        except BREAKDOWNS as error:
            results[name] = {"error": cause_of(error)}
    mixed = shuffled(known, np.random.default_rng(seed))
    null = _shares(fit(mixed, seed=seed, progress=False), mixed, seed)
    return _shares(default, train, seed) | {"family": spec["family"], "variants": results, "shuffled": null}


def shuffled(events: Events, rng: np.random.Generator) -> Events:
    """The same times and the same places, paired at random. Marks stay with the times."""
    parts = []
    for part in events:
        order = rng.permutation(len(part))
        points, recorded = (np.column_stack([own[:, 0], own[order, 1:]]) for own in (part.points, part.as_recorded))
        parts.append(replace(part, points=points, recorded=recorded))
    return events.with_sequences(parts)


def _scores(model: Model, events: Events, seed: int) -> EventScores:
    return EventScores.of(terms_of(model, model.domain.align(events), seed))


def _shares(model: Model, events: Events, seed: int) -> dict[str, Any]:
    """The triggered share as a report gives it, and by the model alone."""
    own = find_influences(model, model.domain.align(events), seed).excitation
    assert own.size is not None and own.attributed is not None
    return {"share": own.size.estimate, "attributed": own.attributed.estimate, "everywhere": own.verdict.everywhere}
