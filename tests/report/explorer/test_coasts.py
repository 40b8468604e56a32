import numpy as np
import pytest
import shapely

from kstpp.report.explorer import coasts
from kstpp.report.explorer.coasts import coasts_within


def on_land(shores, places):
    rings = [shapely.Polygon(ring) for ring in np.split(shores.points, shores.starts[1:]) if len(ring) > 3]
    return sum(shapely.contains_xy(ring, *np.transpose(places)).astype(int) for ring in rings) % 2 == 1


@pytest.mark.parametrize(
    ("low", "high", "land", "water"),
    [
        ((-89, 41), (-86, 43), [(-87.7, 41.85)], [(-87.2, 42.2)]),  # Chicago and Lake Michigan
        ((176, -20), (184, -15), [(178.0, -17.8), (180.03, -16.83)], [(182, -19.8)]),  # Viti Levu and Taveuni
        ((-184, -20), (-176, -15), [(-182.0, -17.8)], [(-178, -19.8)]),
        ((10, 22), (12, 24), [(11, 23)], []),  # The Sahara, with no shore in sight
        ((0, -90), (360, 90), [(260, 40), (135, -25), (100, -80)], [(200, 0), (330, 30)]),
    ],
)
def test_known_places_are_on_land_or_in_water(low, high, land, water):
    shores = coasts_within(np.array(low, float), np.array(high, float)).shores
    assert on_land(shores, land + water).tolist() == [True] * len(land) + [False] * len(water)


def test_short_cuts_outside_the_box_change_nothing_within_it():
    world, low, high = coasts._read("gshhs", "c"), np.array([5.0, 35.0]), np.array([30.0, 47.0])
    cut, places = coasts._within(world, low, high), np.random.default_rng(0).uniform(low, high, (300, 2))
    assert len(cut.points) < len(world.points) / 20
    assert on_land(cut, places).tolist() == on_land(world, places).tolist()
    assert 0.3 < on_land(cut, places).mean() < 0.7
