import numpy as np
import pytest

from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.evaluation.backtest.starts import after_largest, evenly_spread


def catalog(times, marks=None):
    points = np.column_stack([times, np.zeros((len(times), 2))])
    return Events((EventSequence(points, 10.0, 20.5, marks and np.array(marks)),), Region(-1, 1, -1, 1))


def test_windows_tile_the_scored_time_or_are_spread_over_it():
    events = catalog([1.0, 12.0])
    assert evenly_spread(events, 1.0, None) == evenly_spread(events, 1.0, 99) == list(range(10, 20))
    assert evenly_spread(events, 1.0, 2) == [12, 17]
    with pytest.raises(KstppError, match="0 windows"):
        evenly_spread(events, 11.0, None)


def test_the_largest_are_ranked_across_datasets_among_scored_events_with_a_whole_window():
    pool = {"a": catalog([5, 11, 12, 20], [9, 5, 7, 8]), "b": catalog([13, 14], [6, 4]), "c": catalog([15], [1])}
    assert after_largest(pool, 3, 0.5, 1.0) == {"a": [11.5, 12.5], "b": [13.5], "c": []}
    with pytest.raises(KstppError, match="plain is not one catalog with marks"):
        after_largest({"plain": catalog([11])}, 3, 0.5, 1.0)
