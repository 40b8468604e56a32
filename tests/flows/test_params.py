import shutil
from pathlib import Path

import pytest

from flows.machinery.jobs import jobs_of
from flows.machinery.stages import pipeline_file
from flows.params import check_study, read_params
from kstpp.errors import KstppError

PROJECT = Path(__file__).parents[2]
PARAMS = """
cluster: {workers: 0}
studies:
  quick:
    seeds: [0, 1]
    costs: {length: [50]}
    datasets:
      synthetic: {syn1: {train: 2, val: 1, test: 1}}
      benchmarks: [earthquake]
      files: {mine: {file: mine.csv, read: {mark: mag}, test_from: "2020-01-01"}}
    models:
      a: {model: poisson, settings: {patience: 3, learning_rate: 1e-2}, per_dataset: {mine: {patience: 4}}}
      b: {model: poisson, datasets: [syn1], seeds: [7]}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("params.yaml").write_text(PARAMS)


def test_jobs_cross_datasets_models_and_seeds():
    jobs = jobs_of("quick", read_params().study("quick"))
    assert [(job.dataset, job.label, job.seed, job.settings.get("patience")) for job in jobs] == [
        ("syn1", "a", 0, 3),
        ("syn1", "a", 1, 3),
        ("syn1", "b", 7, None),
        ("earthquake", "a", 0, 3),
        ("earthquake", "a", 1, 3),
        ("mine", "a", 0, 4),
        ("mine", "a", 1, 4),
    ]
    assert len({job.training_inputs() for job in jobs}) == len(jobs)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cluster:", "clustre:", "Did you mean 'cluster'"),
        ("seeds: [7]", "seed: [7]", r"studies.quick.models.b: .*Did you mean 'seeds'"),
        ("patience: 3", "patiense: 3", r"models.a: .*Did you mean 'patience'"),
        ("patience: 4", "patience: -4", "patience: Input should be greater than 0"),
        ("mark: mag", "marc: mag", "Did you mean 'mark'"),
        ("b: {model: poisson", "b: {model: poison", "Did you mean 'poisson'"),
        ("[earthquake]", "[earthquakes]", "Did you mean 'earthquake'"),
        ("train: 2", "process: syn11, train: 2", "Did you mean 'syn1'"),
        ("per_dataset: {mine", "per_dataset: {mien", "Did you mean 'mine'"),
        ("[earthquake]", "[syn1]", "'syn1' stands twice"),
        ("[0, 1]", "[1, 1]", "1 stands twice"),
        ("      b:", "      b c:", "cannot be a name"),
        ("      b:", "      a:", "duplicate key"),
        ('"2020-01-01"', "2020-01-01", r"files.mine.test_from: .*in quotes"),
        ("seeds: [7]", "refit: true", "fit_on"),
        ("file: mine.csv", "file: mine.csv, exposure: people.gpkg", r"files.mine: .*lacks a file or the name"),
        ("benchmarks:", "test_sequences: {mien: 1}\n      benchmarks:", "Did you mean 'mine'"),
        ("length:", "lenght:", "'length', 'quadrature' or 'grid'"),
        ("workers: 0", "workers: many", "tcp://"),
        ("studies:", "studies: [", "not valid YAML"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(old, new, message):
    Path("params.yaml").write_text(PARAMS.replace(old, new))
    with pytest.raises(KstppError, match=message):
        check_study("quick", read_params().study("quick"))


def test_an_unknown_study_suggests_the_nearest():
    with pytest.raises(KstppError, match="Did you mean 'quick'"):
        read_params().study("quik")


def test_every_shipped_study_is_valid_and_has_its_own_stages(tmp_path, monkeypatch):
    for name in ("params.yaml", "dvc.yaml"):
        shutil.copy(PROJECT / name, name)
    params = read_params()
    for name, study in params.studies.items():
        check_study(name, study)
        pipeline_file(name, params)

    monkeypatch.setenv("DVC_NO_ANALYTICS", "true")
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / ".cache"))
    from dvc.repo import Repo

    Path(".dvc").mkdir()
    with Repo(config={"core": {"no_scm": True}}) as repo:
        # Building the graph checks that no two stages share an output and that there is no cycle.
        graph = repo.index.graph
    commands = {stage.cmd.removeprefix("python -m flows "): stage for stage in graph}
    for name, study in params.studies.items():
        before_report = {stage.cmd for stage in graph.successors(commands[f"report {name}"])}
        evaluations = {f"python -m flows evaluate {name} {label}" for label in study.models}
        sweeps = {f"python -m flows measure {name} {factor}" for factor in study.costs}
        worlds = {f"python -m flows calibrate {name}"} if study.calibration else set()
        worlds |= {f"python -m flows field {name}"} if study.field else set()
        backtests = {f"python -m flows backtest {name}"} if study.backtests else set()
        assert before_report == evaluations | sweeps | worlds | backtests | {f"python -m flows code {name}"}


def test_dvc_depends_on_the_covariates_of_each_study(tmp_path, monkeypatch):
    monkeypatch.setenv("DVC_NO_ANALYTICS", "true")
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / ".cache"))
    from dvc.repo import Repo

    other = """
  other:
    seeds: [0]
    datasets: {files: {mine: {file: mine.csv, covariate: ["rain.csv:rain", "all.gpkg:towns:age"]}}}
    models: {a: {model: poisson}}
"""
    shutil.copy(PROJECT / "dvc.yaml", "dvc.yaml")
    Path(".dvc").mkdir()
    for name in ("my map.shp", "my map.dbf", "all.gpkg"):
        Path(name).touch()
    Path("params.yaml").write_text(PARAMS.replace("mine.csv", 'mine.csv, exposure: "my map.shp:people"') + other)
    pipeline_file("other", read_params())
    with Repo(config={"core": {"no_scm": True}}) as repo:
        found = {stage.cmd: {dep.def_path for dep in stage.deps if "." in dep.def_path} for stage in repo.index.stages}
    shared = {"mine.csv", "params.yaml"}
    assert found["python -m flows read quick mine"] == shared | {"my map.shp", "my map.dbf"}
    assert found["python -m flows read other mine"] == shared | {"rain.csv", "all.gpkg"}
    Path("params.yaml").write_text(PARAMS + other)
    pipeline_file("quick", read_params())
    assert Path("dvc.yaml").read_bytes() == (PROJECT / "dvc.yaml").read_bytes()
