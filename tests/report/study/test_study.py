import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.errors import KstppError
from kstpp.report.study.evidence import read_evidence
from kstpp.report.study.page import Run, evaluate_run, write_study
from kstpp.simulation.processes import simulate, true_process


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """STHP against a truth and without one, and Poisson without."""
    train, test = simulate("syn1", 2, seed=0), simulate("syn1", 1, seed=1)
    test = test.with_sequences([test[0].window(0.0, 10.0)])
    sthp, poisson = (kstpp.fit(train, model=name, progress=False) for name in ("sthp", "poisson"))
    made = []
    for dataset, model, truth in (("syn1", sthp, true_process("syn1")), ("own", sthp, None), ("own", poisson, None)):
        folder = tmp_path_factory.mktemp("run")
        metrics = json.loads(json.dumps(evaluate_run(model, test, folder, truth), allow_nan=False))
        assert metrics["events"] == test.count
        made.append(Run(dataset, model.name, model.name, "default", 0, metrics, model.record, folder))
    return made


def written(runs, folder, **options):
    write_study("trial", runs, folder, **options)
    return (folder / "index.md").read_text("utf-8")


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv", index_col=0)


def test_a_synthetic_study_is_complete_and_offline(runs, tmp_path):
    markdown, html = written(runs[:1], tmp_path), (tmp_path / "index.html").read_text("utf-8")
    links = re.findall(r"\]\(([^)]+)\)", markdown)
    assert {f"figures/syn1-{name}.png" for name in ("rate", "intensity", "kernel", "sthp-background")} <= set(links)
    assert all((tmp_path / link).stat().st_size < 250_000 for link in links)
    assert {address[:5] for address in re.findall(r'(?:src|href)="([^"]*)', html)} == {"data:", "#sect"}
    errors = table(tmp_path, "syn1-intensity")
    assert errors.loc["sthp", "This study: Marginal"] == pytest.approx(runs[0].metrics["marginal_error"])
    assert errors.loc["sthp", "Paper (not comparable): Marginal"] == 0.145
    assert errors.loc["constant rate", "This study: Marginal"] > errors.loc["sthp", "This study: Marginal"]
    assert np.isnan(errors.loc["thp (not run)", "This study: Marginal"])


def test_only_a_benchmark_is_judged_against_the_papers_figures(runs, tmp_path):
    ours = replace(runs[0], label="kstpp", model="kstpp", metrics=runs[0].metrics | {"full_error": 1e-4})
    quakes = replace(runs[1], dataset="earthquake", model="kstpp", metrics=runs[1].metrics | {"distance": 1.0})
    written([ours, quakes], tmp_path)
    words = table(tmp_path, "verdicts")["Verdict"]
    assert set(words["syn1"]) == {"not comparable"}
    assert "holds" in set(words["earthquake"])


def test_seeds_are_pooled_and_budgets_and_bounds_marked(runs, tmp_path):
    first = runs[1]
    seeds = [replace(first, seed=seed, metrics=first.metrics | {"time_rmse": 1.0 + seed}) for seed in range(3)]
    seeds[2] = replace(seeds[2], record=first.record | {"converged": False})
    bounded = replace(first, label="dstpp", model="dstpp", metrics=first.metrics | {"likelihood": "bound"})
    markdown = written([*seeds, bounded], tmp_path, failures=["own, nhp, seed 0"])
    assert "| sthp † | 3 | 2.00 ± 1.00 |" in markdown
    assert re.search(r"\| dstpp \| 1 \| \**≥ [^|]*\|[^≥*\n]*\n", markdown)
    assert table(tmp_path, "own-likelihood").loc["dstpp", "Likelihood"] == "bound"
    assert "Missing from this report: own, nhp, seed 0" in markdown
    assert "Paper" not in markdown


def test_the_gain_is_the_difference_of_the_scores(runs, tmp_path):
    written([replace(runs[1], label="kstpp", model="kstpp", source="sanjac"), runs[2]], tmp_path)
    gains = table(tmp_path, "own-gain").loc["kstpp"]
    assert gains["Joint: Gain"] == pytest.approx(runs[1].metrics["log_likelihood"] - runs[2].metrics["log_likelihood"])
    assert gains["Joint: From"] < gains["Joint: Gain"] < gains["Joint: To"]
    assert table(tmp_path, "own-likelihood").loc["etas (not run)", "EarthquakeNPP: Joint"] == -4.266


def test_a_stand_in_is_never_compared_and_ablations_find_their_rows(runs, tmp_path):
    base = replace(runs[1], dataset="covid-small", model="kstpp", preset="paper")
    varied = [replace(base, label=f"q{order}", overrides={"quadrature": [order] * 3}) for order in (4, 8)]
    markdown = written(
        [*varied, replace(base, label="other", overrides={"quadrature": [6] * 3, "epochs": 1})], tmp_path
    )
    assert set(table(tmp_path, "verdicts")["Verdict"]) == {"not comparable"}
    assert "not comparable" in (tmp_path / "tables" / "covid-small-prediction.tex").read_text("utf-8")
    assert "> covid-small trains on the validation split" in markdown
    ablation = table(tmp_path, "covid-small-ablation-quadrature")
    assert ablation["Model"].tolist() == ["q4", "q8"]
    assert ablation.filter(regex="Paper.*Distance").iloc[:, 0].tolist() == [0.445, 0.400]


def test_names_cannot_leave_the_folder_and_old_figures_go(runs, tmp_path):
    written(runs[1:], tmp_path / "study")
    written([replace(runs[2], dataset=name) for name in ("../a", "A")], tmp_path / "study")
    assert [path.name for path in tmp_path.iterdir()] == ["study"]
    assert {path.name.split("-")[0] for path in (tmp_path / "study").glob("*/*")} == {"a", "a_"}


def test_damaged_results_name_the_file_and_keep_the_old_report(runs, tmp_path):
    before = written(runs[2:], tmp_path)
    (tmp_path / "run.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(KstppError, match=r"run\.npz: cannot read.*evaluate stage"):
        written([replace(runs[2], folder=tmp_path)], tmp_path)
    assert (tmp_path / "index.md").read_text("utf-8") == before


@pytest.mark.parametrize("index", range(3))
def test_the_errors_that_are_kept_give_the_scores(runs, index):
    errors = read_evidence(runs[index].folder).errors
    assert errors.keys() >= {"distance", "time_rmse"} | ({"marginal_error", "full_error"} if index == 0 else set())
    for key, each in errors.items():
        assert each.score == pytest.approx(runs[index].metrics[key])


def test_a_schedule_that_the_study_cut_short_is_marked(runs, tmp_path):
    whole = replace(runs[1], record=runs[1].record | {"stopped": "schedule", "converged": True})
    written([whole, replace(whole, label="short", overrides={"epochs": 2})], tmp_path)
    assert table(tmp_path, "own-training").index.tolist() == ["sthp", "short †"]
