"""Fitting by whole passes: Fisher scoring on fixed nodes, with the amplitudes set by the evidence between passes.

Background and kernel can explain the same events. Small noisy steps, a block at a time, stop short along that ridge,
and leave the split between the two to their starting point. The joint curvature follows the ridge to its top.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kstpp.gp.descent import minimise
from kstpp.gp.laplace import Curvature, assign, flatten, tune_amplitudes
from kstpp.gp.natural import Block
from kstpp.models.kstpp.objective import Likelihood, Objective, log_prior
from kstpp.models.kstpp.objective.marginal import background_variances

ROUNDS, MOST_NODES = 6, 125_000
_PLAIN_ROUNDS, _NODE_GROWTH = 3, 2.5
_FIRST_PASSES, _STEPS, _EVENTS_A_STEP, _TOLERANCE = 3, (12, 50), 2500, 0.1
_DAMPING = (30.0, 10.0, 4.0, 2.0, 1.0)
"""In each pass, as so many events that hold each value where it is."""
_USUAL_SCALE = 2.0
_SETTLED, _SETTLED_AN_EVENT = 4.0, 0.001
"""Nats of evidence. The amplitudes swing by about this much from pass to pass, however long the fit goes on."""
_LEAP_LOSS = 20.0
"""Nats that the following steps easily win back."""


def nodes_an_event(samples: float, events: int, number: int) -> float:
    """In round `number`. A fine map or kernel learns where the nodes are missing, so an unsettled fit gets more."""
    return max(min(samples * _NODE_GROWTH ** max(number - _PLAIN_ROUNDS, 0), MOST_NODES / events), samples)


def run_round(
    likelihood_now: Callable[[], Likelihood], blocks: list[Block], weight: float, number: int, rng: np.random.Generator
) -> tuple[float, bool]:
    """Round `number`, from 1: a few passes. Returns the negative log-likelihood, and whether the fit has settled.

    A block waits for as many passes as its delay, less one.
    """
    last, worth, variances = _FIRST_PASSES + 2 * number - 2, np.inf, None
    for count in range(first := 0 if number == 1 else last - 2, last):
        likelihood, free = likelihood_now(), by_coefficient(blocks, [block.delay <= count + 1 for block in blocks])
        if count == first or count < _FIRST_PASSES:
            curvature = likelihood.curvature(weight, rng).scaled(free)
        if count >= _FIRST_PASSES - 1:
            curvature, worth = _tune_safely(blocks, curvature, Objective(likelihood, blocks, weight))
        if count >= _FIRST_PASSES and likelihood.parts.influence.local_density is None:
            variances = _variances(likelihood, curvature, rng)
        every, whole = likelihood.extended(blocks, curvature, weight, rng) if count else (blocks, curvature)
        free = torch.cat([free, free.new_ones(len(whole.diagonal) - len(free))])
        objective = partial(_with_only, free, Objective(likelihood, every, weight, variances))
        damping, steps = _DAMPING[min(count, len(_DAMPING) - 1)], _steps(likelihood.events) // (1 if count else 2)
        start = flatten(every)
        point, value = descend(objective, every, whole, damping, steps, _TOLERANCE)
        likelihood.restrain(every, start, point)
    settled = worth < max(_SETTLED, _SETTLED_AN_EVENT * weight * likelihood.events) and number > 2
    loss = (value + float(log_prior(point))) / weight - likelihood.events * np.log(likelihood.parts.unit)
    return float(loss), bool(settled)


@torch.no_grad()
def _variances(likelihood: Likelihood, curvature: Curvature, rng: np.random.Generator) -> Tensor:
    values, events = likelihood.evaluate(), likelihood.spots[: likelihood.events]
    return background_variances(likelihood.parts, events, (values.log_background, values.log_intensity), curvature, rng)


def _steps(events: int) -> int:
    """Among many events the curvature comes from a small part of them, and guides the steps less well."""
    return int(np.clip(events // _EVENTS_A_STEP, *_STEPS))


def _with_only(free: Tensor, objective: Objective, point: Tensor) -> tuple[float, Tensor]:
    value, gradient = objective(point)
    return value, gradient * free


def _tune_safely(blocks: list[Block], curvature: Curvature, objective: Objective) -> tuple[Curvature, float]:
    """The tuning also moves the coefficients, by a quadratic model. Where that fails, the functions stay put."""
    values = flatten(blocks) * _amplitudes(blocks)
    tuned = tune_amplitudes(blocks, curvature)
    moved, kept = flatten(blocks), values / _amplitudes(blocks)
    assign(blocks, moved if objective.value(moved) <= objective.value(kept) + _LEAP_LOSS else kept)
    return tuned


def _amplitudes(blocks: list[Block]) -> Tensor:
    return by_coefficient(blocks, [_USUAL_SCALE if each.gp is None else each.gp.amplitude for each in blocks])


def descend(
    objective: Callable[[Tensor], tuple[float, Tensor]],
    blocks: list[Block],
    curvature: Curvature,
    damping: float,
    steps: int,
    tolerance: float,
) -> tuple[Tensor, float]:
    """Leave the blocks at the best point found, and return it with its value."""
    # A step in a logarithm is safe only while it is short, whatever the data and the prior allow.
    scales = _amplitudes(blocks)
    damped = curvature.damped(damping * scales**2)
    point, value = minimise(
        objective, flatten(blocks), partial(damped.solve, damped.factor()), scales, steps, tolerance
    )
    assign(blocks, point)
    return point, value


def by_coefficient(blocks: list[Block], values: Sequence[float]) -> Tensor:
    parts = (torch.full_like(block.weights, value).flatten() for block, value in zip(blocks, values, strict=True))
    return torch.cat(list(parts)).double()
