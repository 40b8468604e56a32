"""Whole passes for a kernel that only excites.

The passes of `newton` count pairs on few nodes, to first order in marks and directions. Aftershocks span ten orders of
magnitude in rate, and there such a fit learns the quirks of its nodes. Here the objective is exact in every parameter,
and the counted pairs only supply the curvature.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import blocks as row_blocks
from kstpp.gp.laplace import Curvature, assign, column_squares, flatten, tune_amplitudes
from kstpp.gp.natural import Block
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.additive import Additive
from kstpp.models.kstpp.solvers.newton import by_coefficient, descend
from kstpp.models.kstpp.timeline import Timeline

PASSES = 5
_PARENTS = 4, 24
_LINKS = 200_000
"""Events get as many parents as make up so many links, within the bounds above."""
_OFFSPRING_NODES, _BACKGROUND_NODES = 1 << 17, 1 << 16
_NODES_A_PART, _SCORED_EVENTS = 8192, 4000
_DAMPING = (30.0, 10.0, 4.0, 2.0)
_STEPS, _TOLERANCE = 12, 0.3
_TUNING, _TUNING_SHARE = (3, 4), 0.7
_SETTLED = 0.01
"""Nats an event that a pass gains. Part of any gain is the fit to that pass's own nodes and parents."""


class Branching:
    """The negative log-likelihood on fixed parents and nodes, up to a constant."""

    @torch.no_grad()
    def __init__(self, parts: WarpedParts, integrator: Additive, line: Timeline, rng: np.random.Generator) -> None:
        self.parts, windows = parts, line.windows(len(line.times) + 1)
        self.local_density = integrator.local_density
        self.events = count = int((windows.stop - windows.first).sum())
        events, owners, self._parents = integrator.parent_links(windows, int(np.clip(_LINKS / count, *_PARENTS)), rng)
        self._offspring = integrator.offspring_links(
            windows, int(_OFFSPRING_NODES * np.clip(count / 30_000, 0.5, 4)), rng
        )
        nodes, weights = integrator.background_nodes(windows, _BACKGROUND_NODES, rng)
        like, self._integrator, self._nodes = self._parents.weights, integrator, nodes
        self._owners, self._weights = torch.as_tensor(owners, device=like.device), torch.as_tensor(weights).to(like)
        terms = parts.background.terms
        self._spots = [([term.prepare(spots) for term in terms], len(spots)) for spots in (events, nodes)]

    def loss(self) -> Tensor:
        background, kernel = self.parts.background, (self.parts.influence.table(), self.local_density)
        at_events, at_nodes = (background.add_up(background.terms, *each).exp() for each in self._spots)
        intensities = at_events.index_add(0, self._owners, self._parents.values(*kernel)).double()
        integral = (at_nodes * self._weights).double().sum() + self._offspring.values(*kernel).double().sum()
        return integral - intensities.clamp_min(1e-30).log().sum()

    @torch.no_grad()
    def refine(self, curvature: Curvature, weight: float, exactly: bool) -> Curvature:
        """`curvature`, with the background's diagonal from the nodes here.

        A fine map has more coefficients than a curvature has nodes. The evidence then throws its amplitude to and fro.
        Unless `exactly`, the influence counts as much as the background, which is good enough to guide steps.
        """
        terms, squares = self.parts.background.terms, []
        for rows in row_blocks(len(self._nodes), _NODES_A_PART):
            spots, total, slopes = self._nodes[rows], torch.zeros_like(self._weights[rows]), []
            for term in terms:
                prepared = term.prepare(spots)
                slopes += term.slopes(prepared, total)
                total = total + term.log_value(prepared, total)
            background = total.exp()
            influence = self._integrator.influence_at(spots) if exactly else background
            root = background * (self._weights[rows] / (background + influence).clamp_min(1e-30)).sqrt()
            squares.append(torch.cat([column_squares([first * root[:, None], *rest]) for first, *rest in slopes]))
        own = weight * torch.stack(squares).sum(dim=0).double()
        diagonal = torch.cat([own, curvature.diagonal[len(own) :]])
        matrix = curvature.scaled((diagonal / curvature.diagonal.clamp_min(1e-12)).sqrt()).matrix
        return Curvature(curvature.dense, matrix, diagonal)

    @torch.no_grad()
    def local_density_curvature(self, weight: float, rng: np.random.Generator) -> Curvature:
        """The Gram matrix of some events' scores."""
        background, parents = self.parts.background, self._parents
        values = parents.values(self.parts.influence.table(), self.local_density)
        intensities = background.add_up(background.terms, *self._spots[0]).exp().index_add(0, self._owners, values)
        shares, count = values / intensities.clamp_min(1e-30)[self._owners], len(intensities)
        taken = torch.as_tensor(rng.permutation(count) < _SCORED_EVENTS, device=values.device)
        links, rows = taken[self._owners].nonzero()[:, 0], taken.cumsum(0) - 1
        scores = [values.new_zeros(int(taken.sum()), gp.whitened.numel()) for gp in self.local_density.gps]
        for part in links.split(_NODES_A_PART):
            for own, (first, second, third) in zip(
                scores, self.local_density.slopes(parents.entries[:, part]), strict=True
            ):
                both = ((shares[part, None] * first)[:, :, None] * second[:, None]).flatten(1)
                own.index_add_(0, rows[self._owners[part]], (both[:, :, None] * third[:, None]).flatten(1))
        every = torch.cat(scores, dim=1)
        matrix = (every.T @ every).double() * (weight * count / len(every))
        return Curvature(torch.arange(len(matrix), device=matrix.device), matrix, matrix.diagonal())


def run_pass(
    branching: Branching,
    blocks: list[Block],
    curvature: Curvature,
    weight: float,
    number: int,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """Pass `number`, from 1. Returns the loss, and whether the fit has settled.

    Directions, fine maps and local density wait for the second pass.
    """
    free = by_coefficient(blocks, [number > 1 or block.gp is None or block.delay <= 2 for block in blocks])
    curvature = branching.refine(curvature, weight, number in _TUNING).scaled(free)
    if number in _TUNING:
        curvature = _tune(blocks, curvature)
    if number > 1:
        own = branching.local_density_curvature(weight, rng)
        curvature = Curvature(
            torch.cat([curvature.dense, len(free) + own.dense]),
            torch.block_diag(curvature.matrix, own.matrix),
            torch.cat([curvature.diagonal, own.diagonal]),
        )
        blocks, free = blocks + branching.local_density.blocks(), torch.cat([free, torch.ones_like(own.diagonal)])
    objective, damping = partial(_objective, branching, blocks, weight, free), _DAMPING[min(number, len(_DAMPING)) - 1]
    before = objective(flatten(blocks))[0] if number > max(_TUNING) else np.inf
    point, value = descend(objective, blocks, curvature, damping, _STEPS, _TOLERANCE)
    return (value - float(point @ point) / 2) / weight, before - value < _SETTLED * weight * branching.events


@torch.no_grad()
def _tune(blocks: list[Block], curvature: Curvature) -> Curvature:
    """Take part of the evidence's step in the amplitudes, and keep the values.

    The kernel's logarithmic GPs, those with an anchor, stay. Their curvature comes from too few nodes to say how much
    of them the data determines, and their amplitudes would run away.
    """
    tuned = [replace(block, gp=None) if block.anchor else block for block in blocks]
    point, before = flatten(blocks), np.array([block.gp.amplitude if block.gp else 1.0 for block in tuned])
    tune_amplitudes(tuned, curvature)
    growth = (np.array([block.gp.amplitude if block.gp else 1.0 for block in tuned]) / before) ** _TUNING_SHARE
    for block, amplitude in zip(tuned, before * growth, strict=True):
        if block.gp is not None:
            block.gp.log_amplitude.fill_(np.log(amplitude))
    factors = by_coefficient(blocks, growth.tolist())
    assign(blocks, point / factors)
    return curvature.scaled(factors)


def _objective(
    branching: Branching, blocks: list[Block], weight: float, free: Tensor, point: Tensor
) -> tuple[float, Tensor]:
    assign(blocks, point)
    loss = weight * branching.loss()
    gradients = torch.autograd.grad(loss, [block.weights for block in blocks], materialize_grads=True)
    gradient = torch.cat([each.flatten() for each in gradients]).double()
    return float(loss.detach()) + float(point @ point) / 2, (gradient + point) * free
