"""A few quick worlds, fitted and explained with no options. `make repro STUDY=calibration` has many."""

import json

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.data.splits import TEST_SHARE, hold_out
from kstpp.evaluation.held_out import Rivals
from kstpp.inference.background import slow_level
from kstpp.inference.findings import findings_of
from kstpp.inference.influences import find_influences
from kstpp.models.kstpp.solvers import evidence
from kstpp.report.explanation.page import describe
from kstpp.report.page.writers import to_html
from kstpp.simulation.worlds import draw_world


def fitted(table):
    events = kstpp.read_events(table)
    return kstpp.fit(hold_out(events, TEST_SHARE)[0], progress=False), events


def holds(value, truth):
    return value["low"] <= truth <= value["high"]


@pytest.fixture(scope="module")
def excited():
    world = draw_world("trend+excite30", 1000, 0)
    model, events = fitted(world.table)
    return model, kstpp.explain(model, events), world.truth


def test_excitation_on_a_trend_is_found_and_measured(excited):
    _, found, truth = excited
    said = json.loads(json.dumps(found.to_json(), allow_nan=False))
    assert (said["excitation"]["found"], said["inhibition"]["found"]) == (True, False)
    assert said["inhibition"]["median_lag"] is None
    assert holds(said["triggered_share"], truth.triggered_share)
    assert said["triggered_share"]["high"] - said["triggered_share"]["low"] < 0.2
    for key in ("median_lag", "median_distance"):
        assert said["excitation"][key]["estimate"] == pytest.approx(getattr(truth, key), rel=0.3)
    assert 0 < said["gain"]["no_influence"]["estimate"] < said["gain"]["poisson"]["estimate"]
    assert said["gain_on"]["standing"] == "held out"
    assert said["level"]["changes"]
    assert said["counts"]["expected"] == pytest.approx(said["counts"]["observed"], rel=0.03)
    assert said["counts"]["observed"] == excited[0].record["events"]
    assert excited[0].record["converged"]


def test_a_fit_whose_counts_do_not_add_up_fails_and_states_no_finding(excited):
    model, found, _ = excited
    wrong = type(model)(model.settings, model.domain).eval()
    wrong.load_state_dict(model.state_dict())
    wrong.record = model.record
    wrong.parts.background.map.mean.data += 0.1
    rivals = Rivals((found.trial.division.trained.digest(), found.trial.division.tested.digest()), {})
    failed = findings_of(wrong, found.events, 0, lambda step: None, rivals)
    said = failed.to_json()
    assert said.keys() == found.to_json().keys()
    assert (said["trust"]["verdict"], failed.trust.missed[0].name) == ("failed", "count")
    assert said["excitation"]["found"], "the test needs no model"
    own = said["triggered_share"], said["excitation"]["median_lag"], said["excitation"]["attributed"], said["level"]
    assert own == (None,) * 4
    explanation = describe(wrong, failed, "town")
    assert "Failed." in explanation.findings[0][1] and "--model sthp" in explanation.findings[0][1]
    assert not {"Influence", "Background"} & {section.title for section in explanation.page.sections}


def test_the_page_leads_with_the_answers_and_shows_the_background_over_time(excited):
    model, found, _ = excited
    explanation = describe(model, found, "town")
    verdict, sentence = explanation.findings[0], dict(explanation.findings)["Prediction"]
    assert verdict == ("Verdict", "Sound. The fit passes all 10 of its checks.")
    first, *_, last = explanation.page.blocks[0].items
    assert (first[1], last[1]) == ("Yes, it seems", "It passes")
    assert "the background with no influence" in sentence.split(":")[0]
    assert {"curves", "level"} <= {block.name for block in explanation.page.blocks if block.kind == "picture"}
    page = to_html(explanation.page)
    assert "What the data cannot separate" in page
    assert "no posterior" not in page


def test_a_changing_background_at_addresses_is_no_influence():
    model, events = fitted(draw_world("trend+step+addresses", 1000, 0).table)
    found = kstpp.explain(model, events)
    assert not found.excitation.found
    assert not found.inhibition.found
    assert found.triggered_share.low == found.triggered_share.estimate == 0
    assert 0 < found.excitation.attributed.estimate < min(0.1, found.triggered_share.high)
    assert found.triggered_share.high >= found.excitation.verdict.detectable
    assert abs(found.gain["no_influence"].estimate) < 0.03
    assert "could have been missed" in dict(describe(model, found, "town").findings)["Excitation"]


def test_no_lag_is_finer_than_the_records():
    rng = np.random.default_rng(0)
    first = np.column_stack([rng.uniform(0, 30 * 1440, 200), rng.uniform(0, 10, (200, 2))])
    echoes = first[:100] + np.column_stack([rng.exponential(0.5, 100), rng.normal(0, 0.1, (100, 2))])
    table = pd.DataFrame(np.concatenate([first, echoes]), columns=["time", "x", "y"])
    table["time"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(table["time"] // 5 * 5, "min")
    events = kstpp.read_events(table)
    found = find_influences(kstpp.fit(events, model="sthp", progress=False), events)
    assert found.excitation.median_lag.estimate == pytest.approx(5 / 1440)


def test_a_small_file_gets_no_answer(quakes):
    events = kstpp.read_events(quakes)
    model = kstpp.fit(events, model="poisson", progress=False)
    found = kstpp.explain(model, events.with_sequences([events[0].select(slice(25))]))
    said = found.to_json()
    assert (said["unanswerable"], said["excitation"]["found"]) == ("few_events", False)
    assert said["gain"]["no_influence"] is None
    assert "cannot say whether" in dict(describe(model, found, "few").findings)["Influence"]


def test_explain_names_what_it_takes(quakes):
    with pytest.raises(kstpp.KstppError, match="takes a model and Events"):
        kstpp.explain("model", quakes)


def test_a_sample_of_a_large_file_shows_no_trend_that_is_not_there(monkeypatch):
    rng = np.random.default_rng(0)
    events = kstpp.read_events(
        pd.DataFrame(rng.uniform(0, 100, (6000, 3)), columns=["t", "x", "y"]), coordinates="plain"
    )
    model = kstpp.fit(events, epochs=1, progress=False)
    monkeypatch.setattr(evidence, "_POSTERIOR_EVENTS", (1500, 1500))
    level = slow_level(model, events, model.attribution(events).course)
    assert not level.changes
    np.testing.assert_allclose(level.background.values, 60, rtol=0.1)


def test_each_half_of_a_steady_influence_agrees_with_the_whole(excited):
    model, found, _ = excited
    rows = found.to_json()["sensitivity"]
    assert [row["events"] for row in rows] == pytest.approx([found.events.count / 2] * 2, abs=1)
    whole, halves = found.triggered_share, [row["triggered_share"] for row in rows]
    assert all(0 < half["low"] < whole.high and whole.low < half["high"] < 0.5 for half in halves)
    page = to_html(describe(model, found, "town").page)
    assert rows[1]["choice"] in page and "has tested the intervals" not in page


def test_the_distance_of_aftershocks_counts_the_wider_zones_of_large_events():
    world = draw_world("aftershocks60", 1000, 0)
    events = kstpp.read_events(world.table, mark="mag")
    found = find_influences(kstpp.fit(events, progress=False, epochs=3), events)
    assert found.excitation.median_distance.estimate == pytest.approx(world.truth.median_distance, rel=0.15)
