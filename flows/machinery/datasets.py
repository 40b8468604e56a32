"""Where a study keeps the three splits of each dataset."""

from collections.abc import Callable, Iterable
from pathlib import Path

from kstpp.data.events import Events
from kstpp.data.store import load_events, save_events
from kstpp.errors import KstppError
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


def file_inputs(spec: OwnFile) -> str:
    region = files_behind(spec.read.region) if isinstance(spec.read.region, str) else None
    return digest(spec.model_dump(mode="json"), files_behind(spec.file), region, step_code("read"))


def store_dataset(folder: Path, inputs: str, make: Callable[[], Iterable[Events]]) -> None:
    """Write the splits that `make` returns, unless they are there already."""
    if is_current(folder, inputs):
        return
    for split, events in zip(SPLITS, make(), strict=True):
        save_events(events, split_path(folder, split))
        print(f"{folder.name}, {split}: {events.count:,} events in {len(events):,} sequences")
        for notice in events.notices if split == "train" else ():
            print(f"{folder.name}: {notice}")
    write_stamp(folder, inputs)


def load_split(folder: Path, split: str) -> Events:
    if not split_path(folder, split).is_file():
        raise KstppError(f"{folder}: the dataset is not made yet. Run the whole study, or its data step first.")
    return load_events(split_path(folder, split))
