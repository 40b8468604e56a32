"""The likelihood of the additive family, at a cost that is linear in the events.

Its integral is the background's plus the kernel's, so no table of pairs has to be kept for each node.
"""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import blocks as row_blocks
from kstpp.gp.laplace import Curvature, assign, column_squares
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.objective import Evaluated, Likelihood
from kstpp.models.kstpp.objective.offspring import Counted, Drawn, Offspring
from kstpp.models.kstpp.objective.softplus import Surrogate
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.additive import Additive
from kstpp.models.kstpp.timeline import WHOLE_WINDOW, Timeline

NODES_A_SAMPLE = 2
"""It takes so many times the spec's `samples` for each event, since its nodes are cheap to keep."""
_OFFSPRING_AN_EVENT, _OFFSPRING_NODES = 5, (1 << 15, 1 << 19)
_CURVATURE_EVENTS, _CURVATURE_SAMPLES, _CURVATURE_NODES = (2400, 24_000), (2.5, 6.0), 1 << 16
_NODES_A_PART = 8192


class AdditiveLikelihood(Likelihood):
    _offspring: Offspring | None

    @torch.no_grad()
    def __init__(
        self, parts: WarpedParts, integrator: Additive, line: Timeline, samples: float, rng: np.random.Generator
    ) -> None:
        self.parts, self._integrator, self._line, self._samples = parts, integrator, line, samples
        kernel, self._offspring = parts.influence, None
        if kernel.local_density:
            windows = line.windows(len(line.times) + 1)
            self.spots = integrator.event_spots(windows)
            links = integrator.offspring_links(
                windows, int(np.clip(_OFFSPRING_AN_EVENT * len(self.spots), *_OFFSPRING_NODES)), rng
            )
            self._offspring = Drawn(kernel, integrator, self.spots, links, rng)
            self._nodes, weights = integrator.background_nodes(
                windows, round(NODES_A_SAMPLE * samples * len(self.spots)), rng
            )
        else:
            nodes = integrator.nodes(line.windows(WHOLE_WINDOW), NODES_A_SAMPLE * samples, rng)
            self.spots, self._nodes, weights = nodes.spots[: nodes.events], nodes.spots[nodes.events :], nodes.weights
            self._offspring = Counted(kernel, nodes) if kernel.acts else None
        self.events = len(self.spots)
        self._weights, terms = as_tensor(weights, parts.link.whitened), parts.background.terms
        self._prepared = [([term.prepare(spots) for term in terms], len(spots)) for spots in (self.spots, self._nodes)]

    def evaluate(self) -> Evaluated:
        background = self.parts.background
        at_events, at_nodes = (background.add_up(background.terms, *each) for each in self._prepared)
        intensities, compensator = at_events.exp(), (at_nodes.exp() * self._weights).double().sum()
        if self._offspring is not None:
            influence, offspring = self._offspring.evaluate()
            intensities, compensator = intensities + influence, compensator + offspring
        return Evaluated(at_events.double(), intensities.double().clamp_min(1e-30).log(), compensator)

    @torch.no_grad()
    def curvature(self, weight: float, rng: np.random.Generator) -> Curvature:
        """From a part of the record."""
        windows, share = self._line.some_windows(int(np.clip(self.events / 8, *_CURVATURE_EVENTS)), rng)
        part = Surrogate(
            self.parts, self._integrator, windows, float(np.clip(self._samples, *_CURVATURE_SAMPLES)), rng
        ).anchor()
        return self._refined(part.curvature(weight / share, rng), weight, rng)

    @torch.no_grad()
    def extended(
        self, blocks: list[Block], curvature: Curvature, weight: float, rng: np.random.Generator
    ) -> tuple[list[Block], Curvature]:
        if (local_density := self.parts.influence.local_density) is None or not isinstance(self._offspring, Drawn):
            return blocks, curvature
        own = self._offspring.curvature(local_density, self.evaluate().log_intensity.exp(), weight, rng)
        return blocks + local_density.blocks(), Curvature(
            torch.cat([curvature.dense, len(curvature.diagonal) + own.dense]),
            torch.block_diag(curvature.matrix, own.matrix),
            torch.cat([curvature.diagonal, own.diagonal]),
        )

    @torch.no_grad()
    def restrain(self, blocks: list[Block], start: Tensor, point: Tensor) -> None:
        if self._offspring is not None and (excess := self._offspring.overstep()) > 1:
            assign(blocks, torch.lerp(start, point, 1 / excess))

    def _refined(self, curvature: Curvature, weight: float, rng: np.random.Generator) -> Curvature:
        """With the background's diagonal from many more nodes.

        A fine map has more coefficients than a curvature has nodes. The evidence then throws its amplitude to and fro.
        """
        chosen, squares = (
            np.sort(rng.permutation(len(self._nodes))[: min(_CURVATURE_NODES, len(self._nodes) // 2 + 1)]),
            [],
        )
        for rows in row_blocks(len(chosen), _NODES_A_PART):
            spots = self._nodes[chosen[rows]]
            logs, slopes = self.parts.background.slopes(spots)
            intensity = (logs.exp() + self._integrator.influence_at(spots)).clamp_min(1e-30)
            root = logs.exp() * (self._weights[chosen[rows]] / intensity).sqrt()
            squares.append(torch.cat([column_squares([first * root[:, None], *rest]) for first, *rest in slopes]))
        own = weight * len(self._nodes) / len(chosen) * torch.stack(squares).sum(dim=0).double()
        diagonal = torch.cat([own, curvature.diagonal[len(own) :]])
        matrix = curvature.scaled((diagonal / curvature.diagonal.clamp_min(1e-12)).sqrt()).matrix
        return Curvature(curvature.dense, matrix, diagonal)
