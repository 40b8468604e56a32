import numpy as np
import pytest

from kstpp.data.region import Region
from kstpp.models.kstpp.likelihood.following import Lattice, Stretch, _Kalman

LATTICE = Lattice(Region(0, 1, 0, 1), 6)
PRIOR = 0.01 * np.exp(-np.square(LATTICE.places[:, None] - LATTICE.places).sum(-1) / 0.2) + 1e-4 * np.eye(36)


def stretch(events, rng):
    """A background of one with no influence, in which each wait expects one event."""
    ones = np.ones((events, 7))
    return Stretch(rng.random((events, 7, 2)), ones, 0 * ones, ones[:, 1:] / 6)


@pytest.mark.parametrize("events", [2, 40])
def test_an_update_is_a_step_of_fisher_scoring_for_few_events_and_for_many(events):
    found, kalman = stretch(events, np.random.default_rng(0)), _Kalman(PRIOR, LATTICE, 6.0)
    kalman.update(found)
    knots, shares = LATTICE.corners(found.places.reshape(-1, 2))
    basis = (np.eye(36)[knots] * shares[..., None]).sum(axis=1).reshape(events, 7, 36)
    nodes = basis[:, 1:].reshape(-1, 36)
    covariance = np.linalg.inv(np.linalg.inv(PRIOR) + nodes.T @ nodes / 6)
    assert kalman.covariance == pytest.approx(covariance, abs=1e-9)
    assert kalman.state == pytest.approx(covariance @ (basis[:, 0].sum(axis=0) - nodes.sum(axis=0) / 6), abs=1e-7)


def test_the_covariance_stays_one_over_many_training_periods():
    rng, kalman = np.random.default_rng(0), _Kalman(PRIOR, LATTICE, 6.0)
    for _ in range(3000):
        kalman.covariance += 1 + PRIOR
        kalman.update(stretch(4, rng))
    assert np.linalg.eigvalsh(kalman.covariance).min() > 0
    assert np.abs(kalman.state).max() < 5
