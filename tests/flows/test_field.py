"""The field study's steps, in this process and without Prefect's engine."""

import json
from pathlib import Path

import pytest

from flows.field import analyse_set, field
from flows.machinery.analyses import analysis_jobs
from flows.params import read_params
from flows.schema import Study
from kstpp.errors import KstppError
from kstpp.report.field import Analysis, RealSet, metrics, write_field

SETS = {"mine": {"file": "events.csv", "options": "--time when"}}


def run(events, seconds, verdict="sound", share=0.3):
    estimate = share and {"estimate": share, "low": 0.2, "high": 0.4}
    sign = {"found": True, "median_lag": None, "median_distance": None}
    checks = [{"name": "count", "passed": verdict == "sound", "detail": "It expects too many."}]
    findings = {"events": events, "trust": {"verdict": verdict, "checks": checks}, "triggered_share": estimate}
    findings |= {"family": "additive", "share_by_horizon": [{"lag": 1.0, "share": estimate}] if share else []}
    findings |= {"excitation": sign, "inhibition": sign, "unanswerable": None, "gain": {}, "gain_on": {"events": 9}}
    return Analysis(0, seconds, 1.0, findings | {"units": {"time": "days", "distance": "km"}}, True)


def test_the_small_study_is_a_part_of_the_whole(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    whole, small = (read_params().study(name).field.sets for name in ("field", "field-small"))
    assert small == {name: whole[name] for name in small} != whole


def test_a_missing_file_is_named_with_its_remedy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("params.yaml").write_text(json.dumps({"studies": {"own": {"field": {"sets": SETS}}}}))
    with pytest.raises(KstppError, match=r"lacks data/\.catalogs/events\.csv\. .*KSTPP_DATA_MIRROR"):
        field.fn("own")


def test_an_analysis_that_stops_is_a_result_until_its_file_changes(tmp_path, monkeypatch, save):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KSTPP_DATA_MIRROR", str(tmp_path))
    save("t,x,y\n1,2,3\n")
    (job,) = analysis_jobs("own", Study.parse({"field": {"sets": SETS}}, "test"))
    analyse_set(job)
    stopped = Analysis.read(job.folder("analyses"))
    assert (stopped.status, stopped.verdict, stopped.whole) == (1, "stopped", False)
    assert stopped.seconds > 0 and "when" in (job.folder("analyses") / "log.txt").read_text()
    identity = job.identity()
    save("when,x,y\n1,2,3\n")
    assert job.identity() != identity


def test_the_report_gives_each_verdict_the_spread_and_the_cost_beside_a_town(tmp_path):
    runs = [run(1000, 70), run(1000, 50, share=0.25), run(1000, 60, "failed", None), Analysis(1, 5, 1, None, False)]
    sets, towns = [RealSet("mine", runs, "About a third", "Invented")], [run(100, 10), run(10_000, 40)]
    figures = metrics(sets, towns)
    assert [figures[key] for key in ("runs", "whole", "sound", "failed", "stopped")] == [4, 3, 2, 1, 1]
    assert figures["largest_seconds_ratio"] == pytest.approx(70 / 20)
    write_field("own", sets, towns, tmp_path, "", ["mine, seed 4"])
    page = (tmp_path / "index.md").read_text(encoding="utf-8")
    for said in ("2 sound, 1 failed, 1 stopped", "0.25 to 0.30", "of its size: mine", "About a third", "too many"):
        assert said in page
