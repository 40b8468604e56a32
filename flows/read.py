"""The read step: turn a user's own files into datasets."""

from kstpp.data.covariates.checks import check_columns
from kstpp.data.events import Events
from kstpp.reading.covariates.joining import with_covariates
from kstpp.reading.cuts import split, trim
from kstpp.reading.stages import read_with

from .machinery.datasets import dataset_folder, file_inputs, store_dataset
from .machinery.engine import flow, task
from .machinery.stages import list_covariates
from .params import DEFAULT_STUDY, OwnFile, choose, read_params


@flow(flow_run_name="read {study}")
def read(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Read and split one of the files that a study names, or all."""
    chosen = read_params().study(study)
    files = chosen.datasets.files
    for name in choose(dataset, files, "file dataset"):
        _read_file(study, name, files[name])
    if study == DEFAULT_STUDY:
        list_covariates(chosen)


@task(name="read-file", task_run_name="read {name}")
def _read_file(study: str, name: str, spec: OwnFile) -> None:
    def make() -> tuple[Events, Events, Events]:
        events = trim(read_with(spec.file, spec.read), spec.least_mark, spec.train_from, spec.test_until)
        events = with_covariates(events, spec.covariate, spec.exposure, spec.read.crs)
        parts = split(events, spec.val_from, spec.test_from)
        check_columns(parts[0])
        return parts

    store_dataset(dataset_folder(study, name), file_inputs(spec), make)
