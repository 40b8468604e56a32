"""What the release stored. tests/stored has a model of every kind."""

import json
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import torch

import kstpp
from kstpp.training.checkpoints import Checkpoint


def test_a_model_gives_the_answers_that_it_gave(released):
    model, history = kstpp.load("model"), kstpp.read_events("events.parquet")[0]
    then, point = json.loads(Path("answers.json").read_text()), history.points[-1] + 0.1
    assert model.intensity(history, [point]) == pytest.approx(then["intensity"], rel=1e-4)
    assert model.background([point[1:]]) == pytest.approx(then["background"], rel=1e-4)
    assert model.influence([[0.1, 1.0, 1.0]], marks=[2.0]) == pytest.approx(then["influence"], rel=1e-4)
    # These two come from sampled rules: days and km.
    assert model.rate(history, point[:1]) == pytest.approx(then["rate"], rel=0.02)
    time, *place = model.predict_next(history)
    assert time == pytest.approx(then["predict_next"][0], abs=0.02)
    assert place == pytest.approx(then["predict_next"][1:], abs=2)


def test_stored_events_are_those_that_their_table_gives_today(released):
    stored, read = kstpp.read_events("events.parquet"), kstpp.read_events("events.csv", mark="mag")
    assert stored[0].points == pytest.approx(read[0].points, rel=0, abs=1e-6)
    assert stored[0].marks == pytest.approx(read[0].marks)
    assert (stored[0].start, stored[0].end) == pytest.approx((read[0].start, read[0].end), rel=0, abs=1e-6)


def test_a_checkpoint_opens_and_another_fit_starts_afresh(released):
    folder, events = Path("checkpoints"), kstpp.read_events("events.parquet")
    owner = torch.load(folder / "checkpoint.pt", weights_only=True)["fingerprint"]
    assert Checkpoint(folder, owner).read().keys() >= {"weights", "optimiser", "progress"}
    model = kstpp.fit(events, model="rmtpp", epochs=1, checkpoints=folder, progress=False)
    assert len(model.record["epochs"]) == 1


def test_a_forecast_replaces_an_earlier_one_and_keeps_its_keys_and_columns(command):
    def fields():
        tables = {(path.name, name) for path in Path("forecast").glob("*.csv") for name in pd.read_csv(path)}
        cell = json.loads(Path("forecast/cells.geojson").read_text())["features"][0]["properties"]
        return tables | {("cell", key) for key in cell} | set(summary())

    def summary():
        return json.loads(Path("forecast/forecast.json").read_text())

    before, window = fields(), [summary()[key] for key in ("start", "end", "cell")]
    Path("forecast/notes.txt").write_text("mine")
    command("forecast model events.csv --duration 2 --simulations 30 --cell 0.5")
    assert fields() >= before
    assert [summary()[key] for key in ("start", "end", "cell", "simulations")] == [*window, 30]
    assert Path("forecast/notes.txt").read_text() == "mine"


def test_a_logged_mlflow_model_predicts_as_it_did(released, monkeypatch):
    import_module("kstpp.training.tracking")  # It switches off MLflow's telemetry.
    from mlflow.pyfunc import load_model

    monkeypatch.setattr(sys, "path", list(sys.path))
    model = load_model("logged")
    (now,), (then,) = (
        table.to_dict("records") for table in (model.predict(pd.read_csv("events.csv")), pd.read_csv("predicted.csv"))
    )
    assert now.keys() >= then.keys()
    assert abs(now["time"] - pd.Timestamp(then["time"])) < pd.Timedelta(minutes=30)
    assert [now["longitude"], now["latitude"]] == pytest.approx([then["longitude"], then["latitude"]], abs=0.02)
    assert model.get_raw_model().settings == kstpp.load("model").settings
