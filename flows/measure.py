"""The measure step: KSTPP's time and memory as one size grows."""

from dataclasses import asdict

from kstpp.evaluation.costs import measure_trial, trials

from .machinery.datasets import sweep_file
from .machinery.engine import stage
from .machinery.results import write_result
from .params import DEFAULT_STUDY, read_params
from .schema import choose


@stage("measure")
def measure(study: str = DEFAULT_STUDY, factor: str | None = None) -> None:
    """Measure one sweep of a study's `costs`, or all. It never uses the cluster, so that no fit runs beside it."""
    costs = read_params().study(study).costs
    chosen = choose(factor, costs, "sweep")
    for name, sizes in costs.items():
        if name in chosen:
            points = [asdict(trial) | measure_trial(trial) for trial in trials(name, sizes)]
            write_result(sweep_file(study, name), {"points": points})
            print(f"Measured the costs by {name}")
