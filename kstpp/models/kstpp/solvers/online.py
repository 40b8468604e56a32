"""Taking in newer events: the posterior so far is the prior, and only the new events' likelihood is evaluated."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from kstpp.data.events import Events
from kstpp.gp.laplace import Curvature, flatten
from kstpp.gp.natural import Block
from kstpp.models.kstpp.objective import Objective
from kstpp.models.kstpp.solvers.evidence import Evidence
from kstpp.models.kstpp.solvers.newton import by_coefficient, descend
from kstpp.models.kstpp.timeline import WHOLE_WINDOW, Timeline

_SMALL_BLOCK = 100
_NODES = 3000
_STEPS, _MOST_ROUNDS = 8, 5
_TOLERANCE = 0.3
_SURPRISE = 0.1
"""Nats for each new event. A move that gains more has left the reach of the curvature with which it began."""


def make_room(learning: Evidence, curvature: Curvature, events: Events, since: float) -> tuple[Curvature, Tensor]:
    """Extend the terms over `events`. Returns the earlier likelihood, as its curvature and its slope at zero."""
    before, mean = learning.blocks(), flatten(learning.blocks())
    slope, amplitudes = mean + curvature.times(mean), _amplitudes(before)
    for term in learning.parts.background.terms:
        term.extend(events, since)
    after = learning.blocks()
    sizes = [block.weights.numel() for block in after]
    held = torch.zeros_like(mean, dtype=torch.bool).index_fill(0, curvature.dense, True)
    places, wanted = [], []
    for old, size, first, dense in zip(
        before, sizes, np.cumsum([0, *sizes]), held.split([block.weights.numel() for block in before]), strict=False
    ):
        places.append(int(first) + torch.arange(len(dense), device=mean.device))
        # A later inducing point matters where the one before it did.
        last = dense.view(len(old.weights) if old.weights.dim() else 1, -1)[-1]
        wanted.append(torch.cat([dense, last.repeat((size - len(dense)) // len(last))]) | (size <= _SMALL_BLOCK))
    growth = by_coefficient(before, (_amplitudes(after) / amplitudes).tolist())
    spread = mean.new_zeros(sum(sizes)).index_copy(0, torch.cat(places), growth * slope)
    return curvature.scaled(growth).within(torch.cat(places), torch.cat(wanted)), spread


def take_in(
    learning: Evidence, earlier: Curvature, slope: Tensor, line: Timeline, rng: np.random.Generator
) -> Curvature:
    """Move to the top of the posterior, given the scored events of `line`. Returns the curvature of all the data."""
    blocks, weight = learning.blocks(), learning.settings.data_weight
    for _ in range(_MOST_ROUNDS):
        surrogate = learning.surrogate(line.windows(WHOLE_WINDOW), rng).anchor()
        nodes = max(_NODES, surrogate.events)
        curvature = earlier.plus(surrogate.fisher_information(weight, nodes, rng, earlier.dense))
        values: list[float] = []
        objective = partial(_with_earlier, Objective(surrogate, blocks, weight), earlier, slope, values)
        start, (point, value) = flatten(blocks), descend(objective, blocks, curvature, 1.0, _STEPS, _TOLERANCE)
        surrogate.restrain(blocks, start, point)
        if values[0] - value < _SURPRISE * weight * max(surrogate.events, 100):
            break
    return curvature


def _with_earlier(
    newer: Objective,
    earlier: Curvature,
    slope: Tensor,
    values: list[float],
    point: Tensor,
) -> tuple[float, Tensor]:
    (loss, gradient), pull = newer.of_the_data(point), point + earlier.times(point)
    values.append(loss + float(point @ (pull / 2 - slope)))
    return values[-1], gradient + pull - slope


def _amplitudes(blocks: list[Block]) -> np.ndarray:
    return np.array([1.0 if block.gp is None else block.gp.amplitude for block in blocks])
