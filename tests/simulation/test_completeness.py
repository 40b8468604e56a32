import numpy as np
import pytest

from kstpp.data.completeness import completeness_notices, magnitude_of_completeness
from kstpp.simulation.forecast import forecast


def magnitudes(count, seed, decimals=2, ramp=0.0):
    """From 2 up. The chance of being recorded rises from 0 to 1 over `ramp`."""
    rng = np.random.default_rng(seed)
    excess = rng.exponential(0.43, 40 * count)
    kept = excess[rng.random(len(excess)) * ramp**2 <= excess**2][:count]
    return (2 + kept - 0.5 * 10.0**-decimals).round(decimals)


def events_of(catalog, marks):
    return catalog(np.column_stack([np.arange(len(marks)), np.ones((len(marks), 2)), marks]), len(marks))


@pytest.mark.parametrize("decimals", [1, 2])
@pytest.mark.parametrize("count", [30, 300, 6000])
def test_a_complete_catalog_gets_no_warning(count, decimals, catalog):
    assert not any(completeness_notices(events_of(catalog, magnitudes(count, seed, decimals))) for seed in range(15))


@pytest.mark.parametrize("decimals", [1, 2])
def test_missed_small_events_are_found(decimals, catalog):
    marks = magnitudes(3000, 0, decimals, ramp=0.8)
    assert 2.45 <= magnitude_of_completeness(marks) <= 2.8
    assert "complete only from magnitude" in completeness_notices(events_of(catalog, marks))[0]


def test_a_change_is_found_once_it_has_happened(catalog, etas, caplog):
    events = events_of(catalog, np.concatenate([magnitudes(2000, 0), magnitudes(2000, 1) + 0.7]))
    assert "changes over time: about 2.7 from 2000 to 2499, but 2 from" in completeness_notices(events)[-1]
    assert not completeness_notices(events, until=2000)
    assert forecast(etas(), events, duration=1, simulations=2).notices and "changes over time" in caplog.text
