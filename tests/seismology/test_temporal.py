"""The model's sums, likelihood and simulation, against direct sums, quadrature and closed forms."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import kstpp
from kstpp.seismology.posterior import draw_posterior
from kstpp.seismology.priors import OWN, SHARED, generic_prior
from kstpp.seismology.sequence import find_sequence
from kstpp.seismology.simulation import simulate
from kstpp.seismology.temporal import DECAYS, Likelihood, Parameters

PRIOR = generic_prior(np.zeros(2))


@pytest.fixture(scope="module")
def sequence(sequence_table):
    return find_sequence(kstpp.read_events(sequence_table, mark="mww"), "2020-03-01", "2020-03-01T13:00")


def with_values(sequence, count=1, **values):
    row = PRIOR.mean
    row[-OWN:] = 0
    for name, value in values.items():
        row[SHARED.index(name)] = value
    return Parameters(np.tile(row, (count, 1)), sequence)


def test_the_exponentials_make_omoris_law(sequence):
    lags = np.geomspace(1e-4, 30, 20)
    kernel = np.exp(-np.outer(lags, DECAYS)) @ with_values(sequence, p=1.2, log_c=np.log(0.01)).kernel[0]
    assert np.ptp(np.log(kernel * (lags + 0.01) ** 1.2)) < 0.01


def test_the_likelihood_is_that_of_direct_sums(sequence):
    drawn = with_values(sequence, productivity=3.0)
    beta, blind, sizes = drawn.beta[0], drawn.blind_time[0], sequence.excess(sequence.magnitudes)

    def rate(age):
        earlier = sequence.ages < age
        triggered = 10 ** sizes[earlier] @ np.exp(-np.outer(age - sequence.ages[earlier], DECAYS)) @ drawn.kernel[0]
        return drawn.background[0] + drawn.direct(np.array([age]))[0, 0] + triggered

    after = sequence.ages > 0
    larger = np.array([rate(age) for age in sequence.ages[after]]) * np.exp(-beta * sizes[after])
    edges = [0, *sequence.ages[after], sequence.age]
    total = sum(quad(lambda age: -np.expm1(-blind * rate(age)) / blind, *ends)[0] for ends in pairwise(edges))
    assert Likelihood(sequence)(drawn.rows)[0] == pytest.approx(
        (np.log(beta * larger) - blind * larger).sum() - total, abs=0.01
    )


def steady(sequence, rate, **values):
    quiet = replace(sequence, ages=np.empty(0), magnitudes=np.empty(0), usual_rate=rate, largest=4.0, step=0.0)
    return with_values(quiet, 2000, productivity=-60, log_background=0, log_b=0, **values)


def test_a_blind_time_hides_small_events_and_never_the_largest(sequence):
    drawn = steady(sequence, 50.0, logit_branching=-60, log_blind_time=np.log(0.02))
    tallies = simulate(drawn, 0.0, np.array([1.0]), np.array([-1.0, 0.0, 0.98]), np.random.default_rng(0))
    shares = (10 ** -np.array([-1.0, 0.0, 0.98]) - 0.1) / 0.9
    recorded = -np.expm1(-0.02 * 50 * shares) / 0.02
    assert tallies.counts.mean(axis=0)[0] == pytest.approx([50 * shares[0], *recorded[1:]], rel=0.01, abs=0.03)
    assert tallies.hazards.mean(axis=0)[0, 2] == pytest.approx(-np.expm1(-50 * shares[2]), rel=0.03)


def test_cascades_multiply_the_count_by_one_over_one_less_the_branching_ratio(sequence):
    drawn = steady(sequence, 1.0, logit_branching=0, log_blind_time=-20, p=2.5)
    counts = simulate(drawn, 0.5, np.array([50.0]), np.zeros(1), np.random.default_rng(0)).counts
    assert counts.mean() == pytest.approx(100, rel=0.02)


def test_the_prior_gives_way_as_the_sequence_grows(sequence, sequence_table):
    unseen = replace(sequence, age=0.0, ages=np.empty(0), magnitudes=np.empty(0))
    grown = find_sequence(kstpp.read_events(sequence_table, mark="mww"), "2020-03-01", "2020-03-20")
    before, after = (
        draw_posterior(Likelihood(each), PRIOR, 2000, np.random.default_rng(0)) for each in (unseen, grown)
    )
    assert before.std(axis=0) == pytest.approx(PRIOR.deviation, rel=0.12)
    assert after[:, 0].std() < PRIOR.deviation[0] / 2
    assert np.exp(after[:, SHARED.index("log_b")]).mean() == pytest.approx(1, abs=0.2)


def test_a_catalog_is_left_out_of_its_own_prior():
    assert "Japan" in PRIOR.source and "Japan" not in generic_prior(np.array([142.4, 38.3])).source
