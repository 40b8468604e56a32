"""The read step: turn a user's own files into datasets."""

from kstpp.data.covariates.checks import check_columns
from kstpp.reading.covariates.joining import with_covariates
from kstpp.reading.cuts import split, trim
from kstpp.reading.stages import announce, understand

from .machinery.catalogs import with_located_files
from .machinery.datasets import dataset_folder, store_dataset
from .machinery.engine import stage, task
from .params import DEFAULT_STUDY, read_params
from .schema import OwnFile, choose


@stage("read")
def read(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Read and split one of the files that a study names, or all."""
    files = read_params().study(study).datasets.files
    for name in choose(dataset, files, "file dataset"):
        _read_file(study, name, with_located_files(study, files[name]))


@task(name="read-file", task_run_name="read {name}")
def _read_file(study: str, name: str, spec: OwnFile) -> None:
    source = understand(spec.file, spec.read)
    events = trim(announce(source.events), spec.least_mark, spec.train_from, spec.test_until)
    parts = split(with_covariates(events, spec.covariate, spec.exposure, spec.read.crs), spec.val_from, spec.test_from)
    check_columns(parts[0])
    columns = [
        each
        for role, text in source.columns.items()
        for each in (text.split("+") if role in ("time", "until") else [text])
    ]
    store_dataset(dataset_folder(study, name), parts, columns)
