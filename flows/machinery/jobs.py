"""The runs of a study: one for each dataset, model and seed."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..params import Entry, Study, choose
from .datasets import covariates_path, dataset_folder, split_path, study_folder
from .sources import model_code, step_code
from .stamps import STAMP, digest, is_current


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run. Paths are absolute, since a worker has a working folder of its own."""

    study: str
    dataset: str
    label: str
    seed: int
    entry: Entry
    source: str | None
    """The process or benchmark behind the dataset."""
    synthetic: bool
    reading: dict[str, Any]
    """The reading options of a user's file."""
    test_sequences: int | None
    predictions: bool
    training_code: str
    scoring_code: str
    root: Path
    events: Path
    tracking: str | Path
    """MLflow's tracking URI, or the project folder that holds its SQLite store."""

    def __str__(self) -> str:
        return f"{self.label} on {self.dataset}, seed {self.seed}"

    @property
    def settings(self) -> dict[str, Any]:
        return self.entry.settings_on(self.dataset)

    def folder(self, kind: str) -> Path:
        """This run's folder of `models`, `scores` or `checkpoints`."""
        return self.root / kind / self.label / self.dataset / f"seed-{self.seed}"

    def training_inputs(self) -> str:
        entry = self.entry
        data = [split_path(self.events, split) for split in ("train", "val")] + [covariates_path(self.events)]
        choices = [self.dataset, self.label, self.seed, entry.preset, self.settings, entry.fit_on, entry.refit]
        return digest(entry.model, choices, data, self.reading, self.training_code)

    def scoring_inputs(self) -> str:
        test = split_path(self.events, "test")
        return digest(self.folder("models") / STAMP, test, self.test_sequences, self.predictions, self.scoring_code)

    def is_trained(self) -> bool:
        return is_current(self.folder("models"), self.training_inputs())

    def is_scored(self) -> bool:
        return self.is_trained() and is_current(self.folder("scores"), self.scoring_inputs())


def tracking_store() -> str | Path:
    # DVC_ROOT stays the real project while `dvc exp run --temp` works in a copy.
    return os.environ.get("MLFLOW_TRACKING_URI") or Path(os.environ.get("DVC_ROOT", ".")).resolve()


def jobs_of(name: str, study: Study, label: str | None = None) -> list[Job]:
    """The runs of one of a study's models, or of all, in the order of params.yaml."""
    entries = {key: study.models[key] for key in choose(label, study.models, "model")}
    files = study.datasets.files
    return [
        Job(
            study=name,
            dataset=dataset,
            label=key,
            seed=seed,
            entry=entry,
            source=study.datasets.source(dataset),
            synthetic=dataset in study.datasets.synthetic,
            reading=files[dataset].read.given() if dataset in files else {},
            test_sequences=study.datasets.test_sequences.get(dataset),
            predictions=study.datasets.predictions,
            training_code=model_code(entry.model),
            scoring_code=step_code("evaluate"),
            root=study_folder(name),
            events=dataset_folder(name, dataset),
            tracking=tracking_store(),
        )
        for dataset in study.datasets.names
        for key, entry in entries.items()
        if entry.datasets is None or dataset in entry.datasets
        for seed in entry.seeds or study.seeds
    ]
