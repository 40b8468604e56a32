"""The posterior of a sequence's parameters: Laplace's approximation, corrected by importance sampling."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from kstpp.arrays import Floats
from kstpp.seismology.priors import Prior
from kstpp.seismology.temporal import Likelihood

_STEP, _BOUND = 1e-3, 7.0
_PROPOSALS, _ROUNDS, _FREEDOM = 3000, 3, 12


def laplace(likelihood: Likelihood, prior: Prior) -> tuple[Floats, Floats]:
    """The mode and the precision of the parameters, in units in which their prior is standard normal."""
    steps = _STEP * np.eye(size := len(prior.mean))

    def logs(points: Floats) -> Floats:
        return likelihood(prior.mean + prior.deviation * points)

    def loss(point: Floats) -> tuple[float, Floats]:
        ahead, behind = logs(point + np.concatenate([steps, -steps])).reshape(2, -1)
        return point @ point / 2 - (ahead + behind).mean() / 2, point - (ahead - behind) / (2 * _STEP)

    mode = minimize(loss, np.zeros(size), jac=True, bounds=[(-_BOUND, _BOUND)] * size, options={"ftol": 1e-7}).x
    moves = np.concatenate([np.zeros((1, size)), steps])
    first, second = np.triu_indices(size + 1)
    values = np.zeros((size + 1, size + 1))
    values[first, second] = values[second, first] = logs(mode + moves[first] + moves[second])
    sizes, axes = np.linalg.eigh((values[1:, :1] + values[:1, 1:] - values[1:, 1:] - values[0, 0]) / _STEP**2)
    return mode, np.eye(size) + axes * sizes.clip(0) @ axes.T


def draw_posterior(likelihood: Likelihood, prior: Prior, count: int, rng: np.random.Generator) -> Floats:
    """Rows of parameters. Each round proposes from Student's t, with the moments that the round before showed."""
    centre, precision = laplace(likelihood, prior)
    covariance, size = np.linalg.inv(precision), len(centre)
    for _ in range(_ROUNDS):
        noise = rng.standard_normal((_PROPOSALS, size)) / np.sqrt(rng.chisquare(_FREEDOM, (_PROPOSALS, 1)) / _FREEDOM)
        points = centre + noise @ np.linalg.cholesky(covariance).T
        possible = np.abs(points).max(axis=1) < 1.5 * _BOUND
        noise, points = noise[possible], points[possible]
        rows = prior.mean + prior.deviation * points
        proposed = -(_FREEDOM + size) / 2 * np.log1p((noise**2).sum(axis=1) / _FREEDOM)
        weights = softmax(likelihood(rows) - (points**2).sum(axis=1) / 2 - proposed)
        # Ionides's truncation, so that no single draw stands for the posterior.
        weights = np.minimum(weights, _PROPOSALS**-0.5)
        weights /= weights.sum()
        trust = 1 / (1 + 5 * size * weights @ weights)
        centre = centre + trust * (weights @ points - centre)
        covariance = covariance + trust * (np.cov(points.T, aweights=weights) - covariance)
    return rng.choice(rows, count, p=weights)
