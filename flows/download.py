"""The download step: fetch a study's benchmarks."""

from operator import itemgetter
from pathlib import Path

from kstpp.data.benchmarks import fetch_benchmark

from .machinery.datasets import SPLITS, dataset_folder, store_dataset
from .machinery.engine import flow, task
from .machinery.sources import step_code
from .params import DEFAULT_STUDY, choose, read_params

# The dot keeps this apart from any study's folder.
RAW = Path("data/.downloads")


@flow(flow_run_name="download {study}")
def download(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Fetch one benchmark of a study, or all, from its source or from KSTPP_DATA_MIRROR."""
    for name in choose(dataset, read_params().study(study).datasets.benchmarks, "benchmark"):
        _fetch(study, name)


@task(name="fetch", task_run_name="fetch {name}")
def _fetch(study: str, name: str) -> None:
    folder = dataset_folder(study, name)
    store_dataset(folder, step_code("download"), lambda: itemgetter(*SPLITS)(fetch_benchmark(name, RAW)))
