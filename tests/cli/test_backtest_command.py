import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

from kstpp.evaluation.backtest import pycsep

WINDOWS = ["--from", "2021-06-01", "--duration", "5d", "--simulations", "20"]


@pytest.fixture
def fit(kstpp_command, catalog_table):
    def run(name, folder, *options):
        kstpp_command("fit", "events.csv", "--model", name, "--test-from", "2021-06-01", "--out", folder, *options)

    return run


def test_rivals_of_every_kind_are_scored_on_the_same_windows(kstpp_command, catalog_table, fit):
    pytest.importorskip("csep")
    fit("poisson", "plain")
    fit("etas", "<b>etas", "--mark", "mag", "--set", "epochs=2")
    fit("rmtpp", "_timed", "--set", "epochs=1")
    command = ["backtest", "plain", "events.csv", *WINDOWS, "--against", "<b>etas", "--against", "_timed"]
    summary = json.loads(kstpp_command(*command, "--json").out)
    rows, page = pd.read_csv("backtest/windows.csv"), Path("backtest/backtest.html").read_text(encoding="utf-8")
    assert summary == json.loads(Path("backtest/backtest.json").read_text())
    assert summary["events"] == catalog_table.time.between("2021-06-01", "2021-06-26").sum()
    assert summary["windows"] == 5 == len(rows) / 3 and 0 <= summary["coverage_90"] <= 1
    assert all(gain["low"] <= gain["estimate"] <= gain["high"] for gain in summary["gain"].values())
    assert [len(each["csep"]) for each in summary["models"].values()] == [2, 3, 1]
    assert summary["models"]["_timed"]["cell_brier"] is None and not summary["notices"]
    assert "&lt;b&gt;etas" in page and "<b>etas" not in page and page.count("data:image/png") == 4
    again = kstpp_command(*command)
    assert "15 of 15 forecasts were done before" in again.err and "Against <b>etas:" in again.out


def test_the_commands_of_the_guide_run_and_name_the_missing_extra(kstpp_command, catalog_table, monkeypatch):
    monkeypatch.setattr(pycsep, "available", lambda: False)
    guide = (Path(__file__).parents[2] / "docs/backtesting.md").read_text(encoding="utf-8")
    for line in (line for line in guide.splitlines() if line.startswith("kstpp ")):
        quick = (
            ["--set", "epochs=1"] if line.startswith("kstpp fit") else ["--simulations", "2", "--until", "2021-06-03"]
        )
        done = kstpp_command(*shlex.split(line)[1:], *quick)
    assert "kstpp[csep]" in done.err and "Too few windows" in done.out


def test_a_users_file_is_never_replaced(kstpp_command, fit):
    fit("poisson", "plain")
    Path("windows.csv").write_text("mine")
    assert "would replace" in kstpp_command("backtest", "plain", "events.csv", *WINDOWS, "--out", ".", status=1).err
    assert (
        "is a file" in kstpp_command("backtest", "plain", "events.csv", *WINDOWS, "--out", "events.csv", status=1).err
    )
    assert Path("windows.csv").read_text() == "mine"
