import numpy as np
import pytest

from kstpp.simulation.dominating import DominatingProcess
from kstpp.simulation.forecast import forecast
from kstpp.simulation.marks import mark_distribution
from kstpp.simulation.offspring import ExpectedOffspring
from kstpp.simulation.productivity import new_strengths
from kstpp.simulation.thinning import simulate

MAIN = [10.0, 2.0, 1.5, 6.5]


def aftershocks(model, catalog, strength, missing=0.0):
    """The first 0.05 after a magnitude 6.5 of this strength, without magnitudes below 2 + `missing`."""
    rng, main, law = np.random.default_rng(0), catalog([MAIN], 10.0)[0], mark_distribution(model.domain.mark, 4.0)
    process = DominatingProcess(
        model, main.select(slice(0)), 1, 10.0, 10.05, 10**5, rng, lambda owners, _: law.draw(owners, rng)
    )
    process.under_way = main, np.array([strength])
    runs = simulate(process)
    return catalog([MAIN, *np.column_stack([runs.points, runs.marks])[runs.marks >= 2 + missing]], 10.05)


@pytest.mark.parametrize("strength", [0.3, 1.0, 4.0])
def test_a_sequence_shows_its_strength(strength, etas, catalog):
    model = etas(offspring=0.1, productivity=0.85)
    events = aftershocks(model, catalog, strength)
    learnt, fixed = (forecast(model, events, duration=1, simulations=200, fixed_productivity=f) for f in (False, True))
    found = learnt.summary()["sequence"]
    assert found["magnitude"] == 6.5 and found["so_far"]["low"] < strength < 1.1 * found["so_far"]["high"]
    assert found["recorded_share"]["estimate"] > 0.8
    assert learnt.summary()["q50"] / fixed.summary()["q50"] == pytest.approx(strength, rel=0.35)
    assert "sequence" not in fixed.summary()


def test_large_magnitudes_show_that_small_events_are_missed(etas, catalog):
    model = etas(offspring=0.1, productivity=0.85)
    found = forecast(model, aftershocks(model, catalog, 4.0, 0.6), duration=1, simulations=10).summary()["sequence"]
    assert found["recorded_share"]["low"] < 10**-0.6 < found["recorded_share"]["high"] < 0.6
    assert found["so_far"]["high"] < 2 and found["strength"]["low"] < 4 < found["strength"]["high"]


def test_a_sequence_that_has_just_begun_has_the_prior(etas, catalog):
    found = forecast(etas(), catalog([MAIN], 10.0), duration=1, simulations=10).summary()["sequence"]["strength"]
    assert found["low"] < 0.25 and 0.8 < found["estimate"] < 1.25 and found["high"] > 4


def test_without_a_recent_large_event_there_is_no_sequence(etas, catalog):
    for events in (catalog([[10, 2, 1.5, 3.0]], 10.1), catalog([MAIN], 500.0)):
        assert "sequence" not in forecast(etas(), events, duration=1, simulations=10).summary()


def test_new_strengths_keep_the_mean_and_spare_small_events():
    strengths = new_strengths(np.tile([2.0, 6.0], 20_000), 4.0, np.random.default_rng(0))
    assert (strengths[::2] == 1).all()
    assert strengths[1::2].mean() == pytest.approx(1, abs=0.03) and strengths[1::2].std() > 0.8


def test_yields_are_the_closed_form(etas):
    model, marks = etas(), np.array([2.0, 3.3, 6.1])
    low, high, triggering = np.array([0, 0.01, 5]), np.array([1.0, 0.1, 6]), model.triggering()
    shares = triggering.share_after(model.tensor(low)) - triggering.share_after(model.tensor(high))
    wanted = (triggering.strength(model.tensor(marks)) * shares).detach().numpy()
    np.testing.assert_allclose(ExpectedOffspring(model, (2.0, 7.0), 100.0).between(marks, low, high), wanted, rtol=0.1)
