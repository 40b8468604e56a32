import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.evaluation.backtest import workers
from kstpp.models.baselines.hawkes.model import HawkesSettings
from kstpp.models.baselines.poisson import Poisson, PoissonSettings
from kstpp.models.baselines.sthp import STHP
from kstpp.simulation.thinning import thin

SQUARE = Domain(Region(0, 1, 0, 1), Frame(), 0.1, 100.0)
backtest = partial(kstpp.backtest, simulations=100, cell=0.2, progress=False)


def poisson(**changes):
    return Poisson(PoissonSettings(), replace(SQUARE, **changes))


@pytest.fixture(scope="module")
def truth():
    model = STHP(HawkesSettings(), SQUARE)
    values = {"background": 0.25, "offspring": 0.8, "lifetime": 10.0, "sigma": 0.02}
    model.raw.data = model.tensor([model.ranges[name].raw(value) for name, value in values.items()])
    return model


@pytest.fixture(scope="module")
def events(truth):
    runs = thin(truth, EventSequence(np.empty((0, 3)), 0, 0), 0.0, 130.0, 1, np.random.default_rng(0), 10**5)
    return Events((EventSequence(runs.points, 0.0, 130.0),), SQUARE.region)


@pytest.fixture
def trials(monkeypatch):
    """The windows that are forecast."""
    made, run = [], workers.run_trial
    monkeypatch.setattr(workers, "run_trial", lambda *given: made.append(given[-1].start) or run(*given))
    return made


def test_the_truth_is_calibrated_and_beats_a_constant_rate(truth, events):
    result = backtest(truth, events, 10, 1, against=poisson())
    summary = result.summary()
    assert (summary["windows"], summary["events"]) == (120, (events[0].times >= 10).sum())
    assert 0.83 < summary["coverage_90"] < 0.97 and summary["models"]["poisson"]["coverage_90_interval"]["high"] < 0.9
    assert {gain["verdict"] for gain in summary["gains"]["poisson"].values()} == {"better"}
    assert result.metrics()["gain.poisson.low"] == summary["gain"]["poisson"]["low"] > 0


def test_a_model_ties_with_itself(truth, events):
    summary = backtest(truth, events, 120, 1, against=[truth]).summary()
    assert list(summary["models"]) == ["sthp-2", "sthp"]
    assert summary["gains"]["sthp"]["log_score"] == {"estimate": 0, "low": 0, "high": 0, "verdict": "tie"}


def test_later_events_leave_earlier_forecasts_unchanged(truth, events):
    rng, points = np.random.default_rng(1), events[0].points
    others = np.column_stack([np.append(20.0, np.sort(rng.uniform(20, 25, 300))), rng.random((301, 2))])
    changed = events.with_sequences([EventSequence(np.vstack([points[points[:, 0] < 20], others]), 0.0, 26.0)])
    first, second = (backtest(truth, each, 16, 1, until=22).windows for each in (events, changed))
    pd.testing.assert_frame_equal(first[:4], second[:4])
    forecasts = ["expected", "q05", "q50", "q95"]
    assert first.loc[4, forecasts].tolist() == second.loc[4, forecasts].tolist()
    assert first.observed[4] != second.observed[4] and first.expected[5] != second.expected[5]


def test_a_window_is_the_same_whichever_others_are_forecast(truth, events):
    rolling, chosen = backtest(truth, events, 16, 1, until=20).windows, backtest(truth, events, [19, 17], 1).windows
    # The kernel density map is tuned on what precedes the first window.
    own = [name for name in chosen if not name.startswith("kde_")]
    pd.testing.assert_frame_equal(rolling[1::2].reset_index(drop=True)[own], chosen[own])


def test_a_run_resumes_and_repeats_only_what_changed(truth, events, trials, tmp_path):
    run = partial(backtest, start=10, duration=1, until=15, checkpoints=tmp_path)
    whole, journal = run(truth, events).windows, tmp_path / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-30])
    moved = events[0].points.copy()
    moved[np.searchsorted(moved[:, 0], 13), 1] = 0.5
    pd.testing.assert_frame_equal(run(truth, events).windows, whole)
    for wanted, model, given, options in (
        ([14], truth, events, {}),
        ([15], truth, events, {"until": 16}),
        ([13, 14], truth, events.with_sequences([replace(events[0], points=moved)]), {}),
        ([10], truth, events, {"until": 11, "seed": 1}),
        ([10], truth, events, {"until": 11, "against": poisson()}),
        ([10], STHP(HawkesSettings(), SQUARE), events, {"until": 11}),
    ):
        run(model, given, **options)
        assert trials[5:] == wanted
        del trials[5:]
    assert json.loads(journal.read_text().splitlines()[-1])["format_version"] == 1


def test_workers_give_the_same_rows(truth, events, trials, monkeypatch):
    monkeypatch.setattr(workers, "WORTH_A_POOL", 0)
    shared = backtest(truth, events, 10, 1, until=16, workers=2).windows
    assert len(trials) == 2
    pd.testing.assert_frame_equal(shared, backtest(truth, events, 10, 1, until=16).windows)


def test_every_sequence_gets_its_windows(events):
    several = events.with_sequences([replace(events[0].window(0, end), name=str(end)) for end in (3, 4.5)])
    assert backtest(poisson(), several, 1, 1).windows.sequence.tolist() == ["3", "3", "4.5", "4.5", "4.5"]
    assert len(backtest(poisson(), several, 1, 1, name="3").windows) == 2


def test_a_rival_of_a_wider_region_counts_only_within_ours(events):
    result = backtest(poisson(), events, 10, 5, until=20, against={"wide": poisson(region=Region(0, 2, 0, 1))})
    np.testing.assert_allclose(result.windows.expected, [50, 50, 25, 25], atol=2.5)


def test_windows_that_the_fit_saw_are_flagged(events, caplog):
    model = kstpp.fit(events.with_sequences([events[0].window(0, 12)]), model="poisson", progress=False)
    assert not backtest(model, events, 12, 1, until=14).notices
    assert backtest(model, events, 10, 1, until=14).windows.seen.tolist() == [True, True, False, False]
    assert "2 of the 4 windows flatter it" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 200}, "No whole window fits. The events run from 0 to 130"),
        ({"until": 5}, "No whole window fits"),
        ({"start": []}, "No whole window fits"),
        ({"start": [10, 500]}, "1 of the windows are not within"),
        ({"duration": 1e-9}, "over 100,000 windows"),
        ({"against": poisson(region=Region(0, 0.5, 0, 1))}, "another region"),
        ({"against": "folder"}, "kstpp.load"),
        ({"simulations": 1}, "at least 2"),
        ({"max_magnitude": 7}, "no magnitudes"),
    ],
)
def test_bad_options_are_explained(events, options, message):
    with pytest.raises(kstpp.KstppError, match=message):
        backtest(poisson(), events, **{"start": 10, "duration": 1} | options)
