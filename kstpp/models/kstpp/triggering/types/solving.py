"""Newton's method for the layer. Types meet only in a few common coefficients, so each has its own small system."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from kstpp.arrays import Bools, Floats, Ints
from kstpp.models.kstpp.triggering.types.layer import Layer
from kstpp.models.kstpp.triggering.types.likelihood import Sample

_LEVEL_DEVIATION, _FIRST_DEVIATION, _LEAST_DEVIATION = 2.0, 0.2, 0.02
_LINK_DEVIATIONS = (2.0, 1.5, 1.5)
_SHARPNESS_DEVIATION, _MARK_DEVIATION = 1.5, 1.0
_BORROWED = 1.0
"""What the variance of all types counts for in that of one, in directions that the data determines."""
_SETTLED = 0.1
_HALVINGS = 8


@dataclass(frozen=True)
class Step:
    """For one type."""

    free: Bools
    gradient: Floats
    precision: Floats
    """Of its own coefficients, free or not."""
    covariance: Floats
    """Of the free ones, given the common coefficients."""


class Solver:
    def __init__(self, sample: Sample, layer: Layer, groups: Ints, sharpness_learned: bool) -> None:
        self.sample, self.layer, self._groups = sample, layer, groups
        self.rates = sample.rates(layer)
        self._variances = np.full((len(layer.prevalence), groups.max() + 1), _FIRST_DEVIATION**2)
        self._variances[:, 0] = _LEVEL_DEVIATION**2
        self._centre = np.append(layer.common[0], np.zeros(len(layer.common) - 1))
        deviations = [_SHARPNESS_DEVIATION if sharpness_learned else 1e-4, *[_MARK_DEVIATION] * (len(layer.common) - 1)]
        self._common_precision = np.array(deviations) ** -2
        self.steps: list[Step] = []
        self.common_covariance = np.diag(1 / self._common_precision)

    def run(self, learned: Bools, least: int, most: int) -> None:
        """Move to the top of the posterior. `learned` is a mask of `links`. The first steps also tune the variances."""
        for number in range(most):
            gain = self._advance(*self._direction(learned))
            if number < least - 1:
                self._tune()
            elif gain < _SETTLED:
                return

    def sizes(self) -> tuple[Floats, Floats]:
        """The links' sizes as they would be with no bound, (to, from, SIGNS), and their covariance within a pair."""
        sizes, first = self.layer.links[..., 0].copy(), len(self._groups)
        covariance = np.zeros((*sizes.shape, sizes.shape[-1]))
        for kind, step in enumerate(self.steps):
            places = first + 3 * np.arange(sizes[kind].size).reshape(sizes[kind].shape)
            free, among = step.free[places], (np.cumsum(step.free) - 1)[places]
            covariance[kind] = step.covariance[among[..., None], among[:, None]] * (free[..., None] & free[:, None])
            for source, sign in np.argwhere(~free):
                place = places[source, sign]
                row = step.precision[place, step.free]
                variance = 1 / max(step.precision[place, place] - row @ step.covariance @ row, 1e-9)
                covariance[kind, source, sign, sign] = variance
                sizes[kind, source, sign] += variance * step.gradient[place]
        return sizes, covariance

    def _precisions(self) -> Floats:
        links = np.broadcast_to(np.square(_LINK_DEVIATIONS), self.layer.links.shape).reshape(len(self._variances), -1)
        return 1 / np.hstack([self._variances[:, self._groups], links])

    def _objective(self, layer: Layer, likelihood: float) -> float:
        squares = (_own(layer) ** 2 * self._precisions()).sum()
        return likelihood - float(squares + (layer.common - self._centre) ** 2 @ self._common_precision) / 2

    def _direction(self, learned: Bools) -> tuple[Floats, Floats]:
        layer, first = self.layer, len(self._groups)
        own, priors = _own(layer), self._precisions()
        pull, schur = -self._common_precision * (layer.common - self._centre), np.diag(self._common_precision)
        moves, follows, size = np.zeros_like(own), np.zeros((*own.shape, len(pull))), own.shape[1]
        self.steps = []
        for kind, (slope, curvature) in enumerate(self.sample.derivatives(layer, self.rates)):
            gradient, precision = slope[:size] - priors[kind] * own[kind], curvature[:size, :size]
            precision[np.diag_indices(size)] += priors[kind]
            free, sizes = np.append(np.ones(first, dtype=bool), learned[kind]), slice(first, None, 3)
            # A size that a step of its own would take below zero goes to zero, and takes no part in the joint step.
            bound = free[sizes] & (own[kind, sizes] + gradient[sizes] / precision.diagonal()[sizes] <= 0)
            free[sizes] &= ~bound
            moves[kind, sizes] = -own[kind, sizes] * bound
            covariance, across = _inverse(precision[free][:, free]), curvature[:size, size:][free]
            moves[kind, free], follows[kind, free] = covariance @ gradient[free], covariance @ across
            pull = pull + slope[size:] - across.T @ moves[kind, free]
            schur = schur + curvature[size:, size:] - across.T @ follows[kind, free]
            self.steps.append(Step(free, gradient, precision, covariance))
        self.common_covariance = _inverse(schur)
        common = self.common_covariance @ pull
        return moves - follows @ common, common

    def _advance(self, moves: Floats, common: Floats) -> float:
        """Go as far along as helps, and return the gain."""
        layer, first = self.layer, len(self._groups)
        before = self._objective(layer, self.sample.log_likelihood(self.rates))
        for length in 0.5 ** np.arange(_HALVINGS):
            own = _own(layer) + length * moves
            own[:, first::3] = own[:, first::3].clip(0)
            links = own[:, first:].reshape(layer.links.shape)
            trial = replace(layer, departures=own[:, :first], links=links, common=layer.common + length * common)
            with np.errstate(all="ignore"):
                rates = self.sample.rates(trial)
                gain = self._objective(trial, self.sample.log_likelihood(rates)) - before
            if gain > 0:
                self.layer, self.rates = trial, rates
                return gain
        return 0.0

    def _tune(self) -> None:
        """MacKay's step for the variance of each group of departures. A rare type borrows from the others."""
        groups, variances = self._groups, self._variances
        left = np.array([step.covariance.diagonal()[: len(groups)] for step in self.steps]) / variances[:, groups]
        members = groups[:, None] == np.arange(variances.shape[1])
        determined, squares = (1 - left).clip(1e-9) @ members, self.layer.departures**2 @ members
        pooled = squares.sum(axis=0) / determined.sum(axis=0)
        tuned = (squares + _BORROWED * pooled) / (determined + _BORROWED)
        variances[:, 1:] = tuned[:, 1:].clip(_LEAST_DEVIATION**2, _LEVEL_DEVIATION**2)


def _own(layer: Layer) -> Floats:
    """(K, coefficients) those that belong to one type's intensity."""
    return np.hstack([layer.departures, layer.links.reshape(len(layer.links), -1)])


def _inverse(precision: Floats) -> Floats:
    factor, failed = lapack.dpotrf(precision, lower=True)
    if failed or not np.isfinite(factor).all():
        raise FloatingPointError("the curvature is not finite")
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T
