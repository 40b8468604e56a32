from dataclasses import replace

import numpy as np
import pytest

import kstpp
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.data.splits import split_at
from kstpp.evaluation.held_out import divide, latest, run_trial
from kstpp.reading.cuts import split


def uniform(sequences=1, count=200, seed=0, dated=False):
    rng = np.random.default_rng(seed)
    points = (np.column_stack([np.sort(rng.uniform(0, 100, count)), rng.random((count, 2))]) for _ in range(sequences))
    return Events(tuple(EventSequence(each, 0.0, 100.0) for each in points), Region(0, 1, 0, 1), Frame(dated))


def fitted(train, val=None, **settings):
    return kstpp.fit(train, val, model="poisson", progress=False, **settings)


def test_events_after_validation_are_held_out():
    events = uniform()
    train, val, test = split(events)
    found = divide(fitted(train, val), events)
    assert found.standing == "held out"
    np.testing.assert_array_equal(found.tested.scored_points(), test.scored_points())
    assert found.earlier.count == train.count + val.count


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("sequences", [1, 3, 20])
def test_validation_events_are_never_called_held_out(sequences, dated):
    events = uniform(sequences, dated=dated)
    found = divide(fitted(events, holdout=0.1), events)
    assert (found.standing, found.tested.count) == ("validation", events.count // 10)
    assert divide(fitted(events), events).standing == "training"


def test_a_last_event_at_the_end_of_training_was_seen():
    events = uniform()
    seen = replace(events[0].select(slice(150)), end=float(events[0].times[149]))
    assert divide(fitted(events.with_sequences([seen])), events).tested.count == 50


def test_sequences_left_out_of_a_fit_are_held_out():
    events = uniform(12)
    found = divide(fitted(events.with_sequences(events.sequences[:9])), events)
    assert (found.standing, len(found.tested), len(found.earlier)) == ("held out", 3, 9)


def test_a_strange_file_is_not_vouched_for():
    assert divide(fitted(uniform(3)), uniform(3, seed=1)).standing == "other file"
    assert divide(fitted(uniform(dated=True)), uniform(seed=1, dated=True)).standing == "training"


def test_latest_keeps_the_history():
    part = latest(uniform(), 50)
    assert (part.count, len(part[0])) == (50, 200)


def test_the_gain_over_a_rival_is_the_difference_of_their_scores():
    events = uniform()
    early, late = split_at(events, 70.0)
    model = kstpp.fit(early, model="sthp", progress=False)
    trial = run_trial(model, events)
    ours, theirs = (kstpp.score(each, late, predictions=False)["log_likelihood"] for each in (model, fitted(early)))
    assert list(trial.gains) == ["no_influence", "poisson"]
    assert trial.gains["poisson"]["joint"].mean == pytest.approx(ours - theirs, abs=1e-9)
