"""The default way of learning: whitened coefficients, whose hyperparameters follow the evidence."""

import numpy as np
import torch
from torch import Tensor

from kstpp.gp.laplace import Curvature
from kstpp.gp.natural import Block, NaturalGradient
from kstpp.models.kstpp.objective.linked import Surrogate
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.additive import Additive
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.settings import WarpedSettings
from kstpp.models.kstpp.solvers.branching import Branching, run_pass
from kstpp.models.kstpp.solvers.learning import Learning
from kstpp.models.kstpp.solvers.newton import by_coefficient, curvature_of, nodes_an_event, run_round
from kstpp.models.kstpp.timeline import Timeline, Windows

WINDOW = 32
"""Events in a window, where all windows are taken at once."""
_MOST_EVENTS, _ADDITIVE_EVENTS = 12_000, 2400
_NODES_AN_EVENT, _POSTERIOR_NODES = 12, (6000, 24_000)


class Evidence(Learning):
    def __init__(self, parts: WarpedParts, integrator: Sampled, settings: WarpedSettings) -> None:
        self.parts, self.integrator, self.settings = parts, integrator, settings
        self.whole_passes = settings.solver == "newton"
        for gp in parts.gps():
            for parameter in gp.hyperparameters():
                parameter.requires_grad_(False)

    def blocks(self) -> list[Block]:
        """The terms', the kernel's, and the link's."""
        terms = self.parts.background.terms
        blocks = [block for term in terms for block in term.blocks()]
        blocks += self.parts.influence.blocks(after_cycles=any(term.varies == "cycle" for term in terms))
        return (
            blocks
            + [Block(self.parts.link.whitened, delay=3 * self.whole_passes)] * self.parts.link.whitened.requires_grad
        )

    def drawn_coefficients(self) -> Tensor | None:
        """Those that posterior draws move; None for all.

        The curvature is of first order in an additive kernel's bracket, which is far from one along faults. Draws of
        the bracket would move the total of all offspring by a quarter, which the data knows to a few percent.
        """
        if not self.settings.additive:
            return None
        kernel, blocks = self.parts.influence, self.blocks()
        bracket = [kernel.profile.radial, *([kernel.directions.gp] if kernel.directions else [])]
        return by_coefficient(blocks, [block.gp not in bracket for block in blocks]).bool()

    def penalty(self) -> Tensor:
        squares = torch.stack([weights.square().sum() for weights in self.parts.trained()])
        return squares.sum() / (2 * self.settings.data_weight)

    def optimiser(self, events: int, batches: int) -> torch.optim.Optimizer:
        return NaturalGradient(self.blocks(), self.settings.learning_rate, events, batches, self.settings.data_weight)

    def solve(self, line: Timeline, number: int, rng: np.random.Generator) -> tuple[float, bool]:
        if isinstance(self.integrator, Additive):
            return self._solve_additive(self.integrator, line, number, rng)
        events, marked = sum(part.count for part in line.sequences), self.parts.influence.marks is not None
        samples = nodes_an_event(self.settings.samples, events, number, marked)
        surrogate = Surrogate(self.parts, self.integrator, line.windows(WINDOW), samples, rng)
        return run_round(surrogate, self.blocks(), self.settings.data_weight, number, rng)

    def _solve_additive(
        self, integrator: Additive, line: Timeline, number: int, rng: np.random.Generator
    ) -> tuple[float, bool]:
        (windows, share), weight = some_windows(line, rng, _ADDITIVE_EVENTS), self.settings.data_weight
        curvature = curvature_of(self.surrogate(windows, rng).anchor(), weight / share, _POSTERIOR_NODES[1], rng)
        branching = Branching(self.parts, integrator, line, rng)
        loss, settled = run_pass(branching, self.blocks(), curvature, weight, number, rng)
        integrator.follow_map()
        return loss - branching.events * np.log(self.parts.unit), settled

    def curvature(self, line: Timeline, rng: np.random.Generator) -> Curvature:
        windows, share = some_windows(line, rng)
        surrogate = self.surrogate(windows, rng).anchor()
        nodes = int(np.clip(_NODES_AN_EVENT * surrogate.events, *_POSTERIOR_NODES))
        return curvature_of(surrogate, self.settings.data_weight / share, nodes, rng)

    def surrogate(self, windows: Windows, rng: np.random.Generator) -> Surrogate:
        return Surrogate(self.parts, self.integrator, windows, self.settings.samples, rng)


def some_windows(line: Timeline, rng: np.random.Generator, most: int = _MOST_EVENTS) -> tuple[Windows, float]:
    """All windows of the line, or an even part of them if it is long; and their share."""
    count = sum(part.count for part in line.sequences)
    if count <= 1.5 * most:
        return line.windows(WINDOW), 1.0
    windows = line.windows(4)
    wanted = round(len(windows) * most / count)
    return windows[((np.arange(wanted) + rng.random(wanted)) * len(windows) / wanted).astype(np.int64)], wanted / len(
        windows
    )
