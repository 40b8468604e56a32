import shutil
from pathlib import Path

import pytest

from flows.machinery.jobs import jobs_of
from flows.machinery.plans import write_inputs, write_plans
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
    assert len({job.identity() for job in jobs}) == len(jobs)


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
        ("seeds: [7]", "search: {settings: {patiense: [1]}}", "Did you mean 'patience'"),
        ("seeds: [7]", "search: {settings: {patience: {low: 1, high: 5}}}", "Add a number of trials"),
        ("b: {model: poisson", 'b: {model: "no_such_lab:Net"', "cannot be imported"),
        ("b: {model: poisson", 'b: {model: "pathlib:Path"', "no whole model"),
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


def test_a_key_in_params_changes_a_shipped_study_and_a_whole_study_replaces_it():
    shutil.copytree(PROJECT / "studies", "studies")
    Path("params.yaml").write_text(PARAMS + "  sanjac: {models: {kstpp: {settings: {epochs: 5}}}}\n")
    models = read_params().study("sanjac").models
    assert (models["kstpp"].settings, models["kstpp"].fit_on, len(models)) == ({"epochs": 5}, "train+val", 4)
    Path("params.yaml").write_text(PARAMS.replace("quick:", "sanjac:"))
    assert list(read_params().study("sanjac").models) == ["a", "b"]


def stages_in_dvc(monkeypatch):
    from dvc.repo import Repo

    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(Path(".cache").resolve()))
    Path(".dvc").mkdir()
    with Repo(config={"core": {"no_scm": True}}) as repo:
        # Building the graph checks that no two stages share an output and that there is no cycle.
        return repo.index.graph


def test_every_shipped_study_is_valid_and_its_report_needs_all_its_stages(monkeypatch):
    import networkx

    shutil.copytree(PROJECT / "studies", "studies")
    for name in ("params.yaml", "dvc.yaml"):
        shutil.copy(PROJECT / name, name)
    params, built = read_params(), ("quick", "california", "calibration", "field", "field-small", "covid")
    for name, study in params.studies.items():
        check_study(name, study)
    for name in built:
        pipeline_file(name, params)
    graph = stages_in_dvc(monkeypatch)
    for name in built:
        own = {stage for stage in graph if stage.cmd.split()[4] == name}
        (report,) = [stage for stage in own if stage.name == "report"]
        assert networkx.descendants(graph, report) == own - {report}
    assert not [out for stage in graph for out in stage.outs if out.persist]


def test_dvc_sees_the_covariates_of_each_study(monkeypatch):
    other = """
  other:
    seeds: [0]
    datasets: {files: {mine: {file: mine.csv, covariate: ["rain.csv:rain", "all.gpkg:towns:age"]}}}
    models: {a: {model: poisson}}
"""
    for name in ("my map.shp", "my map.dbf", "all.gpkg"):
        Path(name).touch()
    Path("params.yaml").write_text(PARAMS.replace("mine.csv", 'mine.csv, exposure: "my map.shp:people"') + other)
    pipeline_file("other", read_params())
    (read,) = [stage for stage in stages_in_dvc(monkeypatch) if stage.name == "read-mine"]
    assert {dep.def_path for dep in read.deps} >= {"mine.csv", "rain.csv", "all.gpkg"}
    seen = set()
    for text in ("", "other people"):
        Path("my map.dbf").write_text(text)
        write_inputs("quick", read_params().study("quick"), "mine")
        seen.add(Path("data/quick/inputs/mine").read_text())
    assert len(seen) == 2


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("patience: 4", "patience: 5", {"a/mine"}),
        ("      b:", "      c: {model: sthp, datasets: [mine]}\n      b:", {"c/syn1", "c/earthquake", "c/mine"}),
        ("[0, 1]", "[0, 1, 2]", set()),
    ],
)
def test_a_change_of_settings_reaches_only_its_own_fits(old, new, changed):
    plans = []
    for text in (PARAMS, PARAMS.replace(old, new)):
        Path("params.yaml").write_text(text)
        write_plans("quick", read_params().study("quick"))
        plans.append(
            {(f"{path.parent.name}/{path.name}", path.read_text()) for path in Path().glob("*/*/code/fits/*/*")}
        )
    assert {name for name, _ in plans[0] ^ plans[1]} == changed
