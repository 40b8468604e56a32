"""From events and a model's name to a fitted model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from kstpp.data.covariates.checks import check_columns
from kstpp.data.events import Events
from kstpp.data.splits import hold_out, some_sequences
from kstpp.errors import KstppError
from kstpp.models.contract.model import Model
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.devices import choose_device, place
from kstpp.models.registry import class_for, model_class, model_settings
from kstpp.notices import collecting, silenced
from kstpp.reading.covariates.joining import with_covariates
from kstpp.reading.options import ReadOptions
from kstpp.training.callbacks import Callback, ProgressBar
from kstpp.training.covariates import as_taken, check_abilities
from kstpp.training.loop import Trainer
from kstpp.training.trial import training_trial

_TRIAL_EVENTS = 8000


def fit(
    events: Events,
    val: Events | None = None,
    model: str = "kstpp",
    preset: str = "default",
    seed: int = 0,
    *,
    covariate: Any = None,
    exposure: Any = None,
    checkpoints: str | Path | None = None,
    progress: bool = True,
    **settings: Any,
) -> Model:
    """Fit a model to `events`, stopping early on `val` or, without it, on the last part of `events`.

    Args:
        events: The training events, as from `read_events`.
        val: Validation events.
        model: `kstpp`, the name of a baseline, or a class of your own as `package.module:Class`.
        preset: `default`, or `paper` for the model as the paper defines it.
        seed: Of all random draws in training.
        covariate: `"FILE:NAME,NAME"`, a pair of a DataFrame or GeoDataFrame and names, or a list of these.
        exposure: One such, with one name. It multiplies the background.
        checkpoints: A folder from which an interrupted fit resumes.
        progress: Whether to show a progress bar.
        **settings: They override the preset, as in `family="softplus"` or `epochs=20`.
    """
    if misplaced := sorted(
        settings.keys() & ReadOptions.model_fields.keys() - model_class(model).settings_class.model_fields.keys()
    ):
        raise KstppError(
            f"fit: {misplaced[0]} says how to read a file. Give it to kstpp.read_events, as in "
            f"fit(read_events(source, {misplaced[0]}=...)), or to kstpp.analyse."
        )
    chosen = model_settings(model, preset, settings)
    if isinstance(events, Events) and len(events) and not (covariate is None and exposure is None):
        check_abilities(model, chosen, covariate, exposure)
        check_columns(events := with_covariates(events, covariate, exposure))
    folder = None if checkpoints is None else Path(checkpoints)
    return train_model(model, chosen, events, val, seed, folder, [ProgressBar()] if progress else [])


def train_model(
    name: str,
    settings: ModelSettings,
    train: Events,
    val: Events | None,
    seed: int,
    checkpoints: Path | None = None,
    callbacks: Sequence[Callback] = (),
) -> Model:
    if not isinstance(train, Events) or not isinstance(val, Events | None):
        raise KstppError("fit takes Events. Read a file or a DataFrame with kstpp.read_events first.")
    if seed < 0:
        raise KstppError(f"seed: {seed} is negative. Give a whole number from 0.")
    choose_device(settings.device)  # A wrong name should fail before any work.
    with collecting() as notices:
        model = _train(name, settings, *training_parts(name, settings, train, val), seed, checkpoints, callbacks)
    model.record["notices"] = notices
    return model


def _train(
    name: str,
    settings: ModelSettings,
    train: Events,
    val: Events | None,
    seed: int,
    checkpoints: Path | None,
    callbacks: Sequence[Callback],
) -> Model:
    kind = class_for(model_class(name), train.type is not None)
    # Training seeds torch's global generator; the caller gets its own state back.
    with torch.random.fork_rng(devices=range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []):
        torch.manual_seed(seed)
        model = kind.for_events(train, settings)
        if val is not None:
            val = model.domain.align(val)
            if not val.count:
                raise KstppError("The validation data has no events in the training region. Check the file or split.")
            if alternatives := model.alternatives(settings, train):
                few, fewer = (some_sequences(part, _TRIAL_EVENTS) for part in (train, val))
                trial = partial(_trial_loss, name, few, fewer, seed)
                model = kind.for_events(train, min(alternatives, key=trial))
        reason = place(model, settings.device, partial(training_trial, train))
        try:
            Trainer(model, train, val, seed).run(checkpoints, callbacks)
        except torch.OutOfMemoryError:
            raise KstppError(f"{model.device} ran out of memory. Use a lower batch_size, or the device cpu.") from None
    model.record |= {"device": str(model.device), "device_reason": reason}
    return model


def _trial_loss(name: str, train: Events, val: Events, seed: int, settings: ModelSettings) -> float:
    with silenced():
        model = _train(name, settings, train, val, seed, None, ())
    with torch.no_grad():
        return model.validation_loss(model.domain.align(val))


def training_parts(
    name: str, settings: ModelSettings, train: Events, val: Events | None
) -> tuple[Events, Events | None]:
    """What the model is trained and validated on."""
    kind, train = model_class(name), as_taken(name, settings, train)
    train = train if kind.uses_types else train.untyped()
    train = train if getattr(settings, "marks", True) else replace(train, traits=())
    if not kind.uses_marks:
        train = replace(train, mark=None)
    if val is None and (share := class_for(kind, train.type is not None).holdout(train, settings)) > 0:
        kept, held = hold_out(train, share)
        return (kept, held) if kept.count and held.count else (train, None)
    return train, val
