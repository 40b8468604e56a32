import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image

import kstpp
from kstpp.cli import main


def run(line):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(line))
    return stop.value.code


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("forecast"), np.random.default_rng(0)
    table = {
        "time": pd.Timestamp("2016-04-01") + pd.to_timedelta(np.sort(rng.uniform(0, 90, 300)), "D"),
        "longitude": rng.uniform(-117, -116, 300),
        "latitude": rng.uniform(33, 34, 300),
        "magnitude": (1 + rng.exponential(0.43, 300)).round(2),
    }
    pd.DataFrame(table).to_csv(folder / "quakes.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run("fit quakes.csv --model etas --mark magnitude --out model") == 0
        assert run("fit quakes.csv --model poisson --out plain") == 0
    return folder


@pytest.fixture(autouse=True)
def in_workspace(workspace, monkeypatch):
    monkeypatch.chdir(workspace)


def test_a_forecast_with_no_options_is_in_dates_and_degrees(capsys):
    assert run("forecast model quakes.csv") == 0
    summary = json.loads(Path("forecast/forecast.json").read_text())
    cells, events = pd.read_csv("forecast/cells.csv"), pd.read_csv("forecast/simulations.csv")
    features = json.loads(Path("forecast/cells.geojson").read_text())["features"]
    assert f"{summary['q05']} to {summary['q95']}" in capsys.readouterr().out
    model = kstpp.load("model")
    history = model.domain.align(kstpp.read_events("quakes.csv", mark="magnitude"))[0]
    assert summary["start"].startswith("2016-06-")
    assert summary["expected"] == pytest.approx(model.rate(history, [history.end + 0.5])[0], rel=0.08)
    assert cells.expected.sum() == pytest.approx(summary["expected"]) == len(events) / 1000
    assert events.longitude.between(-117.1, -115.9).all() and events.magnitude.min() >= 1
    busiest = max(features, key=lambda feature: feature["properties"]["expected"])
    square = shapely.geometry.shape(busiest["geometry"])
    within = shapely.contains_xy(square, events.longitude, events.latitude)
    assert square.exterior.is_ccw
    assert busiest["properties"]["probability"] == pytest.approx(events.simulation[within].nunique() / 1000, rel=0.3)
    assert len(Image.open("forecast/map.png").getcolors()) > 20


def test_csep_catalogs_are_numbered_in_order_and_the_empty_ones_are_written():
    assert run("forecast model quakes.csv --duration 2h --simulations 50 --csep catalogs.csv --out short") == 0
    header, *rows = csv.reader(Path("catalogs.csv").read_text().splitlines())
    numbers, filled = [int(row[5]) for row in rows], [row for row in rows if row[0]]
    assert header == ["lon", "lat", "magnitude", "time", "depth", "catalog_id", "event_id"]
    assert numbers == sorted(numbers) and set(numbers) == set(range(50))
    assert 0 < len(filled) == len(pd.read_csv("short/simulations.csv")) < len(rows)
    assert all(row[:5] + row[6:] == [""] * 6 for row in rows if not row[0])
    assert pd.to_datetime([row[3] for row in filled], format="%Y-%m-%dT%H:%M:%S.%f").year.unique().tolist() == [2016]


def test_the_commands_of_the_guide_run():
    guide = Path(__file__).parents[2] / "docs/forecasting.md"
    lines = [line for line in guide.read_text(encoding="utf-8").splitlines() if line.startswith("kstpp forecast")]
    assert len(lines) >= 3
    assert [run(line.removeprefix("kstpp ")) for line in lines] == [0] * len(lines)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast plain quakes.csv --csep c.csv", "needs magnitudes"),
        ("forecast model quakes.csv --csep quakes.csv", "would replace the events"),
        ("forecast model quakes.csv --out quakes.csv", "this is a file"),
        ("forecast model quakes.csv --cell 0.00001", "Give a larger one"),
        ("forecast model quakes.csv --cell 0", "no size"),
        ("forecast model quakes.csv --duration soon", "no length of time"),
        ("forecast model quakes.csv --from 1990-01-01", "Give a time from 2016"),
        ("forecast model quakes.csv --above 9", "higher --max-magnitude"),
        ("forecast model quakes.csv --above nan", "higher --max-magnitude"),
        ("forecast model quakes.csv --max-magnitude 0.5", "outside the catalog's scale"),
        ("forecast plain quakes.csv --above 3", "no magnitudes"),
        ("simulate syn1 --out events.txt", "End the name in"),
    ],
)
def test_faults_are_explained(line, message, capsys):
    assert run(line) == 1
    assert message in capsys.readouterr().err


def test_a_users_file_is_never_replaced(tmp_path):
    (tmp_path / "cells.csv").write_text("mine")
    assert run(f"forecast model quakes.csv --out {tmp_path}") == 1
    assert (tmp_path / "cells.csv").read_text() == "mine"


def test_simulated_events_read_back_alike_from_both_formats():
    assert [run(f"simulate syn2 --sequences 2 --seed 4 --out s.{suffix}") for suffix in ("csv", "parquet")] == [0, 0]
    stored, plain = kstpp.read_events("s.parquet"), kstpp.read_events("s.csv", 50, (-1, 1, -1, 1))
    assert len(stored) == 2 and stored.exposure == plain.exposure == 100
    np.testing.assert_allclose(stored.scored_points(), plain.scored_points())


def test_the_chance_above_a_magnitude_is_printed_and_stored(capsys):
    assert run("forecast model quakes.csv --above 4.25 --max-magnitude 7 --simulations 100 --out large") == 0
    summary, table = json.loads(Path("large/forecast.json").read_text()), pd.read_csv("large/magnitudes.csv")
    assert f"one of 4.25 or more  {100 * summary['above']['4.25']:.3g}%" in capsys.readouterr().out
    assert summary["max_magnitude"] == 7 and table.magnitude.max() == 6.5 and (table.probability > 0).all()


def test_a_model_of_time_alone_forecasts_counts_and_leaves_no_stale_map():
    assert run("forecast plain quakes.csv --simulations 20 --out timed") == 0
    assert run("fit quakes.csv --model rmtpp --set epochs=1 --out rmtpp") == 0
    assert run("forecast rmtpp quakes.csv --simulations 20 --out timed") == 0
    assert {path.name for path in Path("timed").iterdir()} == {"forecast.json", "counts.csv", "simulations.csv"}
    assert list(pd.read_csv("timed/simulations.csv")) == ["simulation", "time"]


def test_the_pycsep_example_of_the_guide_runs(capsys):
    pytest.importorskip("csep")
    guide = (Path(__file__).parents[2] / "docs/forecasting.md").read_text(encoding="utf-8")
    assert run("forecast model quakes.csv --from 2016-06-20 --duration 1 --simulations 50 --csep catalogs.csv") == 0
    names = {}
    exec(next(block for block in re.findall(r"```python\n(.*?)```", guide, re.DOTALL) if "csep" in block), names)
    summary, result = json.loads(Path("forecast/forecast.json").read_text()), names["result"]
    assert result.observed_statistic == summary["observed"]
    assert np.mean(result.test_distribution) == pytest.approx(summary["expected"], rel=0.1)
