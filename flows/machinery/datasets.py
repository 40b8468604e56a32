"""Where a study keeps the three splits of each dataset."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from kstpp.data.covariates import store
from kstpp.data.events import Events
from kstpp.data.store import load_events, save_events
from kstpp.errors import KstppError
from kstpp.files import atomic_path

from .results import write_result

SPLITS = ("train", "val", "test")
_COLUMNS = "columns.json"


def study_folder(study: str) -> Path:
    return Path("data", study).resolve()


def dataset_folder(study: str, dataset: str) -> Path:
    return study_folder(study) / "events" / dataset


def sweep_file(study: str, factor: str) -> Path:
    """The dot keeps its folder apart from the models' labels."""
    return study_folder(study) / "scores" / f"{factor}.costs" / "result.json"


def split_path(folder: Path, split: str) -> Path:
    return folder / f"{split}.parquet"


def covariates_path(folder: Path) -> Path:
    """The splits share it. It exists only for a dataset with covariates or an exposure."""
    return folder / store.FILE


def store_dataset(folder: Path, splits: Iterable[Events], columns: Iterable[str] = ()) -> None:
    """`columns` are those of the user's file that were read."""
    with atomic_path(folder) as scratch:
        for split, events in zip(SPLITS, splits, strict=True):
            save_events(events, split_path(scratch, split))
            print(f"{folder.name}, {split}: {events.count:,} events in {len(events):,} sequences")
            for notice in events.notices if split == "train" else ():
                print(f"{folder.name}: {notice}")
        if events.covariates is not None:
            covariates_path(scratch).write_bytes(store.to_bytes(events.covariates))
        write_result(scratch / _COLUMNS, {"columns": list(columns)})


def stored_columns(folder: Path) -> list[str]:
    return json.loads((folder / _COLUMNS).read_bytes())["columns"] if (folder / _COLUMNS).is_file() else []


def load_split(folder: Path, split: str) -> Events:
    if not split_path(folder, split).is_file():
        raise KstppError(f"{folder}: the dataset is not made yet. Run the whole study, or its data step first.")
    events = load_events(split_path(folder, split))
    known = store.load_covariates(folder, events.region) if covariates_path(folder).exists() else None
    return replace(events, covariates=known)
