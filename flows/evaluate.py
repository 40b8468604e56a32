"""The evaluate step: score a study's fitted models on the test splits."""

from kstpp.data.benchmarks import REBUILT
from kstpp.files import atomic_path
from kstpp.report.study.evidence import evaluate_run
from kstpp.simulation.processes import true_process

from .machinery.cluster import run_jobs
from .machinery.datasets import load_split
from .machinery.engine import stage
from .machinery.jobs import Job, jobs_of, load_fit, make_outputs
from .machinery.results import write_result
from .machinery.tracking import tracked_run
from .params import DEFAULT_STUDY, read_params


@stage("evaluate")
def evaluate(
    study: str = DEFAULT_STUDY, model: str | None = None, dataset: str | None = None, seed: int | None = None
) -> None:
    """Score a study's fits; or those of one model, dataset or seed."""
    params = read_params()
    run_jobs("evaluate", evaluate_job, jobs_of(study, params.study(study), model, dataset, seed), params.cluster)
    make_outputs("scores", study, model, dataset, seed)


def evaluate_job(job: Job) -> None:
    with atomic_path(job.folder("scores")) as folder:
        model, test = load_fit(job), load_split(job.events, "test")
        with tracked_run(job) as run:
            truth = true_process(job.source) if job.synthetic and job.source else None
            count, rebuilt = min(job.test_sequences or len(test), len(test)), REBUILT in test.notices
            test = test.with_sequences([test[index * len(test) // count] for index in range(count)])
            metrics = evaluate_run(model, test, folder, truth, job.seed, job.source, job.predictions)
            write_result(folder / "result.json", {"metrics": metrics, "record": model.record, "rebuilt": rebuilt})
            run.log_test(metrics, sorted(folder.glob("*.png")))
    print(f"Scored {job}")
