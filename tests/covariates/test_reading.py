import logging
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely

import kstpp
from kstpp.data.covariates.checks import check_columns
from kstpp.data.covariates.store import FILE, load_covariates, to_bytes
from kstpp.errors import KstppError
from kstpp.reading.covariates.joining import Ground, continued, with_covariates

UTM = pyproj.Transformer.from_crs("OGC:CRS84", "EPSG:32633", always_xy=True)
WEST, SOUTH = 380_000, 5_810_000


@pytest.fixture(scope="module")
def berlin():
    """Events of March and April 2021, and their places in UTM."""
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2021-03-01") + pd.to_timedelta(np.sort(rng.uniform(0, 61, 400)), "D")
    table = pd.DataFrame({"time": times, "lon": rng.uniform(13.3, 13.45, 400), "lat": rng.uniform(52.46, 52.55, 400)})
    table = table[table["time"].dt.hour != 2]
    events = kstpp.read_events(table, region=(13.3, 13.45, 52.46, 52.55), timezone="Europe/Berlin")
    return events, table["time"], *UTM.transform(table["lon"].to_numpy(), table["lat"].to_numpy())


def at_events(events, covariate):
    points = events.scored_points()
    fields = with_covariates(events, covariate, None).covariates.fields
    return np.squeeze([field.at(points[:, 0], points[:, 1:]) for field in fields])


@pytest.mark.parametrize("form", ["geojson", "gpkg", "shp", "parquet", "frame"])
def test_polygons_are_reprojected_from_their_own_system(berlin, tmp_path, form):
    events, _, east, _ = berlin
    shapes = [shapely.box(WEST + 4000 * n, SOUTH, WEST + 4000 * (n + 1), SOUTH + 20_000) for n in range(8)]
    frame = geopandas.GeoDataFrame({"n": [0, 1, 2, 3, 4, 5, None, None]}, geometry=shapes, crs="EPSG:32633")
    if form != "frame":
        (frame.to_parquet if form == "parquet" else frame.to_file)(tmp_path / f"map.{form}")
    given = (frame, "n") if form == "frame" else f"{tmp_path}/map.{form}:n"
    np.testing.assert_array_equal(at_events(events, given), (east - WEST) // 4000)


def test_zones_are_exact_and_bounded_by_their_ceiling(scattered, write_polygons, tmp_path):
    rng = np.random.default_rng(1)
    seeds = np.concatenate([rng.random((30, 2)) * 10, 5 + rng.random((30, 2)) / 20])
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    owners = [int(np.argmax(shapely.contains_xy(cell, *seeds.T))) for cell in cells]
    path = write_polygons(tmp_path / "cells.geojson", cells, owner=owners)
    (field,) = with_covariates(scattered, f"{path}:owner", None).covariates.fields
    places = np.concatenate([rng.random((20_000, 2)) * 10, 5 + rng.random((2000, 2)) / 20])
    nearest = np.linalg.norm(places[:, None] - seeds, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(field.at(np.zeros(len(places)), places), nearest)
    assert (field.zones.highest(field.values[0], 128)[tuple((places * 12.8).astype(int).T)] >= nearest).all()
    areas = shapely.area(shapely.intersection(cells, shapely.box(0, 0, 10, 10)))
    assert field.values[0] @ field.zones.areas == pytest.approx(areas @ owners)


def write_raster(path, bands, **details):
    shape = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    where = {"crs": "EPSG:32633", "transform": rasterio.Affine(1000, 0, WEST, 0, -1000, SOUTH + 20_000)}
    with rasterio.open(path, "w", driver="GTiff", **shape, **where, **details) as raster:
        raster.write(bands)
        raster.descriptions = ("row", "column")[: len(bands)]


def test_a_raster_is_reprojected_and_its_bands_are_named(berlin, tmp_path):
    events, _, east, north = berlin
    write_raster(path := tmp_path / "grid.tif", np.indices((20, 20)).astype("int16"))
    found = at_events(events, f"{path}:column,band1")
    right = found == [(east - WEST) // 1000, (SOUTH + 20_000 - north) // 1000]
    assert right.mean() > 0.98
    with pytest.raises(KstppError, match=r"no band 'height'\. Choose from: 'row', 'column'"):
        at_events(events, f"{path}:height")
    write_raster(path, np.where(np.indices((20, 20))[1:] < 10, 1, -1).astype("int16"), nodata=-1)
    with pytest.raises(KstppError, match=r"covers only 5\d\.\d% of the region"):
        at_events(events, f"{path}:any")
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(KstppError, match="damaged"):
        at_events(events, f"{path}:any")


def test_a_dated_table_follows_the_local_calendar(berlin, tmp_path):
    events, times, *_ = berlin
    days = pd.date_range("2021-02-20", "2021-04-30")
    table = pd.DataFrame(
        {"Datum": days.strftime("%d.%m.%Y"), "T": days.day_of_year + 0.5, "free": days.day_of_week > 4}
    )
    table.loc[2, "T"] = np.nan
    table.to_csv(path := tmp_path / "weather.csv", sep=";", decimal=",", index=False)
    np.testing.assert_array_equal(
        at_events(events, f"{path}:T,free"), [times.dt.day_of_year + 0.5, times.dt.day_of_week > 4]
    )
    months = pd.DataFrame({"month": ["2021-02", "2021-03", "2021-04"], "n": [2, 3, 4]})
    np.testing.assert_array_equal(at_events(events, (months, "n")), times.dt.month)
    spells = pd.DataFrame({"start": ["2021-01-01", "2021-04-01"], "end": ["2021-03-31", "2021-04-30"], "n": [3, 4]})
    np.testing.assert_array_equal(at_events(events, (spells, "n")), times.dt.month)
    assert (at_events(events, (pd.DataFrame({"year": [2020, 2021], "n": [0, 1]}), "n")) == 1).all()
    for rows, message in (
        (table.drop(30), "missing from 2021-03-22 to 2021-03-23"),
        (table[:-2], "is given from 2021-02-20 to 2021-04-29, but the events run"),
        (pd.concat([table, table[40:41]]), "another row gives 'free' for the same time"),
        (table.drop(columns=["Datum", "T"]).assign(t=1), "holds plain numbers, but the events have dates"),
    ):
        with pytest.raises(KstppError, match=message):
            at_events(events, (rows, "free"))


def test_polygons_by_period_are_continued_and_stored(scattered, strips, write_polygons, tmp_path):
    path = write_polygons(tmp_path / "a.geojson", strips * 2, t=[0] * 4 + [50] * 4, n=[1, 2, 3, 4, 11, 12, 13, 14])
    later = write_polygons(tmp_path / "b.geojson", strips[::-1], t=[100] * 4, n=[9, 8, 7, 6])
    known = with_covariates(scattered, f"{path}:n", None).covariates
    known = continued(known, Ground(scattered.region, scattered.frame), f"{later}:n", None)
    (tmp_path / FILE).write_bytes(to_bytes(known))
    (field,) = load_covariates(tmp_path, scattered.region).fields
    assert field.edges.tolist() == [0, 50, 100, 150]
    values = field.on_product(np.array([10, 60, 110]), np.array([[0.5, 5], [2, 5], [5, 5], [9, 5]]))
    assert values.tolist() == [[1, 2, 3, 4], [11, 12, 13, 14], [6, 7, 8, 9]]
    (tmp_path / FILE).write_bytes(to_bytes(known)[:-200])
    with pytest.raises(KstppError, match="damaged"):
        load_covariates(tmp_path, scattered.region)


def test_counts_become_a_density_only_when_asked(scattered, strips, write_polygons, tmp_path, caplog):
    path, places = write_polygons(tmp_path / "a.geojson", strips, people=[60] * 4), np.array([[0.5, 5], [9, 5]])
    with caplog.at_level(logging.WARNING):
        with_covariates(scattered, None, f"{path}:people")
    assert "write it as 'people/area'" in caplog.text
    given = with_covariates(scattered, None, f"{path}:people/area").covariates.exposure.given
    assert given.at(np.zeros(2), places).tolist() == [6, 1.5]


@pytest.mark.parametrize(
    ("rows", "covariate", "exposure", "message"),
    [
        ([0, 1, 3], "a", None, "covers only 70.1% of the region"),
        (range(4), "holed", None, "feature 1: 'holed' is missing, in 1 of the polygons and 20.0% of the region"),
        (range(4), "coded", None, "feature 0: 'coded' is missing"),
        (range(4), "flat", None, "'flat' is 7 throughout"),
        (range(4), "a,b,total", None, "'total' is collinear with 'a', 'b'"),
        (range(4), "name", None, "does not hold numbers"),
        (range(4), "totl", None, "no column 'totl' for --covariate. Did you mean 'total'"),
        (range(4), "a,a", None, "stands twice"),
        (range(4), "", None, "lacks a file or the name of a column"),
        (range(4), None, "b", r"'b' is zero at \d+ of the events"),
        (range(4), None, "a,b", "one exposure"),
        (range(4), None, "signed", "goes down to -1"),
        ([0, 1, 2, 3, 4], "a", None, "polygons overlap"),
        ([0, 1, 2, 3, 3], "a", None, "its polygons repeat"),
        ([5], "a", None, "covers 0% of the region. It spans x 50 to 60"),
    ],
)
def test_bad_input_is_refused(scattered, strips, write_polygons, tmp_path, rows, covariate, exposure, message):
    shapes = [[*strips, shapely.box(2, 2, 8, 8), shapely.box(50, 0, 60, 10)][row] for row in rows]
    table = pd.DataFrame({"a": [1, 2, 4, 3, 1, 1], "b": [0, 5, 1, 1, 1, 1], "flat": 7, "name": list("abcdef")})
    table = table.assign(total=table["a"] + table["b"], signed=table["b"] - 1)
    table = table.assign(holed=table["a"].where(table["a"] != 2), coded=table["a"].replace(1, -9999))
    path = write_polygons(tmp_path / "a.geojson", shapes, **table.iloc[list(rows)].reset_index(drop=True))
    given = (None if names is None else f"{path}:{names}" for names in (covariate, exposure))
    with pytest.raises(KstppError, match=message):
        check_columns(with_covariates(scattered, *given))


def test_covariates_are_no_part_of_the_events_digest(scattered, strips, write_polygons, tmp_path):
    known = with_covariates(scattered, write_polygons(tmp_path / "a.geojson", strips, a=[1, 2, 3, 4]) + ":a", None)
    assert known.digest() == replace(known, covariates=None).digest()


def in_degrees(path, band, **details):
    """A raster of 0 to 10 east by 50 to 60 north, and events there."""
    step, rng = 10 / len(band), np.random.default_rng(0)
    where = {"crs": "EPSG:4326", "transform": rasterio.Affine(step, 0, 0, 0, -step, 60), "dtype": band.dtype}
    with rasterio.open(path, "w", "GTiff", *band.shape, 1, **where, **details) as raster:
        raster.write(band[None])
    table = pd.DataFrame({"t": range(200), "lon": rng.uniform(1, 9, 200), "lat": rng.uniform(51, 59, 200)})
    return kstpp.read_events(table, region=(0, 10, 50, 60))


def test_people_a_pixel_become_a_density(tmp_path):
    even = np.cos(np.radians(np.linspace(60, 50, 201)[1::2]))[:, None].repeat(100, axis=1)
    events = in_degrees(path := tmp_path / "people.tif", even)
    plain, divided = (with_covariates(events, None, f"{path}:{name}").covariates for name in ("n", "n/area"))
    spreads = [np.ptp(np.log(each.exposure.given.values)) for each in (plain, divided)]
    assert spreads == pytest.approx([0.25, 0], abs=0.01)


def test_sparse_counts_are_averaged_in_floats_and_nodata_is_nobody(tmp_path):
    band = np.zeros((3000, 3000), "uint8")
    band[::3, ::3] = np.where(np.arange(1000) < 500, 1, 7)
    events = in_degrees(path := tmp_path / "sparse.tif", band)
    assert np.unique(at_events(events, f"{path}:n")) == pytest.approx([1 / 9, 7 / 9])
    in_degrees(path, band, nodata=0)
    assert with_covariates(events, None, f"{path}:n").covariates.exposure.given.values.max() == pytest.approx(7 / 9)


def test_an_undeclared_code_is_no_value(tmp_path):
    events = in_degrees(path := tmp_path / "coded.tif", np.where(np.arange(100) < 10, -9999.0, np.ones((100, 1))))
    with pytest.raises(KstppError, match="covers only 90"):
        at_events(events, f"{path}:n")
