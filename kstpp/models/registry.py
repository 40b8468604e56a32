"""Models by name. A module is imported only when its model is asked for."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import torch

from kstpp.data.covariates.store import load_covariates
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.errors import KstppError, suggestion
from kstpp.models.contract.model import Model
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.devices import choose_device as choose_device
from kstpp.models.devices import place, scoring_trial
from kstpp.models.storage import damaged, read_model

MODELS = {
    "kstpp": "kstpp.model:KSTPP",
    "poisson": "baselines.poisson:Poisson",
    "sthp": "baselines.sthp:STHP",
    "etas": "baselines.etas:ETAS",
    "rmtpp": "baselines.rmtpp:RMTPP",
    "nhp": "baselines.nhp:NHP",
    "thp": "baselines.thp:THP",
    "njsde": "baselines.njsde:NJSDE",
    "nstpp": "baselines.nstpp:NSTPP",
    "deepstpp": "baselines.deepstpp:DeepSTPP",
    "dstpp": "baselines.dstpp:DSTPP",
}


def model_class(name: str) -> type[Model]:
    if name not in MODELS:
        raise KstppError(f"There is no model {name!r}. {suggestion(name, MODELS)}")
    module, attribute = MODELS[name].split(":")
    return getattr(import_module(f"kstpp.models.{module}"), attribute)


def class_for(name: str, data: Events | Domain) -> type[Model]:
    """The class of the model `name` for these events, or for the domain that it made of them."""
    kind, types = model_class(name), data.type if isinstance(data, Events) else data.types
    if kind.uses_types and (types is not None or data.traits):
        return import_module("kstpp.models.kstpp.triggering.types.model").TypedKSTPP
    return kind


def model_settings(name: str, preset: str, overrides: Mapping[str, Any]) -> ModelSettings:
    """The defaults of a model, then its preset, then `overrides`."""
    kind = model_class(name)
    if preset not in kind.presets:
        raise KstppError(f"{name} has no preset {preset!r}. {suggestion(preset, kind.presets)}")
    return kind.settings_class.parse(kind.presets[preset] | dict(overrides), f"Settings of {name}")


def load(folder: str | Path, device: str = "auto") -> Model:
    """Open a model that `model.save` or `kstpp fit` wrote.

    Args:
        folder: The model's folder, in any released format.
        device: `auto`, `cpu`, `cuda` or `cuda:N`.
    """
    description, weights = read_model(Path(folder))
    try:
        domain = Domain.from_json(description)
        kind = class_for(description["model"], domain)
        settings = kind.settings_class.parse(description["settings"], str(folder))
        if "covariates" in description:
            domain = replace(domain, covariates=load_covariates(Path(folder), domain.region, description["covariates"]))
        with torch.random.fork_rng(devices=[]):
            model = kind(settings, domain)
        model.load_state_dict(weights)
        model.record = description["record"]
    except (KeyError, TypeError, RuntimeError) as error:
        raise damaged(Path(folder), error) from error
    place(model, device, scoring_trial)
    return model.eval()
