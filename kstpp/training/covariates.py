"""Which models take covariates and an exposure."""

from dataclasses import replace
from typing import Any

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.registry import model_class


def abilities(name: str, settings: ModelSettings) -> tuple[bool, bool]:
    """Whether the model takes covariates, and whether an exposure."""
    kind = model_class(name)
    # The paper's background is one GP under the link, and the smoothed one is a map of the events themselves.
    plain = getattr(settings, "grids", "warped") == "warped" and getattr(settings, "background", "uniform") == "uniform"
    return kind.uses_covariates and plain, kind.uses_exposure and plain


def check_abilities(name: str, settings: ModelSettings, covariate: Any, exposure: Any) -> None:
    """Before any file is read."""
    kind, remedies = model_class(name), ("kstpp with its default preset", "kstpp, poisson, sthp or etas as they come")
    options = ("--covariate", kind.uses_covariates, covariate), ("--exposure", kind.uses_exposure, exposure)
    for (option, ever, given), able, remedy in zip(options, abilities(name, settings), remedies, strict=True):
        if not able and given is not None and not (isinstance(given, list | tuple) and not given):
            cause = f"{name} takes no {option[2:]}{' with these settings' * ever}"
            raise KstppError(f"{option}: {cause}. Leave it out, or fit {remedy}.")


def as_taken(name: str, settings: ModelSettings, events: Events) -> Events:
    """With only what the model takes. A rival gets its events from another model."""
    if events.covariates is None:
        return events
    covariates, exposure = abilities(name, settings)
    return events if covariates else replace(events, covariates=events.covariates.exposure_only() if exposure else None)


def left_out(name: str, settings: ModelSettings, events: Events) -> list[str]:
    """The names of those that `as_taken` removes."""
    given, kept = (
        each.covariates.every if each.covariates else () for each in (events, as_taken(name, settings, events))
    )
    return [field.name for field in given if field not in kept]
