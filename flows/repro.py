"""Reproduce a study, or a part of it, with DVC. The command line and the deployments both come here."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any

from kstpp.errors import KstppError

from .machinery.plans import write_inputs, write_plans
from .machinery.runner import FORKS, OWNER
from .machinery.server import prefect_server
from .machinery.stages import pipeline_file
from .machinery.startup import importing
from .params import DEFAULT_STUDY, check_study, read_params
from .schema import choose

_ORDER = ("code", "watch", "generate", "download", "read", "train", "evaluate", "backtest", "calibrate", "field")
_ALONE = ("measure", "report")
Call = Callable[[list[str], dict[str, str]], int]
"""Runs a command in an environment, and gives its exit code."""


class Dvc:
    """Runs DVC's commands in this project."""

    def __init__(self, call: Call | None) -> None:
        # Stages call `python`, and DVC does not put its own environment on the path.
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
        self._call, self.environment = call, {OWNER: str(os.getpid()), "PATH": path}
        if not any((folder / ".git").exists() for folder in (Path.cwd(), *Path.cwd().parents)):
            self("config", "--local", "core.no_scm", "true")

    def __call__(self, *arguments: str) -> int:
        command, whole = [sys.executable, "-m", "dvc", *arguments], os.environ | self.environment
        return self._call(command, whole) if self._call else subprocess.call(command, env=whole)


def repro(
    name: str, options: Sequence[str] = (), step: str = "report", only: str | None = None, call: Call | None = None
) -> int:
    """Bring the stages of `step` up to date, or its stages for `only`, with all that they need. Returns an exit code.

    `options` go to `dvc repro`.
    """
    params = read_params()
    with importing():
        check_study(name, study := params.study(name))
    file = pipeline_file(name, params)
    dvc = Dvc(call)
    targets, needed = _stages(file, step, only)
    if not targets:
        return 0
    if "--dry" in options:
        # Unless forced, DVC hashes each stage's inputs, which a dry run does not make.
        return dvc("repro", "--force", *options, *targets)
    # DVC then sees what it cannot look for, such as an upgraded package.
    write_plans(name, study)
    for dataset in study.datasets.files if name == DEFAULT_STUDY else ():
        write_inputs(name, study, dataset)
    if not options and not _changed(list(needed)):
        print(f"The study {name} is up to date: reports/{name}/index.html" if step == "report" else "It is up to date.")
        return 0
    with _workers(params.cluster_for(name).workers, dvc.environment) as workers:
        if options:
            return dvc("repro", "--keep-going", *options, *targets)
        if workers > 1:
            _side_by_side(needed, workers, dvc)
        else:
            # A stage whose input is missing then fails too, and leaves no stale result. The report names what it lacks.
            dvc("repro", "--ignore-errors", *targets)
    if failed := _changed(list(needed)):
        raise KstppError(f"These stages did not finish; their errors are above: {', '.join(failed)}")
    return 0


@contextmanager
def _workers(workers: int | str, environment: dict[str, str]) -> Iterator[int]:
    """How many stages can run at once. Their `environment` gets the address of the workers that they share."""
    with ExitStack() as stack:
        if workers or not FORKS:
            stack.enter_context(prefect_server())
        if not workers:
            yield 1
            return
        from .machinery.cluster import SCHEDULER, scheduler

        environment[SCHEDULER], count = stack.enter_context(scheduler(workers))
        yield count


def _side_by_side(needed: dict[str, str], workers: int, dvc: Callable[..., int]) -> None:
    """One DVC process runs one stage at a time, so each stage gets its own."""
    for step in (*_ORDER, *_ALONE):
        pool = ThreadPoolExecutor(1 if step in _ALONE else workers)
        try:
            stages = _changed([stage for stage, own in needed.items() if own == step])
            # Each thread gets this one's context, in which Prefect finds the run whose log it prints to.
            alone = partial(dvc, "--wait-for-lock", "repro", "--single-item")
            for running in [pool.submit(copy_context().run, alone, stage) for stage in stages]:
                running.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _stages(file: Path, step: str, only: str | None) -> tuple[list[str], dict[str, str]]:
    """The stages that are asked for; and the step of each of these and of all that they need."""
    with _project() as project:
        stages = [stage for stage in project.stage.collect(str(file)) if _words(stage)[0] == step]
        if only is not None:
            choose(only, {_words(stage)[2] for stage in stages}, "part of this step named")
            stages = [stage for stage in stages if _words(stage)[2] == only]
        needed = [each for stage in stages for each in project.stage.collect(stage.addressing, with_deps=True)]
        return [stage.addressing for stage in stages], {stage.addressing: _words(stage)[0] for stage in needed}


def _words(stage: Any) -> list[str]:
    """The step, the study and the part in `python -m flows STEP STUDY PART`."""
    return [*str(stage.cmd).split()[3:], "", "", ""]


def _changed(stages: list[str]) -> list[str]:
    with _project() as project:
        status = project.status(stages) if stages else {}
    return [stage for stage, changes in status.items() if changes != ["always changed"]]


@contextmanager
def _project() -> Iterator[Any]:
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    try:
        with Repo() as project:
            yield project
    except DvcException as error:
        raise KstppError(f"DVC: {error}") from None
