"""Store what 0.2.0 writes and answers, with that release installed: python tests/released/v0_2/write.py FILE.zip

The archive is never written again.
"""

import io
import json
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path

import interface
import kinds
import program

import kstpp
from flows.__main__ import _HELP
from flows.params import Params, read_params
from kstpp.cli import main
from kstpp.cli.options import read_for_model
from kstpp.data.store import write_events
from kstpp.training.callbacks import Callback
from kstpp.training.fitting import train_model

MANY = 2000
"""Simulations, so that only those of the tests are noisy."""


class Interruption(Callback):
    def on_epoch(self, epoch):
        if epoch["epoch"] == 2:
            raise KeyboardInterrupt


def command(line):
    with redirect_stdout(io.StringIO()) as printed:
        try:
            main(line.split())
        except SystemExit as stop:
            assert not stop.code, line
    return printed.getvalue()


def dump(name, value):
    Path(name).write_text(json.dumps(value, indent=1, default=str))


def store_models():
    for kind, line in kinds.FITS.items():
        command(f"fit {line} --out models/{kind}")
        if not (stored := Path(f"{program.EVENTS[kind]}.parquet")).exists():
            write_events(read_for_model(kstpp.load(f"models/{kind}"), Path(line.split()[0])), stored)
    kstpp.update(*program.opened("covariates")).save("models/updated")


def store_checkpoints():
    """Of one fit by whole passes and one by batches."""
    for kind in ("addresses", "stochastic"):
        model, events = program.opened(kind)
        settings = model.settings.model_dump(mode="json") | {"epochs": 3, "holdout": 0}
        chosen, folder = model.settings_class(**settings), Path("checkpoints", kind)
        with suppress(KeyboardInterrupt):
            train_model("kstpp", chosen, program.trained_on(model, events), None, 0, folder, [Interruption()])
        dump(folder / "settings.json", settings)


def answers(kind):
    model, events = program.opened(kind)
    asked = [program.values, program.predictions, program.scores]
    asked += [program.update] * (kind in program.UPDATED) + [program.explain] * (kind in program.EXPLAINED)
    found = {ask.__name__: ask(model, events) for ask in asked}
    if kind in program.FORECAST:
        found["forecast"] = program.forecast(model, events, MANY)
    if kind in program.MAIN_KINDS:
        found["backtest"] = program.backtest(model, events, MANY)
    return found


def store_outputs():
    printed = {name: command(line) for name, line in program.COMMANDS.items()}
    found = {name: json.loads(printed[name]) for name, line in program.COMMANDS.items() if "--json" in line}
    layouts = {folder: sorted(program.layout(folder)) for folder in ("forecast", "backtest")}
    Path("findings.json").write_text(printed["report"])
    dump("outputs.json", {"printed": found, "layouts": layouts})
    shutil.rmtree("renewed")
    # Pages and pictures are large, and nothing reads them back.
    for path in [*Path().rglob("*.html"), *Path().rglob("*.png")]:
        path.unlink()


def store_workspace():
    command("init workspace")
    shutil.rmtree("workspace/.git", ignore_errors=True)
    Path("every-key").mkdir()
    Path("every-key/params.yaml").write_text(kinds.EVERY_KEY)
    with chdir("every-key"):
        used = {path.rpartition("/")[2] for path in program.keys(read_params().model_dump(exclude_unset=True))}
    schema = Params.model_json_schema()
    assert used >= {key for part in [schema, *schema["$defs"].values()] for key in part["properties"]}


def store():
    kinds.write_catalogs()
    store_models()
    store_checkpoints()
    store_outputs()
    store_workspace()
    dump("interface.json", interface.record(kstpp.load("models/typed")) | {"steps": [*_HELP, "serve"]})
    dump("answers.json", {kind: answers(kind) for kind in program.EVENTS})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with chdir(folder):
            store()
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)
