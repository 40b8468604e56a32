"""The evaluate step: score a study's fitted models on the test splits."""

import json
import shutil

from kstpp.errors import KstppError
from kstpp.files import write_text
from kstpp.models.registry import load
from kstpp.report.study.evidence import evaluate_run
from kstpp.simulation.processes import true_process

from .machinery.cluster import raise_failures, run_jobs
from .machinery.datasets import load_split
from .machinery.engine import flow
from .machinery.jobs import Job, jobs_of
from .machinery.stamps import FORMAT_VERSION, write_stamp
from .machinery.tracking import tracked_run
from .params import DEFAULT_STUDY, read_params


@flow(flow_run_name="evaluate {study}")
def evaluate(study: str = DEFAULT_STUDY, model: str | None = None) -> None:
    """Score the fits of one model of a study, or of all."""
    params = read_params()
    jobs = [job for job in jobs_of(study, params.study(study), model) if not job.is_scored()]
    raise_failures(run_jobs([evaluate_job], jobs, params.cluster))


def evaluate_job(job: Job) -> None:
    if job.is_scored():
        return
    if not job.is_trained():
        raise KstppError("there is no fit with today's settings, data and code. Run the train step first.")
    folder, inputs = job.folder("scores"), job.scoring_inputs()
    shutil.rmtree(folder, ignore_errors=True)
    with tracked_run(job) as run:
        model = load(job.folder("models"), job.settings.get("device", "auto"))
        truth = true_process(job.source) if job.synthetic and job.source else None
        test = load_split(job.events, "test")
        count = min(job.test_sequences or len(test), len(test))
        test = test.with_sequences([test[index * len(test) // count] for index in range(count)])
        metrics = evaluate_run(model, test, folder, truth, job.seed, job.source, job.predictions)
        result = {"format_version": FORMAT_VERSION, "metrics": metrics, "record": model.record}
        write_text(folder / "result.json", json.dumps(result, indent=1))
        run.log_test(metrics, sorted(folder.glob("*.png")))
    write_stamp(folder, inputs)
    print(f"Scored {job}")
