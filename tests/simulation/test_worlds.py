import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import kstpp
from kstpp.errors import KstppError
from kstpp.simulation.worlds import WORLDS, draw_world, plant_world


@pytest.mark.parametrize("kind", [*WORLDS, "opening+weather"])
def test_a_world_is_read_with_no_options(kind):
    world = draw_world(kind, 600, 1)
    events = kstpp.read_events(world.table)
    assert events.frame.dated
    assert events.frame.geographic
    assert events.count == pytest.approx(600, rel=0.07)
    assert (world.truth.triggered_share, world.truth.prevented_per_100, world.truth.median_lag) == (0, 0, None)
    assert events.resolution[0] == pytest.approx(
        1 if "addresses" in kind else 5 / 1440 if "rounded" in kind else 1 / 86_400
    )


def test_the_seed_decides_the_world():
    first, again, other = (draw_world("drift+excite30", 300, seed).table for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


@pytest.mark.parametrize("kind", ["excite30", "gap+delayed30", "addresses+repeat30", "addresses+nearby30"])
def test_the_share_asked_for_is_triggered(kind):
    truth = draw_world(kind, 5000, 2).truth
    assert truth.triggered_share == pytest.approx(0.3, abs=0.03)
    assert (truth.median_distance == 0) == ("repeat" in kind)


def excess_pairs(world):
    """Pairs within the true median lag and distance, less those with the places shuffled, for each event."""
    points = kstpp.read_events(world.table)[0].points
    times, places = points[:, 0], points[:, 1:]

    def pairs(times):
        first, second = KDTree(places).query_pairs(world.truth.median_distance, output_type="ndarray").T
        return (np.abs(times[first] - times[second]) < world.truth.median_lag).sum()

    return (pairs(times) - pairs(np.random.default_rng(0).permutation(times))) / len(times)


def test_the_truth_shows_in_the_table():
    # A quarter of the direct pairs lie within both medians; siblings and grandchildren add a few.
    assert 0.1 / 4 * 0.8 < excess_pairs(draw_world("excite10", 5000, 3)) < 0.1 / 4 * 1.6
    inhibited = draw_world("inhibit15", 5000, 3)
    assert inhibited.truth.prevented_per_100 == pytest.approx(15, abs=0.2)
    assert excess_pairs(inhibited) == pytest.approx(-0.15 / 4, rel=0.35)


@pytest.mark.parametrize("kind", ["", "trends", "excite", "excite95", "excite10+inhibit10", "repeat30"])
def test_an_unknown_kind_is_refused(kind):
    with pytest.raises(KstppError, match="world"):
        draw_world(kind, 300, 0)


def test_a_planted_world_keeps_the_real_places_and_days():
    real = kstpp.read_events(draw_world("trend+addresses", 3000, 1).table)
    shuffled, planted = (plant_world(real, kind, 3000, 0) for kind in ("none", "excite20"))
    assert planted.truth.triggered_share == pytest.approx(0.2, abs=0.03) and shuffled.truth.triggered_share == 0
    assert np.array_equal(np.sort(real.frame.days(pd.DatetimeIndex(shuffled.table.time))), np.sort(real[0].times // 1))
    places = real.frame.project(planted.table[["longitude", "latitude"]].to_numpy())
    assert KDTree(real[0].as_recorded[:, 1:]).query(places)[0].max() < 1e-4


def test_aftershocks_have_magnitudes_and_episodes_start_afresh():
    shaken = draw_world("aftershocks30", 5000, 0)
    assert 1 / np.log(10) / (shaken.table.mag.mean() - 1) == pytest.approx(1, abs=0.05)
    assert shaken.truth.triggered_share == pytest.approx(0.3, abs=0.08)
    episodes = kstpp.read_events(draw_world("episodes+excite30", 1000, 0).table)
    assert len(episodes) >= 10 and {(part.start, part.end) for part in episodes} == {(0, 60)}
