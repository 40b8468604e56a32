"""The filters of the incompleteness and the strength, on events drawn with known factors."""

import numpy as np
import pytest

from kstpp.data.detection import Detection
from kstpp.data.domain import MarkSummary
from kstpp.data.events import EventSequence
from kstpp.models.kstpp.filters.aftershocks import follow_incompleteness, strengths
from kstpp.models.kstpp.timeline import Timeline

LAW = Detection(5.5, 0.01, 2.3, 1.2, 1e-4)
USUAL = MarkSummary("mag", 2.43, 0.43, (*(2 - np.log10(np.arange(200, 0, -1) / 200)), 7.0))


def aftershocks(factor, count=None):
    """Of a magnitude 7 whose incompleteness is `factor` times the law's."""
    rng = np.random.default_rng(0)
    times, ranks = np.sort(rng.uniform(0.005, 0.05, 4000)), rng.uniform(1e-3, 1, 4000)
    kept = rng.random(4000) < 1 / (1 + factor * LAW.incompleteness(times, np.zeros(1), np.array([7.0])) * ranks)
    times, marks = np.append(0, times[kept])[:count], np.append(7, 2 - np.log10(ranks[kept]))[:count]
    return EventSequence(np.column_stack([times, np.zeros((len(times), 2))]), 0.0, 1.0, marks)


@pytest.mark.parametrize("factor", [0.1, 1.0, 8.0])
def test_magnitudes_show_how_incomplete_a_sequence_is(factor):
    factors, _ = follow_incompleteness(LAW, USUAL, Timeline([aftershocks(factor)], 1.0), True)
    assert factors[0] == pytest.approx(1)
    assert abs(np.log(factors[50:] / factor).mean()) < 0.5


def test_the_incompleteness_knows_neither_later_events_nor_other_sequences():
    alone = follow_incompleteness(LAW, USUAL, Timeline([aftershocks(0.1)], 1.0), True)[0]
    np.testing.assert_allclose(
        follow_incompleteness(LAW, USUAL, Timeline([aftershocks(0.1, 30)], 1.0), True)[0], alone[:31]
    )
    second = follow_incompleteness(LAW, USUAL, Timeline([aftershocks(8.0), aftershocks(0.1)], 1.0), True)[0]
    np.testing.assert_allclose(second[-len(alone) :], alone, rtol=1e-6)


@pytest.mark.parametrize("strength", [0.3, 1.0, 4.0])
def test_waits_show_the_strength(strength):
    expected = np.random.default_rng(0).exponential(1 / strength, 300)
    found = strengths(np.ones(300), expected, np.zeros(300, dtype=bool))
    assert found[0] == pytest.approx(1) and np.median(found[100:]) == pytest.approx(strength, rel=0.15)


def test_the_background_says_nothing_of_the_strength():
    np.testing.assert_allclose(strengths(np.zeros(50), np.zeros(50), np.zeros(50, dtype=bool)), 1)
