"""Ten weeks of a monitor, with a real Prefect server, DVC remote and MLflow store."""

import json
import os
import shutil
import signal
import sys
import threading
from contextlib import chdir
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.machinery.results import write_result
from flows.machinery.server import prefect_server
from flows.monitor import monitor
from flows.monitoring import fitting
from flows.monitoring.periods import Period, cutoff, due, frame_of, time_of_run
from flows.monitoring.scoring import drift
from flows.monitoring.settings import Monitor
from kstpp.data import downloads
from kstpp.data.dates import show_time
from kstpp.errors import KstppError
from kstpp.inference.trust import Check, Trust
from kstpp.training.tracking import MlflowClient
from tests.flows.conftest import Workspace

PARAMS = """
monitors:
  town: {file: calls.csv, read: {id: id}, model: poisson, start: "2024-03-04", simulations: 60, public: true}
"""
START, WEEK = pd.Timestamp("2024-03-04"), pd.Timedelta(weeks=1)
LABELS = [f"{START + number * WEEK:%Y-%m-%d}" for number in range(10)]
rng = np.random.default_rng(0)
# From the fifth week on, the rate doubles.
WEEKS = np.sort(np.concatenate([rng.uniform(-15, 10, 500), rng.uniform(4, 10, 120)]))
CALLS = pd.DataFrame({"time": START + pd.to_timedelta(7 * WEEKS, "D").round("s"), "id": range(len(WEEKS))})
CALLS[["longitude", "latitude"]] = rng.random((len(WEEKS), 2)) + np.array([10, 45])
LATE = CALLS.index[(WEEKS > 1) & (WEEKS < 2)][:3]


def export(space, week):
    """Three rows of the second week come late, and one of the first is then corrected to lie in the second."""
    table = CALLS[week > WEEKS]
    corrected = CALLS[WEEKS > 0][:1].assign(time=START + 1.5 * WEEK)
    (table.drop(LATE) if week < 3 else pd.concat([table, corrected])).to_csv(space.folder / "calls.csv", index=False)
    return "python", "-m", "flows", "monitor", "town", "--as-of", f"{LABELS[week]}T06:00"


def contents(space, *within):
    paths = (path for path in space.folder.joinpath("monitors/town", *within).rglob("*") if path.is_file())
    return {path.relative_to(space.folder): path.read_bytes() for path in paths if path.name != ".lock"}


def read(space, week, name):
    return json.loads((space.folder / "monitors/town" / LABELS[week] / name).read_bytes())


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    home = tmp_path_factory.mktemp("monitor")
    with pytest.MonkeyPatch.context() as patch:
        for name in (name for name in list(os.environ) if name.startswith(("MLFLOW_TRACKING", "DVC_", "GIT_"))):
            patch.delenv(name)
        patch.delenv("PREFECT_API_URL", raising=False)
        patch.setenv("PREFECT_HOME", str(home / "prefect"))
        patch.setenv("DVC_SITE_CACHE_DIR", str(home / "dvc"))
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
        with prefect_server():
            space = Workspace(home / "my town", dict(os.environ))
            space.run("kstpp", "init", space.folder, cwd=home)
            (space.folder / "params.yaml").write_text(PARAMS)
            (space.folder / "dvc.yaml").unlink()
            with (space.folder / ".dvc/config").open("a") as config:
                config.write(f"    remote = store\n['remote \"store\"']\n    url = {home / 'remote'}\n")
            yield space


@pytest.fixture(scope="module")
def three_weeks(space):
    space.run(*export(space, 2))
    return contents(space)


@pytest.fixture(scope="module")
def ten_weeks(space, three_weeks):
    """A run is killed within its second period. Then two start at once. Returns what those print."""
    command = export(space, 9)
    killed = space.start(*command, start_new_session=True)
    space.wait_for((space.folder / "monitors/town" / LABELS[4] / "fit.json").exists, killed)
    os.killpg(killed.pid, signal.SIGKILL)
    killed.communicate()
    both = [space.start(*command) for _ in range(2)]
    outputs = [each.communicate(timeout=900)[0] for each in both]
    assert [each.returncode for each in both] == [0, 0], outputs
    return outputs


def test_the_week_that_has_just_ended_is_scored_and_a_second_run_changes_nothing(space, three_weeks):
    scores = read(space, 2, "scores.json")["scores"]
    assert [scores[label]["observed"] for label in LABELS[:2]] == [(WEEKS // 1 == 0).sum(), (WEEKS // 1 == 1).sum() - 3]
    with chdir(space.folder):
        monitor("town", f"{LABELS[2]}T23:00")
    assert contents(space) == three_weeks


@pytest.mark.parametrize(
    ("cut", "said"),
    [
        (lambda text: text[:-7], "ends within a line"),
        (lambda text: "".join(text.splitlines(True)[:200]), "shrunk from"),
        (lambda text: "".join(np.delete(text.splitlines(True), range(1, 12))), "has lost"),
        (lambda text: text, "may be stale"),
    ],
)
def test_a_broken_source_stops_the_run_and_loses_nothing(space, three_weeks, cut, said):
    export(space, 3)
    (file := space.folder / "calls.csv").write_text(cut(file.read_text()))
    with chdir(space.folder), pytest.raises(KstppError, match=said):
        monitor("town", LABELS[6 if "stale" in said else 3])
    assert contents(space) == three_weeks


def test_missed_periods_are_caught_up_once_and_in_order_and_none_is_changed(space, three_weeks, ten_weeks):
    issued = [[line.split("/")[2] for line in text.splitlines() if line.startswith("Issued")] for text in ten_weeks]
    assert sorted(issued) == [[], LABELS[4:]]
    now = contents(space)
    assert all(now[path] == content for path, content in three_weeks.items() if path.parts[2] in LABELS)
    assert len({read(space, week, "issued.json")["seed"] for week in range(10)}) == 10
    assert [read(space, week, "issued.json")["late"] for week in (1, 2, 8, 9)] == [True, False, True, False]


def test_late_and_corrected_rows_count_once_in_the_model_and_in_the_scores(space, ten_weeks):
    assert "there are 3 more" in read(space, 3, "fit.json")["sentence"]
    scores = read(space, 3, "scores.json")["scores"]
    assert [scores[label]["observed"] for label in LABELS[:2]] == [
        (WEEKS // 1 == 0).sum() - 1,
        (WEEKS // 1 == 1).sum() + 1,
    ]
    assert scores[LABELS[1]]["expected"] == read(space, 1, "forecast/forecast.json")["expected"]


def test_the_pages_warn_of_drift_and_the_public_one_holds_no_event(space, three_weeks, ten_weeks):
    assert b"have drifted" not in three_weeks[Path("monitors/town/index.html")]
    public = contents(space, "public")
    assert b"have drifted" in public[Path("monitors/town/public/index.html")]
    assert "have drifted" in (space.folder / "monitors/town/index.html").read_text("utf-8")
    assert {path.name for path in public} <= {
        "index.html",
        "map.html",
        "map.png",
        "forecast.json",
        "counts.csv",
        "cells.csv",
        "cells.geojson",
    }
    assert not any(b"data-packed" in content for content in public.values())


def test_mlflow_has_one_series_and_the_current_model(space, ten_weeks):
    client = MlflowClient(f"sqlite:///{space.folder / 'mlflow.db'}")
    (run,) = client.search_runs([client.get_experiment_by_name("monitor-town").experiment_id])
    expected = {each.step: each.value for each in client.get_metric_history(run.info.run_id, "expected")}
    assert expected == {week + 1: read(space, week, "forecast/forecast.json")["expected"] for week in range(10)}
    assert {each.step for each in client.get_metric_history(run.info.run_id, "observed")} == set(range(1, 10))
    assert client.get_model_version_by_alias("kstpp-town", "current").tags["period"] == LABELS[9]


def test_a_fresh_clone_makes_the_third_forecast_again_bit_for_bit(space, ten_weeks):
    space.run("dvc", "push")
    space.run("git", "add", ".", ":!calls.csv")
    space.run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "--no-gpg-sign", "-m.")
    clone = Workspace(space.folder.parent / "clone", space.environment)
    space.run("git", "clone", ".", clone.folder)
    clone.run("dvc", "pull")
    (clone.folder / "monitors/town" / LABELS[2] / "forecast/cells.csv").unlink()
    output = clone.run("dvc", "repro", "--force", "--single-item", f"monitors/town/{LABELS[2]}/dvc.yaml:forecast")
    assert "Running stage" in output
    assert contents(clone, LABELS[2]) == contents(space, LABELS[2])


def test_a_monitor_that_a_release_stored_goes_on(space):
    stored = Workspace(space.folder.parent / "stored", space.environment)
    space.run("kstpp", "init", stored.folder)
    (stored.folder / "dvc.yaml").unlink()
    shutil.unpack_archive(Path(__file__).parents[1] / "stored/monitor-1.zip", stored.folder)
    before = [contents(stored, label) for label in LABELS[:2]]
    stored.run("python", "-m", "flows", "monitor", "town", "--as-of", LABELS[2])
    assert [contents(stored, label) for label in LABELS[:2]] == before
    assert read(stored, 2, "fit.json")["action"] == "updated"
    assert list(read(stored, 2, "scores.json")["scores"]) == LABELS[:2]


def test_a_model_that_fails_its_checks_gives_way_to_the_old_one(space, three_weeks, monkeypatch):
    monkeypatch.chdir(space.folder)
    monkeypatch.setattr(fitting, "trust_of", lambda *_: Trust([Check("count", False, "It expects none.")]))
    model, outcome = fitting.next_model(Period(Path("monitors/town", LABELS[2])))
    assert model.record == read(space, 1, "model/model.json")["record"]
    assert outcome["sentence"] == "The new model failed its checks, so the old one was kept. It expects none."
    with pytest.raises(KstppError, match="The first fit failed its checks"):
        fitting.next_model(Period(Path("monitors/town", LABELS[0])))


def test_a_download_that_breaks_off_is_tried_again(tmp_path, monkeypatch):
    sent = iter([b"time,x", b"time,x,y\n"])

    class Flaky(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", "9")
            self.end_headers()
            self.wfile.write(next(sent))

    monkeypatch.setattr(downloads, "PAUSES_SECONDS", [0])
    with HTTPServer(("127.0.0.1", 0), Flaky) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        downloads.download(f"http://127.0.0.1:{server.server_port}/calls.csv", tmp_path / "calls.csv")
        server.shutdown()
    assert (tmp_path / "calls.csv").read_text() == "time,x,y\n"


def test_weeks_start_on_a_local_monday_also_when_the_clocks_change(tmp_path):
    settings = Monitor(file="calls.csv", read={"timezone": "America/Chicago"}, delay="7d")
    frame, first = frame_of(settings), Period(tmp_path)
    ((start, end),) = due("town", settings, [], time_of_run("2024-03-07T15:00", settings))
    write_result(tmp_path / "plan.json", {"end": end})
    later = due("town", settings, [first], time_of_run("2024-03-18", settings))
    shown = [show_time(time, frame) for time in (start, *later[0], later[1][1], cutoff("town", settings, end))]
    assert shown == ["2024-03-04", "2024-03-11", "2024-03-18", "2024-03-25", "2024-03-04"]


def test_right_forecasts_seldom_get_a_warning():
    rng = np.random.default_rng(0)
    records = (
        pd.DataFrame({"rank_low": u, "rank_high": u, "observed": u, "q05": 0.05, "q95": 0.95})
        for u in rng.random((200, 20))
    )
    assert np.mean([drift(rows) is not None for rows in records]) < 0.08
