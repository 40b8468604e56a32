"""Models by name. A module is imported only when its model is asked for."""

import re
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from importlib.metadata import entry_points
from inspect import isabstract
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch

from kstpp.data.covariates.store import load_covariates
from kstpp.data.domain import Domain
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
ENTRY_POINTS = "kstpp.models"
"""The group under which another package names its models."""


def model_class(name: str) -> type[Model]:
    """The model that the user names: one of `MODELS`, an entry point, or `package.module:Class`."""
    if name in MODELS:
        module, attribute = MODELS[name].split(":")
        return getattr(import_module(f"kstpp.models.{module}"), attribute)
    if ":" in name:
        return _own_class(name)
    if kind := _known_class(name):
        return kind
    choices = [*MODELS, *entry_points(group=ENTRY_POINTS).names]
    raise KstppError(f"There is no model {name!r}. {suggestion(name, choices)}")


def _known_class(name: str) -> type[Model] | None:
    """An installed package's model of this name, or else the latest that this program has defined."""
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        if (kind := _own_class(entry.value)).name != name:
            raise KstppError(f"{entry.value}: its name is {kind.name!r}, and its entry point {name!r}. Use one name.")
        return kind
    kinds = Model.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
    return next((kind for kind in reversed(kinds) if vars(kind).get("name") == name and not isabstract(kind)), None)


def _own_class(path: str) -> type[Model]:
    try:
        kind = resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise KstppError(f"The model {path} cannot be imported ({error}). Install its package here.") from None
    if not (isinstance(kind, type) and issubclass(kind, Model)) or isabstract(kind):
        raise KstppError(f"{path} is no whole model. Derive it from a base in kstpp.models, and write what that asks.")
    if not re.fullmatch(r"[\w-]+", name := vars(kind).get("name", "")) or name in MODELS:
        raise KstppError(f'{path} needs a name that no other model has. Give the class one, as in name = "mine".')
    return kind


def _stored_class(name: str, folder: Path) -> type[Model]:
    """A file must not choose what is imported, so its name is never taken for a module's."""
    if kind := model_class(name) if name in MODELS else _known_class(name):
        return kind
    raise KstppError(
        f"{folder}: the model {name!r} is from another package. Import its class before you load it, or install the "
        f"package with an entry point in the group {ENTRY_POINTS}."
    )


def class_for(kind: type[Model], typed: bool) -> type[Model]:
    """The class of the model `kind`, with or without a layer for types."""
    if kind.name == "kstpp" and typed:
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
        typed = domain.types is not None or any(name.startswith("typed.") for name in weights)
        kind = class_for(_stored_class(description["model"], Path(folder)), typed)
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
