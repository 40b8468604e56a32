"""Fitting again on training and validation data together, once validation has made its choices."""

from typing import Any

from kstpp.models.contract.model import Model
from kstpp.models.contract.settings import ModelSettings


def carried_settings(first: Model) -> ModelSettings:
    """The settings that `first` ended with, running for as many epochs as did best on its validation data."""
    return first.settings.model_copy(update={"epochs": first.record["best_epoch"]})


def merge_records(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """The record of a refit. It runs out of epochs by design, so the first fit tells whether those were enough."""
    verdict = second if second["stopped"] == "budget" else first
    kept = {key: verdict[key] for key in ("stopped", "converged")}
    return second | kept | {"seconds": first["seconds"] + second["seconds"], "first_fit": first}
