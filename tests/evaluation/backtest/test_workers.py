import sys

import pytest

from kstpp.evaluation.backtest import pycsep, workers


@pytest.mark.parametrize(("quota", "expected"), [("150000 100000", 2), ("max 100000", 64)])
def test_workers_keep_to_a_containers_quota(quota, expected, tmp_path, monkeypatch):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(workers, "CGROUP", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert workers.cores() == expected


def test_a_pycsep_that_fails_to_import_counts_as_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "csep.core.catalog_evaluations", None)
    assert not pycsep.available()
