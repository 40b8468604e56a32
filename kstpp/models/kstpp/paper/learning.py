"""Two ways to learn the paper's model: by the evidence, and by the joint density as the paper does."""

import math

import torch
from torch import Tensor

from kstpp.gp.natural import Block, NaturalGradient
from kstpp.models.kstpp.parts import EvenParts
from kstpp.models.kstpp.solvers.learning import Learning
from kstpp.models.kstpp.spec import ResolvedSettings

_BATCHES_AT_FULL_RATE = 40
_ADAM_SHARE = 0.1
"""Adam moves every coefficient by its whole rate, however well the data determines it."""


class EvenEvidence(Learning):
    """The grid values maximise the paper's objective, and the hyperparameters the evidence."""

    def __init__(self, parts: EvenParts, settings: ResolvedSettings) -> None:
        self.parts, self.settings, self.weight = parts, settings, settings.data_weight or 1.0
        for gp, sides in ((parts.influence.gp, 2), (parts.background.gp, 1)):
            for weights in gp.hyperparameters():
                weights.requires_grad_(False)
            for axis, order in zip(gp.axes[-2:], settings.quadrature[1:], strict=True):
                # What is narrower than half the widest gap between nodes hides in it.
                gap = math.pi / (2 * order + 1) * (axis.size - 1) / sides
                axis.shortest = min(max(axis.shortest, gap / 2), axis.size)

    def penalty(self) -> Tensor:
        return torch.stack([weights.square().sum() for weights in self.parts.trained()]).sum() / (2 * self.weight)

    def optimiser(self, events: int, batches: int) -> torch.optim.Optimizer:
        blocks = [Block(gp.whitened, gp, rotated=True) for gp in self.parts.gps()]
        blocks.append(Block(self.parts.background.level))
        # Smaller batches take smaller steps, or the evidence would take their noise for signal.
        rate = self.settings.learning_rate * min(1.0, _BATCHES_AT_FULL_RATE / batches)
        return NaturalGradient(blocks, rate, events, batches, self.weight)


class JointDensity(Learning):
    """Adam on the joint density of the grid values and the hyperparameters, which is highest for a kernel of zero."""

    def __init__(self, parts: EvenParts, settings: ResolvedSettings) -> None:
        self.parts, self.settings = parts, settings

    def penalty(self) -> Tensor:
        return -torch.stack([gp.log_prior() for gp in self.parts.gps()]).sum()

    def optimiser(self, events: int, batches: int) -> torch.optim.Optimizer:
        rates = dict.fromkeys(self.parts.trained(), self.settings.learning_rate * _ADAM_SHARE)
        for gp in self.parts.gps():
            rates |= dict.fromkeys(gp.hyperparameters(), self.settings.hyperparameter_rate or 0.0)
        return torch.optim.Adam([{"params": [weights], "lr": lr} for weights, lr in rates.items()])
