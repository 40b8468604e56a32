"""The `code` stage: small files under data/STUDY/code that say what each other stage is to do, and with what code.

DVC cannot follow imports, nor one model's settings on one dataset. So a stage depends on its plan, and DVC reruns it
when that changes.
"""

import json
import shutil
from collections import defaultdict
from pathlib import Path
from typing import Any

from kstpp.data.catalogs import CATALOGS
from kstpp.files import atomic_path, write_text

from ..schema import Study
from .analyses import analysis_jobs
from .backtests import backtest_jobs
from .catalogs import catalogs_of, input_files
from .datasets import study_folder
from .jobs import jobs_of
from .results import digest
from .sources import model_code, step_code
from .stages import stages_of
from .worlds import world_jobs

_RESULTS = ("catalogs", "events", "models", "scores", "backtests", "worlds", "analyses")


def write_plans(name: str, study: Study) -> None:
    with atomic_path(study_folder(name) / "code") as folder:
        for path, plan in (_plans(name, study) | _plans_of_released_workspaces(name, study)).items():
            write_text(folder / path, json.dumps(plan, indent=1, sort_keys=True) + "\n")
    wanted = {Path(path).resolve() for stage in stages_of(name, study) for path in stage.outs}
    above = {parent for path in wanted for parent in path.parents}
    for kind in _RESULTS:
        _remove_unwanted(study_folder(name) / kind, wanted, above)


def write_inputs(name: str, study: Study, dataset: str) -> None:
    """The `watch` stage: a hash of the files behind a dataset, of which dvc.yaml can name only the first."""
    write_text(study_folder(name) / "inputs" / dataset, digest(input_files(name, study.datasets.files[dataset])))


def _plans(name: str, study: Study) -> dict[str, Any]:
    datasets, whole = study.datasets, study.model_dump(mode="json")
    plans: dict[str, Any] = {"report": step_code("report"), "study": whole}
    for step, group in (("generate", "synthetic"), ("read", "files")):
        plans |= {f"datasets/{key}": [spec, step_code(step)] for key, spec in whole["datasets"][group].items()}
    plans |= {f"datasets/{key}": step_code("download") for key in datasets.benchmarks}
    plans |= {f"catalogs/{key}": repr(CATALOGS[key]) for key in catalogs_of(study)}
    for key in datasets.names:
        scoring = datasets.source(key), datasets.test_sequences.get(key), datasets.predictions
        plans[f"scoring/{key}"] = [*scoring, step_code("evaluate")]
        for label in study.models:
            jobs = jobs_of(name, study, label, key)
            plans[f"fits/{label}/{key}"] = jobs[0].plan() if jobs else None
            plans[f"runs/{label}/{key}"] = {job.seed: digest(job.plan()) for job in jobs}
    plans |= {f"costs/{key}": [sizes, step_code("measure"), model_code("kstpp")] for key, sizes in study.costs.items()}
    plans |= {f"backtests/{job.name}/{job.dataset}": job.plan() for job in backtest_jobs(name, study)}
    groups = defaultdict(list)
    for world in world_jobs(name, study) if study.calibration else ():
        groups[f"worlds/{world.group}"].append(world.plan())
    for run in analysis_jobs(name, study) if study.field else ():
        groups[f"analyses/{run.name}"].append(digest(run.plan()))
    return plans | groups


def _plans_of_released_workspaces(name: str, study: Study) -> dict[str, Any]:
    """The dvc.yaml that kstpp 0.1 and 0.2 put in a workspace depends on one file for each step and each model."""
    plans: dict[str, Any] = {step: step_code(step) for step in ("generate", "download", "evaluate", "measure")}
    plans["read"] = [step_code("read"), [digest(input_files(name, spec)) for spec in study.datasets.files.values()]]
    return plans | {
        f"train-{key}": model_code(key) for key in {"kstpp", *(each.model for each in study.models.values())}
    }


def _remove_unwanted(folder: Path, wanted: set[Path], above: set[Path]) -> None:
    """The results of datasets, models and seeds that the study no longer has. DVC's cache keeps them."""
    if folder in above:
        for child in filter(Path.is_dir, folder.iterdir()) if folder.is_dir() else ():
            _remove_unwanted(child, wanted, above)
    elif folder not in wanted and any(path.is_file() for path in folder.rglob("*")):
        shutil.rmtree(folder)
