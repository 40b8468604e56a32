"""`kstpp.analyse`, and the steps that it shares with the command."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from kstpp.analysis.folder import check_folder
from kstpp.analysis.pace import Pace
from kstpp.analysis.result import Analysis
from kstpp.data.domain import Domain
from kstpp.errors import KstppError
from kstpp.evaluation.held_out import Rivals
from kstpp.inference.findings import findings_of
from kstpp.models.contract.model import Model
from kstpp.models.registry import model_class, model_settings
from kstpp.reading.areas import read_areas
from kstpp.reading.covariates.maps import Ground
from kstpp.reading.options import ReadOptions
from kstpp.reading.stages import understand_like
from kstpp.simulation.windows import length_of
from kstpp.training.fitting import training_parts
from kstpp.training.job import Job, prepare_job
from kstpp.workers import Worker


def analyse(
    data: Any,
    *,
    duration: float | str | None = None,
    areas: Any = None,
    model: str = "kstpp",
    preset: str = "default",
    family: str = "auto",
    val: Any = None,
    val_from: object = None,
    test_from: object = None,
    covariate: Any = None,
    exposure: Any = None,
    seed: int = 0,
    out: str | Path | None = None,
    public: bool = False,
    progress: bool = True,
    **options: Any,
) -> Analysis:
    """Fit a model, explain it and forecast with it, as `kstpp analyse` does.

    Args:
        data: A DataFrame, a GeoDataFrame, a path, or anything else that `read_events` takes.
        duration: Of the forecast; for dates, days or text such as `6h`.
        areas: `"FILE:NAME"`, or a GeoDataFrame and a name: polygons that the forecast ranks.
        model: `kstpp`, or a baseline.
        preset: `default` or `paper`.
        family: `auto`, `additive` or `softplus`.
        val: Events on which to stop training.
        val_from: Or the time from which they serve for that.
        test_from: The time from which events stay unseen, to check the model; by default the last 15%, or `"none"`.
        covariate: As for `fit`.
        exposure: As for `fit`.
        seed: Of the fit, the tests and the forecast.
        out: A folder to `save` to at once.
        public: The default for `save`.
        progress: Whether to show how far it is.
        **options: Those of `read_events`, such as `time` and `timezone`, and the model's settings, such as `epochs`.
    """
    reading = ReadOptions.parse(
        {key: options.pop(key) for key in ReadOptions.model_fields if key in options}, "analyse"
    )
    if family != "auto" and "family" not in model_class(model).settings_class.model_fields:
        raise KstppError(f"family: only kstpp has families, and the model is {model}. Leave one of them out.")
    settings = model_settings(model, preset, options | ({} if family == "auto" else {"family": family}))
    if out is not None:
        check_folder(Path(out), public, [data] if isinstance(data, str | PathLike) else [])
    cuts = {"val": val, "val_from": val_from, "test_from": test_from}
    job = prepare_job(data, reading, model, settings, seed, covariate=covariate, exposure=exposure, **cuts)
    with Pace() if progress else nullcontext() as pace:
        analysis = replace(run_job(job, data, reading, duration, areas, pace), public=public)
    if out is not None:
        analysis.save(out)
    return analysis


def run_job(
    job: Job,
    data: Any,
    reading: ReadOptions,
    duration: float | str | None,
    areas: Any,
    pace: Pace | None,
    checkpoints: Path | None = None,
) -> Analysis:
    """What the forecast needs is checked before the fit."""
    length_of(duration, domain := Domain.of(job.train))
    if areas is not None and not model_class(job.name).spatial:
        raise KstppError(f"--areas: {job.name} describes times only. Leave it out, or choose another model.")
    areas = (
        None if areas is None else read_areas(areas, Ground(domain.region, domain.frame, job.source.options.get("crs")))
    )
    step: Callable[[str], None] = pace.step if pace else lambda name: None
    with ExitStack() as stack:
        early: list[Worker[Rivals | None]] = []
        if pace:
            pace.at_start = lambda model: early.append(stack.enter_context(Worker(lambda: _rivals(job, model))))
        model = job.run([pace] if pace else [], checkpoints)
        source = understand_like(data, model.domain, model.record.get("reading", {}), reading)
        known = model.domain.align(source.events)
        found = findings_of(model, known, job.seed, step, early[0].result() if early else None)
    title = Path(data).name if isinstance(data, str | PathLike) else "Events"
    table = data if isinstance(data, pd.DataFrame) else source.table
    return Analysis(model, found, title, job.seed, duration, areas, table)


def _rivals(job: Job, untrained: Model) -> Rivals | None:
    if job.test is None:
        return None
    train = training_parts(job.name, job.settings, job.train, job.validation)[0]
    return Rivals.of(untrained, train, untrained.domain.align(job.test), job.seed)
