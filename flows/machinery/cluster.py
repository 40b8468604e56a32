"""Run jobs one after another or on Dask. A job that fails stops no other."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numba
import torch
from filelock import FileLock
from prefect.client.orchestration import get_client

from kstpp.errors import KstppError

from ..params import Cluster
from .engine import task
from .jobs import Job

Step = Callable[[Job], None]
_WORKER = "dask worker --nthreads 1 --memory-limit 0"


def run_jobs(steps: Sequence[Step], jobs: Sequence[Job], cluster: Cluster) -> list[str]:
    """Take each job through `steps`. Returns a line for each that failed."""
    failures = []
    with ExitStack() as stack:
        results: list[Callable[[], Any]]
        if cluster.workers and jobs:
            runner, threads = stack.enter_context(_dask(cluster))
            arguments = {"steps": steps, "threads": threads, "on_worker": True}
            results = [runner.submit(_run_job, arguments | {"job": job}).result for job in jobs]
        else:
            results = [partial(_run_job, job, steps, cluster.threads, False) for job in jobs]
        for job, result in zip(jobs, results, strict=True):
            try:
                result()
            except Exception as error:
                failures.append(f"{job}: {error if isinstance(error, KstppError) else repr(error)}")
    return failures


def raise_failures(failures: Sequence[str]) -> None:
    if failures:
        raise KstppError("\n  ".join(["These runs failed; the results of all others are kept.", *failures]))


def share_machine(rank: int, workers: int, threads: int | None) -> None:
    """Take the cores and the GPU of the worker that is number `rank` of `workers` on this machine."""
    _use_threads(threads or _cores_each(workers))
    if gpus := torch.cuda.device_count():
        torch.cuda.set_device(rank % gpus)


@task(name="run", task_run_name="{job}")
def _run_job(job: Job, steps: Sequence[Step], threads: int | None, on_worker: bool) -> None:
    if on_worker:
        share_machine(*_seat(), threads)
    elif threads:
        _use_threads(threads)
    # A deployment and `dvc repro` may reach the same run at once. The second waits, and then finds it done.
    with FileLock(job.folder("checkpoints").with_suffix(".lock")):
        for step in steps:
            step(job)


@contextmanager
def _dask(cluster: Cluster) -> Iterator[tuple[Any, int | None]]:
    """A task runner, and the threads for each job if they are known here."""
    import dask
    from prefect_dask import DaskTaskRunner

    logging.getLogger("distributed").setLevel(logging.WARNING)
    # Without this, each local worker would start a Prefect server of its own.
    if "PREFECT_API_URL" not in os.environ:
        os.environ["PREFECT_API_URL"] = str(get_client(sync_client=True).api_url)
    if isinstance(cluster.workers, str):
        runner, threads = DaskTaskRunner(address=cluster.workers), cluster.threads
    else:
        # Dask's memory limit is an even share, which would kill one large fit beside several small ones.
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "memory_limit": 0}
        runner = DaskTaskRunner(cluster_kwargs=local | {"n_workers": cluster.workers})
        # By default a worker hands freed memory back at once, which makes a fit take up to twice as long.
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
        threads = cluster.threads or _cores_each(cluster.workers)
    with runner:
        try:
            worker_threads = runner.client.nthreads().values()
        except OSError as error:
            raise KstppError(f"cluster.workers: {error}. Check the address and that the scheduler runs.") from None
        if any(count > 1 for count in worker_threads):
            cause = "a worker takes several tasks at once, so fits would share one random generator"
            raise KstppError(f"{cluster.workers}: {cause}. Start each with `{_WORKER}`.")
        yield runner, threads


def _seat() -> tuple[int, int]:
    """This worker's rank among those on its machine, and their number."""
    import distributed

    address = distributed.get_worker().address
    workers = distributed.get_client().scheduler_info(n_workers=-1)["workers"]
    neighbours = [key for key, worker in workers.items() if worker["host"] == workers[address]["host"]]
    return sorted(neighbours, key=lambda key: str(workers[key]["name"])).index(address), len(neighbours)


def _cores_each(workers: int) -> int:
    from dask.system import CPU_COUNT

    return max(1, CPU_COUNT // workers)


def _use_threads(threads: int) -> None:
    torch.set_num_threads(threads)
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
