"""A whole study in one flow, without DVC."""

from .backtest import backtest
from .calibrate import calibrate
from .download import download
from .evaluate import evaluate_job
from .field import field
from .generate import generate
from .machinery.cluster import raise_failures, run_jobs
from .machinery.engine import flow
from .machinery.jobs import jobs_of
from .measure import measure
from .params import DEFAULT_STUDY, check_study, read_params
from .read import read
from .report import report
from .train import train_job


@flow(flow_run_name="study {study}")
def study(study: str = DEFAULT_STUDY) -> None:
    """Do whatever is missing of a study. On a cluster, the runs of all models go out together."""
    params = read_params()
    chosen = params.study(study)
    check_study(study, chosen)
    if chosen.calibration or chosen.field:
        (calibrate if chosen.calibration else field)(study)
        report(study)
        return
    datasets = chosen.datasets
    for step, wanted in ((generate, datasets.synthetic), (download, datasets.benchmarks), (read, datasets.files)):
        if wanted:
            step(study)
    jobs = [job for job in jobs_of(study, chosen) if not job.is_scored()]
    failures = run_jobs([train_job, evaluate_job], jobs, params.cluster)
    try:
        if chosen.backtests:
            backtest(study)
        if chosen.costs:
            measure(study)
        report(study)
    finally:
        # The report objects to the runs that failed; their own errors say more.
        raise_failures(failures)
