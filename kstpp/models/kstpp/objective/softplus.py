"""The likelihood under a link, on fixed nodes, with the pairs counted once: smooth, and cheap to evaluate again.

Each node knows the whole intensity, so the Fisher information of both families comes from here.
"""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Ints, blocks
from kstpp.gp.laplace import Curvature, assign, fisher
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Factors
from kstpp.models.kstpp.background.total import under_link
from kstpp.models.kstpp.objective import Evaluated, Likelihood
from kstpp.models.kstpp.pairs.counted import CountedInfluence
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.timeline import Windows

_NUDGE = 1e-3
_DENSE = 900
_NODES_A_PART, _MOST_NODES = 6000, 60_000
_NODES_AN_EVENT, _FEWEST_NODES, _EVENTS_A_NODE = 6, 2000, 5
"""For the curvature of a pass. Few events determine few directions, and very many also those that few nodes see."""


class Surrogate(Likelihood):
    """Its points are the `events` of the windows, followed by the nodes of the integral."""

    @torch.no_grad()
    def __init__(
        self, parts: WarpedParts, integrator: Sampled, windows: Windows, samples: float, rng: np.random.Generator
    ) -> None:
        nodes = integrator.nodes(windows, samples, rng)
        self.parts, self.spots, self.events = parts, nodes.spots, nodes.events
        self.weights = torch.as_tensor(nodes.weights, device=nodes.influence.device)
        self._followed = as_tensor(integrator.followed(nodes.spots), nodes.influence)
        self.snapped = as_tensor(nodes.snapped, nodes.influence)
        self._prepared = [term.prepare(nodes.spots) for term in parts.background.terms]
        self.counted = CountedInfluence(parts.influence, nodes.pairs, nodes.levels) if parts.influence.acts else None
        self._exact, self._remainder = nodes.influence, torch.zeros_like(nodes.influence)

    @torch.no_grad()
    def anchor(self) -> "Surrogate":
        """Make up for interpolation, so that it is the model's own likelihood at the present parameters."""
        self._remainder += self._exact - self.influence()
        return self

    def log_background(self) -> Tensor:
        background = self.parts.background
        return background.add_up(background.terms, self._prepared, len(self.spots)) + self._followed

    def influence(self) -> Tensor:
        return self._remainder if self.counted is None else self.snapped * self.counted.total() + self._remainder

    def log_intensity(self, log_background: Tensor, influence: Tensor) -> Tensor:
        """In the model's unit, and in float64."""
        return self.parts.link.log(under_link(log_background.double(), self.parts.link) + influence)

    def evaluate(self) -> Evaluated:
        log_background, count = self.log_background().double(), self.events
        logs = self.log_intensity(log_background, self.influence())
        return Evaluated(log_background[:count], logs[:count], logs[count:].exp() @ self.weights)

    def curvature(self, weight: float, rng: np.random.Generator) -> Curvature:
        nodes = int(np.clip(_NODES_AN_EVENT * self.events, _FEWEST_NODES, _NODES_A_PART))
        return self.fisher_information(
            weight, max(nodes, round(min(weight * self.events / _EVENTS_A_NODE, _MOST_NODES))), rng
        )

    def fisher_information(
        self, weight: float, nodes: int, rng: np.random.Generator, dense: Tensor | None = None
    ) -> Curvature:
        """The integral of the intensity times the outer product of the score, from at most `nodes` of the nodes."""
        chosen = rng.permutation(len(self.weights))[:nodes]
        with torch.no_grad():
            influence = self.influence()
        parts = (self.scores(np.sort(chosen[rows]), influence) for rows in blocks(len(chosen), _NODES_A_PART))
        return fisher(parts, weight * len(self.weights) / len(chosen), _DENSE, dense)

    @torch.no_grad()
    def restrain(self, blocks: list[Block], start: Tensor, point: Tensor) -> None:
        if self.counted is not None and (excess := self.counted.overstep()) > 1:
            assign(blocks, torch.lerp(start, point, 1 / excess))

    @torch.no_grad()
    def scores(self, rows: Ints, influence: Tensor) -> list[Factors]:
        """For each block, a matrix at the nodes `rows` whose Gram matrix is their part of the Fisher information.

        That is the derivative of the log intensity, times the root of the number of events that a node stands for.
        """
        points, link = rows + self.events, self.parts.link
        total, own = self.parts.background.slopes(self.spots[points])
        total, influence = total + self._followed[points], influence[points]
        with torch.enable_grad():
            logs = self.log_intensity(total.requires_grad_(), influence.requires_grad_())
            by_background, by_influence = torch.autograd.grad(logs.sum(), [total, influence])
        slopes = [(by_background, own)]
        if self.counted is not None:
            slopes.append((by_influence * self.snapped[points], self.counted.slopes(points)))
        if link.whitened.requires_grad:
            kept = link.whitened.clone()
            link.whitened.add_(_NUDGE)
            by_link = (self.log_intensity(total, influence) - logs) / _NUDGE
            link.whitened.copy_(kept)
            slopes.append((by_link, [[torch.ones_like(influence)[:, None]]]))
        root = (logs.exp() * self.weights[rows]).sqrt()
        return [[first * (outer * root).to(first)[:, None], *rest] for outer, own in slopes for first, *rest in own]
