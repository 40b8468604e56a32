"""The train step: fit a study's models."""

import shutil

from kstpp.data.splits import rejoin
from kstpp.models.registry import model_settings
from kstpp.training.callbacks import ProgressBar
from kstpp.training.covariates import left_out
from kstpp.training.fitting import train_model
from kstpp.training.refitting import carried_settings, merge_records

from .machinery.cluster import raise_failures, run_jobs
from .machinery.datasets import load_split
from .machinery.engine import flow
from .machinery.jobs import Job, jobs_of
from .machinery.stamps import write_stamp
from .machinery.tracking import tracked_run
from .params import DEFAULT_STUDY, check_models, read_params


@flow(flow_run_name="train {study}")
def train(study: str = DEFAULT_STUDY, model: str | None = None) -> None:
    """Fit one model of a study, or all, on each dataset and seed. Finished fits stay and interrupted ones resume."""
    params = read_params()
    check_models(study, params.study(study), model)
    jobs = [job for job in jobs_of(study, params.study(study), model) if not job.is_trained()]
    raise_failures(run_jobs([train_job], jobs, params.cluster))


def train_job(job: Job) -> None:
    if job.is_trained():
        return
    entry, inputs = job.entry, job.training_inputs()
    settings = model_settings(entry.model, entry.preset, job.settings)
    events, val = load_split(job.events, "train"), load_split(job.events, "val")
    if unused := left_out(entry.model, settings, events):
        print(f"{job}: this model is fitted without {', '.join(map(repr, unused))}, which it cannot take.")
    checkpoints = job.folder("checkpoints") / inputs[:16]
    with tracked_run(job) as run:
        run.log_params(settings.model_dump(mode="json") | {"data_hash": events.digest()})
        first = None
        if entry.fit_on == "train" or entry.refit:
            callbacks = [ProgressBar(), run.curves()]
            model = first = train_model(entry.model, settings, events, val, job.seed, checkpoints, callbacks)
        if entry.fit_on != "train":
            everything = rejoin(events, val, history=entry.fit_on == "history+train+val")
            settings = (settings if first is None else carried_settings(first)).model_copy(update={"holdout": 0.0})
            checkpoints, callbacks = checkpoints / "pooled", [ProgressBar(), run.curves("refit_" if first else "")]
            model = train_model(entry.model, settings, everything, None, job.seed, checkpoints, callbacks)
            if first is not None:
                model.record = merge_records(first.record, model.record)
        if job.reading:
            # With this, the commands of `kstpp` read the user's file for this model as the pipeline did.
            model.record["reading"] = job.reading
        model.save(job.folder("models"))
        run.log_fit(model, job.folder("models"), checkpoints)
    write_stamp(job.folder("models"), inputs)
    shutil.rmtree(job.folder("checkpoints"), ignore_errors=True)
    print(f"Trained {job} in {model.record['seconds']:.0f} s")
