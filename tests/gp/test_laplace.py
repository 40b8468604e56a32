"""The Laplace posterior and its solver, against dense algebra and scipy."""

import numpy as np
import pytest
import torch
from scipy import optimize

from kstpp.gp.axis import Axis, Span
from kstpp.gp.descent import minimise
from kstpp.gp.grid import GridGP
from kstpp.gp.laplace import assign, fisher, tune_amplitudes
from kstpp.gp.natural import Block


def random_scores(points=60):
    """Two blocks, one of them a Kronecker product; and the same as one dense matrix."""
    rng = np.random.default_rng(0)
    a, b, c = (rng.standard_normal((points, size)) for size in (3, 4, 5))
    dense = np.hstack([np.einsum("pa,pb->pab", a, b).reshape(points, -1), c])
    return [[torch.as_tensor(a), torch.as_tensor(b)], [torch.as_tensor(c)]], dense


def test_the_covariance_is_the_inverse_of_prior_plus_information():
    scores, dense = random_scores()
    halves = ([[factor[rows] for factor in block] for block in scores] for rows in (slice(25), slice(25, None)))
    curvature, vector = fisher(halves, 0.5, 100), np.arange(17.0)
    covariance = np.linalg.inv(np.eye(17) + 0.5 * dense.T @ dense)
    np.testing.assert_allclose(curvature.solve(curvature.factor(), torch.as_tensor(vector)), covariance @ vector)
    np.testing.assert_allclose(curvature.determined(curvature.factor()), 1 - covariance.diagonal())


@pytest.mark.parametrize("most", [100, 9])
def test_variances_hold_the_later_blocks_fixed(most):
    scores, dense = random_scores()
    curvature, information = fisher([scores], 1.0, most), dense.T @ dense
    held = np.isin(np.arange(17), curvature.dense)
    kept = information * (np.outer(held, held) | np.eye(17, dtype=bool))
    covariance, rows = np.linalg.inv(np.eye(12) + kept[:12, :12]), dense[:, :12]
    np.testing.assert_allclose(curvature.variances(scores[:1]), np.einsum("pi,ij,pj->p", rows, covariance, rows))


@pytest.mark.parametrize("truth", [0.0, 1.5])
def test_the_amplitude_goes_to_the_top_of_the_evidence(truth):
    rng, gp = np.random.default_rng(1), GridGP([Axis(Span(0, 1), 20, "matern52", 2.0, np.linspace(0, 1, 5))], 0.4)
    design = rng.standard_normal((200, 20))
    observed = design @ (truth * rng.standard_normal(20)) + rng.standard_normal(200)
    # With no signal, also remove what chance put along the design.
    observed -= (not truth) * 0.5 * design @ np.linalg.lstsq(design, observed)[0]
    for _ in range(6):
        scaled = gp.amplitude * design
        assign([block := Block(gp.whitened, gp)], torch.as_tensor(ridge(scaled, observed)))
        tune_amplitudes([block], fisher([[[torch.as_tensor(scaled)]]], 1.0, 20))

    def surprise(amplitude):
        covariance = np.eye(200) + amplitude**2 * design @ design.T
        return np.linalg.slogdet(covariance)[1] + observed @ np.linalg.solve(covariance, observed)

    best = optimize.minimize_scalar(surprise, bounds=(0, 5)).x
    assert gp.amplitude == pytest.approx(best, rel=0.02, abs=2e-3)


def ridge(design, observed):
    return np.linalg.solve(np.eye(design.shape[1]) + design.T @ design, design.T @ observed)


def test_descent_finds_the_top_of_a_poisson_regression():
    rng = np.random.default_rng(2)
    design = rng.standard_normal((80, 6))
    counts = rng.poisson(np.exp(design @ rng.normal(0, 0.5, 6)))

    def loss(point):
        rates = np.exp(design @ point)
        return rates.sum() - counts @ design @ point, design.T @ (rates - counts)

    def objective(point):
        value, gradient = loss(point.numpy())
        return float(value), torch.as_tensor(gradient)

    ones = torch.ones(6, dtype=torch.float64)
    point, _ = minimise(objective, 0 * ones, lambda gradient: gradient / 80, ones, 50, 1e-10)
    np.testing.assert_allclose(point, optimize.minimize(loss, np.zeros(6), jac=True).x, atol=1e-4)
