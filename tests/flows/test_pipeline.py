"""The pipeline as a user of the wheel runs it. Each fixture is one expensive step, and builds on the one before."""

import json
import re
from collections import Counter
from contextlib import suppress
from datetime import timedelta

import pandas as pd
import psutil
import pytest

from kstpp.training.tracking import MlflowClient


def stages_run(output):
    return set(re.findall(r"Running stage '(?:[^']*:)?([^']*)'", output)) - {"watch@mine"}


def tracked(workspace, study):
    client = MlflowClient(f"sqlite:///{workspace.folder / 'mlflow.db'}")
    return client, client.search_runs([client.get_experiment_by_name(study).experiment_id])


def fits(workspace, study):
    return {path: path.read_bytes() for path in (workspace.folder / "data" / study).glob("models/*/*/*/model.json")}


def served_run(api):
    (run,) = [run for run in api.read_flow_runs() if run.name == "study wide"]
    return run


def status(workspace, **options):
    return set(json.loads(workspace.run("dvc", "status", "--json", **options))) - {"watch@mine"}


@pytest.fixture(scope="module")
def api(workspace, serving):
    from prefect.client.orchestration import SyncPrefectClient

    with SyncPrefectClient(workspace.environment["PREFECT_API_URL"]) as client:
        yield client


@pytest.fixture(scope="module")
def first_run(workspace, serving):
    return workspace.run("dvc", "repro")


@pytest.fixture(scope="module")
def experiment(workspace, first_run):
    """One model gets another setting, and a dataset goes."""
    changes = "studies.quick.models.net.settings.epochs=3", "~studies.quick.datasets.synthetic.tiny"
    changes += ("~studies.quick.datasets.test_sequences",)
    workspace.run("git", "add", ".")
    workspace.run("git", "commit", "--no-gpg-sign", "-m", "First results")
    return workspace.run("dvc", "exp", "run", *(word for change in changes for word in ("-S", change)))


@pytest.fixture(scope="module")
def deployment(workspace, serving, experiment):
    """A served study on two Dask workers, which are killed in training. Returns the exit code."""
    workspace.edit_params("workers: 0", "workers: 2")
    watcher = workspace.start("prefect", "deployment", "run", "study/kstpp", "--watch", "--param", "study=wide")
    workspace.wait_for(lambda: list(workspace.folder.glob("mlruns/wide/*/artifacts/checkpoint.pt")), watcher)
    for process in serving.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if "--multiprocessing-fork" in process.cmdline() and not process.children():
                process.kill()
    assert len(fits(workspace, "wide")) < 2
    watcher.communicate(timeout=900)
    workspace.edit_params("workers: 2", "workers: 0")
    return watcher.returncode


def test_dvc_repro_runs_every_stage_and_writes_the_report(workspace, first_run):
    fitted = [f"{step}{run}" for step in ("train", "evaluate") for run in ("@poisson-tiny", "-file@net-mine")]
    assert stages_run(first_run) >= {"code", "generate@tiny", "read@mine", "report", *fitted}
    page = (workspace.folder / "reports/quick/index.md").read_text()
    assert "| net" in page and "Validation" in page
    assert (workspace.folder / "reports/quick/index.html").stat().st_size > 1000
    assert not status(workspace)
    assert not workspace.run("git", "diff", "--name-only")


def test_dvc_shows_validation_beside_test_scores_and_three_plots(workspace, first_run):
    files = json.loads(workspace.run("dvc", "metrics", "show", "--json"))[""]["data"]
    rows = {name.removeprefix("reports/quick/summary/"): row["data"] for name, row in files.items()}
    assert set(rows) == {"mine/net.json", "mine/poisson.json", "tiny/poisson.json"}
    assert set(rows["mine/poisson.json"]) == {"val_log_likelihood", "test_log_likelihood"}
    assert json.loads((workspace.folder / "reports/quick/metrics/tiny/poisson.json").read_text())["sequences"] == 1
    plots = json.loads(workspace.run("dvc", "plots", "show", "--json"))
    points = {name: plot["content"]["data"]["values"] for name, (plot,) in plots["data"].items()}
    assert len(points) == 3 and not plots.get("errors")
    assert [each["x"] for each in points["reports/quick/plots/learning.json"] if each["model"] == "net"] == [1, 2]


def test_mlflow_has_one_whole_run_for_each_fit(workspace, first_run):
    client, runs = tracked(workspace, "quick")
    runs = {run.info.run_name: run for run in runs}
    assert set(runs) == {"tiny/poisson/0", "mine/poisson/0", "mine/net/0"}
    for run in runs.values():
        assert (run.info.status, run.data.tags["superseded"]) == ("FINISHED", "false")
        assert {"val_temporal_log_likelihood", "test_temporal_log_likelihood", "fit_seconds"} <= set(run.data.metrics)
        assert len(run.data.params["data_hash"]) == 64
        assert run.inputs.dataset_inputs[0].dataset.name == run.data.params["dataset"]
        assert run.data.tags["mlflow.source.git.commit"] == workspace.run("git", "rev-parse", "HEAD").strip()
        assert run.data.tags["device"] == "cpu" or run.data.tags["device"].startswith("cuda")
    net = runs["mine/net/0"].info
    assert [metric.step for metric in client.get_metric_history(net.run_id, "val_loss")] == [1, 2]
    logged = client.search_logged_models([net.experiment_id])
    assert {model.source_run_id for model in logged} == {run.info.run_id for run in runs.values()}


def test_a_logged_model_predicts_from_the_users_table_and_from_its_example(workspace, first_run, monkeypatch):
    from mlflow.pyfunc import load_model

    monkeypatch.syspath_prepend(workspace.folder)  # so that MLflow's own changes to the path are undone
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{workspace.folder / 'mlflow.db'}")
    run = next(run for run in tracked(workspace, "quick")[1] if run.info.run_name == "mine/poisson/0")
    history, model = pd.read_csv(workspace.folder / "my events.csv"), load_model(f"runs:/{run.info.run_id}/model")
    (row,) = model.predict(history).to_dict("records")
    wait = row["time"] - pd.Timestamp(history["when"].iloc[-1], tz="UTC")
    assert wait / pd.Timedelta(days=1) == pytest.approx(0.5, rel=0.3)
    assert (row["longitude"], row["latitude"]) == pytest.approx((10.5, 45.5), abs=0.05)
    assert list(model.predict(model.input_example)) == model.metadata.get_output_schema().input_names()


def test_a_change_reruns_one_model_and_a_removed_dataset_leaves_nothing(workspace, experiment):
    assert stages_run(experiment) == {"code", "train-file@net-mine", "evaluate-file@net-mine", "report"}
    assert not [path for path in (workspace.folder / "data/quick").glob("**/tiny/**/*") if path.is_file()]
    runs = [run for run in tracked(workspace, "quick")[1] if run.info.run_name == "mine/net/0"]
    assert {run.data.params["epochs"]: run.data.tags["superseded"] for run in runs} == {"2": "true", "3": "false"}


def test_a_second_clone_pulls_the_results(workspace, experiment):
    clone, remote = workspace.folder.parent / "clone", workspace.folder.parent / "remote"
    with (workspace.folder / ".dvc/config").open("a") as config:
        config.write(f"    remote = store\n['remote \"store\"']\n    url = {remote}\n")
    workspace.run("dvc", "push")
    workspace.run("git", "add", ".")
    workspace.run("git", "commit", "--no-gpg-sign", "-m", "Results")
    workspace.run("git", "clone", ".", clone)
    workspace.run("dvc", "pull", cwd=clone)
    assert len(fits(workspace, "quick")) == 2
    for path, content in fits(workspace, "quick").items():
        assert (clone / path.relative_to(workspace.folder)).read_bytes() == content
    # Only the page is missing, since git leaves it out.
    assert status(workspace, cwd=clone) == {"report"}


def test_force_fits_again(workspace, experiment):
    before = len(tracked(workspace, "quick")[1])
    output = workspace.run("dvc", "repro", "--force", "--single-item", "train-file@poisson-mine")
    assert "Trained poisson on mine" in output
    assert len(tracked(workspace, "quick")[1]) == before + 1


def test_a_failing_model_is_named_and_spares_the_others(workspace, api, deployment):
    assert deployment != 0
    assert "train-broken+mine+0" in served_run(api).state.message
    assert json.loads((workspace.folder / "reports/wide/metrics/mine/net.json").read_text())["seeds"] == 2
    assert "broken on mine" in (workspace.folder / "reports/wide/index.md").read_text()


def test_dvc_has_the_results_of_a_deployment(workspace, deployment):
    stale = {stage.partition(":")[2] for stage in status(workspace) if stage.startswith("data/wide")}
    assert stale - {"code"} == {"train-broken+mine+0", "evaluate-broken+mine+0", "report"}


def test_a_fit_whose_worker_was_killed_goes_on_in_its_run(workspace, deployment):
    client, runs = tracked(workspace, "wide")
    assert Counter((run.info.run_name, run.info.status) for run in runs) == {
        ("mine/net/0", "FINISHED"): 1,
        ("mine/net/1", "FINISHED"): 1,
        ("mine/broken/0", "FAILED"): 1,
    }
    for run in (run.info for run in runs if run.info.status == "FINISHED"):
        assert sorted(each.step for each in client.get_metric_history(run.run_id, "train_loss")) == list(range(1, 81))


def test_prefect_shows_a_deployments_progress_tasks_and_results(api, deployment):
    served = served_run(api)
    artifacts = {each.type: each.data for each in api.read_artifacts() if each.flow_run_id == served.id}
    assert [row["model"] for row in json.loads(artifacts["table"])] == ["net"]
    assert "#/experiments/" in artifacts["markdown"]
    lines = [line for start in range(0, 1000, 200) for line in api.read_logs(limit=200, offset=start)]
    assert any("net on mine, seed 1, epoch" in line.message for line in lines)
    assert any("Running stage" in line.message for line in lines if line.flow_run_id == served.id)
    assert {"train net on mine, seed 1", "evaluate net on mine, seed 1"} <= {run.name for run in api.read_task_runs()}


def test_a_schedule_survives_serving_again(workspace, api):
    from prefect.client.schemas.schedules import IntervalSchedule

    served = api.read_deployment_by_name("study/kstpp")
    api.create_deployment_schedules(served.id, [(IntervalSchedule(interval=timedelta(days=700)), True)])
    with (log := workspace.folder.parent / "again.log").open("w") as file:
        again = workspace.start("python", "-m", "kstpp.flows", "serve", stdout=file)
    before = api.read_deployment_by_name("report/kstpp").updated
    workspace.wait_for(lambda: api.read_deployment_by_name("report/kstpp").updated > before, again)
    again.terminate()
    again.wait(60)
    (kept,) = api.read_deployment(served.id).schedules
    assert (kept.schedule.interval, kept.active) == (timedelta(days=700), True), log.read_text()


def test_a_monitor_is_served_on_its_schedule(api, first_run):
    served = api.read_deployment_by_name("monitor/leap")
    (schedule,) = (each.schedule for each in served.schedules)
    assert (schedule.cron, schedule.timezone, served.parameters["name"]) == ("0 6 29 2 *", "Europe/Rome", "leap")
