"""Where a study keeps the three splits of each dataset."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from kstpp.data.covariates import store
from kstpp.data.events import Events
from kstpp.data.store import load_events, save_events
from kstpp.errors import KstppError
from kstpp.files import atomic_path
from kstpp.reading.paths import files_behind

from ..params import OwnFile
from .sources import step_code
from .stamps import digest, is_current, write_stamp

SPLITS = ("train", "val", "test")


def study_folder(study: str) -> Path:
    return Path("data", study).resolve()


def dataset_folder(study: str, dataset: str) -> Path:
    return study_folder(study) / "events" / dataset


def split_path(folder: Path, split: str) -> Path:
    return folder / f"{split}.parquet"


def covariates_path(folder: Path) -> Path:
    """The splits share it. It exists only for a dataset with covariates or an exposure."""
    return folder / store.FILE


def file_inputs(spec: OwnFile) -> str:
    region = files_behind(spec.read.region) if isinstance(spec.read.region, str) else None
    covariates = [files_behind(source) for source in spec.covariate_sources]
    return digest(spec.model_dump(mode="json"), files_behind(spec.file), region, covariates, step_code("read"))


def store_dataset(folder: Path, inputs: str, make: Callable[[], Iterable[Events]]) -> None:
    """Write the splits that `make` returns, unless they are there already."""
    if is_current(folder, inputs):
        return
    for split, events in zip(SPLITS, make(), strict=True):
        save_events(events, split_path(folder, split))
        print(f"{folder.name}, {split}: {events.count:,} events in {len(events):,} sequences")
        for notice in events.notices if split == "train" else ():
            print(f"{folder.name}: {notice}")
    covariates_path(folder).unlink(missing_ok=True)
    if events.covariates is not None:
        with atomic_path(covariates_path(folder)) as scratch:
            scratch.write_bytes(store.to_bytes(events.covariates))
    write_stamp(folder, inputs)


def load_split(folder: Path, split: str) -> Events:
    if not split_path(folder, split).is_file():
        raise KstppError(f"{folder}: the dataset is not made yet. Run the whole study, or its data step first.")
    events = load_events(split_path(folder, split))
    known = store.load_covariates(folder, events.region) if covariates_path(folder).exists() else None
    return replace(events, covariates=known)
