"""The background follows events after the training period, and sites count their visits. Neither may peek."""

from dataclasses import replace

import numpy as np
import pytest

import kstpp
from kstpp.data.splits import hold_out
from kstpp.simulation.forecast import forecast
from kstpp.simulation.worlds import draw_world


@pytest.fixture(scope="module")
def case():
    """A model, its events, a time in their held-out part, and events that differ only after it."""
    table = draw_world("trend+season+addresses+excite30", 900, 0).table
    events = kstpp.read_events(table)
    model, sequence = kstpp.fit(hold_out(events, 0.4)[0], epochs=2, progress=False), events[0]
    cut = float(np.floor(sequence.times[-120]))
    # A part of the later events goes, and the rest exchange their places.
    kept = sequence.select((sequence.times < cut) | (np.arange(len(sequence)) % 3 == 0))
    late, points, recorded = kept.times >= cut, kept.points.copy(), kept.as_recorded.copy()
    for each in (points, recorded):
        each[late, 1:] = each[late, 1:][::-1]
    return model, events, cut, events.with_sequences([replace(kept, points=points, recorded=recorded)])


def test_earlier_intensities_and_scores_stay(case):
    model, events, cut, changed = case
    assert model.settings.sites and model.settings.trend
    ours, theirs = (model.intensity(each[0], events[0].points) for each in (events, changed))
    early = events[0].times < cut
    np.testing.assert_allclose(theirs[early], ours[early], rtol=1e-6)
    assert not np.allclose(theirs[~early], ours[~early], rtol=0.01)
    ours, theirs = (model.terms(each[0], 0) for each in (events, changed))
    for part in ("temporal", "spatial"):
        np.testing.assert_allclose(*(getattr(each, part)[: early.sum()] for each in (ours, theirs)), atol=1e-5)


def test_an_earlier_forecast_stays(case):
    model, events, cut, changed = case
    ours, theirs = (forecast(model, each, start=cut, duration=20.0, simulations=50) for each in (events, changed))
    assert len(ours.simulations.points) > 100
    np.testing.assert_array_equal(ours.simulations.points, theirs.simulations.points)


def test_a_backtest_carries_nothing_from_one_window_to_the_next(case):
    """It shares draws and resumes the filter. A window must not depend on that, even after other events."""
    model, events, cut, changed = case

    def last_row(each, starts):
        return kstpp.backtest(model, each, starts, 20.0, simulations=4, progress=False).windows.iloc[-1]

    resumed = last_row(events, [cut - 200, cut + 60])
    other = last_row(changed, [cut + 59])
    afresh = last_row(events, [cut + 60])
    assert afresh["expected"] == resumed["expected"] != other["expected"]
    assert afresh["log_score"] == pytest.approx(resumed["log_score"])
