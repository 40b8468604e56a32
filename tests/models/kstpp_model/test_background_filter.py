from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from kstpp.data.region import Region
from kstpp.models.kstpp.filters.background import Kalman, Lattice, Stretch

LATTICE = Lattice(Region(0, 1, 0, 1), 6)
PRIOR = 0.01 * np.exp(-np.square(LATTICE.places[:, None] - LATTICE.places).sum(-1) / 0.2) + 1e-4 * np.eye(36)


def stretch(events, rng):
    """A background of one with no influence, in which each wait expects one event."""
    ones = np.ones((events, 7))
    return Stretch(rng.random((events, 7, 2)), ones, 0 * ones, ones[:, 1:] / 6, np.ones(events, dtype=bool))


def kalman_of(covariance):
    kalman = Kalman.after_training(covariance, 1.0, LATTICE, 6.0)
    kalman.covariance = covariance.copy()
    return kalman


def bases(found):
    """The interpolation at the events, and at the nodes."""
    knots, shares = LATTICE.corners(found.places.reshape(-1, 2))
    basis = (np.eye(36)[knots] * shares[..., None]).sum(axis=1).reshape(-1, 7, 36)
    return basis[:, 0], basis[:, 1:].reshape(-1, 36)


@pytest.mark.parametrize("events", [2, 40])
def test_a_small_update_is_a_step_of_fisher_scoring_for_few_events_and_for_many(events):
    found, kalman = stretch(events, np.random.default_rng(0)), kalman_of(PRIOR)
    kalman.update(found, 0.0)
    at_events, nodes = bases(found)
    covariance = np.linalg.inv(np.linalg.inv(PRIOR) + nodes.T @ nodes / 6)
    assert kalman.covariance == pytest.approx(covariance, abs=1e-9)
    assert kalman.state == pytest.approx(covariance @ (at_events.sum(axis=0) - nodes.sum(axis=0) / 6), abs=1e-7)


@pytest.mark.parametrize(("weight", "quiet"), [(0.02, False), (1.5, False), (1.5, True)])
def test_a_large_update_ends_at_the_mode(weight, quiet):
    prior, found = 400 * PRIOR, stretch(3, np.random.default_rng(1))
    found, kalman = replace(found, weights=6 * weight * found.weights), kalman_of(prior)
    kalman._watch_for_jump = lambda *_: None
    kalman.update(found, 0.0, quiet)
    (at_events, nodes), precision = bases(found), np.linalg.inv(prior)
    pull = at_events[: 3 - quiet].sum(axis=0)
    mode = minimize(lambda x: weight * np.exp(nodes @ x).sum() - pull @ x + x @ precision @ x / 2, np.zeros(36)).x
    assert np.abs(mode).max() > 1
    assert kalman.state == pytest.approx(mode, abs=0.06)


def test_a_level_that_seemed_steady_follows_a_fall_to_a_hundredth():
    rng, kalman = np.random.default_rng(0), kalman_of(PRIOR / 100)
    for _ in range(12):
        found = stretch(1, rng)
        kalman.update(replace(found, weights=100 * found.weights), 0.0)
    assert np.exp(kalman.state) == pytest.approx(0.01, rel=0.6)


def test_the_covariance_stays_one_over_many_training_periods():
    rng, kalman = np.random.default_rng(0), kalman_of(1 + PRIOR)
    for _ in range(1500):
        kalman.update(stretch(4, rng), 1.0)
    assert np.linalg.eigvalsh(kalman.covariance).min() > 0
    assert np.abs(kalman.state).max() < 5
