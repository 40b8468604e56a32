"""The runs of a study's backtests: one for each backtest and dataset, with the first seed of each model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..schema import Backtesting, Study, choose
from .datasets import dataset_folder, study_folder
from .jobs import Job, jobs_of
from .sources import Code, step_code


@dataclass(frozen=True)
class BacktestJob:
    name: str
    dataset: str
    spec: Backtesting
    fits: tuple[Job, ...]
    """The model, then its rivals."""
    pool: dict[str, Path]
    """The folders of all datasets of this backtest."""
    code: Code
    root: Path

    def __str__(self) -> str:
        return f"the backtest {self.name} on {self.dataset}"

    def folder(self, kind: str) -> Path:
        """This run's folder of `backtests` or `checkpoints`. The dot keeps the latter apart from a model's."""
        return self.root / kind / (self.name if kind == "backtests" else f"{self.name}.backtest") / self.dataset

    def plan(self) -> dict[str, Any]:
        """All that decides the run, but for the data and the models."""
        labels = [fit.label for fit in self.fits]
        return self.spec.model_dump(mode="json", exclude={"datasets"}) | {"models": labels, "code": self.code}


def backtest_jobs(name: str, study: Study, only: str | None = None) -> list[BacktestJob]:
    first: dict[tuple[str, str], Job] = {}
    for job in jobs_of(name, study):
        first.setdefault((job.dataset, job.label), job)
    jobs = []
    for key in choose(only, study.backtests, "backtest"):
        spec = study.backtests[key]
        fits = {
            dataset: tuple(first[dataset, label] for label in spec.models or study.models if (dataset, label) in first)
            for dataset in spec.datasets or study.datasets.names
        }
        pool = {dataset: dataset_folder(name, dataset) for dataset in fits if fits[dataset]}
        code, root = step_code("backtest"), study_folder(name)
        jobs += [BacktestJob(key, dataset, spec, fits[dataset], pool, code, root) for dataset in pool]
    return jobs
