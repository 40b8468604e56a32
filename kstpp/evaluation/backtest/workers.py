"""Trials on all cores. Each has its own random numbers, so the results do not depend on who ran it."""

import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import torch

from kstpp.errors import KstppError
from kstpp.evaluation.backtest.trial import Row, Setup, Window, run_trial
from kstpp.models.contract.model import Model
from kstpp.models.registry import MODELS, load, model_class

Task = tuple[str, Window]
WORTH_A_POOL = 20.0
"""Seconds of work left. Each worker first spends a few on imports."""

CGROUP = Path("/sys/fs/cgroup")

_worker: dict[str, Any] = {}


def cores() -> int:
    """Those that this process may use. A container sees all of its host's, and has a quota of time on them."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in files for word in (CGROUP / name).read_text().split())
            count = min(count, -(-quota // period)) if quota > 0 else count
    return count


def run_trials(
    setup: Setup, models: Mapping[str, Model], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[Task, Row]]:
    """Yield rows as they are finished. Work starts in this process, and spreads once it proves long enough."""
    waiting = deque(tasks)
    seconds: list[float] = []
    storable = all(model.name in MODELS and type(model) is model_class(model.name) for model in models.values())
    # Workers share out the CPU. A GPU is kept busy by this process alone.
    storable = storable and all(model.device.type == "cpu" for model in models.values())
    while waiting:
        # The first trial of each model also pays for imports and compiling.
        timed = seconds[len(models) :]
        long = len(timed) >= len(models) and sum(timed) / len(timed) * len(waiting) >= WORTH_A_POOL
        if long and storable and workers > 1 and len(waiting) > 1:
            yield from _in_pool(setup, models, waiting, min(workers, len(waiting)))
            return
        began, (name, window) = time.perf_counter(), waiting.popleft()
        yield (name, window), run_trial(setup, name, models[name], window)
        seconds.append(time.perf_counter() - began)


def _in_pool(
    setup: Setup, models: Mapping[str, Model], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[Task, Row]]:
    # A forked child would inherit the locks of torch's and numba's threads.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as scratch, lifeline, held:
        folders = {name: Path(scratch, str(index)) for index, name in enumerate(models)}
        for name, model in models.items():
            model.save(folders[name])
        with ProcessPoolExecutor(workers, context, _start, (setup, folders, lifeline)) as pool:
            try:
                futures = {pool.submit(_work, *task): task for task in tasks}
                for future in as_completed(futures):
                    yield futures[future], future.result()
            except BrokenProcessPool:
                raise KstppError(
                    "A worker of the backtest died, perhaps out of memory. Run it again with fewer --workers. "
                    'In a script, call backtest under `if __name__ == "__main__":`.'
                ) from None
            except BaseException:
                held.close()
                raise


def _start(setup: Setup, folders: dict[str, Path], lifeline: Connection) -> None:
    def leave_with_parent() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    torch.set_num_threads(1)
    _worker.update(setup=setup, models={name: load(folder, "cpu") for name, folder in folders.items()})


def _work(name: str, window: Window) -> Row:
    return run_trial(_worker["setup"], name, _worker["models"][name], window)
