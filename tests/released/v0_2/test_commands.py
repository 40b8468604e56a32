"""The commands run on the release's files, and still give every file, column and key."""

import json
from pathlib import Path

import pandas as pd
import pytest

import kstpp
from tests.released.v0_2.program import COMMANDS, keys, layout


@pytest.fixture
def then(released):
    return json.loads(Path("outputs.json").read_text())


@pytest.fixture
def printed(command, then):
    """Run a command, check the keys of its JSON, and return that beside the release's."""

    def run(name):
        new, old = json.loads(command(COMMANDS[name])), then["printed"][name]
        assert keys(new) >= keys(old)
        return new, old

    return run


def test_inspect(printed):
    new, old = printed("inspect")
    assert all(new[key] == old[key] for key in ("events", "sequences", "time_unit", "space_unit", "geographic"))
    assert new["area"] == pytest.approx(old["area"])


def test_score(printed):
    new, old = printed("score")
    assert new["events"] == old["events"]
    assert new["log_likelihood"] == pytest.approx(old["log_likelihood"], abs=5e-3)


def test_predict_with_later_covariates(printed):
    (new,), (old,) = printed("predict")
    assert abs(pd.Timestamp(new["time"]) - pd.Timestamp(old["time"])) < pd.Timedelta(hours=3)
    assert [new["longitude"], new["latitude"]] == pytest.approx([old["longitude"], old["latitude"]], abs=0.02)


def test_update(command):
    command(COMMANDS["update"])
    assert kstpp.load("renewed").record["events"] == len(pd.read_csv("town.csv"))


def test_a_forecast_replaces_the_stored_one(command, then):
    catalogs = pd.read_csv("catalogs.csv")
    for name in ("catalogs.csv", "forecast/cells.csv"):
        Path(name).unlink()
    command(COMMANDS["forecast"])
    assert layout("forecast") >= set(then["layouts"]["forecast"])
    assert list(pd.read_csv("catalogs.csv")) == list(catalogs)
    summary = json.loads(Path("forecast/forecast.json").read_text())
    assert [summary[key] for key in ("simulations", "cap", "max_magnitude")] == [20, 500, 6]


def test_a_backtest_runs_in_the_folder_of_the_stored_one(printed, then):
    new, old = printed("backtest")
    assert all(new[key] == old[key] for key in ("start", "end", "windows", "events"))
    assert layout("backtest") >= set(then["layouts"]["backtest"])


def test_report_gives_the_stored_findings(printed, few_draws):
    new, old = printed("report")[0], json.loads(Path("findings.json").read_text())
    assert all(new[key] == old[key] for key in ("events", "units", "gain_on", "has_intervals"))
    assert [new[sign]["found"] for sign in ("excitation", "inhibition")] == [True, False]
    assert new["triggered_share"]["estimate"] == pytest.approx(old["triggered_share"]["estimate"], abs=0.05)
    assert new["covariates"]["income"]["estimate"] == pytest.approx(old["covariates"]["income"]["estimate"], rel=0.05)
