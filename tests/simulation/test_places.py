import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import kstpp
from kstpp.evaluation.backtest.hot_spots import hits
from kstpp.reading.areas import read_areas
from kstpp.report.forecast import write_forecast
from kstpp.report.riskiest import Riskiest
from kstpp.simulation.cells import CellGrid

SQUARE = (0, 10, 0, 10)
BOXES = {"=west": (0, 0, 2, 10), "north": (2, 5, 8, 10), "south": (2, 0, 8, 5), "abroad": (20, 0, 30, 5)}
AREAS = geopandas.GeoDataFrame({"name": list(BOXES)}, geometry=[shapely.box(*box) for box in BOXES.values()]), "name"


@pytest.fixture(scope="module")
def clustered():
    """Each parent is soon followed by two events close to it. The record ends just after a parent at 3, 3."""
    rng = np.random.default_rng(0)
    parents = np.column_stack([np.sort(rng.uniform(0, 100, 150)), rng.uniform(1, 9, (150, 2))])
    moves = np.column_stack([rng.exponential(0.5, 300), rng.normal(0, 0.2, (300, 2))])
    points = np.concatenate([parents, np.repeat(parents, 2, axis=0) + moves, [[100, 3, 3]]])
    return kstpp.read_events(pd.DataFrame(points[points[:, 0] <= 100], columns=["t", "x", "y"]), region=SQUARE)


@pytest.fixture(scope="module")
def even(clustered):
    return kstpp.forecast(kstpp.fit(clustered, model="poisson", progress=False), clustered, 90, 5, simulations=300)


@pytest.fixture(scope="module")
def hawkes(clustered):
    return kstpp.fit(clustered, model="sthp", progress=False)


def test_areas_of_a_constant_rate_expect_events_by_their_size_and_equal_ones_tie(even, clustered):
    table, total = even.areas(AREAS).set_index("area"), even.summary()["expected"]
    assert table["rank"].to_dict() == {"north": 1, "south": 1, "=west": 3, "(in no area)": None}
    assert table["expected"].to_numpy() == pytest.approx(total * np.array([0.3, 0.3, 0.2, 0.2]), rel=0.03)
    assert table["expected"].sum() == pytest.approx(total)
    t, x, y = clustered[0].points.T
    assert table.loc["south", "observed"] == ((t >= 90) & (t < 95) & (x > 2) & (x < 8) & (y < 5)).sum()
    assert (table["q05"] < table["expected"]).all() and (table["expected"] < table["q95"]).all()


def test_no_cell_of_a_constant_rate_stands_out(even):
    cells = even.cells(1.0)
    assert cells["probability"].to_numpy() == pytest.approx(-np.expm1(-cells["expected"].mean()), rel=0.15)
    assert "No place stands out" in Riskiest.of(cells, even.domain.frame).table().text


def test_smooth_cells_are_nearer_to_the_mean_of_many_simulations_than_their_own_counts(hawkes, clustered):
    grid = CellGrid.over(hawkes.domain, 0.5)
    few, many = (kstpp.forecast(hawkes, clustered, None, 1, simulations=n, seed=n) for n in (100, 20_000))
    plain, truth = (
        np.bincount(grid.of(each.simulations.points[:, 1:]), minlength=len(grid)) / len(each.simulations)
        for each in (few, many)
    )
    cells = few.cells(grid)
    assert (plain == 0).mean() > 0.3 and (cells["expected"] > 0).all()
    assert np.abs(cells["expected"] - truth).sum() < 0.5 * np.abs(plain - truth).sum()
    assert cells["expected"].sum() == pytest.approx(plain.sum())


def test_the_folder_has_the_areas_as_a_table_and_as_geojson(even, tmp_path):
    write_forecast(even, CellGrid.over(even.domain), tmp_path, areas=read_areas(AREAS, even.model.ground))
    table, features = (
        pd.read_csv(tmp_path / "areas.csv"),
        json.loads((tmp_path / "areas.geojson").read_text())["features"],
    )
    assert "'=west" in set(table["area"])
    assert [each["properties"]["expected"] for each in features] == pytest.approx(table["expected"].tolist())
    west = next(each for each in features if each["properties"]["area"] == "=west")
    assert shapely.geometry.shape(west["geometry"]).equals(shapely.box(*BOXES["=west"]))


def test_areas_that_overlap_or_lack_a_name_are_refused(even):
    table = AREAS[0]
    for wrong, said in ((table.assign(geometry=table.buffer(2)), "overlap"), (table.assign(name=None), "has no")):
        with pytest.raises(kstpp.KstppError, match=said):
            even.areas((wrong, "name"))


def test_a_table_of_areas_may_have_empty_rows(even, tmp_path):
    rows = [f'{name},"{shape.wkt}"' for name, shape in zip(AREAS[0]["name"], AREAS[0].geometry, strict=True)]
    (tmp_path / "areas.csv").write_text("\n,\n".join(["name,wkt", *rows, ""]))
    assert (
        read_areas(f"{tmp_path / 'areas.csv'}:name", even.model.ground).names
        == read_areas(AREAS, even.model.ground).names
    )


def test_hits_go_by_density_and_share_a_tie():
    expected, sizes = np.array([4.0, 3, 1, 1]), np.array([8.0, 1, 0.5, 0.5])
    assert hits(expected, sizes, np.array([0, 0, 0, 0, 1, 2, 2]), [0.05, 0.1, 0.15, 0.6]) == pytest.approx(
        [0.5, 1, 2, 5]
    )


def test_a_backtest_finds_a_lead_in_hot_spots_only_where_there_is_one(hawkes, clustered, even):
    summary = kstpp.backtest(hawkes, clustered, 70, 0.5, against=even.model, simulations=20, workers=1).summary()
    assert summary["hot_spot_gains"]["past_counts"]["0.05"]["verdict"] == "better"
    own, flat = (summary["hot_spots"][name]["0.1"] for name in ("sthp", "poisson"))
    assert own["pai"]["estimate"] == pytest.approx(10 * own["hit_rate"]["estimate"])
    assert flat["pai"]["low"] < 1 < flat["pai"]["high"] < own["pai"]["low"]
