import json

import numpy as np
import pandas as pd
import pyproj
import pytest

from kstpp import KstppError, read_events

GEOD = pyproj.Geod(ellps="WGS84")


def box_area(width, south, north):
    """Between two parallels of the ellipsoid, in closed form, in km^2."""
    e, sines = np.sqrt(GEOD.es), np.sin(np.radians([south, north]))
    authalic = sines / (1 - GEOD.es * sines**2) + np.arctanh(e * sines) / e
    return np.radians(width) * (GEOD.b / 1000) ** 2 / 2 * np.diff(authalic)[0]


def ring(x0, x1, y0, y1):
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]]


def table(places, names=("lon", "lat")):
    return pd.DataFrame(np.array(places, dtype=float), columns=list(names)).assign(t=np.arange(len(places)) + 1.0)


@pytest.mark.parametrize(
    ("bounds", "width"),
    [
        ((-117, -116, 33, 34), 1),
        ((122, 150, 22, 46), 28),
        ((170, -170, -25, -10), 20),
        ((170, 190, -25, -10), 20),
        ((-180, 180, 60, 90), 360),
        ((-180, 180, -70, 70), 360),
        ((-180, 180, -88, 90), 360),
    ],
)
def test_bounds_in_degrees_have_their_true_area_and_keep_their_edges(bounds, width):
    along = np.linspace(0.013, 0.99, 37)
    west, _, south, north = bounds
    edge = [(west + width * a, lat) for a in along for lat in (south, min(north, 89))]
    edge += [(west, south + (north - south) * a) for a in along]
    events = read_events(table(edge), region=bounds)
    assert events.count == len(edge)
    assert events.region.area == pytest.approx(box_area(width, south, north), rel=3e-4)


def test_holes_and_parts(save):
    polygons = [[ring(0, 4, 50, 54), ring(1, 2, 51, 52)], [ring(6, 7, 50, 51)]]
    geometry = {"type": "MultiPolygon", "coordinates": polygons}
    features = [{"type": "Feature", "geometry": {"type": "Polygon", "coordinates": part}} for part in polygons]
    path = save(json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson", "utf-8-sig")
    places = [(0.5, 50.5), (1.5, 51.5), (5, 50.5), (6.5, 50.7)]
    plain = read_events(table(places, "xy"), region=geometry)
    assert (plain.region.area, plain[0].rows.tolist()) == (16, [0, 3])
    mapped = read_events(table(places), region=path)
    area = box_area(4, 50, 54) - box_area(1, 51, 52) + box_area(1, 50, 51)
    assert mapped.region.area == pytest.approx(area, rel=1e-4)
    (notice,) = mapped.notices
    assert notice.startswith("2 rows lay outside the region: left out") and notice.endswith("(first: row 1).")


@pytest.mark.parametrize(
    "region",
    [
        None,
        {"type": "Polygon", "coordinates": [ring(179, -179, -18, -16)]},
        {"type": "MultiPolygon", "coordinates": [[ring(179, 180, -18, -16)], [ring(-180, -179, -18, -16)]]},
    ],
)
def test_the_antimeridian_is_no_edge(region):
    places = [(179.8, -17.0), (-179.7, -17.2), (179.9, -17.4)]
    events = read_events(table(places), region=region)
    apart = np.linalg.norm(events[0].locations[0] - events[0].locations[1])
    assert apart == pytest.approx(GEOD.inv(*places[0], *places[1])[2] / 1000, rel=1e-4)
    np.testing.assert_allclose(events.frame.unproject(events[0].locations), places, atol=1e-6)
    area = box_area(2, -18, -16) if region else box_area(0.75, -17.5, -16.9)
    assert events.region.area == pytest.approx(area, rel=1e-4)


def test_a_global_catalog_keeps_every_event():
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(-180, 180, 500), rng.uniform(-65, 85, 500)])
    events = read_events(table(places))
    np.testing.assert_allclose(events.frame.unproject(events[0].locations), places, atol=1e-5)
    assert "distances are distorted" in events.notices[0]


def test_a_drawn_region_follows_the_units_of_the_events():
    places = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    small, large = (read_events(table(places * scale + shift, "xy")).region for scale, shift in ((1, 0), (111, 5)))
    assert small.area == pytest.approx(4, rel=0.015)
    assert large.area == pytest.approx(small.area * 111**2)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ("1,2,3", "3 numbers"),
        ((0, 1, 2, 2), "no finite area"),
        ((2, 1, 0, 9), "falling order"),
        ((33, 34, -117, -116), "not longitudes and latitudes"),
        ((50, 51, 50, 51), "no event lies in the region"),
        ("nowhere.geojson", "neither four numbers"),
        ({"type": "Point", "coordinates": [1, 2]}, "no polygon"),
        ({"rings": []}, "not GeoJSON"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [3, 3], [3, 0], [0, 3], [0, 0]]]}, "Self-intersection"),
    ],
)
def test_a_bad_region_is_named(region, message):
    with pytest.raises(KstppError, match=message):
        read_events(table([(1.5, 2.5)]), region=region)
