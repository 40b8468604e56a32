"""The spec says what is fitted, and nothing about the solver changes it."""

import numpy as np
import pytest

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.splits import hold_out
from kstpp.evaluation.held_out import refit
from kstpp.inference.influences import find_influences
from kstpp.models.kstpp.selection import solver
from kstpp.models.kstpp.selection.choices import select
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.simulation.worlds import draw_world

OF_THE_SOLVER = {"solver", "epochs", "samples", "window", "batch_size", "learning_rate", "reasons"}


@pytest.fixture(scope="module")
def town():
    world = draw_world("flat+excite30", 1000, 0)
    return kstpp.read_events(world.table), world.truth


@pytest.fixture(scope="module")
def model(town):
    return kstpp.fit(town[0], progress=False)


def spec_of(events, **settings):
    return select(KSTPPSettings(**settings), events, Domain.of(events))


@pytest.mark.parametrize("family", ["auto", "softplus"])
@pytest.mark.parametrize("setting", [{"solver": "stochastic"}, {"learning_rate": 0.05}, {"batch_size": 8}])
def test_a_solvers_setting_leaves_the_model_as_it_is(town, family, setting):
    usual, other = spec_of(town[0], family=family), spec_of(town[0], family=family, **setting)
    assert (usual.solver, other.solver) == ("newton", "stochastic")
    assert usual.model_dump(exclude=OF_THE_SOLVER) == other.model_dump(exclude=OF_THE_SOLVER)


@pytest.mark.parametrize("family", ["auto", "softplus"])
def test_so_does_the_number_of_events(town, family, monkeypatch):
    usual = spec_of(town[0], family=family)
    monkeypatch.setattr(solver, "_MOST_FOR_NEWTON", 10)
    assert usual.model_dump(exclude=OF_THE_SOLVER) == spec_of(town[0], family=family).model_dump(exclude=OF_THE_SOLVER)


def test_the_family_follows_the_pairs_unless_it_is_given(town):
    inhibited = kstpp.read_events(draw_world("flat+inhibit30", 3000, 0).table)
    assert spec_of(town[0]).family == "additive"
    assert "too few" in (spec := spec_of(inhibited)).reasons["family"] and spec.family == "softplus"
    assert spec_of(inhibited, family="additive").family == "additive"


@pytest.mark.parametrize("other", [{"sharpness": 1.0}, {"additive": False}, {"preset": "paper"}])
def test_settings_that_contradict_the_family_are_refused(town, other):
    with pytest.raises(kstpp.KstppError, match="family"):
        kstpp.fit(town[0], family="additive", **other)


def test_both_solvers_find_the_same_fit(town, model):
    steps = kstpp.fit(town[0], solver="stochastic", holdout=0.0, progress=False)
    assert steps.settings.family == "additive"
    ours, theirs = (find_influences(each, each.domain.align(town[0]), 0).excitation.size for each in (model, steps))
    assert ours.low < town[1].triggered_share < ours.high
    assert ours.low < theirs.estimate < ours.high


def test_the_share_by_horizon_rises_to_the_whole_share(town, model):
    found = kstpp.explain(model, town[0]).to_json()
    lags = [row["lag"] for row in found["share_by_horizon"]]
    shares = [row["share"]["estimate"] for row in found["share_by_horizon"]]
    assert found["family"] == "additive" and {1 / 24, 1.0, 30.0} <= set(lags)
    assert shares == sorted(shares) and shares[-1] == pytest.approx(found["triggered_share"]["estimate"])
    half = np.searchsorted(lags, town[1].median_lag)
    assert shares[half - 1] < shares[-1] / 2 < shares[half]


def test_a_refit_takes_nothing_from_the_events_that_it_is_scored_on(town):
    earlier = hold_out(town[0], 0.5)[0]
    whole = kstpp.fit(town[0], epochs=0, lag_scale=0.01, progress=False)
    again, alone = refit(whole, earlier, 0), kstpp.fit(earlier, epochs=0, lag_scale=0.01, holdout=0.0, progress=False)
    ignored = {"device", "reasons"}
    assert again.settings.model_dump(exclude=ignored) == alone.settings.model_dump(exclude=ignored)
    assert again.settings.slow_lag != whole.settings.slow_lag
