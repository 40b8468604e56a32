"""Fitting by whole passes: Fisher scoring on fixed nodes, with the amplitudes set by the evidence between passes.

Background and kernel can explain the same events. Small noisy steps, a block at a time, stop short along that ridge,
and leave the split between the two to their starting point. The joint curvature follows the ridge to its top.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import blocks as row_blocks
from kstpp.gp.descent import minimise
from kstpp.gp.laplace import Curvature, assign, fisher, flatten, tune_amplitudes
from kstpp.gp.natural import Block
from kstpp.models.kstpp.objective.linked import Surrogate

MOST_NODES = 125_000
_PLAIN_ROUNDS, _NODE_GROWTH = 3, 2.5
_DENSE = 900
_NODES_A_PART = 6000
_NODES_AN_EVENT, _FEWEST_NODES, _EVENTS_A_NODE = 6, 2000, 5
"""For the curvature of a pass. Few events determine few directions, and very many also those that few nodes see."""
_FIRST_PASSES = 3
_STEPS = 12
_DAMPING = (30.0, 10.0, 4.0, 2.0, 1.0)
"""In each pass, as so many events that hold each value where it is."""
_USUAL_SCALE = 2.0
_TOLERANCE = 0.1
_SETTLED, _SETTLED_AN_EVENT = 4.0, 0.001
"""Nats of evidence. The amplitudes swing by about this much from pass to pass, however long the fit goes on."""
_LEAP_LOSS = 20.0
"""Nats that the following steps easily win back."""
_MARK_MOVES = (2.5, 0.7)
"""How far the log strength and the log range of a mark may go before the pairs must be counted again."""


def curvature_of(
    surrogate: Surrogate, weight: float, nodes: int, rng: np.random.Generator, dense: Tensor | None = None
) -> Curvature:
    """The Fisher information, from at most `nodes` of the surrogate's."""
    every = len(surrogate.weights)
    chosen = rng.permutation(every)[:nodes]
    parts = (surrogate.scores(np.sort(chosen[rows])) for rows in row_blocks(len(chosen), _NODES_A_PART))
    return fisher(parts, weight * every / len(chosen), _DENSE, dense)


def nodes_an_event(samples: float, events: int, number: int, marked: bool) -> float:
    """In round `number`. A fine map or kernel learns where the nodes are missing, so an unsettled fit gets more."""
    grown = samples * _NODE_GROWTH ** (max(number / (1 + marked) - _PLAIN_ROUNDS, 0))
    return max(min(grown, MOST_NODES / events), samples)


def run_round(
    surrogate: Surrogate, blocks: list[Block], weight: float, number: int, rng: np.random.Generator
) -> tuple[float, bool]:
    """Round `number`, from 1: a few passes on one surrogate. Returns the loss, and whether the fit has settled.

    A block waits for as many passes as its delay, less one. Directions and marks, which are counted under the radial
    profile, wait for the second round.
    """
    marked = number > 1 and surrogate.counted is not None and surrogate.parts.influence.marks is not None
    passes = (
        range(_FIRST_PASSES) if number == 1 else range(_FIRST_PASSES + 2 * number - 4, _FIRST_PASSES + 2 * number - 2)
    )
    worth, nodes = np.inf, int(np.clip(_NODES_AN_EVENT * surrogate.events, _FEWEST_NODES, _NODES_A_PART))
    nodes = max(nodes, surrogate.events // _EVENTS_A_NODE)
    for count in passes[: 1 if marked else None]:
        free = by_coefficient(blocks, [block.delay <= count + 1 for block in blocks])
        curvature = curvature_of(surrogate, weight, nodes, rng).scaled(free)
        objective = partial(_objective, surrogate, blocks, weight, free)
        if count >= _FIRST_PASSES - 1:
            curvature, worth = _tune_safely(blocks, curvature, objective)
        damping, steps = _DAMPING[min(count, len(_DAMPING) - 1)], _STEPS if count else _STEPS // 2
        start, (point, value) = flatten(blocks), descend(objective, blocks, curvature, damping, steps, _TOLERANCE)
        if marked:
            restrain_marks(surrogate, blocks, start, point)
    settled = worth < max(_SETTLED, _SETTLED_AN_EVENT * weight * surrogate.events) and number > 2 + 2 * marked
    return (value - float(point @ point) / 2) / weight, settled


def _tune_safely(
    blocks: list[Block], curvature: Curvature, objective: Callable[[Tensor], tuple[float, Tensor]]
) -> tuple[Curvature, float]:
    """The tuning also moves the coefficients, by a quadratic model. Where that fails, the functions stay put."""
    values = flatten(blocks) * _amplitudes(blocks)
    tuned = tune_amplitudes(blocks, curvature)
    moved, kept = flatten(blocks), values / _amplitudes(blocks)
    assign(blocks, moved if objective(moved)[0] <= objective(kept)[0] + _LEAP_LOSS else kept)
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


def _objective(
    surrogate: Surrogate, blocks: list[Block], weight: float, free: Tensor, point: Tensor
) -> tuple[float, Tensor]:
    """The negative log posterior, and its gradient in the coefficients that are free."""
    loss, gradient = loss_at(surrogate, blocks, weight, point)
    return loss + float(point @ point) / 2, (gradient + point) * free


def loss_at(surrogate: Surrogate, blocks: list[Block], weight: float, point: Tensor) -> tuple[float, Tensor]:
    assign(blocks, point)
    loss = weight * surrogate.loss()
    gradients = torch.autograd.grad(loss, [block.weights for block in blocks], materialize_grads=True)
    return float(loss.detach()), torch.cat([each.flatten() for each in gradients]).double()


@torch.no_grad()
def restrain_marks(surrogate: Surrogate, blocks: list[Block], start: Tensor, point: Tensor) -> None:
    assert surrogate.counted is not None
    excess = max(
        float(moves.abs().max()) / most for moves, most in zip(surrogate.counted.mark_moves(), _MARK_MOVES, strict=True)
    )
    if excess > 1:
        assign(blocks, torch.lerp(start, point, 1 / excess))
