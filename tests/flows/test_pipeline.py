"""The pipeline as a user of the wheel runs it. Each fixture is one expensive step, and builds on the one before."""

import json
import re
import sqlite3
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from safetensors.torch import load_file

from kstpp.training.tracking import MlflowClient


def stages_run(output):
    return set(re.findall(r"Running stage '(?:[^']*:)?([^']*)'", output))


def tracked(workspace, study):
    client = MlflowClient(f"sqlite:///{workspace.folder / 'mlflow.db'}")
    return client, client.search_runs([client.get_experiment_by_name(study).experiment_id])


def fits(workspace, study):
    return {path: path.read_bytes() for path in (workspace.folder / "data" / study).glob("models/*/*/*/model.json")}


def without_server(workspace):
    return {key: value for key, value in workspace.environment.items() if key != "PREFECT_API_URL"}


@pytest.fixture(scope="module")
def first_run(workspace, serving):
    return workspace.run("dvc", "repro")


@pytest.fixture(scope="module")
def experiment(workspace, first_run):
    return workspace.run("dvc", "exp", "run", "-S", "studies.quick.models.net.settings.epochs=60")


@pytest.fixture(scope="module")
def deployment(workspace, serving, experiment):
    """A served study on two Dask workers, one of which is killed in training. Returns the exit code and output."""
    workspace.edit_params("workers: 0", "workers: 2")
    watcher = workspace.start("prefect", "deployment", "run", "study/kstpp", "--watch", "--param", "study=wide")
    checkpoints = workspace.folder / "data/wide/checkpoints/net/mine"
    workspace.wait_for(lambda: list(checkpoints.glob("seed-0/*/checkpoint.pt")), watcher)
    for process in serving.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if any(file.path == str(checkpoints / "seed-0.lock") for file in process.open_files()):
                process.kill()
                break
    else:
        pytest.fail("No worker was training.")
    assert not (workspace.folder / "data/wide/models/net/mine/seed-0").exists()
    output = watcher.communicate(timeout=900)[0]
    workspace.edit_params("workers: 2", "workers: 0")
    return watcher.returncode, output


def test_dvc_repro_runs_every_stage_and_writes_the_report(workspace, first_run):
    models = {f"{step}@{label}" for step in ("train", "evaluate") for label in ("poisson", "net")}
    assert stages_run(first_run) == {"code", "generate@tiny", "read@mine", "measure@grid", "report"} | models
    assert "mine" in (workspace.folder / "reports/quick/index.md").read_text()
    assert (workspace.folder / "reports/quick/index.html").stat().st_size > 1000


def test_the_report_has_the_measured_costs(workspace, first_run):
    costs = pd.read_csv(workspace.folder / "reports/quick/tables/costs-grid.csv")
    assert costs["Inducing points an axis"].tolist() == [4]
    assert (costs.filter(like="This study") > 0).to_numpy().tolist() == [[True] * 4]
    assert costs["Paper: Epoch, s"].tolist() == [0.86]


def test_a_second_run_does_nothing(workspace, first_run):
    assert not stages_run(workspace.run("dvc", "repro"))


def test_a_stage_delivers_its_logs_before_its_own_server_stops(workspace, first_run):
    database = sqlite3.connect(Path(workspace.environment["PREFECT_HOME"]) / "prefect.db")
    query = "select count(*) from log where message like 'Finished in state%'"
    with closing(database):
        (before,) = database.execute(query).fetchone()
        output = workspace.run("python", "-m", "kstpp.flows", "download", "quick", env=without_server(workspace))
        assert database.execute(query).fetchone() == (before + 1,)
    assert "Error" not in output


def test_dvc_shows_a_row_for_each_dataset_and_model(workspace, first_run):
    files = json.loads(workspace.run("dvc", "metrics", "show", "--json"))[""]["data"]
    rows = {name.removeprefix("reports/quick/metrics/"): row["data"] for name, row in files.items()}
    assert {"mine/net.json", "mine/poisson.json", "tiny/poisson.json"} <= set(rows)
    assert rows["tiny/poisson.json"]["sequences"] == 1
    assert rows["mine/poisson.json"]["time_rmse"] == pytest.approx(0.5, rel=0.4)


def test_mlflow_has_one_whole_run_for_each_fit(workspace, first_run):
    client, runs = tracked(workspace, "quick")
    runs = {run.info.run_name: run for run in runs if run.data.params["epochs"] != "60"}
    assert set(runs) == {"tiny/poisson/0", "mine/poisson/0", "mine/net/0"}
    for run in runs.values():
        assert run.info.status == "FINISHED"
        assert {"test_time_rmse", "test_temporal_log_likelihood", "fit_seconds"} <= set(run.data.metrics)
        assert len(run.data.params["data_hash"]) == 64
        assert run.inputs.dataset_inputs[0].dataset.name == run.data.params["dataset"]
        assert run.data.tags["mlflow.source.git.commit"] == workspace.run("git", "rev-parse", "HEAD").strip()
        assert run.data.tags["device"] == "cpu" or run.data.tags["device"].startswith("cuda")
    net = runs["mine/net/0"].info.run_id
    assert [metric.step for metric in client.get_metric_history(net, "val_loss")] == [1, 2]
    assert {"model", "checkpoint.pt"} <= {item.path for item in client.list_artifacts(net)}


def test_a_logged_model_predicts_through_pyfunc(workspace, first_run, monkeypatch):
    from mlflow.pyfunc import load_model

    monkeypatch.syspath_prepend(workspace.folder)  # so that MLflow's own changes to the path are undone
    run = next(run for run in tracked(workspace, "quick")[1] if run.info.run_name == "mine/poisson/0")
    history = pd.read_csv(workspace.folder / "my events.csv")
    (row,) = load_model(f"{run.info.artifact_uri}/model").predict(history).to_dict("records")
    wait = row["time"] - pd.Timestamp(history["when"].iloc[-1], tz="UTC")
    assert wait / pd.Timedelta(days=1) == pytest.approx(0.5, rel=0.3)
    assert (row["longitude"], row["latitude"]) == pytest.approx((10.5, 45.5), abs=0.05)


def test_a_changed_setting_reruns_one_model_and_the_report(experiment):
    assert stages_run(experiment) == {"train@net", "evaluate@net", "report"}


def test_a_second_clone_pulls_the_results(workspace, experiment):
    clone, remote = workspace.folder.parent / "clone", workspace.folder.parent / "remote"
    with (workspace.folder / ".dvc/config").open("a") as config:
        config.write(f"    remote = store\n['remote \"store\"']\n    url = {remote}\n")
    workspace.run("dvc", "push")
    workspace.run("git", "add", ".")
    workspace.run("git", "commit", "--no-gpg-sign", "-m", "Results")
    workspace.run("git", "clone", ".", clone)
    workspace.run("git", "reset", "--soft", "HEAD~")
    workspace.run("dvc", "pull", cwd=clone)
    assert len(fits(workspace, "quick")) == 3
    for path, content in fits(workspace, "quick").items():
        assert (clone / path.relative_to(workspace.folder)).read_bytes() == content
    # Only the page is missing, since git leaves it out.
    assert set(json.loads(workspace.run("dvc", "status", "--json", cwd=clone))) == {"report"}


def test_a_failing_model_is_named_and_spares_the_others(workspace, deployment):
    code, output = deployment
    assert code != 0
    assert "broken on mine, seed 0" in output
    assert json.loads((workspace.folder / "reports/wide/metrics/mine/net.json").read_text())["seeds"] == 2
    assert "broken on mine" in (workspace.folder / "reports/wide/index.md").read_text()


def test_a_killed_worker_changes_no_result(workspace, deployment):
    serial, resumed = (
        load_file(workspace.folder / f"data/{study}/models/net/mine/seed-0/weights.safetensors")
        for study in ("quick", "wide")
    )
    assert serial.keys() == resumed.keys()
    assert all(serial[key].equal(resumed[key]) for key in serial)
    client, runs = tracked(workspace, "wide")
    assert Counter((run.info.run_name, run.info.status) for run in runs) == {
        ("mine/net/0", "FINISHED"): 1,
        ("mine/net/1", "FINISHED"): 1,
        ("mine/broken/0", "FAILED"): 1,
    }
    killed = next(run.info.run_id for run in runs if run.info.run_name == "mine/net/0")
    assert sorted(metric.step for metric in client.get_metric_history(killed, "train_loss")) == list(range(1, 61))


def test_dvc_records_a_deployment_without_retraining(workspace, deployment):
    path = workspace.folder / "params.yaml"
    path.write_text(re.sub(r" +broken:.*\n", "", path.read_text()))
    before = fits(workspace, "wide") | fits(workspace, "quick"), path.read_text()
    output = workspace.run("python", "-m", "kstpp.flows", "repro", "wide", env=without_server(workspace))
    assert stages_run(output) >= {"train@net", "evaluate@net", "report"}
    assert (fits(workspace, "wide") | fits(workspace, "quick"), path.read_text()) == before
    assert "data/wide/models/net" in (workspace.folder / "data/wide/dvc.lock").read_text()
    assert "broken" not in (workspace.folder / "reports/wide/index.md").read_text()
