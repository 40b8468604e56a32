"""The runs of a study: one for each dataset, model and seed."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kstpp.errors import KstppError

from ..schema import Entry, Study, choose
from .catalogs import with_located_files
from .datasets import covariates_path, dataset_folder, split_path, study_folder
from .results import digest
from .sources import Code, model_code

if TYPE_CHECKING:
    from kstpp.models.contract.model import Model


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
    code: Code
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

    def plan(self) -> dict[str, Any]:
        """All that decides the fit, but for the data and the seed."""
        entry = self.entry.model_dump(mode="json", exclude={"per_dataset", "datasets", "seeds"})
        return entry | {"settings": self.settings, "reading": self.reading, "code": self.code}

    def identity(self) -> str:
        """It names the fit's checkpoints and its run in MLflow."""
        data = [split_path(self.events, split) for split in ("train", "val")] + [covariates_path(self.events)]
        return digest(self.dataset, self.label, self.seed, self.plan(), data)


def tracking_store() -> str | Path:
    # DVC_ROOT stays the real project while `dvc exp run --temp` works in a copy.
    return os.environ.get("MLFLOW_TRACKING_URI") or Path(os.environ.get("DVC_ROOT", ".")).resolve()


def jobs_of(
    name: str, study: Study, label: str | None = None, dataset: str | None = None, seed: int | None = None
) -> list[Job]:
    """A study's runs in the order of its settings; or only those of one model, dataset or seed."""
    entries = {key: study.models[key] for key in choose(label, study.models, "model")}
    files = study.datasets.files
    return [
        Job(
            study=name,
            dataset=own,
            label=key,
            seed=number,
            entry=entry,
            source=study.datasets.source(own),
            synthetic=own in study.datasets.synthetic,
            reading=with_located_files(name, files[own]).read.given() if own in files else {},
            test_sequences=study.datasets.test_sequences.get(own),
            predictions=study.datasets.predictions,
            code=model_code(entry.model),
            root=study_folder(name),
            events=dataset_folder(name, own),
            tracking=tracking_store(),
        )
        for own in choose(dataset, study.datasets.names, "dataset")
        for key, entry in entries.items()
        if entry.datasets is None or own in entry.datasets
        for number in entry.seeds or study.seeds
        if seed in (None, number)
    ]


def load_fit(job: Job) -> "Model":
    from kstpp.models.registry import load, model_class

    if not job.folder("models").is_dir():
        raise KstppError(f"{job} has no fit. Run the train step first.")
    model_class(job.entry.model)  # The study names the class, which the model's file may not.
    return load(job.folder("models"), job.settings.get("device", "auto"))


def make_outputs(kind: str, name: str, label: str | None, dataset: str | None, seed: int | None) -> None:
    """A stage needs its folder, also where a model does not run on its dataset."""
    if label and dataset:
        folder = study_folder(name) / kind / label / dataset
        (folder if seed is None else folder / f"seed-{seed}").mkdir(parents=True, exist_ok=True)
