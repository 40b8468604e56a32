"""A workspace that the release's `kstpp init` made, and every key of params.yaml that its docs show."""

import json
import logging
from contextlib import nullcontext
from pathlib import Path

import pytest
from dvc.repo import Repo
from ruamel.yaml import YAML

import flows.__main__ as entry
import kstpp
from flows.params import check_study, read_params
from flows.serve import FLOWS

EVERY_KEY = """
format_version: 1
cluster: {workers: "tcp://HOST:8786", threads: 1}
studies:
  mine:
    description: Shown at the top of the report.
    seeds: [0, 1, 2]
    costs: {length: [50, 250], quadrature: [4, 24], grid: [4, 24]}
    datasets:
      synthetic:
        small: {process: syn1, train: 100, val: 10, test: 10, seed: 0}
      benchmarks: [earthquake, covid19, citibike, covid-small, citibike-small, sanjac]
      test_sequences: {small: 5}
      files:
        catalog:
          file: quakes.csv
          read: {mark: mag, region: [-117, -116, 33, 34], time: a, x: b, y: c, sequence: d, horizon: 7, decimal: ",",
                 time_format: dmy, timezone: UTC, coordinates: degrees, encoding: utf-8, sheet: e}
          val_from: "2019-01-01"
          test_from: "2020-01-01"
    models:
      short: {model: kstpp, preset: paper, settings: {epochs: 5}, per_dataset: {small: {max_lag: 4}}}
      again: {model: etas, datasets: [catalog], fit_on: train+val, refit: true}
      poisson: {model: poisson, seeds: [0], fit_on: history+train+val}
"""


@pytest.fixture
def workspace(released, monkeypatch):
    monkeypatch.chdir("workspace")
    for name in ("MLFLOW_TRACKING_URI", "DVC_ROOT"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(released / "site"))


@pytest.fixture
def run_stage(monkeypatch):
    """Run a stage's command in this process. Prefect's engine, which tests/flows covers, is left out for speed."""
    import prefect

    for kind in (prefect.Flow, prefect.Task):
        monkeypatch.setattr(kind, "__call__", lambda self, *arguments, **options: self.fn(*arguments, **options))
    monkeypatch.setattr(entry, "prefect_server", lambda **_: nullcontext())
    monkeypatch.setattr("flows.report.show_results", lambda study: None)
    monkeypatch.setenv("DVC_STAGE", "any")
    for name in ("handlers", "level", "propagate"):
        value = getattr(logging.getLogger("kstpp"), name)
        monkeypatch.setattr(logging.getLogger("kstpp"), name, [] if name == "handlers" else value)

    def run(line):
        assert line.startswith("python -m kstpp.flows ")
        assert entry.run(line.split()[3:]) == 0

    return run


def test_its_studies_and_every_documented_key_are_valid(workspace):
    shipped = read_params().studies
    Path("params.yaml").write_text(EVERY_KEY)
    for name, study in (shipped | read_params().studies).items():
        check_study(name, study)
    assert set(shipped) == {"quick", "synthetic", "earthquake", "sanjac", "citibike-small", "paper", "paper-cpu"}


def test_the_steps_keep_their_names():
    assert set(FLOWS) >= {"study", "generate", "download", "read", "train", "evaluate", "measure", "report"}
    lines = ["repro paper", "serve --port 4300", "study quick", "download mine sanjac", "measure mine grid"]
    assert [entry._parser().parse_args(line.split()).command for line in lines] == [line.split()[0] for line in lines]


def test_its_stages_run_with_todays_flows_and_dvc_records_them(workspace, run_stage):
    yaml = YAML()
    params = yaml.load(Path("params.yaml"))
    quick = params["studies"]["quick"]
    quick["datasets"]["synthetic"] = {"syn2": {"train": 1, "val": 1, "test": 1}}
    quick["datasets"]["files"] = {"mine": {"file": "../events.csv"}}
    quick["models"] = {"poisson": {"model": "poisson", "datasets": ["mine"]}}
    yaml.dump(params, Path("params.yaml"))
    with Repo(config={"core": {"no_scm": True}}) as repo:
        stages = repo.index.stages
        assert " ".join(each.name.split("@")[0] for each in stages) == "code generate read train evaluate report"
        for stage in stages:
            assert all(dependency.exists for dependency in stage.deps), stage.name
            run_stage(stage.cmd)
        repo.commit(force=True)
        assert not repo.status()
    assert json.loads(Path("reports/quick/metrics/mine/poisson.json").read_text())["events"] == 18
    assert kstpp.load("data/quick/models/poisson/mine/seed-0").name == "poisson"
