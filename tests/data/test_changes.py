import numpy as np
import pytest

from kstpp.data.changes import find_gaps, find_steps
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region


def record(rate, seed=0):
    """Poisson events over 1,000 units of time, at a rate of at most 8."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 1000, 8000))
    times = times[rng.uniform(0, 8, len(times)) < rate(times)]
    return Events(
        (EventSequence(np.column_stack([times, rng.random((len(times), 2))]), 0.0, 1000.0),), Region(0, 1, 0, 1)
    )


def test_a_gap_and_a_step_are_dated():
    events = record(lambda t: np.where(t < 620, 3, 7.5) * ((t < 200) | (t > 260)))
    gaps = find_gaps(events, 5)
    np.testing.assert_allclose(gaps, [[200, 260]], atol=2)
    np.testing.assert_allclose(find_steps(events, gaps, 5), [620], atol=3)


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_rate_has_neither(seed):
    events = record(lambda t: 2 * 4 ** (t / 1000), seed)
    gaps = find_gaps(events, 5)
    assert len(gaps) == len(find_steps(events, gaps, 5)) == 0
