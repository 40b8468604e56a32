import numpy as np
import pytest
from scipy import stats

from kstpp.inference.estimates import Band, Estimate
from kstpp.models.contract.attribution import Measured


def test_an_interval_on_logarithms_is_the_lognormal_one():
    found = Estimate.of_log(Measured(np.log(3), 0.4))
    assert (found.low, found.high) == pytest.approx(stats.lognorm(0.4, scale=3).interval(0.95), rel=1e-4)
    assert Estimate.of_log(Measured(np.log(3), 1e6), most=10).high == 10


def test_an_amount_is_normal_far_from_zero_and_never_negative():
    found = Estimate.of_amount(Measured(0.5, 0.01))
    assert (found.low, found.high) == pytest.approx(stats.norm(0.5, 0.01).interval(0.95), abs=3e-4)
    none = Estimate.of_amount(Measured(0.0, 0.01))
    assert none.low == none.estimate == 0 < none.high


def test_the_records_bound_an_estimate_from_below():
    assert Estimate(0.5, 0.2, 2.0).no_finer_than(1.0) == Estimate(1.0, 0.0, 2.0)
    assert Estimate(3.0, 2.0, 4.0).no_finer_than(1.0) == Estimate(3.0, 2.0, 4.0)


def test_a_band_holds_95_of_100_draws():
    draws = np.exp(np.random.default_rng(0).normal(0, [0.1, 1.0], (4000, 2)))
    low, high = Band.of(np.ones(2), list(draws), logarithmic=True).ends
    assert ((low < draws) & (draws < high)).mean(axis=0) == pytest.approx([0.95, 0.95], abs=0.015)
    assert Band.of(np.ones(2), []).at(0) == Estimate(1.0)
