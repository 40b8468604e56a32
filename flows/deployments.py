"""The flows that are served. Each has DVC bring a part of a study up to date, so its results are DVC's."""

import subprocess

from kstpp.errors import KstppError

from .machinery.artifacts import show_monitor, show_results
from .machinery.engine import flow
from .params import DEFAULT_STUDY
from .repro import repro

_ADVICE = ("To track the changes", "git add", "To enable auto staging", "dvc config core.autostage", "Use `dvc push`")
"""DVC repeats these lines after each stage."""


@flow(flow_run_name="study {study}")
def study(study: str = DEFAULT_STUDY, force: bool = False) -> None:
    """Do whatever is missing of a study; with `force`, all of it."""
    _reproduce(study, "report", None, force)


@flow(flow_run_name="generate {study}")
def generate(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Simulate one synthetic dataset, or all."""
    _reproduce(study, "generate", dataset)


@flow(flow_run_name="download {study}")
def download(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Fetch one benchmark, or all that is public."""
    _reproduce(study, "download", dataset)


@flow(flow_run_name="read {study}")
def read(study: str = DEFAULT_STUDY, dataset: str | None = None) -> None:
    """Read and split one file, or all."""
    _reproduce(study, "read", dataset)


@flow(flow_run_name="train {study}")
def train(study: str = DEFAULT_STUDY, model: str | None = None) -> None:
    """Fit one model, or all."""
    _reproduce(study, "train", model)


@flow(flow_run_name="evaluate {study}")
def evaluate(study: str = DEFAULT_STUDY, model: str | None = None) -> None:
    """Score one model, or all."""
    _reproduce(study, "evaluate", model)


@flow(flow_run_name="backtest {study}")
def backtest(study: str = DEFAULT_STUDY, name: str | None = None) -> None:
    """Run one backtest, or all."""
    _reproduce(study, "backtest", name)


@flow(flow_run_name="measure {study}")
def measure(study: str = DEFAULT_STUDY, factor: str | None = None) -> None:
    """Measure one sweep of costs, or all."""
    _reproduce(study, "measure", factor)


@flow(flow_run_name="calibrate {study}")
def calibrate(study: str = "calibration", group: str | None = None) -> None:
    """Fit and explain one group of worlds, or all."""
    _reproduce(study, "calibrate", group)


@flow(flow_run_name="field {study}")
def field(study: str = "field", only: str | None = None) -> None:
    """Analyse one real set, or all."""
    _reproduce(study, "field", only)


@flow(flow_run_name="report {study}")
def report(study: str = DEFAULT_STUDY) -> None:
    """Write the report, after whatever it needs."""
    _reproduce(study, "report", None)


@flow(flow_run_name="monitor {name}")
def monitor(name: str, as_of: str | None = None, accept: bool = False, public: bool = False) -> None:
    """Issue the forecasts that are due."""
    from .monitor import monitor

    if page := monitor(name, as_of, accept, public, _logged):
        show_monitor(name, page)


def _reproduce(study: str, step: str, only: str | None, force: bool = False) -> None:
    try:
        if code := repro(study, ["--force"] * force, step, only, _logged):
            raise KstppError(f"DVC ended with the code {code}. The log has its errors.")
    finally:
        if step == "report":
            show_results(study)


def _logged(command: list[str], environment: dict[str, str]) -> int:
    """Its output goes to this run's log."""
    own = {key: value for key, value in environment.items() if key != "PREFECT__FLOW_RUN_ID"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=own, text=True, errors="replace", **pipes) as process:  # type: ignore[call-overload]
        try:
            for line in map(str.strip, process.stdout):
                if line and not line.startswith(_ADVICE):
                    print(line)
        except BaseException:
            process.terminate()
            raise
    return int(process.returncode)
