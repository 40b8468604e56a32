"""One job at a time, in this process and without Prefect's engine."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kstpp
from flows.evaluate import evaluate_job
from flows.machinery.datasets import dataset_folder, load_split, store_dataset
from flows.machinery.jobs import jobs_of
from flows.machinery.tracking import tracked_run
from flows.read import _read_file
from flows.schema import OwnFile, Study
from flows.train import train_job
from kstpp.errors import KstppError
from kstpp.reading.cuts import split
from kstpp.simulation.processes import simulate


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("project")
        patch.chdir(folder)
        for name in ("MLFLOW_TRACKING_URI", "DVC_ROOT"):
            patch.delenv(name, raising=False)
        parts = split(simulate("syn2", 1, 0))
        store_dataset(dataset_folder("study", "mine"), parts)
        yield folder, parts


def job_for(**entry):
    study = {"seeds": [0], "datasets": {"files": {"mine": {"file": "unused"}}}, "models": {"it": entry}}
    return jobs_of("study", Study.parse(study, "test"))[0]


def logged_folder(job):
    run = tracked_run(job)
    (output,) = run.client.get_run(run.id).outputs.model_outputs
    return Path(run.client.get_logged_model(output.model_id).artifact_location.removeprefix("file://"))


def test_a_refit_uses_both_splits_for_the_epochs_that_did_best(project):
    train, val, _ = project[1]
    job = job_for(model="rmtpp", settings={"epochs": 3}, fit_on="train+val", refit=True)
    train_job(job)
    record = kstpp.load(job.folder("models")).record
    first = record["first_fit"]
    assert (first["events"], record["events"]) == (train.count, train.count + val.count)
    assert record["validated_until"] is None
    assert len(record["epochs"]) == min(first["epochs"], key=lambda epoch: epoch["val_loss"])["epoch"]
    run = tracked_run(job)
    assert len(run.client.get_metric_history(run.id, "refit_train_loss")) == len(record["epochs"])


def test_the_validation_score_is_that_of_the_weights_that_were_kept(project):
    job = job_for(model="rmtpp", settings={"epochs": 25, "patience": 30, "learning_rate": 0.01})
    train_job(job)
    model, run = kstpp.load(job.folder("models")), tracked_run(job)
    assert model.record["best_epoch"] < len(model.record["epochs"])
    wanted = kstpp.score(model, project[1][1], predictions=False)["temporal_log_likelihood"]
    assert run.client.get_run(run.id).data.metrics["val_temporal_log_likelihood"] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("values", "trials"), [([1e-9, 0.02, 1e-8], None), ({"low": 1e-6, "high": 0.02, "log": True}, 3)]
)
def test_a_search_keeps_the_best_on_validation_and_nests_its_trials(project, values, trials):
    job = job_for(
        model="rmtpp", settings={"epochs": 2}, search={"settings": {"learning_rate": values}, "trials": trials}
    )
    train_job(job)
    evaluate_job(job)
    run = tracked_run(job)
    parent = run.client.get_run(run.id)
    nested = run.client.search_runs([parent.info.experiment_id], f"tags.`mlflow.parentRunId` = '{run.id}'")
    scores = {float(each.data.params["learning_rate"]): each.data.metrics for each in nested}
    assert len(scores) == 3 and not [key for each in scores.values() for key in each if key.startswith("test_")]
    best = max(scores, key=lambda rate: scores[rate]["val_temporal_log_likelihood"])
    assert best == kstpp.load(job.folder("models")).settings.learning_rate == float(parent.data.params["learning_rate"])
    assert "test_temporal_log_likelihood" in parent.data.metrics


def test_any_label_can_name_a_metric(project):
    run = tracked_run(job_for(model="poisson"))
    run.log_metrics([(0, {"count.Theft (petty)": 1, "count.Theft [petty]": 2, "count./../x": 3})])
    logged = run.client.get_run(run.id).data.metrics
    assert sorted(value for key, value in logged.items() if key.startswith("count.")) == [1, 2, 3]


def test_a_stored_model_never_chooses_what_is_imported(project, tmp_path, monkeypatch):
    kstpp.fit(project[1][0], model="poisson", progress=False).save(tmp_path / "model")
    (tmp_path / "planted.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    stored = json.loads((file := tmp_path / "model/model.json").read_text())
    file.write_text(json.dumps(stored | {"model": "planted:Model"}))
    with pytest.raises(KstppError, match="from another package"):
        kstpp.load(tmp_path / "model")


def test_an_entry_point_names_a_model(project, tmp_path, monkeypatch):
    source = "from kstpp.models.baselines.poisson import Poisson\nclass Flat(Poisson):\n    name = 'flat'\n"
    (tmp_path / "flatlab.py").write_text(source)
    (described := tmp_path / "flatlab-1.dist-info").mkdir()
    (described / "METADATA").write_text("Name: flatlab\nVersion: 1\n")
    (described / "entry_points.txt").write_text("[kstpp.models]\nflat = flatlab:Flat\n")
    monkeypatch.syspath_prepend(tmp_path)
    train_job(job := job_for(model="flat"))
    assert type(kstpp.load(job.folder("models"))).__module__ == "flatlab"


def test_a_copied_project_logs_into_itself(project, tmp_path, monkeypatch):
    tracked_run(job_for(model="poisson"))
    before = set(project[0].rglob("*"))
    monkeypatch.chdir(shutil.copytree(project[0], tmp_path / "copy"))
    job = job_for(model="poisson")
    train_job(job)
    assert (logged_folder(job) / "MLmodel").is_relative_to(Path.cwd())
    assert set(project[0].rglob("*")) == before


def test_a_logged_model_pins_the_versions_of_its_fit(project):
    job = job_for(model="poisson", settings={"device": "cpu"})
    train_job(job)
    lines = (logged_folder(job) / "requirements.txt").read_text().split()
    pins = dict(line.split("==") for line in lines)
    assert pins == {name: version(name).partition("+")[0] for name in pins}
    assert {"torch", "numba", "pandas"} <= set(pins)
    assert not {"dvc", "prefect", "pytest"} & set(pins)


def test_the_tracking_uri_is_honoured(project, tmp_path, monkeypatch):
    tracked_run(job_for(model="poisson"))
    other = shutil.copy(project[0] / "mlflow.db", tmp_path)
    before = (project[0] / "mlflow.db").read_bytes()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{other}")
    tracked_run(job_for(model="poisson", preset="paper"))
    assert (project[0] / "mlflow.db").read_bytes() == before != Path(other).read_bytes()


def test_a_changed_exposure_reaches_the_fit(project, capsys):
    points = np.random.default_rng(0).random((300, 3)) * [100, 2, 1]
    pd.DataFrame(points, columns=["t", "x", "y"]).to_csv("cases.csv", index=False)
    halves = [f"POLYGON (({x} 0, {x + 1} 0, {x + 1} 1, {x} 1, {x} 0))" for x in (0, 1)]
    given = {"file": "cases.csv", "read": {"region": [0, 2, 0, 1]}, "covariate": "map.csv:age"}
    given["exposure"] = "map.csv:density"
    study = {"seeds": [0], "datasets": {"files": {"cases": given}}, "models": {"it": {"model": "poisson"}}}
    (job,) = jobs_of("study", Study.parse(study, "test"))
    for ratio in (3, 5):
        pd.DataFrame({"outline": halves, "density": [1, ratio], "age": [30, 40]}).to_csv("map.csv", index=False)
        _read_file.fn("study", "cases", OwnFile.parse(given, "test"))
        train_job(job)
        left, right = kstpp.load(job.folder("models")).background([[0.5, 0.5], [1.5, 0.5]])
        assert right / left == pytest.approx(ratio)
    assert "fitted without 'age'" in capsys.readouterr().out


def test_a_study_reads_types_and_marks_beside_an_exposure(project):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((300, 4)) * [100, 2, 1, 80], columns=["t", "x", "y", "age"])
    table.assign(kind=rng.choice([*"AB"], 300), sex=rng.choice([*"fm"], 300)).to_csv("typed.csv", index=False)
    halves = [f"POLYGON (({x} 0, {x + 1} 0, {x + 1} 1, {x} 1, {x} 0))" for x in (0, 1)]
    pd.DataFrame({"outline": halves, "density": [1, 1.5], "income": [30, 40]}).to_csv("wards.csv", index=False)
    read = {"region": [0, 2, 0, 1], "type": "kind", "mark": ["age", "sex"]}
    given = {"file": "typed.csv", "read": read, "exposure": "wards.csv:density", "covariate": "wards.csv:income"}
    entry = {"model": "kstpp", "settings": {"epochs": 1, "samples": 10}}
    study = {"seeds": [0], "datasets": {"files": {"typed": given}}, "models": {"it": entry}}
    (job,) = jobs_of("study", Study.parse(study, "test"))
    _read_file.fn("study", "typed", OwnFile.parse(given, "test"))
    train_job(job)
    model = kstpp.load(job.folder("models"))
    assert model.domain.types.levels == ("A", "B") and model.domain.covariates.exposure is not None
    assert [model.domain.mark.name, model.domain.traits[0].name] == ["age", "sex"]
    scores = kstpp.score(model, load_split(job.events, "test"), predictions=False)
    assert scores["typed_log_likelihood"] - scores["log_likelihood"] == pytest.approx(np.log(0.5), abs=0.1)
