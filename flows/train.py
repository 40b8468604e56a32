"""The train step: fit a study's models."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kstpp.data.events import Events
from kstpp.data.splits import rejoin
from kstpp.evaluation.scores import score
from kstpp.models.contract.model import Model
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.registry import model_settings
from kstpp.training.callbacks import Callback, Epoch, losses_of
from kstpp.training.covariates import left_out
from kstpp.training.fitting import train_model
from kstpp.training.refitting import carried_settings, merge_records

from .machinery.cluster import run_jobs
from .machinery.datasets import load_split, stored_columns
from .machinery.engine import stage
from .machinery.jobs import Job, jobs_of, make_outputs
from .machinery.search import best_of, chosen_settings
from .machinery.tracking import tracked_run
from .params import DEFAULT_STUDY, check_models, read_params

if TYPE_CHECKING:
    from kstpp.training.tracking import TrackedRun

_LINE_SECONDS = 10.0


@stage("train")
def train(
    study: str = DEFAULT_STUDY, model: str | None = None, dataset: str | None = None, seed: int | None = None
) -> None:
    """Fit a study's models, or one, on each dataset and seed or on one. An interrupted fit resumes."""
    params = read_params()
    check_models(study, params.study(study), model)
    run_jobs("train", train_job, jobs_of(study, params.study(study), model, dataset, seed), params.cluster)
    make_outputs("models", study, model, dataset, seed)


def train_job(job: Job) -> None:
    entry, checkpoints = job.entry, job.folder("checkpoints") / job.identity()[:16]
    settings = _settings(job, {})
    events, val = load_split(job.events, "train"), load_split(job.events, "val")
    if unused := left_out(entry.model, settings, events):
        print(f"{job}: this model is fitted without {', '.join(map(repr, unused))}, which it cannot take.")
    with tracked_run(job, afresh=True) as run:
        searched = set(entry.search.settings if entry.search else ())
        run.log_params(settings.model_dump(mode="json", exclude=searched) | {"data_hash": events.digest()})

        def try_out(number: int, changes: dict[str, Any]) -> Model:
            with run.trial(number, changes) as trial:
                fitted = _fit(job, _settings(job, changes), events, val, checkpoints / f"trial-{number}", trial)
                trial.log_validation(fitted.record["validation"])
            return fitted

        first = None
        if entry.search:
            model = first = best_of(entry.search, job.seed, try_out)
            settings = _settings(job, chosen_settings(first.record))
            run.log_params(chosen_settings(first.record))
            run.log_epochs(first.record["epochs"])
        elif entry.fit_on == "train" or entry.refit:
            model = first = _fit(job, settings, events, val, checkpoints, run)
        if entry.fit_on != "train":
            everything = rejoin(events, val, history=entry.fit_on == "history+train+val")
            settings = (carried_settings(first) if first and entry.refit else settings).model_copy(
                update={"holdout": 0.0}
            )
            model = _fit(job, settings, everything, None, checkpoints / "pooled", run, "refit_" if first else "")
            if first is not None:
                model.record |= {key: first.record[key] for key in first.record.keys() & {"validation", "search"}}
                model.record = merge_records(first.record, model.record) if entry.refit else model.record
        if job.reading:
            # With this, the commands of `kstpp` read the user's file for this model as the pipeline did.
            model.record["reading"] = job.reading
        model.save(job.folder("models"))
        run.log_fit(model, job.folder("models"), stored_columns(job.events))
    print(f"Trained {job} in {model.record['seconds']:.0f} s")


def _settings(job: Job, changes: dict[str, Any]) -> ModelSettings:
    return model_settings(job.entry.model, job.entry.preset, job.settings | changes)


def _fit(
    job: Job,
    settings: ModelSettings,
    events: Events,
    val: Events | None,
    checkpoints: Path,
    run: "TrackedRun",
    prefix: str = "",
) -> Model:
    """With `val`, the record gets the scores on it of the weights that were kept."""
    callbacks = [_Lines(job), *run.callbacks(checkpoints, prefix)]
    model = train_model(job.entry.model, settings, events, val, job.seed, checkpoints, callbacks)
    if val is not None:
        metric = job.entry.search and job.entry.search.metric
        keys = dict.fromkeys(["log_likelihood", "temporal_log_likelihood", *([str(metric)] if metric else [])])
        scores = score(model, val, job.seed, predictions=len(keys) > 2)
        model.record["validation"] = {key: scores[key] for key in keys}
    return model


class _Lines(Callback):
    """Progress for Prefect's log."""

    def __init__(self, job: Job) -> None:
        self._job, self._due = job, 0.0

    def on_epoch(self, epoch: Epoch) -> None:
        if time.monotonic() > self._due:
            print(f"{self._job}, epoch {epoch['epoch']:.0f}: {losses_of(epoch)}")
            self._due = time.monotonic() + _LINE_SECONDS
