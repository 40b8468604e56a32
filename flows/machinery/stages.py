"""The DVC stages of each study.

dvc.yaml holds those of the default study. Any other gets data/STUDY/dvc.yaml when it is first run, with a lock file
beside it. Until then DVC knows nothing of it, so that its commands show only the studies that this clone has run.
"""

import io
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from kstpp.errors import KstppError
from kstpp.files import write_text

from ..params import DEFAULT_STUDY, STUDIES
from ..schema import PARAMS, Params, Study
from .analyses import analysis_jobs
from .backtests import backtest_jobs
from .catalogs import catalog_folder, catalogs_of, input_files
from .jobs import jobs_of
from .sources import PINS, own_modules
from .worlds import world_jobs

PIPELINE = Path("dvc.yaml")
_PACKAGE = __name__.rsplit(".", 2)[0]
_PLOTS = ("learning", "kernel", "calibration")


@dataclass(frozen=True)
class Stage:
    name: str
    arguments: str
    """After the step and the study."""
    deps: Sequence[str | Path]
    outs: Sequence[str | Path]


def stages_of(name: str, study: Study) -> Iterator[Stage]:
    """Those between `code` and `report`."""
    root, datasets = Path("data", name), study.datasets
    code = root / "code"
    for key in catalogs_of(study):
        yield Stage(f"download-catalog+{key}", f"catalog+{key}", [code / "catalogs" / key], [catalog_folder(name, key)])
    for step, keys in (("generate", datasets.synthetic), ("download", datasets.benchmarks), ("read", datasets.files)):
        for key in keys:
            files = input_files(name, datasets.files[key]) if step == "read" else []
            yield Stage(f"{step}-{key}", key, [code / "datasets" / key, *files], [root / "events" / key])
    for job in jobs_of(name, study):
        key, arguments = (
            f"{job.label}+{job.dataset}+{job.seed}",
            f"{job.label} --dataset {job.dataset} --seed {job.seed}",
        )
        model, plan = job.folder("models"), code / "fits" / job.label / job.dataset
        yield Stage(f"train-{key}", arguments, [plan, job.events], [model])
        yield Stage(
            f"evaluate-{key}", arguments, [code / "scoring" / job.dataset, job.events, model], [job.folder("scores")]
        )
    for test in backtest_jobs(name, study):
        # The largest events are ranked across the datasets, so each depends on all.
        data = [*test.pool.values()] if test.spec.after_largest else [test.pool[test.dataset]]
        deps = [code / "backtests" / test.name / test.dataset, *data, *(fit.folder("models") for fit in test.fits)]
        arguments = f"{test.name} --dataset {test.dataset}"
        yield Stage(f"backtest-{test.name}+{test.dataset}", arguments, deps, [test.folder("backtests")])
    for key in study.costs:
        yield Stage(f"measure-{key}", key, [code / "costs" / key], [root / "scores" / f"{key}.costs"])
    for key in study.calibration.worlds if study.calibration else ():
        sets = dict.fromkeys(file for world in world_jobs(name, study, key) for file in world.files)
        yield Stage(f"calibrate-{key}", key, [code / "worlds" / key, *sets], [root / "worlds" / key])
    for key, paths in {run.name: run.files for run in analysis_jobs(name, study)}.items() if study.field else ():
        yield Stage(f"field-{key}", key, [code / "analyses" / key, *paths], [root / "analyses" / key])


def pipeline_file(name: str, params: Params) -> Path:
    """The dvc.yaml of a study, brought up to date."""
    default = params.studies.get(DEFAULT_STUDY)
    given = {*default.model_fields_set, *default.datasets.model_fields_set} if default else set()
    if not given >= {"costs", "synthetic", "benchmarks", "files"}:
        wanted = f"studies.{DEFAULT_STUDY} with costs, and its datasets with synthetic, benchmarks and files"
        raise KstppError(f"{PARAMS}: {PIPELINE} needs {wanted}. Put them back; they may be empty.")
    if default and (default.backtests or catalogs_of(default)):
        lacking = "backtests" if default.backtests else "public catalogs"
        raise KstppError(f"{PARAMS}: {PIPELINE} has no stage for the {lacking} of {DEFAULT_STUDY}. Use another study.")
    if name == DEFAULT_STUDY:
        return PIPELINE
    path, pipeline = Path("data", name, PIPELINE), _pipeline(name, params.study(name))
    if not path.is_file() or YAML(typ="safe").load(path) != pipeline:
        _write(path, pipeline, "# Made from the study's settings by the repro command. Edit those, not this file.\n")
    _forget_removed_stages(path.with_suffix(".lock"), pipeline)
    return path


def _pipeline(name: str, study: Study) -> dict[str, Any]:
    root, report, between = Path("data", name), f"reports/{name}", list(stages_of(name, study))
    sources = [PARAMS, STUDIES / f"{name}.yaml", PINS, *map(Path, ("flows", "kstpp") * (_PACKAGE == "flows"))]
    sources += [path for entry in study.models.values() for path in own_modules(entry.model)]
    used = {"scores": study.models, "backtests": study.backtests, "worlds": study.calibration, "analyses": study.field}
    results = [root / "code/report", root / "code/study", *(root / kind for kind in used if used[kind])]
    first = Stage("code", "", [path for path in dict.fromkeys(sources) if path.exists()], [root / "code"])
    stages = {stage.name: _definition(name, stage) for stage in (first, *between, Stage("report", "", results, []))}
    stages["report"]["outs"] = [{report: {"cache": False}}]
    if not study.models:
        return {"stages": stages, "metrics": [f"../../{report}/metrics"]}
    plots = [
        {f"../../{report}/plots/{each}.json": {"template": f"{report}/plots/{each}.template.json"}} for each in _PLOTS
    ]
    return {"stages": stages, "metrics": [f"../../{report}/summary"], "plots": plots}


def _definition(study: str, stage: Stage) -> dict[str, Any]:
    command = f"python -m {_PACKAGE} {stage.name.partition('-')[0]} {study} {stage.arguments}".strip()
    return {"cmd": command, "wdir": "../..", "deps": _spelt(stage.deps), "outs": _spelt(stage.outs)}


def _spelt(paths: Sequence[str | Path]) -> list[str]:
    """Relative where they lie in the project, and safe from DVC's templates."""
    own = [Path(os.path.relpath(path)) if Path(path).is_relative_to(Path.cwd()) else Path(path) for path in paths]
    return [path.as_posix().replace("${", "\\${") for path in own]


def _forget_removed_stages(path: Path, pipeline: dict[str, Any]) -> None:
    """DVC leaves them in a lock file for ever."""
    lock = YAML().load(path) if path.is_file() else None
    if lock and (removed := lock["stages"].keys() - pipeline["stages"].keys()):
        for name in removed:
            del lock["stages"][name]
        _write(path, lock)


def _write(path: Path, values: Any, head: str = "") -> None:
    yaml, text = YAML(), io.StringIO()
    yaml.width = 1000
    yaml.dump(values, text)
    write_text(path, head + text.getvalue())
