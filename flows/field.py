"""The field step: `kstpp analyse` as a new user runs it, on real files."""

import json
import os
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from typer.main import get_command

from kstpp.cli import build_app
from kstpp.data.downloads import MIRROR
from kstpp.data.tables import write_csv
from kstpp.errors import KstppError
from kstpp.files import write_text
from kstpp.inference.ablation import ablate
from kstpp.reading.options import ReadOptions
from kstpp.reading.stages import read_events
from kstpp.simulation.worlds import draw_world

from .machinery import metered
from .machinery.analyses import AnalysisJob, analysis_jobs
from .machinery.catalogs import BY_HAND
from .machinery.cluster import run_jobs
from .machinery.engine import stage
from .machinery.results import resumed
from .params import read_params

_TOWN = "trend+season+weekly+excite30"
_COMMAND = "from kstpp.cli import main; main()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@stage("field")
def field(study: str = "field", only: str | None = None) -> None:
    """Analyse one set of a study, or all. An interrupted set resumes at its next run."""
    params = read_params()
    jobs = analysis_jobs(study, params.study(study), only)
    if lacking := dict.fromkeys(os.path.relpath(file) for job in jobs for file in job.files if not file.is_file()):
        remedy = f"Put the files there, or set {MIRROR} to a folder that holds them as {BY_HAND} would."
        raise KstppError(f"The study {study} lacks {', '.join(lacking)}. {remedy}")
    run_jobs("analyse", analyse_set, jobs, params.cluster_for(study))


def analyse_set(job: AnalysisJob) -> None:
    """An analysis that stops, or passes a limit, is a result too."""
    make = partial(_ablate, job, job.variants) if job.variants else partial(_analyse, job)
    resumed(job.folder("checkpoints") / job.identity()[:16], job.folder("analyses"), make)
    print(f"Analysed {job}")


def _analyse(job: AnalysisJob, folder: Path) -> None:
    limits = [str(job.limits[0]), str(60 * job.limits[1]), str(folder / "cost.json")]
    command = [sys.executable, "-c", _COMMAND, "analyse", *_arguments(job, folder), f"--seed={job.seed}"]
    with (folder / "log.txt").open("wb") as log:
        subprocess.run(
            [sys.executable, "-P", metered.__file__, *limits, *command, f"--out={folder}"],
            stdout=log,
            stderr=log,
            env=os.environ | _ONE_THREAD,
            check=True,
        )


def _ablate(job: AnalysisJob, variants: dict[str, dict[str, Any]], folder: Path) -> None:
    """The set's options are parsed as `kstpp fit` parses them. Only those for reading count."""
    command = get_command(build_app()).commands["fit"]  # type: ignore[attr-defined]
    given = command.make_context("fit", [*_arguments(job, folder), f"--out={folder}"]).params
    options = {key: given[key] for key in ReadOptions.model_fields.keys() & given.keys() if given[key]}
    found = ablate(read_events(job.files[0], **options), variants, job.seed)
    write_text(folder / "ablation.json", json.dumps(found, indent=1))


def _arguments(job: AnalysisJob, folder: Path) -> list[str]:
    if isinstance(job.source, int):
        write_csv(draw_world(_TOWN, job.source, job.seed).table, folder / "events.csv")
        return [str(folder / "events.csv")]
    events, *region = job.files
    return [str(events), *(f"--region={file}" for file in region), *shlex.split(job.source.options)]
