"""Invented files of the kinds on which a fit, its draws or its forecast can run away."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.splits import TEST_SHARE, hold_out
from kstpp.evaluation import held_out
from kstpp.inference.checking import count_events
from kstpp.models.kstpp.link import MEDIUM
from kstpp.models.kstpp.selection.choices import select
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.significance import search_influence
from kstpp.simulation.worlds import draw_world


def events_of(days, places):
    """`places` are in km."""
    when = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.round(days * 86_400), "s")
    table = {"time": when, "latitude": 50 + places[:, 1] / 111, "longitude": 8 + places[:, 0] / 71}
    return kstpp.read_events(pd.DataFrame(table))


def fitted(events, **settings):
    """The model, and its forecast once its counts and draws have passed."""
    model = kstpp.fit(hold_out(events, TEST_SHARE)[0], progress=False, samples=16, **settings)
    events = model.domain.align(events)
    checks = count_events(model, events, 0).checks
    assert [(check.name, check.passed) for check in checks] == [("count", True), ("posterior_draws", True)]
    return model, kstpp.forecast(model, events, simulations=100)


def daily(forecast):
    return forecast.summary()["expected"] / (forecast.end - forecast.start)


def test_events_along_a_river_are_forecast_at_their_rate():
    rng = np.random.default_rng(0)
    along = rng.uniform(0, 30, 250)
    events = events_of(rng.uniform(0, 500, 250), np.column_stack([along, 0.6 * along + rng.normal(0, 0.01, 250)]))
    assert daily(fitted(events)[1]) == pytest.approx(0.5, rel=0.5)


def test_a_few_late_reports_are_noted_and_the_forecast_suits_the_recent_rate():
    rng = np.random.default_rng(1)
    events = events_of(
        np.append([-4000, -3100, -2000, -900, -400], rng.uniform(0, 200, 250)), rng.normal(0, 3, (255, 2))
    )
    assert events.notices[0].startswith("5 rows came long before the rest")
    forecast = fitted(events)[1]
    assert forecast.end - forecast.start == 7
    assert daily(forecast) == pytest.approx(1.25, rel=0.5)


def test_the_level_follows_an_epidemic_that_moves_and_dies_out():
    rng = np.random.default_rng(2)
    days = np.append(rng.gamma(6, 4, 255), 45 + rng.exponential(60, 45))
    events = events_of(days, np.column_stack([np.minimum(days, 60) / 2, 0 * days]) + rng.normal(0, 3, (300, 2)))
    model, forecast = fitted(events)
    assert daily(forecast) < 0.5
    tested = model.domain.align(hold_out(events, TEST_SHARE)[1])
    terms, constant = model.terms(tested[0]), model._constant_rate_loss(tested)
    assert (terms.temporal + terms.spatial).mean() > 1 - constant
    quiet = events.with_sequences([replace(events[0], end=events[0].end + 2000)])
    assert daily(kstpp.forecast(model, quiet, duration=30, simulations=100)) < daily(forecast) / 3


def test_two_distant_cities_get_an_answer():
    rng = np.random.default_rng(3)
    places = rng.normal(0, 3, (400, 2)) + np.outer(rng.integers(2, size=400), [300, 400])
    excitation = search_influence(events_of(rng.uniform(0, 600, 400), places)).excitation
    assert not excitation.found and excitation.detectable < 0.4


@pytest.mark.parametrize("solver", ["newton", "stochastic"])
def test_the_link_is_fixed_where_places_repeat(solver):
    events = kstpp.read_events(draw_world("addresses+excite30", 600, 0).table)
    domain = Domain.of(events)
    settings = select(KSTPPSettings(family="softplus", solver=solver), events, domain)
    assert settings.sites and settings.sharpness * domain.mean_intensity == pytest.approx(MEDIUM)


def test_a_rival_that_breaks_down_costs_only_its_own_gain(monkeypatch):
    rng, rival = np.random.default_rng(4), held_out._rival
    events = events_of(rng.uniform(0, 300, 300), rng.uniform(0, 9, (300, 2)))
    model = kstpp.fit(hold_out(events, TEST_SHARE)[0], model="poisson", progress=False)
    monkeypatch.setattr(held_out, "_rival", lambda name, *rest: rival(name, *rest) if name == "sthp" else 1 / 0)
    found = kstpp.explain(model, events)
    assert found.gain["no_influence"] is None and found.gain["sthp"] is not None
    assert any("no_influence could not be fitted" in notice for notice in found.notices)
