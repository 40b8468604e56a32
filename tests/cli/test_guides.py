import json
import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import typer

from kstpp.cli import build_app
from kstpp.reading.options import ReadOptions

DOCS = Path(__file__).parents[2] / "docs"


def blocks(language, page="tutorial.md"):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_guide_runs_as_written(kstpp_command, catalog_table, capsys):
    commands = [shlex.split(line)[1:] for block in blocks("sh") for line in block.splitlines()]
    assert {command[0] for command in commands} >= {"inspect", "fit", "report", "forecast"}
    for command in commands:
        kstpp_command(*command, *(["--set", "epochs=1"] if command[0] in ("analyse", "fit") else []))
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv("report-predecessors.csv")) >= len(catalog_table) // 2
    assert {path.suffix for path in Path("forecast").iterdir()} >= {".csv", ".geojson"}
    exec(blocks("python")[0], {})
    assert re.search(r"(?s)triggered share .*offspring.*2021-03-", capsys.readouterr().out)


def test_the_guide_to_covariates_runs_as_written(kstpp_command):
    runpy.run_path(str(DOCS / "examples/county.py"))
    fit, report, forecast = (
        shlex.split(line)[1:] for line in "".join(blocks("sh", "covariates.md")).replace("\\\n", "").splitlines()
    )
    kstpp_command(*fit, "--set", "influence=false", "--set", "drift=false", "--set", "background_grid=8,8")
    found = json.loads(kstpp_command(*report, "--json").out)
    for name, truth in (("deprivation", 1.4), ("altitude", 1.0), ("temperature", 0.97)):
        assert found["covariates"][name]["low"] < truth < found["covariates"][name]["high"]
    assert found["relative_risk"]["q05"] < 0.7 and found["relative_risk"]["q95"] > 1.4
    assert "expected events" in kstpp_command(*forecast, "--simulations", 10).out


def test_the_reference_lists_every_option():
    text = (DOCS / "commands.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^## (\w+)(.*?)(?=^## |\Z)", text, re.DOTALL | re.MULTILINE))
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            home = "Reading" if parameter.name in ReadOptions.model_fields.keys() - {"seed"} else name
            home = "Device" if parameter.name == "device" else home
            home = "fit" if home == "analyse" and parameter.name not in ("out", "duration", "areas", "public") else home
            assert all(option in sections[home] for option in parameter.opts if option.startswith("--")), parameter.opts
