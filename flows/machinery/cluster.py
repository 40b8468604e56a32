"""Run jobs one after another or on Dask. A job that fails stops no other."""

import logging
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numba
import torch
from prefect.client.orchestration import get_client

from kstpp.errors import KstppError

from ..schema import Cluster
from .engine import task

SCHEDULER = "KSTPP_SCHEDULER"
"""The address of the local workers that the stages of one reproduction share."""
_WORKER = "dask worker --nthreads 1 --memory-limit 0"


class Resumable(Protocol):
    def folder(self, kind: str) -> Path: ...


AnyJob = TypeVar("AnyJob", bound=Resumable)


def run_jobs(name: str, step: Callable[[AnyJob], None], jobs: Sequence[AnyJob], cluster: Cluster) -> None:
    """Take each job through `step`, as a task called `name`. Their checkpoints go once all have succeeded."""
    failures, run = [], _run_job.with_options(name=name, task_run_name=name + " {job}")
    workers = os.environ.get(SCHEDULER) or cluster.workers
    with ExitStack() as stack:
        results: list[Callable[[], Any]]
        if workers and len(jobs) >= (1 if isinstance(workers, str) else 2):
            runner = stack.enter_context(_dask(workers))
            arguments = {"step": step, "threads": cluster.threads, "on_worker": True}
            results = [runner.submit(run, arguments | {"job": job}).result for job in jobs]
        else:
            results = [partial(run, job, step, cluster.threads, False) for job in jobs]
        for job, result in zip(jobs, results, strict=True):
            try:
                result()
            except Exception as error:
                failures.append(f"{job}: {error if isinstance(error, KstppError) else repr(error)}")
    if failures:
        raise KstppError("\n  ".join(["These runs failed; the results of all others are kept.", *failures]))
    for job in jobs:
        shutil.rmtree(job.folder("checkpoints"), ignore_errors=True)


@contextmanager
def scheduler(workers: int | str) -> Iterator[tuple[str, int]]:
    """The address of a scheduler and its number of workers. A number starts that many on this machine."""
    import dask
    import distributed

    logging.getLogger("distributed").setLevel(logging.WARNING)
    # Without this, each local worker would start a Prefect server of its own.
    if "PREFECT_API_URL" not in os.environ:
        os.environ["PREFECT_API_URL"] = str(get_client(sync_client=True).api_url)
    with ExitStack() as stack:
        if isinstance(workers, int):
            # By default a worker hands freed memory back at once, which makes a fit take up to twice as long.
            dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
            # Dask's memory limit is an even share, which would kill one large fit beside several small ones.
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
            cluster = distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **local)
            workers = str(stack.enter_context(cluster).scheduler_address)
        try:
            with distributed.Client(workers, set_as_default=False) as client:
                threads = client.nthreads().values()
        except OSError as error:
            raise KstppError(f"cluster.workers: {error}. Check the address and that the scheduler runs.") from None
        if any(count > 1 for count in threads):
            cause = "a worker takes several tasks at once, so fits would share one random generator"
            raise KstppError(f"{workers}: {cause}. Start each with `{_WORKER}`.")
        yield workers, len(threads)


def share_machine(rank: int, workers: int, threads: int | None) -> None:
    """Take the cores and the GPU of the worker that is number `rank` of `workers` on this machine."""
    _use_threads(threads or _cores_each(workers))
    if gpus := torch.cuda.device_count():
        torch.cuda.set_device(rank % gpus)


@task()
def _run_job(job: Any, step: Callable[[Any], None], threads: int | None, on_worker: bool) -> None:
    if on_worker:
        share_machine(*_seat(), threads)
    elif threads:
        _use_threads(threads)
    step(job)


@contextmanager
def _dask(workers: int | str) -> Iterator[Any]:
    from prefect_dask import DaskTaskRunner

    with scheduler(workers) as (address, _), DaskTaskRunner(address=address) as runner:
        yield runner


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
