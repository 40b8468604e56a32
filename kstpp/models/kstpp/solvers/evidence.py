"""The default way of learning: whitened coefficients, whose hyperparameters follow the evidence."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from kstpp.gp.laplace import Curvature
from kstpp.gp.natural import Block, NaturalGradient
from kstpp.models.kstpp.objective import Likelihood
from kstpp.models.kstpp.objective.additive import NODES_A_SAMPLE, AdditiveLikelihood
from kstpp.models.kstpp.objective.softplus import Surrogate
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.additive import Additive
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.solvers.learning import Learning
from kstpp.models.kstpp.solvers.newton import by_coefficient, nodes_an_event, run_round
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import WHOLE_WINDOW, Timeline, Windows

_POSTERIOR_EVENTS = 12_000, 48_000
_FEWEST_SAMPLES = 2.0
_NODES_AN_EVENT, _POSTERIOR_NODES = 12, (6000, 24_000)


class Evidence(Learning):
    def __init__(self, parts: WarpedParts, integrator: Sampled, settings: Spec) -> None:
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

        The curvature is of first order in an aftershock kernel's bracket, which is far from one along faults. Draws of
        the bracket would move the total of all offspring by a quarter, which the data knows to a few percent.
        """
        if not self.settings.local_density:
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
        parts, integrator, blocks = self.parts, self.integrator, self.blocks()
        samples = nodes_an_event(self.settings.samples, sum(part.count for part in line.sequences), number)
        likelihood: Callable[[], Likelihood]
        if isinstance(integrator, Additive):
            likelihood = partial(self._additive, integrator, line, samples, rng)
        else:
            likelihood = partial(Surrogate, parts, integrator, line.windows(WHOLE_WINDOW), samples, rng)
        # Counted pairs hold for any radial profile, but only near the marks' factors under which they were counted.
        if not parts.influence.by_marks and parts.influence.local_density is None:
            likelihood = cache(likelihood)
        noise = self.node_noise * self.settings.samples / samples
        blocks = [replace(block, noise=max(block.noise, noise)) for block in blocks]
        if parts.influence.local_density:
            # The curvature of the kernel's logarithmic GPs then says too little of how much the data determines.
            blocks = [replace(block, anchor=np.inf) if block.anchor else block for block in blocks]
        return run_round(likelihood, blocks, self.settings.data_weight, number, rng)

    def _additive(
        self, integrator: Additive, line: Timeline, samples: float, rng: np.random.Generator
    ) -> AdditiveLikelihood:
        if self.settings.local_density:
            integrator.follow_map()
        return AdditiveLikelihood(self.parts, integrator, line, samples, rng)

    def conclude(self, line: Timeline, rng: np.random.Generator) -> Curvature:
        windows, share = posterior_windows(line, rng)
        surrogate = self.surrogate(windows, rng).anchor()
        self.parts.background.conclude(surrogate.spots[: surrogate.events])
        nodes = max(int(np.clip(_NODES_AN_EVENT * surrogate.events, *_POSTERIOR_NODES)), 2 * surrogate.events)
        return surrogate.fisher_information(self.settings.data_weight / share, nodes, rng)

    def surrogate(self, windows: Windows, rng: np.random.Generator) -> Surrogate:
        return Surrogate(self.parts, self.integrator, windows, max(self.settings.samples, _FEWEST_SAMPLES), rng)

    @property
    def node_noise(self) -> float:
        """The variance that the nodes add to the score, as a share of that from the events.

        m random nodes an event, drawn as the intensity is, add 1 / m. Sobol points add no more.
        """
        settings = self.settings
        passes = NODES_A_SAMPLE if settings.additive else 1
        return 1 / (settings.samples * (passes if self.whole_passes else max(settings.epochs, 1)))


def posterior_windows(line: Timeline, rng: np.random.Generator) -> tuple[Windows, float]:
    """Those on which the posterior and its figures are taken, and their share of the line."""
    return line.some_windows(int(np.clip(len(line.times) / 5, *_POSTERIOR_EVENTS)), rng)
