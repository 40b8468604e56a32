"""The calibration's steps, in this process and without Prefect's engine."""

import json
from collections import Counter
from pathlib import Path

import pytest

from flows.calibrate import examine_world
from flows.machinery.worlds import world_jobs
from flows.params import check_worlds, read_params
from flows.schema import Study
from kstpp.errors import KstppError
from kstpp.inference.calibration import Outcome
from kstpp.report.calibration import write_calibration
from kstpp.simulation.worlds import WORLDS, Kind


def study_of(**worlds):
    return Study.parse({"calibration": {"worlds": {"some": {"count": 1, "events": 300} | worlds}}}, "test")


def test_the_shipped_study_has_every_background_and_size(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    jobs = world_jobs("calibration", read_params().study("calibration"))
    idle = Counter(job.kind for job in jobs if Kind.parse(job.kind).influence == "none")
    assert set(idle) == {*WORLDS, "episodes"}
    assert idle.total() >= 100
    assert {job.events for job in jobs} == {300, 1000, 2000, 3000, 5000, 20_000, 120_000}
    assert len({job.seed for job in jobs}) == len(jobs)


def test_a_larger_count_keeps_the_first_worlds():
    few, more = (set(world_jobs("mine", study_of(count=count))) for count in (3, 20))
    assert few < more


def test_an_unknown_kind_is_named():
    with pytest.raises(KstppError, match=r"worlds\.some: 'flat\+exite30' is no kind"):
        check_worlds("mine", study_of(backgrounds=["flat"], influences=["exite30"]))


def test_a_world_is_examined_once_and_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (job,) = world_jobs("mine", study_of(backgrounds=["trend"], influences=["excite40"]))
    examine_world(job)
    written = job.result.read_bytes()
    job.result.unlink()  # As DVC does before it runs an interrupted stage again.
    examine_world(job)
    assert job.result.read_bytes() == written
    outcome = Outcome.from_json(json.loads(job.result.read_text()))
    assert outcome.found("excitation")
    assert abs(outcome.error("share")) < 0.15
    write_calibration("mine", [outcome], tmp_path, missing=["world 1 of some"])
    page = (tmp_path / "index.md").read_text(encoding="utf-8")
    assert "lacks 1 world" in page
    assert "excite40" in page
