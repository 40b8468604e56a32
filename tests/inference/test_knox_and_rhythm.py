import numpy as np
import pytest

import kstpp
from kstpp.significance.knox import knox_table
from kstpp.significance.rhythm import has_cycle
from kstpp.simulation.worlds import draw_world


def world(kind, events=1000, seed=0):
    return kstpp.read_events(draw_world(kind, events, seed).table)


def test_knox_counts_every_pair_as_it_was_recorded():
    events = world("addresses+repeat30")
    knox, points = knox_table(events), events[0].as_recorded
    first, second = np.triu_indices(len(points), 1)
    lags, apart = np.abs(points[first, 0] - points[second, 0]), np.abs(points[first] - points[second])[:, 1:].sum(1)
    assert knox.manhattan and knox.lags[0] == 7
    assert knox.observed[0, 0] == ((apart == 0) & (lags < 7)).sum()
    assert knox.observed[1, 1] == ((apart > 0) & (apart <= knox.distances[1]) & (lags >= 7) & (lags < 14)).sum()
    assert knox.expected[0, 0] == pytest.approx((apart == 0).sum() * (lags < 7).mean(), rel=0.05)
    assert knox.p_values[0, 0] < 0.01 < knox_table(world("addresses")).p_values[0, 0]


def test_bursts_make_no_rhythm():
    assert has_cycle(world("weekly", 2000), 1.0) and has_cycle(world("season", 2000), 365.25)
    bursts = [world("aftershocks70", 2000, seed) for seed in range(8)]
    assert not any(has_cycle(events, period) for events in bursts for period in (1.0, 7.0))
