"""Reproduce a study with DVC, all stages sharing one Prefect server. This is no flow: a flow must not call DVC."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from .machinery.analyses import analysis_jobs
from .machinery.datasets import dataset_folder, file_inputs, study_folder
from .machinery.server import prefect_server
from .machinery.sources import write_code_hashes
from .machinery.stages import pipeline_file
from .machinery.stamps import STAMP, is_current
from .machinery.startup import importing
from .params import Study, check_study, read_params


def repro(name: str, options: Sequence[str]) -> int:
    """Returns DVC's exit code. `options` go to `dvc repro`."""
    params = read_params()
    with importing():
        check_study(name, params.study(name))
    target = str(pipeline_file(name, params))
    # Stages call `python`, and DVC does not put its own environment on the path.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if not any((folder / ".git").exists() for folder in (Path.cwd(), *Path.cwd().parents)):
        _dvc("config", "--local", "core.no_scm", "true")
    if "--dry" in options:
        # Unless forced, DVC hashes each stage's inputs, which a dry run does not make.
        return _dvc("repro", "--force", *options, target)
    _expose_hidden_changes(name, params.study(name))
    if not options and _dvc("status", "--quiet", target) == 0:
        print(f"The study {name} is up to date: reports/{name}/index.html")
        return 0
    with prefect_server():
        # DVC runs one stage at a time. The study flow fills the whole cluster; the stages then find their work done.
        if params.cluster.workers and (code := subprocess.call([sys.executable, "-m", __package__, "study", name])):
            return code
        return _dvc("repro", "--keep-going", *options, target)


def _dvc(*arguments: str) -> int:
    return subprocess.call([sys.executable, "-m", "dvc", *arguments])


def _expose_hidden_changes(name: str, study: Study) -> None:
    """Touch the outputs whose inputs DVC does not see: an upgraded package, a region in a file, and the real sets."""
    write_code_hashes(study_folder(name) / "code")
    for dataset, spec in study.datasets.files.items():
        folder = dataset_folder(name, dataset)
        if not is_current(folder, file_inputs(spec)):
            (folder / STAMP).unlink(missing_ok=True)
    for job in analysis_jobs(name, study) if study.field else ():
        if all(file.is_file() for file in job.files()) and not job.is_done():
            (job.folder("analyses") / STAMP).unlink(missing_ok=True)
