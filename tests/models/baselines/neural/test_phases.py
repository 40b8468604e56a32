"""What the neural models see of absolute time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kstpp
from kstpp.data.events import EventSequence
from kstpp.data.frame import Frame
from kstpp.models.baselines.neural.phases import phases, usual_periods


@pytest.mark.parametrize("name", ["rmtpp", "nhp", "thp", "njsde", "nstpp", "deepstpp", "dstpp"])
def test_a_state_knows_the_phase_and_nothing_else_of_absolute_time(build, events, name):
    def state(model, shift):
        moved = EventSequence(events[0].points + np.array([shift, 0, 0]), shift, events[0].end + shift)
        return model.states(model.tape([moved]), np.array([5])).numpy()

    seeing, blind = build(name, rhythm=3), build(name, rhythm=[])
    assert_allclose(state(seeing, 3000.0), state(seeing, 0.0), atol=1e-8)
    assert not np.allclose(state(seeing, 1.0), state(seeing, 0.0), atol=1e-4)
    assert_allclose(state(blind, 1.0), state(blind, 0.0), atol=1e-8)


def test_a_daily_rhythm_is_learned_from_dates_with_no_settings(events):
    rng = np.random.default_rng(0)

    def record(days):
        times = np.sort(rng.uniform(0, days, 20 * days))
        times = times[rng.random(len(times)) < np.where(times % 1 < 0.5, 1.0, 0.25)]
        sequence = EventSequence(np.column_stack([times, events.region.sample(len(times), rng)]), 0.0, days)
        return replace(events, sequences=(sequence,), frame=Frame(dated=True))

    train, test = record(150), record(150)
    small = {"model": "rmtpp", "hidden": 8, "epochs": 30, "learning_rate": 0.03, "holdout": 0, "progress": False}
    seeing, blind = (kstpp.fit(train, **small | given) for given in ({}, {"rhythm": []}))
    assert seeing.settings.rhythm == ("daily", "weekly")
    ours, theirs = (kstpp.score(each, test, predictions=False)["temporal_log_likelihood"] for each in (seeing, blind))
    assert ours > theirs + 0.04


def test_only_many_undated_sequences_have_a_period(events):
    assert usual_periods(events) == ()
    assert usual_periods(events.with_sequences(events.sequences * 4)) == (23.0,)


def test_the_day_follows_the_local_clock():
    frame = Frame(dated=True, timezone="America/New_York")
    winter, summer = phases(frame.days(pd.DatetimeIndex(["2020-01-01 08:00", "2020-07-01 08:00"])), ("daily",), frame)
    assert_allclose(winter, summer, atol=1e-6)
