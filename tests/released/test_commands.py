"""Every command, flag and key of output that the release's docs show."""

import json
from pathlib import Path

import pandas as pd
import pytest
import typer

import kstpp
from kstpp.cli import build_app

READING = "time x y sequence mark horizon region time-format timezone coordinates decimal encoding sheet"
FLAGS = {
    "inspect": f"json {READING}",
    "fit": f"out model preset set val val-from test-from seed {READING}",
    "score": f"from json seed {READING}",
    "predict": f"out json {READING}",
    "report": f"out table seed {READING}",
    "forecast": f"out from duration simulations cell name max-events csep seed {READING}",
    "simulate": "out sequences seed",
    "init": "",
}
INSPECTED = "sequences events history_events events_per_sequence format columns times time_unit timezone window"
INSPECTED += " window_rule geographic space_unit region area mark resolution notices"
PREDECESSOR = "event row time longitude latitude mark lag distance influence share"


@pytest.mark.parametrize("name", FLAGS)
def test_each_command_keeps_its_flags(name):
    parameters = typer.main.get_command(build_app()).commands[name].params
    assert {flag for each in parameters for flag in each.opts} >= {f"--{flag}" for flag in FLAGS[name].split()}


def test_inspect_takes_every_reading_option(command):
    pd.read_csv("events.csv").to_excel("events.xlsx", sheet_name="all", index=False)
    options = "--time time --x longitude --y latitude --sequence none --mark mag --horizon 45 --region -117,-115,33,35"
    options += " --time-format ymd --timezone America/Chicago --coordinates degrees --decimal ."
    for source in ("events.csv --encoding utf-8", "events.xlsx --sheet all"):
        found = json.loads(command(f"inspect {source} --json {options}"))
        assert found.keys() >= set(INSPECTED.split())
        assert (found["events"], found["timezone"]) == (120, "America/Chicago")
    assert command("--version").strip()


def test_fit_score_and_predict(command):
    cuts = "--val-from 2021-05-25 --test-from 2021-06-01"
    command(f"fit events.csv --out mine --mark mag --set epochs=1 --set rhythm=[] --set max_lag=none {cuts} --seed 1")
    assert kstpp.load("mine").settings.epochs == 1
    command("fit events.csv --out mine --model poisson --preset paper --test-from none --set holdout=0")
    assert kstpp.load("mine").record["events"] == 120
    command("fit events.csv --out mine --model poisson --val events.csv")
    later = (pd.read_csv("events.csv")["time"] >= "2021-06-01").sum()
    assert json.loads(command("score mine events.csv --from 2021-06-01 --json --seed 1"))["events"] == later
    assert command("predict mine events.csv").startswith("sequence,time,longitude,latitude")
    command("predict mine events.csv --out next.json")
    assert json.loads(Path("next.json").read_text()) == json.loads(command("predict mine events.csv --json"))


def test_report_explains_a_stored_model(command):
    command("report model events.csv --seed 1")
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    table = pd.read_csv("report-predecessors.csv")
    columns = {f"{kind}_{name}" for kind in ("exciting", "inhibiting") for name in PREDECESSOR.split()}
    assert set(table) >= {"sequence", "intensity", "background_share", *PREDECESSOR.split()[:6], *columns}
    assert len(table) == 120


def test_forecast_checks_a_stored_model(command):
    window = "--from 2021-06-01 --duration 12h --cell 0.5 --simulations 20"
    command(f"forecast model events.csv {window} --out check --max-events 500 --csep csep.csv --seed 1")
    summary = json.loads(Path("check/forecast.json").read_text())
    assert (summary["cap"], summary["simulations"], summary["start"][:10]) == (500, 20, "2021-06-01")
    assert "observed" in pd.read_csv("check/counts.csv")
    assert " ".join(pd.read_csv("csep.csv")) == "lon lat magnitude time depth catalog_id event_id"


@pytest.mark.parametrize("name", ["syn1", "syn2", "nonseparable"])
def test_simulate(name, command):
    command(f"simulate {name} --sequences 1 --seed 0 --out drawn.csv")
    assert list(pd.read_csv("drawn.csv")) == ["sequence", "t", "x", "y"]
    assert json.loads(command("inspect drawn.csv --json --horizon 50 --region -1,1,-1,1"))["area"] == 4
