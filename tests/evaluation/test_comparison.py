import numpy as np
import pytest
from scipy.signal import lfilter

from kstpp.errors import KstppError
from kstpp.evaluation.comparison import EventScores, gain
from kstpp.models.contract.model import Terms


def scores(values, sizes=None):
    return EventScores(np.asarray(values, float), np.zeros(len(values)), np.array(sizes or [len(values)]))


def test_tails_and_empty_sequences_stay_in_the_total():
    empty = Terms(np.empty(0), np.empty(0), -8.0)
    found = EventScores.of([empty, Terms(np.array([1.0, 2.0]), np.array([5.0, 6.0]), -0.5), empty])
    assert found.temporal.tolist() == [-7.0, -6.5]
    assert found.values("joint").sum() == 14 - 16.5
    assert found.sizes.tolist() == [2]


def test_independent_gains_give_the_textbook_interval():
    values = np.random.default_rng(0).normal(0.3, 1, 10_000)
    found = gain(scores(values), scores(0 * values))
    assert found.mean == pytest.approx(values.mean())
    assert found.high - found.low == pytest.approx(2 * 1.96 / 100, rel=0.15)


def test_the_interval_covers_the_truth_when_neighbours_are_correlated():
    rng = np.random.default_rng(1)
    draws = [lfilter([1], [1, -0.8], rng.normal(size=2500)) for _ in range(60)]
    covered = [(found := gain(scores(values), scores(0 * values))).low < 0 < found.high for values in draws]
    naive = [abs(values.mean()) < 1.96 * values.std() / 50 for values in draws]
    assert np.mean(covered) >= 0.85 > 0.65 > np.mean(naive)


def test_many_sequences_are_resampled_whole():
    levels = np.random.default_rng(2).normal(size=40)
    values = np.repeat(levels, 500)
    found = gain(scores(values, [500] * 40), scores(0 * values, [500] * 40))
    assert found.high - found.low == pytest.approx(2 * 1.96 * levels.std() / 40**0.5, rel=0.1)


def test_a_model_of_time_only_has_a_temporal_gain_alone():
    timed = EventScores(np.ones(1), None, np.array([1]))
    assert gain(timed, scores([0.0])) is None
    assert gain(timed, scores([0.0]), "temporal").mean == 1


def test_different_events_are_refused():
    with pytest.raises(KstppError, match="different events"):
        gain(scores([1, 2]), scores([1, 2, 3]))
