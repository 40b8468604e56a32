"""`python -m flows COMMAND [STUDY] [NAME]`: what make and the DVC stages call."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from kstpp.errors import KstppError

from .machinery.runner import FORKS, hand_over
from .machinery.server import prefect_server
from .machinery.startup import importing

_HELP = {
    "repro": "reproduce a study with DVC; further options go to `dvc repro`",
    "code": "check a study's settings, and write what each stage depends on",
    "watch": "hash the files behind your own datasets",
    "study": "the same as repro",
    "generate": "simulate the synthetic datasets",
    "download": "fetch the benchmarks and the public catalogs",
    "read": "read and split your own files",
    "train": "fit the models",
    "evaluate": "score the fits on the test splits",
    "backtest": "forecast the windows under `backtests`, and score the forecasts",
    "measure": "measure KSTPP's time and memory at the sizes under `costs`",
    "calibrate": "fit and explain the simulated worlds under `calibration`",
    "field": "analyse the real files under `field`",
    "report": "write reports/STUDY",
}
_STEPS = [name for name in _HELP if name not in ("repro", "code", "watch", "study")]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"python -m {__package__}", description="Run the studies and monitors of params.yaml."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in _HELP.items():
        command = commands.add_parser(name, help=text, description=text)
        command.add_argument("study", nargs="?", default="quick")
        if name in (*_STEPS, "watch") and name != "report":
            about = "one dataset, model, backtest, sweep, group of worlds or set; by default all"
            command.add_argument("only", nargs="?", metavar="NAME", help=about)
        if name in ("train", "evaluate", "backtest"):
            command.add_argument("--dataset", help=argparse.SUPPRESS)
        if name in ("train", "evaluate"):
            command.add_argument("--seed", type=int, help=argparse.SUPPRESS)
    command = commands.add_parser("monitor", help="issue the forecasts that are due under `monitors`")
    command.add_argument("name")
    command.add_argument("--as-of", metavar="TIME", help="run as if it were then; by default now")
    command.add_argument("--accept", action="store_true", help="take a source that has shrunk or looks stale")
    command.add_argument("--public", action="store_true", help="also write a folder that holds no single event")
    commands.add_parser("replay", help="run the example monitor through some weeks of a simulated town")
    command = commands.add_parser("period", help="one stage of a monitor's period; DVC calls it")
    command.add_argument("name")
    command.add_argument("label")
    command.add_argument("step", choices=["fit", "score", "forecast"])
    command = commands.add_parser("serve", help="start a Prefect server and serve the flows as deployments")
    command.add_argument("--port", type=int, default=4200)
    return parser


def load_steps() -> None:
    """Import all that the stages need."""
    late = [
        "kstpp.models.kstpp.model",
        "kstpp.training.pyfunc",
        "mlflow.pyfunc",
        "mlflow.store.tracking.sqlalchemy_store",
    ]
    with importing():
        for name in [*(f".{step}" for step in (*_STEPS, "period")), *late, "prefect.flow_engine", "torch._dynamo"]:
            import_module(name, __package__)


def _run_stage(arguments: argparse.Namespace) -> None:
    from .params import read_params

    read_params().study(arguments.study)
    load = importing()(partial(import_module, f".{arguments.command}", __package__))
    narrowed = {key: value for key in ("dataset", "seed") if (value := vars(arguments).get(key)) is not None}
    with prefect_server(meanwhile=load):
        getattr(load(), arguments.command)(arguments.study, *filter(None, [vars(arguments).get("only")]), **narrowed)


def _run_period(arguments: argparse.Namespace) -> None:
    if "DVC_STAGE" not in os.environ:
        raise KstppError(f"DVC runs this. Call: dvc repro monitors/{arguments.name}/{arguments.label}/dvc.yaml")
    load = importing()(partial(import_module, ".period", __package__))
    with prefect_server(meanwhile=load):
        load().period(arguments.name, arguments.label, arguments.step)


def _write_dependencies(arguments: argparse.Namespace) -> None:
    from .machinery.plans import write_inputs, write_plans
    from .params import check_study, read_params
    from .schema import choose

    study = read_params().study(arguments.study)
    if arguments.command == "watch":
        for dataset in choose(arguments.only, study.datasets.files, "file dataset"):
            write_inputs(arguments.study, study, dataset)
    else:
        with importing():
            check_study(arguments.study, study)
        write_plans(arguments.study, study)


def run(words: Sequence[str]) -> int:
    """Within a DVC stage, a step's command does the work. Anywhere else, it asks DVC for that step."""
    parser = _parser()
    arguments, others = parser.parse_known_args(words)
    if others and arguments.command != "repro":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    notes = logging.getLogger("kstpp")
    notes.addHandler(logging.StreamHandler())
    notes.setLevel(logging.INFO)
    notes.propagate = False
    try:
        if arguments.command == "serve":
            from .serve import serve

            serve(arguments.port)
        elif arguments.command == "monitor":
            with importing():
                from .monitor import monitor

            monitor(arguments.name, arguments.as_of, arguments.accept, arguments.public)
        elif arguments.command == "replay":
            from .replay import replay

            replay()
        elif arguments.command == "period":
            _run_period(arguments)
        elif arguments.command in ("code", "watch"):
            _write_dependencies(arguments)
        elif arguments.command in _STEPS and "DVC_STAGE" in os.environ:
            _run_stage(arguments)
        else:
            from .repro import repro

            step = arguments.command if arguments.command in _STEPS else "report"
            return repro(arguments.study, others, step, vars(arguments).get("only"))
    except KstppError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def main() -> int:
    words = sys.argv[1:]
    if (
        FORKS
        and "DVC_STAGE" in os.environ
        and words[:1]
        and words[0] in (*_STEPS, "period")
        and (code := hand_over(words)) is not None
    ):
        return code
    return run(words)


if __name__ == "__main__":
    sys.exit(main())
