"""The backtest step: forecast windows of the test splits, with a study's models side by side."""

from kstpp.evaluation.backtest import rolling
from kstpp.evaluation.backtest.starts import after_largest, evenly_spread
from kstpp.files import atomic_path, write_text
from kstpp.report.backtest.page import PAGE, write_backtest
from kstpp.simulation.windows import length_of

from .machinery.backtests import BacktestJob, backtest_jobs
from .machinery.cluster import run_jobs
from .machinery.datasets import load_split
from .machinery.engine import stage
from .machinery.jobs import load_fit
from .machinery.results import digest
from .machinery.tracking import tracked_run
from .params import DEFAULT_STUDY, read_params


@stage("backtest")
def backtest(study: str = DEFAULT_STUDY, name: str | None = None, dataset: str | None = None) -> None:
    """Run a study's `backtests`, or one, on each dataset or on one. An interrupted one resumes at its next window."""
    params = read_params()
    jobs = [job for job in backtest_jobs(study, params.study(study), name) if dataset in (None, job.dataset)]
    run_jobs("backtest", backtest_job, jobs, params.cluster)


def backtest_job(job: BacktestJob) -> None:
    spec, models = job.spec, {fit.label: load_fit(fit) for fit in job.fits}
    test, domain = load_split(job.pool[job.dataset], "test"), models[job.fits[0].label].domain
    length = length_of(spec.duration, domain)
    if spec.after_largest:
        pool = {name: load_split(events, "test") for name, events in job.pool.items()}
        starts = after_largest(pool, spec.after_largest, length_of(spec.delay, domain), length)[job.dataset]
    else:
        starts = evenly_spread(test, length, spec.windows)
    with atomic_path(job.folder("backtests")) as folder:
        if starts:
            result = rolling.backtest(
                models,
                test,
                starts,
                length,
                simulations=spec.simulations,
                cell=spec.cell,
                csep=spec.csep,
                seed=job.fits[0].seed,
                checkpoints=job.folder("checkpoints") / digest(job.code)[:16],
            )
            write_backtest(result, folder, job.dataset)
            with tracked_run(job.fits[0]) as run:
                run.log_metrics([(0, {f"backtest.{job.name}.{key}": value for key, value in result.metrics().items()})])
                run.client.log_artifact(run.id, str(folder / PAGE), f"backtests/{job.name}")
        else:
            write_text(folder / "none.txt", "No window of this backtest falls in this dataset.\n")
    print(f"Finished {job}: {len(starts):,} windows")
