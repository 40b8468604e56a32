"""A period's model: the last one brought up to date, a new fit, or the last one as it is."""

from contextlib import suppress
from typing import Any

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.inference.findings import trust_of
from kstpp.models.contract.model import Model
from kstpp.models.registry import load, model_settings
from kstpp.reading.stages import read_like
from kstpp.training.job import prepare_job
from kstpp.training.updating import refitted, revision, update

from .periods import FIT, Period, reading_until
from .settings import Monitor

_OF_THE_MODEL = {"read", "model", "preset", "settings"}
_MOST_GROWTH = 1.5
"""Of the events since the last fit. An update keeps that fit's grids and scales."""


def events_for(model: Model, period: Period, quietly: bool = False) -> Events:
    settings = period.settings
    options = reading_until(settings, period.plan["cutoff"]).model_copy(update={"region": None})
    return read_like(settings.file, model.domain, model.record["reading"], options, quietly)


def next_model(period: Period) -> tuple[Model, dict[str, Any]]:
    """The model, and what was done and why."""
    settings, seed = period.settings, period.settings.seed
    before = period.plan["previous"] and period.sibling(period.plan["previous"])
    old = load(before.folder / "model") if before else None
    basis = _basis(settings)
    if old is None or before.read(FIT)["basis"] != basis:
        new, events = _first_fit(period)
        action, sentence = (
            "fitted",
            "The settings changed, so the model was fitted anew." if old else "It is the first fit.",
        )
    else:
        old = old.with_covariates(*_dated(old, settings))
        new, action, sentence = _brought_up_to_date(old, events := events_for(old, period), seed)
    trust = trust_of(new, events, seed)
    outcome = {
        "action": action,
        "sentence": sentence,
        "verdict": trust.verdict,
        "trust": trust.to_json(),
        "basis": basis,
    }
    if trust.verdict != "failed":
        return new, outcome
    cause = " ".join(check.detail for check in trust.missed if not check.touches)
    if old is None:
        raise KstppError(f"The first fit failed its checks. {cause} `kstpp analyse` on the file says more.")
    sentence = f"The new model failed its checks, so the old one was kept. {cause}"
    return old, outcome | {"action": "kept", "sentence": sentence, "basis": before.read(FIT)["basis"]}


def _basis(settings: Monitor) -> dict[str, Any]:
    """What a model must be fitted anew for. Later values of a dated covariate are no such thing."""
    given = [
        settings.exposure,
        *([settings.covariate] if isinstance(settings.covariate, str) else settings.covariate or ()),
    ]
    names = [each.rpartition(":")[2] for each in given if each]
    return settings.model_dump(mode="json", include=_OF_THE_MODEL, exclude_defaults=True) | {"covariates": names}


def _first_fit(period: Period) -> tuple[Model, Events]:
    own, reading = period.settings, reading_until(period.settings, period.plan["cutoff"])
    settings, known = (
        model_settings(own.model, own.preset, own.settings),
        {"covariate": own.covariate, "exposure": own.exposure},
    )
    job = prepare_job(own.file, reading, own.model, settings, own.seed, test_from="none", **known)
    model = job.run([], None)
    return model, events_for(model, period, quietly=True)


def _dated(model: Model, settings: Monitor) -> tuple[Any, Any]:
    if not (known := model.domain.covariates):
        return None, None
    covariate = settings.covariate if any(field.dated for field in known.fields) else None
    return covariate, settings.exposure if known.exposure and known.exposure.given.dated else None


def _brought_up_to_date(old: Model, events: Events, seed: int) -> tuple[Model, str, str]:
    record = old.record
    fitted_on = record["events"] - sum(each["events"] for each in record.get("updates", []))
    cause = revision(old, events)
    if cause is None and events.count > _MOST_GROWTH * fitted_on:
        cause = f"The events have grown from {fitted_on:,} to {events.count:,}."
    if cause is None and events[0].times[-1] < record["trained_until"]:
        return old, "kept", "There were no new events, so the model stays."
    if cause is None:
        # A baseline has no posterior to update.
        with suppress(KstppError):
            new = update(old, events, seed)
            return new, "updated", f"The model took in {new.record['updates'][-1]['events']:,} new events."
    return refitted(old, events, seed), "fitted", f"{cause or ''} The model was fitted anew.".strip()
