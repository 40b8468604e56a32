"""Each check where it should pass, and where it should not."""

from types import SimpleNamespace

import numpy as np
import pytest

from kstpp.evaluation.comparison import Gain
from kstpp.evaluation.diagnostics import Counts, Rescaling
from kstpp.inference import trust
from kstpp.inference.estimates import Estimate
from kstpp.inference.trust import Check, Total, Trust
from kstpp.report.explanation.verdict import verdict_sentence


def verdict_on(poisson, alone=None, events=200, standing="held out"):
    gains = {"poisson": {"joint": Gain(*poisson)}, "no_influence": {"joint": Gain(*alone)} if alone else {}}
    trial = SimpleNamespace(events=SimpleNamespace(count=events), division=SimpleNamespace(standing=standing))
    trial.gains = gains
    return Trust(trust.rival_checks(trial, True)).verdict


@pytest.mark.parametrize(
    ("expected", "noise", "passed"), [(10_250, 0, True), (10_400, 0, False), (9600, 0, False), (20_000, 1e9, False)]
)
def test_the_count_may_differ_by_sampling_error(expected, noise, passed):
    assert trust.count_check(Total(10_000, expected, noise)).passed == passed


def test_the_chances_must_average_to_the_share():
    assert [trust.share_check(chance, Estimate(0.3, 0.25, 0.35)).passed for chance in (0.2, 0.3, 0.4)] == [0, 1, 0]


@pytest.mark.parametrize(
    ("ratios", "passed"), [([0.8, 1.3, 1], True), ([1, 1, 900], False), ([0.1, 0.1, 2], False), ([np.nan] * 3, False)]
)
def test_draws_must_stay_within_a_factor_of_two(ratios, passed):
    assert trust.draws_check(ratios).passed == passed


def test_a_loss_to_poisson_fails_and_a_tie_does_not():
    assert verdict_on((-0.01, -0.04, 0.02)) == "sound"
    assert verdict_on((-0.05, -0.08, -0.02)) == "failed"
    assert verdict_on((-179, -500, 2)) == "failed"


def test_a_loss_to_the_background_or_no_fair_test_is_doubtful():
    won = (1.0, 0.8, 1.2)
    assert verdict_on(won, (-0.1, -0.15, -0.05)) == "doubtful"
    assert verdict_on(won, events=15) == verdict_on(won, standing="training") == "doubtful"


def test_residuals_pass_under_the_truth_and_not_with_clustered_counts():
    rng, expected = np.random.default_rng(0), np.full(60, 20.0)

    def passes(rates):
        return trust.residual_checks(Counts((), rng.poisson(rates).astype(float), expected), None, None)[0].passed

    assert sum(passes(expected) for _ in range(300)) >= 295
    assert not passes(expected * rng.gamma(4, 0.25, 60))
    waits = np.linspace(0, 1, 100)
    assert [trust.residual_checks(None, None, Rescaling(waits, 0.2, p))[0].passed for p in (0.2, 1e-4)] == [1, 0]


def test_the_sentence_gives_the_gravest_cause_and_what_a_doubt_touches():
    doubt, fault = Check("convergence", False, "Slow.", "every figure"), Check("count", False, "Too many.")
    assert "Slow. That touches every figure." in verdict_sentence(Trust([doubt]))
    assert verdict_sentence(Trust([doubt, fault])).startswith("Failed. Too many. So")
