"""Addresses that masking has spread into clumps."""

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.data.clumps import clump_width, founders
from kstpp.inference.influences import find_influences
from kstpp.simulation.worlds import draw_world


def read(times, places):
    return kstpp.read_events(pd.DataFrame({"t": times, "x": places[:, 0], "y": places[:, 1]}), coordinates="plain")


def towns(triggered):
    """Twenty towns of 5 km in 3,000 km. A triggered event follows its parent within days and 200 m."""
    rng = np.random.default_rng(0)
    times, places = rng.uniform(0, 1000, 3000), rng.uniform(0, 3000, (20, 2))[rng.integers(20, size=3000)]
    places = places + rng.normal(0, 2.5, places.shape)
    later, nearby = times[:triggered] + rng.exponential(3, triggered), rng.normal(places[:triggered], 0.1)
    return read(np.append(times, later), np.concatenate([places, nearby]))


def test_clumps_are_found_unless_influence_acts_within_them():
    assert 10 < clump_width(towns(0)) < 30
    assert clump_width(towns(400)) == 0


@pytest.mark.parametrize("streets", [False, True])
def test_a_smooth_map_and_streets_have_no_clumps(streets):
    times, x, y = np.random.default_rng(0).uniform(0, 10, (3, 5000))
    y = y.round() + 1e-4 * times if streets else y
    assert clump_width(read(times, np.column_stack([x, y]))) == 0


def test_a_founder_is_earlier_and_near_and_owes_nothing_to_later_places():
    places = np.random.default_rng(0).random((400, 2))
    found = founders(places, 0.2)
    assert np.abs(found - places).max() <= 0.1 and len(np.unique(found, axis=0)) < 100
    assert all(np.array_equal(founders(places[:count], 0.2), found[:count]) for count in (1, 30, 200))


def test_masked_addresses_do_not_pass_for_influence():
    world = draw_world("addresses+excite30", 1000, 3)
    table, rng = world.table, np.random.default_rng(0)
    for column in ("latitude", "longitude"):
        table[column] = table[column].astype(float) + rng.uniform(-3e-4, 3e-4, len(table))
    events = kstpp.read_events(table)
    excitation = find_influences(kstpp.fit(events, progress=False), events).excitation
    assert excitation.attributed.low < world.truth.triggered_share < excitation.attributed.high
    distance = excitation.median_distance
    assert distance.low < world.truth.median_distance < distance.high
    assert distance.estimate > world.truth.median_distance / 2, "the masking is far finer"
