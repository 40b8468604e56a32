import json
import shutil
import sqlite3
from contextlib import closing

import geopandas
import numpy as np
import pyproj
import pytest
import shapely

from kstpp import KstppError, read_events
from kstpp.data.domain import Domain
from kstpp.reading.stages import ReadOptions, read_like

UTM, FEET = "EPSG:32611", "EPSG:2230"


@pytest.fixture
def layer(quakes):
    shapes = geopandas.points_from_xy(quakes.longitude, quakes.latitude)
    return geopandas.GeoDataFrame(quakes[["time", "mag"]].astype({"time": str}), geometry=shapes, crs=4326)


def write(shapes, path, **options):
    shapes.to_parquet(path) if path.suffix == ".parquet" else shapes.to_file(path, **options)
    return path


def projected(layer, crs=UTM):
    shapes = layer.to_crs(crs).geometry
    return layer.drop(columns="geometry").assign(x=shapes.x, y=shapes.y)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.parquet", "a.geojson", None])
def test_the_files_own_system_is_honoured(name, layer, quakes, tmp_path, assert_holds):
    in_feet = layer.to_crs(FEET)
    events = read_events(in_feet if name is None else write(in_feet, tmp_path / name))
    assert_holds(events, quakes)
    assert "were converted from NAD83" in events.notices[0]


def test_crs_puts_projected_columns_on_the_globe(layer, quakes, assert_holds):
    table = projected(layer)
    assert "--crs puts them on the globe" in read_events(table).notices[0]
    for crs in (UTM, 32611, pyproj.CRS(UTM), "+proj=utm +zone=11 +datum=WGS84"):
        assert_holds(read_events(table, crs=crs), quakes)
    assert "far from where that system is used" in read_events(table, crs="EPSG:27700").notices[1]
    domain = Domain.of(read_events(table, crs=UTM))
    for source in (table, quakes, layer.to_crs(FEET)):
        assert_holds(read_like(source, domain, {"crs": UTM}, ReadOptions()), quakes)
    for source, crs, message in ((quakes, UTM, "look like degrees"), (table, "foo", "not a known reference system")):
        with pytest.raises(KstppError, match=message):
            read_events(source, crs=crs)


def test_rounding_is_found_in_the_files_own_coordinates(layer):
    rng = np.random.default_rng(0)
    table = projected(layer).assign(x=5e5 + 250 * rng.integers(0, 6, 40), y=37e5 + 250 * rng.integers(0, 6, 40))
    events = read_events(table, crs=UTM)
    assert events.resolution[1] == pytest.approx(0.25, rel=1e-3)
    back = pyproj.Transformer.from_crs(4326, UTM, always_xy=True)
    recorded, moved = (
        np.column_stack(back.transform(*events.frame.unproject(points[:, 1:]).T))
        for points in (events[0].recorded, events[0].points)
    )
    np.testing.assert_allclose(recorded, table[["x", "y"]], rtol=0, atol=0.01)
    assert 100 < np.abs(moved - recorded).max() <= 125


NOTATIONS = {
    "wkt": "point z({x} {y} 7)",
    "the_geom": "SRID=4326;MULTIPOINT(({x} {y}))",
    "Location": "12 Main St\nTown, CA\n({y}, {x})",
    "geo_point_2d": "{y}, {x}",
    "lnglat": "{x} {y}",
    "coordinates": "[{x}, {y}]",
    "geometry": "c({x}, {y})",
    ".geo": '{{"type":"Point","coordinates":[{x},{y}]}}',
    "position": "{{'latitude': '{y}', 'longitude': '{x}'}}",
}


@pytest.mark.parametrize("name", NOTATIONS)
def test_places_in_one_column(name, quakes, save, assert_holds):
    cells = [NOTATIONS[name].format(x=row.longitude, y=row.latitude) for row in quakes.itertuples()]
    assert_holds(read_events(save(quakes[["time"]].assign(**{name: cells}).to_csv(index=False))), quakes)


def test_wkb_with_a_system_as_postgis_exports_it(layer, quakes, assert_holds):
    shapes = shapely.set_srid(layer.to_crs(UTM).geometry.to_numpy(), 32611)
    for as_text in (True, False):
        assert_holds(
            read_events(quakes[["time"]].assign(geom=shapely.to_wkb(shapes, as_text, include_srid=True))), quakes
        )


def test_the_order_of_a_pair_is_said_or_asked(quakes):
    def first_place(cell, **options):
        events = read_events(quakes[["time"]][:1].assign(at=cell), **options)
        return events.frame.unproject(events[0].locations)[0].round(5).tolist(), " ".join(events.notices)

    assert first_place("(48.1, 11.5)")[0] == first_place("[48.1, 11.5]", y="at")[0] == [11.5, 48.1]
    assert "read as latitude, longitude" in first_place("(48.1, 11.5)")[1]
    assert first_place("(48.1, 11.5)", x="at") == ([48.1, 11.5], "")
    with pytest.raises(KstppError, match="Pass --x at if the longitude is first"):
        first_place("[48.1, 11.5]")
    with pytest.raises(KstppError, match="not one point"):
        first_place("POLYGON ((0 0, 1 0, 1 1, 0 0))")


def test_the_geometry_wins_over_columns_that_differ(layer, quakes, assert_holds):
    assert read_events(layer.assign(lon=quakes.longitude, lat=quakes.latitude)).digest() == read_events(quakes).digest()
    moved = read_events(layer.assign(lon=quakes.longitude + 1, lat=quakes.latitude))
    assert_holds(moved, quakes)
    assert "To take 'lon' and 'lat', which differ" in moved.notices[0]
    empty = read_events(layer.set_geometry(layer.geometry.mask(layer.index == 3)))
    assert empty.notices == ("1 row had no usable time or place: left out (row 3).",)


def test_a_shapefile_by_any_of_its_files_and_without_some(layer, quakes, tmp_path, assert_holds):
    write(layer, tmp_path / "a.shp")
    for source in (tmp_path / "a.dbf", tmp_path / "a.*", tmp_path):
        assert_holds(read_events(source), quakes)
    (tmp_path / "a.prj").unlink()
    assert "names no reference system" in read_events(tmp_path / "a.shp").notices[0]
    (tmp_path / "a.dbf").write_bytes((tmp_path / "a.dbf").read_bytes()[:-200])
    with pytest.raises(KstppError, match="cut short"):
        read_events(tmp_path / "a.shp")
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(KstppError, match=r"lacks its \.dbf"):
        read_events(tmp_path / "a.shp")


@pytest.fixture
def south():
    return geopandas.GeoDataFrame(geometry=[shapely.box(-117, 33, -116, 33.5).segmentize(0.02)], crs=4326)


def test_regions_in_every_format_and_system(south, layer, quakes, tmp_path):
    expected, in_utm = read_events(quakes, region=(-117, -116, 33, 33.5)), south.to_crs(UTM)
    files = [write(in_utm, tmp_path / name) for name in ("r.gpkg", "r.parquet", "r.geojson")]
    (tmp_path / "shape").mkdir()
    files += [write(in_utm, tmp_path / "shape/r.shp"), shutil.make_archive(tmp_path / "r", "zip", tmp_path / "shape")]
    halves = [shapely.box(west, 33, west + 0.5, 33.5) for west in (-117, -116.5)]
    (tmp_path / "r.csv").write_text("WKT,area\n" + "".join(f'"{half.wkt}",1.5\n' for half in halves), encoding="utf-8")
    files.append(tmp_path / "r.csv")
    cases = [(quakes, None, region) for region in (*files, in_utm, south.geometry[0].wkt)]
    cases += [(projected(layer), UTM, region) for region in (in_utm.geometry[0], (-117, -116, 33, 33.5))]
    for source, crs, region in cases:
        events = read_events(source, crs=crs, region=region)
        assert events[0].rows.tolist() == expected[0].rows.tolist()
        assert events.region.area == pytest.approx(expected.region.area, rel=1e-4)
    boxed = read_events(table := projected(layer), crs=UTM, region=(5e5, 55e4, 365e4, 370e4))
    assert boxed.count == (table.x.between(5e5, 55e4) & table.y.between(365e4, 370e4)).sum() > 0
    assert boxed.region.area == pytest.approx(2500 / 0.9996**2, rel=1e-4)


def test_layers_of_a_geopackage(south, layer, quakes, tmp_path):
    path = write(south, tmp_path / "a.gpkg", layer="south")
    write(layer, path, layer="quakes")
    assert read_events(path, region=path).count == (quakes.latitude <= 33.5).sum()
    write(layer[:7], path, layer="felt")
    write(south, path, layer="again")
    assert "Pass --sheet for one of" in read_events(path).notices[0]
    assert read_events(path, sheet="felt", region=f"{path}:south").count == (quakes.latitude[:7] <= 33.5).sum()
    with pytest.raises(KstppError, match="FILE:LAYER"):
        read_events(path, region=path)


def test_no_source_points_at_another_file(layer, quakes, save, tmp_path):
    other, grid = save(quakes.to_csv(index=False), "other.csv"), f"+proj=longlat +nadgrids={tmp_path / 'grid.gsb'}"
    virtual = f"<OGRVRTDataSource><OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    for name in ("a.vrt", "a.gpkg", "a.shp"):
        with pytest.raises(KstppError, match="not a table"):
            read_events(save(virtual + "</OGRVRTDataSource>", name))
    write(layer, tmp_path / "b.shp")
    save(grid, "b.prj")
    named = save(json.dumps(json.loads(layer.to_json()) | {"crs": {"properties": {"name": grid}}}), "b.geojson")
    for source in (tmp_path / "b.shp", named):
        with pytest.raises(KstppError, match="points at another file"):
            read_events(source)
    with closing(sqlite3.connect(write(layer, tmp_path / "b.gpkg", spatial_index=False))) as database:
        database.executescript("alter table b rename to hidden; create view b as select * from hidden")
    with pytest.raises(KstppError, match="views and virtual tables are not read"):
        read_events(tmp_path / "b.gpkg")
