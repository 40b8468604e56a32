"""A study with backtests, in this process and without Prefect's engine."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dvc.repo import Repo

from flows.backtest import backtest
from flows.evaluate import evaluate
from flows.machinery.backtests import backtest_jobs
from flows.machinery.datasets import dataset_folder, load_split
from flows.machinery.stages import pipeline_file
from flows.machinery.tracking import tracked_run
from flows.params import check_study, read_params
from flows.read import read
from flows.report import report
from flows.train import train
from kstpp.errors import KstppError

PROJECT = Path(__file__).parents[2]
PARAMS = """
studies:
  quick:
    seeds: [0]
    costs: {}
    datasets: {synthetic: {}, benchmarks: [], files: {mine: {file: events.csv}}}
    models: {poisson: {model: poisson}}
  cast:
    seeds: [0]
    datasets:
      files:
        all: &all {file: events.csv, read: {mark: mag}, train_from: 10, val_from: 50, test_from: 60, test_until: 100.5}
        large: {<<: *all, least_mark: 2.2, published: scedc_25}
    models:
      pooled: {model: poisson, fit_on: train+val}
      early: {model: poisson}
    backtests:
      daily: {duration: 1, windows: 6, simulations: 20, csep: false}
      after: {duration: 1, after_largest: 1, delay: 0.1, simulations: 20, csep: false, models: [early]}
"""


@pytest.fixture
def table(in_process):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": np.sort(rng.uniform(0, 100, 400)), "x": rng.random(400), "y": rng.random(400)})
    table.assign(mag=2 + rng.exponential(0.43, 400)).to_csv("events.csv", index=False)
    Path("params.yaml").write_text(PARAMS)
    Path("dvc.yaml").write_text((PROJECT / "dvc.yaml").read_text())
    return pd.read_csv("events.csv")


def study(name):
    for step in (read, train, evaluate, backtest, report):
        step(name)


def test_a_study_backtests_its_models_for_the_report_dvc_and_mlflow(table):
    study("cast")
    first, test = (load_split(dataset_folder("cast", "large"), part)[0] for part in ("train", "test"))
    large = table[table.mag >= 2.2]
    assert (first.first, first.count) == ((large.t < 10).sum(), large.t.between(10, 50).sum())
    assert (test.count, test.end) == ((large.t >= 60).sum(), 100.5)

    metrics = Path("reports/cast/metrics")
    own, pooled = (json.loads((folder / "daily.backtest.json").read_text()) for folder in (metrics / "all", metrics))
    days = [63, 70, 76, 83, 90, 96]
    assert (own["windows"], own["events"]) == (6, table.t.astype(int).isin(days).sum())
    assert (pooled["windows"], pooled["events"]) == (12, own["events"] + large.t.astype(int).isin(days).sum())
    assert [path.parent.name for path in metrics.rglob("after.backtest.json")] == ["all"]
    page = Path("reports/cast/index.md").read_text()
    assert "Backtest: daily" in page and "all, pooled" in page and page.count("5.3986") == 1

    jobs = backtest_jobs("cast", read_params().study("cast"))
    run = tracked_run(jobs[0].fits[0])
    logged = run.client.get_run(run.id).data.metrics
    assert logged["backtest.daily.gain.early.low"] == pytest.approx(own["gain.early.low"])
    Path("params.yaml").write_text(PARAMS.replace("windows: 6", "windows: 5"))
    later = backtest_jobs("cast", read_params().study("cast"))
    assert [old.plan() == new.plan() for old, new in zip(jobs, later, strict=True)] == [False, False, True, True]

    pipeline_file("cast", read_params())
    with Repo.init(no_scm=True) as repo:
        stages = {stage.addressing.partition(":")[2]: stage for stage in repo.index.stages}
        assert stages["backtest-daily+all"].outs[0].exists
        assert stages["backtest-daily+all"] in repo.index.graph.successors(stages["report"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("models: [early]", "models: [erly]", "Did you mean 'early'"),
        ("delay: 0.1, ", "", "go together"),
        ("windows: 6", "windows: 6, after_largest: 2", "exclude each other"),
        ("scedc_25", "scedc25", "Did you mean 'scedc_25'"),
        ("read: {mark: mag}, ", "least_mark: 2, ", "have no mark"),
        ("100.5", "1005", "long after the last event"),
    ],
)
def test_a_mistake_is_named(old, new, message, table):
    Path("params.yaml").write_text(PARAMS.replace(old, new))
    with pytest.raises(KstppError, match=message):
        check_study("cast", read_params().study("cast"))
        study("cast")
