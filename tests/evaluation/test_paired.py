import numpy as np
import pytest
from scipy import stats

from kstpp.data.events import Events, EventSequence
from kstpp.data.overlap import distinct_share, without_overlap
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.evaluation.paired import Errors, difference


def by_sequence(values, distinct=1.0):
    return [Errors(np.asarray(values), np.ones(len(values), int), distinct=distinct)]


def test_one_seed_gives_the_paired_t_interval_and_copies_add_nothing():
    ours, theirs = np.random.default_rng(0).random((2, 12))
    wanted = stats.ttest_rel(ours, theirs).confidence_interval()
    for copies in (1, 4):
        gap = difference(*(by_sequence(np.tile(each, copies), 1 / copies) for each in (ours, theirs)))
        assert (gap.low, gap.high) == pytest.approx(wanted)


def test_seeds_alone_give_welchs_interval():
    scores = [1.0, 1.2, 1.7], [0.9, 1.0, 1.05, 0.8]
    gap = difference(*([by_sequence([score] * 4)[0] for score in seeds] for seeds in scores))
    assert (gap.low, gap.high) == pytest.approx(stats.ttest_ind(*scores, equal_var=False).confidence_interval())


def test_the_interval_of_an_rmse_covers_when_neighbours_depend_on_each_other():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        misses = rng.normal(size=(2, 225)).repeat(4, axis=1) * [[2.0], [1.5]]
        gap = difference(*([Errors.of_events([each**2], True, 1.0)] for each in misses))
        covered += gap.low < 0.5 < gap.high
    assert 0.9 < covered / 300 < 0.99


def test_one_block_decides_nothing_and_other_events_are_refused():
    gap = difference(by_sequence([1.0]), by_sequence([2.0]))
    assert (gap.low, gap.mean, gap.high) == (-np.inf, -1, np.inf)
    with pytest.raises(KstppError, match="different events"):
        difference(by_sequence([1.0]), by_sequence([1.0, 2.0]))


def test_windows_of_one_record_overlap():
    points = np.column_stack([np.arange(40.0), np.random.default_rng(0).random((40, 2))])
    windows = [EventSequence(points[at : at + 20] - [at, 0, 0], 0.0, 20.0, name=str(at)) for at in (0, 10, 20)]
    events = Events(tuple(windows), Region(0, 1, 0, 1))
    assert distinct_share(events) == pytest.approx(2 / 3, abs=0.04)
    assert [each.name for each in without_overlap(events)] == ["0", "20"]
