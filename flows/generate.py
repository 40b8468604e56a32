"""The generate step: simulate a study's synthetic datasets."""

from kstpp.simulation.processes import simulate

from .machinery.datasets import dataset_folder, store_dataset
from .machinery.engine import stage, task
from .params import DEFAULT_STUDY, read_params
from .schema import Synthetic, choose


@stage("generate")
def generate(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Simulate one synthetic dataset of a study, or all."""
    datasets = read_params().study(study).datasets.synthetic
    for name in choose(dataset, datasets, "synthetic dataset"):
        _simulate(study, name, datasets[name])


@task(name="simulate", task_run_name="simulate {name}")
def _simulate(study: str, name: str, spec: Synthetic) -> None:
    # Each split has a seed of its own, so that a larger training set leaves the test set as it is.
    process, sizes = spec.process or name, (spec.train, spec.val, spec.test)
    splits = [simulate(process, size, len(sizes) * spec.seed + index) for index, size in enumerate(sizes)]
    store_dataset(dataset_folder(study, name), splits)
