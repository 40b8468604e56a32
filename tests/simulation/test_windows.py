"""Observed events count where and when the file put them."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely

import kstpp
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.export import write_geojson
from kstpp.simulation.windows import edges_from


def poisson(table, **options):
    events = kstpp.read_events(table, **options)
    return kstpp.fit(events, model="poisson", progress=False), events


@pytest.mark.parametrize("corner", [(13, 42), (-117, -34), (0, 0), (179, 22)])
def test_a_place_on_an_edge_belongs_to_the_cell_north_or_east(corner):
    rng = np.random.default_rng(0)
    steps = rng.integers(0, 4, (300, 2))
    longitude, latitude = (corner + 0.05 * steps).round(2).T
    table = pd.DataFrame({"t": np.sort(rng.uniform(0, 30, 300)), "longitude": longitude, "latitude": latitude})
    model, events = poisson(table, region=(corner[0] - 0.1, corner[0] + 0.2, corner[1] - 0.1, corner[1] + 0.2))
    assert events[0].recorded is not None
    cells = kstpp.forecast(model, events, 10, 15, simulations=5).cells(0.1)
    wanted = np.bincount((steps[table.t.between(10, 25)] // 2 + 1) @ [3, 1], minlength=9)
    assert cells.observed.tolist() == wanted.tolist()


def test_rounded_times_count_in_the_window_that_starts_with_them(caplog):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": np.arange(30).repeat(3) / 10, "x": rng.random(90), "y": rng.random(90)})
    model, events = poisson(table)
    for start in edges_from(0.1, 0.1, 25, events.frame):
        result = kstpp.forecast(model, events, float(start), 0.2, simulations=1)
        assert len(result.observed) == 6 and len(result.history) == round(30 * start)
        assert result.counts().observed.tolist() == [3] * 12 + [6] * 12
    assert "multiple of the rounding" not in caplog.text
    assert len(kstpp.forecast(model, events, 1.0, 0.05, simulations=1).observed) == 3
    assert "multiple of the rounding" in caplog.text


def test_a_day_runs_from_midnight_to_midnight_when_the_clocks_change():
    rng, days = np.random.default_rng(0), pd.date_range("2021-03-01", "2021-03-30").strftime("%Y-%m-%d").repeat(2)
    model, events = poisson(
        pd.DataFrame({"date": days, "x": rng.random(60), "y": rng.random(60)}), timezone="US/Central"
    )
    rows = kstpp.backtest(model, events, "2021-03-10", 1, until="2021-03-20", simulations=2, progress=False).windows
    assert rows.observed.tolist() == [2] * 10 and (rows.end.dt.hour == 0).all()


@pytest.mark.parametrize("size", [0.7, 1.0, 1.1, 50.0])
def test_geojson_stays_within_180_degrees(size, tmp_path):
    rng = np.random.default_rng(0)
    places = {"longitude": (rng.uniform(178, 182, 50) + 180) % 360 - 180, "latitude": rng.uniform(-21, -19, 50)}
    model, events = poisson(pd.DataFrame({"t": np.arange(50.0)} | places))
    write_geojson(kstpp.forecast(model, events, simulations=5).cells(CellGrid.over(model.domain, size)), tmp_path / "a")
    shapes = [shapely.geometry.shape(each["geometry"]) for each in json.loads((tmp_path / "a").read_text())["features"]]
    assert all(shape.is_valid and shapely.box(-180, -90, 180, 90).covers(shape) for shape in shapes)
    np.testing.assert_allclose(shapely.area(shapes), size**2)
    assert shapely.intersects_xy(shapely.union_all(shapes), *places.values()).all()
