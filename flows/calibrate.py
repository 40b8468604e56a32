"""The calibrate step: what a user does with no options, on worlds whose truth is known."""

import json
import time
from dataclasses import asdict
from typing import Any, cast

from kstpp.data.splits import TEST_SHARE, hold_out
from kstpp.files import write_text
from kstpp.inference.findings import explain
from kstpp.inference.influences import find_influences
from kstpp.reading.stages import read_events
from kstpp.simulation.worlds import draw_world
from kstpp.training.fitting import fit

from .machinery.cluster import raise_failures, run_jobs
from .machinery.engine import flow
from .machinery.stamps import FORMAT_VERSION, write_stamp
from .machinery.worlds import WorldJob, world_jobs
from .params import check_worlds, read_params


@flow(flow_run_name="calibrate {study}")
def calibrate(study: str = "calibration", group: str | None = None) -> None:
    """Fit and explain one group of a study's worlds, or all. Finished worlds stay."""
    params = read_params()
    chosen, cluster = params.study(study), params.cluster
    check_worlds(study, chosen)
    jobs = [job for job in world_jobs(study, chosen, group) if not job.is_done()]
    if chosen.calibration and not cluster.workers:
        cluster = cluster.model_copy(update={"workers": chosen.calibration.workers})
    # Of a job, the cluster needs only its name and its folders.
    raise_failures(run_jobs(cast(Any, [examine_world]), cast(Any, jobs), cluster))


def examine_world(job: WorldJob) -> None:
    if job.is_done():
        return
    world, started = draw_world(job.kind, job.events, job.seed), time.process_time()
    events = read_events(world.table)
    model = fit(hold_out(events, TEST_SHARE)[0], progress=False)
    # The truth can judge the influences alone. The gains and the verdict cost further fits.
    findings = (explain(model, events) if job.checks else find_influences(model, model.domain.align(events))).to_json()
    seconds = time.process_time() - started
    result = {
        "format_version": FORMAT_VERSION,
        "kind": job.kind,
        "events": job.events,
        "seed": job.seed,
        "truth": asdict(world.truth),
        "resolution": events.resolution,
        "findings": findings,
        "seconds": seconds,
    }
    write_text(job.result, json.dumps(result, indent=1))
    write_stamp(job.folder("worlds"), job.inputs())
    print(f"Explained {job} in {seconds:.0f} s")
