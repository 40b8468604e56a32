"""The download step: fetch a study's benchmarks and public catalogs."""

from operator import itemgetter
from pathlib import Path
from typing import Any

from kstpp.data.benchmarks import fetch_benchmark
from kstpp.data.catalogs import fetch_catalog
from kstpp.data.downloads import PassingError

from .machinery.catalogs import catalog_folder, catalogs_of
from .machinery.datasets import SPLITS, dataset_folder, store_dataset
from .machinery.engine import stage, task
from .params import DEFAULT_STUDY, read_params
from .schema import choose

# The dot keeps this apart from any study's folder.
RAW = Path("data/.downloads")
_CATALOG = "catalog+"


@stage("download")
def download(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Fetch one benchmark or catalog of a study, or all, from its makers or from KSTPP_DATA_MIRROR."""
    chosen = read_params().study(study)
    names = [*chosen.datasets.benchmarks, *(_CATALOG + name for name in catalogs_of(chosen))]
    for name in choose(dataset, names, "benchmark"):
        _fetch(study, name)


def _may_pass(_: Any, __: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), PassingError)


@task(name="fetch", task_run_name="fetch {name}", retries=2, retry_delay_seconds=[10, 60], retry_condition_fn=_may_pass)
def _fetch(study: str, name: str) -> None:
    if (catalog := name.removeprefix(_CATALOG)) != name:
        fetch_catalog(catalog, catalog_folder(study, catalog), RAW)
    else:
        store_dataset(dataset_folder(study, name), itemgetter(*SPLITS)(fetch_benchmark(name, RAW)))
