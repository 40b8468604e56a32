"""From a fitted model and newer events to a model that knows them too."""

import logging
import time
from dataclasses import replace

import numpy as np

from kstpp.data.dates import show_time
from kstpp.data.events import Events
from kstpp.data.fingerprint import changed_rows, row_sums
from kstpp.data.splits import split_at
from kstpp.errors import KstppError
from kstpp.models.contract.model import Model
from kstpp.training.fitting import train_model

log = logging.getLogger(__name__)

_MOST_GROWTH = 3.0
"""Of the record's length. Grids and scales stay as the fit chose them."""
_LATE_START = 0.05
"""Of the record's length."""


def update(model: Model, events: Events, seed: int = 0) -> Model:
    """A copy of `model` that has also learned from the events after its training period. `model` stays as it is.

    Args:
        model: A default KSTPP, as from `fit` or `load`.
        events: The whole catalog. Its earlier events are the history of the newer ones, and are not learned twice.
            If rows that the model has learned from were added to, removed or corrected, it is fitted anew.
            Several undated sequences have no common clock, and all count as new.
        seed: Of the nodes of the integral.
    """
    if not isinstance(model, Model) or not isinstance(events, Events):
        raise KstppError("update takes a model, as from kstpp.load, and Events, as from kstpp.read_events.")
    if seed < 0:
        raise KstppError(f"seed: {seed} is negative. Give a whole number from 0.")
    began, events = time.perf_counter(), model.domain.align(events)
    if change := revision(model, events):
        log.warning("%s So the model is fitted anew, on all of the events.", change)
        return refitted(model, events, seed)
    newer = _newer(model, events)
    try:
        updated = model.updated(newer, np.random.default_rng([seed, model.record.get("events", 0)]))
    except FloatingPointError as error:
        raise KstppError(f"The update failed: {error}. Fit the whole catalog again.") from None
    if updated is None:
        raise KstppError(
            f"This {model.name} model holds no posterior, which an update starts from. Only kstpp's default preset "
            "stores one, since model format 2. Fit the whole catalog again."
        )
    record, seconds = model.record, time.perf_counter() - began
    fitted_on = record["events"] - sum(each["events"] for each in record.get("updates", []))
    if record["events"] + newer.count > 2 * fitted_on:
        log.warning("The events have more than doubled since the fit. A new fit may choose finer grids and scales.")
    device = {"device": str(updated.device)}
    updated.record = record | {
        "events": record["events"] + newer.count,
        "trained_until": max(record["trained_until"], *(part.end for part in newer)),
        "validated_until": None,
        "validation_events": 0,
        "validation_hash": None,
        "data_hash": (events if model.uses_marks else replace(events, mark=None)).digest(),
        "source_hash": events.digest(),
        "rows": row_sums(events, model.domain),
        "test_from": None,
        "updates": [*record.get("updates", []), {"events": newer.count, "seed": seed, "seconds": seconds} | device],
    }
    return updated


def revision(model: Model, events: Events) -> str | None:
    """A sentence, if `events` reach back over the training period and no longer hold what they held there."""
    record, domain = model.record, model.domain
    if "trained_until" not in record or len(events) > 1 or not events.count:
        return None
    start = record["rows"]["span"][0] if "rows" in record else record["trained_until"] - domain.span
    if events[0].end < record["trained_until"] or events[0].origin >= record["trained_until"]:
        return None
    until = show_time(record["trained_until"], domain.frame)
    if "rows" not in record or events[0].origin > start + _LATE_START * domain.span + events.resolution[0]:
        cause = "The file starts later than the model's training" if "rows" in record else "An earlier kstpp fitted it"
        log.warning("%s, so late or corrected rows before %s cannot be noticed. A new fit takes them in.", cause, until)
        return None
    if (more := changed_rows(record["rows"], events, domain)) is None:
        return None
    how = f"there are {abs(more):,} {'more' if more > 0 else 'fewer'}" if more else "some were corrected"
    return f"The events before {until} are not those that the model learned from: {how}."


def refitted(model: Model, events: Events, seed: int) -> Model:
    """A new fit with the settings that `model` was given, in its region. `events` must be aligned with it."""
    # Whole passes need no validation data.
    settings = model.settings.as_given().model_copy(update={"holdout": 0.0} if model.solves else {})
    fitted = train_model(model.name, settings, events, None, seed)
    kept = {key: model.record[key] for key in ("reading",) if key in model.record}
    fitted.record |= kept | {"source_hash": events.digest(), "test_from": None}
    return fitted


def _newer(model: Model, events: Events) -> Events:
    record, frame = model.record, model.domain.frame
    if "trained_until" not in record:
        raise KstppError("This model was never fitted, so there is nothing to update. Fit it first.")
    if not frame.dated and len(events) > 1:
        if events.digest() in (record["data_hash"], record.get("source_hash")):
            raise KstppError("The model has seen these sequences. Give a file that holds only new ones.")
        newer = events
    else:
        # A window may end at its last event, which the fit then saw.
        until = record["trained_until"]
        seen = any(until in part.times for part in events)
        newer = split_at(events, float(np.nextafter(until, np.inf)) if seen else until)[1]
        if not newer.count:
            raise KstppError(f"No events lie after {show_time(until, frame)}, where the model ends. Give newer ones.")
        if not any(part.first for part in newer):
            log.warning("The file has no earlier events, so their influence is missed. Give the whole catalog.")
    if max(part.end for part in newer) - record["trained_until"] > _MOST_GROWTH * model.domain.span:
        raise KstppError("The new events reach far beyond the period that the model was made for. Fit them anew.")
    return newer
