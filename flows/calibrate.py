"""The calibrate step: what a user does with no options, on worlds whose truth is known."""

import time
from dataclasses import asdict
from functools import partial
from pathlib import Path

from kstpp.data.splits import TEST_SHARE, hold_out
from kstpp.inference.findings import explain
from kstpp.inference.influences import find_influences
from kstpp.reading.stages import read_events
from kstpp.simulation.worlds import draw_world, plant_world
from kstpp.training.fitting import fit

from .machinery.catalogs import check_present
from .machinery.cluster import run_jobs
from .machinery.engine import stage
from .machinery.real import read_set
from .machinery.results import resumed, write_result
from .machinery.worlds import WorldJob, world_jobs
from .params import check_worlds, read_params


@stage("calibrate")
def calibrate(study: str = "calibration", group: str | None = None) -> None:
    """Fit and explain one group of a study's worlds, or all. An interrupted group resumes at its next world."""
    params = read_params()
    check_worlds(study, params.study(study))
    jobs = world_jobs(study, params.study(study), group)
    check_present(study, (file for job in jobs for file in job.files))
    run_jobs("calibrate", examine_world, jobs, params.cluster_for(study))


def examine_world(job: WorldJob) -> None:
    resumed(job.folder("checkpoints") / job.identity()[:16], job.folder("worlds"), partial(_examine, job))


def _examine(job: WorldJob, folder: Path) -> None:
    if job.files:
        influence = job.kind.partition("+")[2] or "none"
        world = plant_world(read_set(job.files, job.options), influence, job.events, job.seed)
    else:
        world = draw_world(job.kind, job.events, job.seed)
    started = time.process_time()
    events = read_events(world.table, mark="mag" if "mag" in world.table else None)
    model = fit(hold_out(events, TEST_SHARE)[0], progress=False)
    # The truth can judge the influences alone. The gains and the verdict cost further fits.
    findings = (explain(model, events) if job.checks else find_influences(model, model.domain.align(events))).to_json()
    seconds = time.process_time() - started
    result = {
        "kind": job.kind,
        "events": job.events,
        "seed": job.seed,
        "truth": asdict(world.truth),
        "resolution": events.resolution,
        "findings": findings,
        "seconds": seconds,
    }
    write_result(folder / job.result.name, result)
    print(f"Explained {job} in {seconds:.0f} s")
