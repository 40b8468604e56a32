"""`python -m flows COMMAND [STUDY] [NAME]`: what make and the DVC stages call."""

import argparse
import logging
import sys
from functools import partial
from importlib import import_module

from kstpp.errors import KstppError

from .machinery.server import prefect_server
from .machinery.startup import importing
from .params import DEFAULT_STUDY, check_study, read_params
from .serve import FLOWS, serve

_HELP = {
    "repro": "reproduce a study with DVC; further options go to `dvc repro`",
    "code": "check a study's settings and hash the code behind its stages",
    "study": "do all that is missing of a study, without DVC",
    "generate": "simulate the synthetic datasets",
    "download": "fetch the benchmarks",
    "read": "read and split your own files",
    "train": "fit the models",
    "evaluate": "score the fits on the test splits",
    "backtest": "forecast the windows under `backtests`, and score the forecasts",
    "measure": "measure KSTPP's time and memory at the sizes under `costs`",
    "calibrate": "fit and explain the simulated worlds under `calibration`",
    "field": "analyse the real files under `field`",
    "report": "write reports/STUDY",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description="Run the studies of params.yaml.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in _HELP.items():
        command = commands.add_parser(name, help=text, description=text)
        command.add_argument("study", nargs="?", default=DEFAULT_STUDY)
        if name in FLOWS and name not in ("study", "report"):
            about = "one dataset, model, backtest, sweep, group of worlds or set; by default all"
            command.add_argument("only", nargs="?", metavar="NAME", help=about)
    command = commands.add_parser("serve", help="start a Prefect server and serve the flows as deployments")
    command.add_argument("--port", type=int, default=4200)
    return parser


def _run_flow(name: str, study: str, only: str | None) -> None:
    read_params().study(study)
    load = importing()(partial(import_module, f".{name}", __package__))
    with prefect_server(meanwhile=load):
        getattr(load(), name)(study, *([only] if only else []))


def main() -> int:
    parser = _parser()
    arguments, others = parser.parse_known_args()
    if others and arguments.command != "repro":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    notes = logging.getLogger("kstpp")
    notes.addHandler(logging.StreamHandler())
    notes.setLevel(logging.INFO)
    notes.propagate = False
    try:
        if arguments.command in FLOWS:
            _run_flow(arguments.command, arguments.study, getattr(arguments, "only", None))
        elif arguments.command == "serve":
            serve(arguments.port)
        elif arguments.command == "repro":
            from .repro import repro

            return repro(arguments.study, others)
        else:
            from .machinery.datasets import study_folder
            from .machinery.sources import write_code_hashes

            with importing():
                check_study(arguments.study, read_params().study(arguments.study))
            write_code_hashes(study_folder(arguments.study) / "code")
    except KstppError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
