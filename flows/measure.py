"""The measure step: KSTPP's time and memory as one size grows."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from kstpp.evaluation.costs import Factor, measure_trial, trials
from kstpp.files import write_text

from .machinery.datasets import study_folder
from .machinery.engine import flow
from .machinery.sources import model_code, step_code
from .machinery.stamps import FORMAT_VERSION, digest, is_current, write_stamp
from .params import DEFAULT_STUDY, choose, read_params


@flow(flow_run_name="measure {study}")
def measure(study: str = DEFAULT_STUDY, factor: str | None = None) -> None:
    """Measure one sweep of a study's `costs`, or all. It never uses the cluster, so that no fit runs beside it."""
    costs = read_params().study(study).costs
    chosen = choose(factor, costs, "sweep")
    for name, sizes in costs.items():
        if name in chosen and not read_sweep(study, name, sizes):
            points = [asdict(trial) | measure_trial(trial) for trial in trials(name, sizes)]
            result = {"format_version": FORMAT_VERSION, "points": points}
            write_text(_folder(study, name) / "result.json", json.dumps(result, indent=1))
            write_stamp(_folder(study, name), _inputs(sizes))
            print(f"Measured the costs by {name}")


def read_sweep(study: str, factor: Factor, sizes: list[int]) -> list[dict[str, Any]]:
    """The measured points; none unless they come from today's sizes and code."""
    folder = _folder(study, factor)
    return json.loads((folder / "result.json").read_bytes())["points"] if is_current(folder, _inputs(sizes)) else []


def _folder(study: str, factor: Factor) -> Path:
    return study_folder(study) / "scores" / f"{factor}.costs"


def _inputs(sizes: list[int]) -> str:
    return digest(sizes, step_code("measure"), model_code("kstpp"))
