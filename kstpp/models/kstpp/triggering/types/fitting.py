"""Fitting the layer: first with the pooled shapes, then with tilts for the clear links, and last with links pooled."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtri

from kstpp.arrays import Floats, Ints
from kstpp.models.contract.attribution import Attribution
from kstpp.models.kstpp.triggering.types.layer import Layer
from kstpp.models.kstpp.triggering.types.likelihood import Sample
from kstpp.models.kstpp.triggering.types.pooling import pool
from kstpp.models.kstpp.triggering.types.shapes import PIECES, SIGNS
from kstpp.models.kstpp.triggering.types.solving import Solver

_EXPECTED = {(True, 0): 0.5, (False, 0): 0.25, (True, 1): 0.1, (False, 1): 0.1}
"""The prior share of links that exist: within a type or between two, and of excitation or of inhibition."""
_CLEAR_LEVEL, _SURE = 0.005, 0.99
_LEAST_EVENTS = 1.5
"""The deviation of a count of offspring is never less."""


@dataclass(frozen=True)
class Uncertainty:
    offspring: Floats
    """(4, from, to): the pooled estimate; then the link's own estimate, its deviation, and its normal deviate."""
    sizes: Floats
    """(to, from, SIGNS) the posterior deviations of the links' sizes."""
    marks: Floats
    """The posterior deviations of the marks' log factors."""


def start(
    sample: Sample, prevalence: Floats, sharpness: float, influence: Floats, triggered: float
) -> tuple[Sample, Layer]:
    """The layer at which types are mere labels on the pooled fit, whose `influence` at the sample's points is given.

    The shapes are scaled so that a size of one is about one offspring.
    """
    kinds, count = len(prevalence), len(sample.kinds)
    links, common = np.zeros((kinds, kinds, SIGNS, 3)), np.append(np.log(sharpness), np.zeros(sample.design.shape[1]))
    links[..., 0, 0] = triggered * prevalence[:, None]
    layer = Layer(prevalence, np.zeros((SIGNS, PIECES)), np.zeros((kinds, sample.basis.shape[1])), links, common)
    background = np.maximum(sample.background[count:], 1e-12)
    excited = expit(sharpness * (background + influence[count:].clip(0)) + np.log(-np.expm1(-sharpness * background)))
    weights = np.stack([excited, background]) * sample.weights / count
    masses = np.einsum("sp,psm->sm", weights, sample.sums(layer)[count:].sum(axis=1))
    totals = np.where(masses.any(axis=1), masses.sum(axis=1), 1.0)[:, None]
    table = sample.shapes.table / totals.repeat(PIECES).astype(np.float32)
    masses = np.maximum(masses / totals, 1e-3 / PIECES)
    return replace(sample, shapes=replace(sample.shapes, table=table)), replace(layer, masses=masses)


def fit_layer(
    sample: Sample, layer: Layer, groups: Ints, sharpness_learned: bool, pooled: Attribution | None
) -> tuple[Layer, Uncertainty]:
    solver, learned = Solver(sample, layer, groups, sharpness_learned), np.zeros(layer.links.shape, dtype=bool)
    learned[..., 0] = True
    solver.run(learned, 5, 15)
    # A link that could bend to chance pairs would overstate its own evidence, so only clear ones get tilts.
    sizes, covariance = solver.sizes()
    clear = sizes > -ndtri(_CLEAR_LEVEL / sizes[..., 0].size) * np.sqrt(covariance.diagonal(0, -2, -1))
    if clear.any():
        learned[..., 1:] = clear[..., None]
        solver.run(learned, 1, 8)
        sizes, covariance = solver.sizes()
    own, marks = _own_estimates(solver, covariance, pooled), np.sqrt(solver.common_covariance.diagonal()[1:])

    links, spread, deviations = solver.layer.links.copy(), np.zeros_like(sizes), np.sqrt(covariance.diagonal(0, -2, -1))
    # At zero the curvature promises more than a handful of events can tell.
    deviations = np.hypot(deviations, _LEAST_EVENTS / sample.counts(layer)[:, None])
    for (within, sign), expected in _EXPECTED.items():
        to, source = np.nonzero(np.eye(len(sizes), dtype=bool) == within)
        scales = np.ones(len(to)) if within else np.sqrt(layer.prevalence[to])
        found = pool(sizes[to, source, sign], deviations[to, source, sign], scales, expected)
        links[to, source, sign, 0], spread[to, source, sign] = found.means, found.deviations
        learned[to, source, sign, 0] = (found.present > _SURE) & clear[to, source, sign]
    solver.layer = replace(solver.layer, links=links)
    solver.rates = sample.rates(solver.layer)
    solver.run(learned, 1, 4)
    layer = solver.layer
    net = (sample.effects(layer, solver.rates) * layer.links[..., 0]) @ [1, -1]
    return layer, Uncertainty(np.stack([net, *own]).mT, spread, marks)


def _own_estimates(solver: Solver, covariance: Floats, pooled: Attribution | None) -> tuple[Floats, Floats, Floats]:
    """Each link's net offspring before pooling, its deviation, and its normal deviate: three of (to, from)."""
    layer, sample = solver.layer, solver.sample
    sizes, effects = layer.links[..., 0], sample.effects(layer, solver.rates) * [1, -1]
    # A sign at its bound adds no variance, unless both are.
    slopes = effects * ((sizes > 0) | ~sizes.any(axis=-1, keepdims=True) & np.array([True, False]))
    variance = np.einsum("kjs,kjst,kjt->kj", slopes, covariance, slopes) + (_LEAST_EVENTS / sample.counts(layer)) ** 2
    # The layer takes the pooled shapes as given. What they leave open about the whole, they leave open about each part.
    signs = () if pooled is None else (pooled.excitation.size, pooled.inhibition.size)
    errors = [min(size.deviation / max(size.value, 1e-9), 0.5) for size in signs] or [0.0]
    net, borrowed = (effects * sizes).sum(axis=-1), ((effects * sizes * errors) ** 2).sum(axis=-1)
    return net, np.sqrt(variance + borrowed), net / np.sqrt(variance)
