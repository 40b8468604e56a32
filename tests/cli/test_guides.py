import re
import shlex
from pathlib import Path

import pandas as pd
import typer

from kstpp.cli import build_app
from kstpp.reading.options import ReadOptions

DOCS = Path(__file__).parents[2] / "docs"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / "own-data.md").read_text(encoding="utf-8"), re.DOTALL)


def test_the_guide_runs_as_written(kstpp_command, catalog_table, capsys):
    commands = [shlex.split(line)[1:] for block in blocks("sh") for line in block.splitlines()]
    assert {command[0] for command in commands} >= {"inspect", "fit", "report", "forecast"}
    for command in commands:
        kstpp_command(*command, *(["--set", "epochs=5"] if command[0] == "fit" else []))
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv("report-predecessors.csv")) >= len(catalog_table) // 2
    assert {path.suffix for path in Path("forecast").iterdir()} >= {".csv", ".geojson"}
    exec(blocks("python")[0], {})
    assert re.search(r"2021-0[67]-.* -116\.\d+ +33\.\d+", capsys.readouterr().out)


def test_the_reference_lists_every_option():
    text = (DOCS / "commands.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^## (\w+)(.*?)(?=^## |\Z)", text, re.DOTALL | re.MULTILINE))
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            home = "Reading" if parameter.name in ReadOptions.model_fields.keys() - {"seed"} else name
            home = "Device" if parameter.name == "device" else home
            assert all(option in sections[home] for option in parameter.opts if option.startswith("--")), parameter.opts
