"""The backtest step: forecast windows of the test splits, with a study's models side by side."""

import shutil
from typing import Any, cast

from kstpp.errors import KstppError
from kstpp.evaluation.backtest import rolling
from kstpp.evaluation.backtest.starts import after_largest, evenly_spread
from kstpp.models.registry import load
from kstpp.report.backtest.page import PAGE, write_backtest
from kstpp.simulation.windows import length_of

from .machinery.backtests import BacktestJob, backtest_jobs
from .machinery.cluster import raise_failures, run_jobs
from .machinery.datasets import load_split
from .machinery.engine import flow
from .machinery.stamps import write_stamp
from .machinery.tracking import tracked_run
from .params import DEFAULT_STUDY, read_params


@flow(flow_run_name="backtest {study}")
def backtest(study: str = DEFAULT_STUDY, name: str | None = None) -> None:
    """Run one of a study's `backtests`, or all. An interrupted one resumes at its next window."""
    params = read_params()
    jobs = [job for job in backtest_jobs(study, params.study(study), name) if not job.is_done()]
    raise_failures(run_jobs(cast(Any, [backtest_job]), cast(Any, jobs), params.cluster))


def backtest_job(job: BacktestJob) -> None:
    if job.is_done():
        return
    if unfitted := [fit.label for fit in job.fits if not fit.is_trained()]:
        raise KstppError(f"{unfitted[0]} has no fit with today's settings, data and code. Run the train step first.")
    spec, folder, inputs = job.spec, job.folder("backtests"), job.inputs()
    models = {fit.label: load(fit.folder("models"), fit.settings.get("device", "auto")) for fit in job.fits}
    test, domain = load_split(job.pool[job.dataset], "test"), models[job.fits[0].label].domain
    length = length_of(spec.duration, domain)
    if spec.after_largest:
        pool = {name: load_split(events, "test") for name, events in job.pool.items()}
        starts = after_largest(pool, spec.after_largest, length_of(spec.delay, domain), length)[job.dataset]
    else:
        starts = evenly_spread(test, length, spec.windows)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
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
            checkpoints=job.folder("checkpoints") / job.code[:16],
        )
        write_backtest(result, folder, job.dataset)
        with tracked_run(job.fits[0]) as run:
            run.log_metrics([(0, {f"backtest.{job.name}.{key}": value for key, value in result.metrics().items()})])
            run.client.log_artifact(run.id, str(folder / PAGE), f"backtests/{job.name}")
    write_stamp(folder, inputs)
    print(f"Finished {job}: {len(starts):,} windows")
