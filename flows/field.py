"""The field step: `kstpp analyse` as a new user runs it, on real files."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from kstpp.data.tables import write_csv
from kstpp.files import write_text
from kstpp.inference.ablation import ablate
from kstpp.simulation.worlds import draw_world

from .machinery import metered
from .machinery.analyses import AnalysisJob, analysis_jobs
from .machinery.catalogs import check_present
from .machinery.cluster import run_jobs
from .machinery.engine import stage
from .machinery.real import read_set, set_arguments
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
    check_present(study, (file for job in jobs for file in job.files))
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
    assert not isinstance(job.source, int)
    found = ablate(read_set(job.files, job.source.options), variants, job.seed)
    write_text(folder / "ablation.json", json.dumps(found, indent=1))


def _arguments(job: AnalysisJob, folder: Path) -> list[str]:
    if isinstance(job.source, int):
        write_csv(draw_world(_TOWN, job.source, job.seed).table, folder / "events.csv")
        return [str(folder / "events.csv")]
    return set_arguments(job.files, job.source.options)
