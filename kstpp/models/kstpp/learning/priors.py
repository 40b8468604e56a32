"""The prior of each assembly, with the optimiser that suits it."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from kstpp.gp.natural import Block, NaturalGradient
from kstpp.models.kstpp.parts import Parts, WarpedParts
from kstpp.models.kstpp.settings import ResolvedSettings, WarpedSettings


class Learning(ABC):
    @abstractmethod
    def penalty(self) -> Tensor:
        """The negative log prior."""

    @abstractmethod
    def optimiser(self, events: int, batches: int) -> torch.optim.Optimizer: ...


class JointDensity(Learning):
    """The paper's: Adam on the joint density of the grid values and the hyperparameters."""

    def __init__(self, parts: Parts, settings: ResolvedSettings) -> None:
        self.parts, self.settings = parts, settings

    def penalty(self) -> Tensor:
        return -torch.stack([gp.log_prior() for gp in self.parts.gps()]).sum()

    def optimiser(self, events: int, batches: int) -> torch.optim.Optimizer:
        # The learning rate is in units of the GPs' values.
        rate = self.settings.learning_rate
        rates = dict.fromkeys(self.parts.trained(), rate)
        for gp in self.parts.gps():
            rates |= dict.fromkeys(gp.hyperparameters(), self.settings.hyperparameter_rate)
            rates[gp.whitened] = rate / gp.first_amplitude
        return torch.optim.Adam([{"params": [weights], "lr": lr} for weights, lr in rates.items()])


class Evidence(Learning):
    """Whitened coefficients, whose hyperparameters follow the evidence and not their gradient."""

    def __init__(self, parts: WarpedParts, settings: WarpedSettings) -> None:
        self.parts, self.settings = parts, settings
        for gp in parts.gps():
            for parameter in gp.hyperparameters():
                parameter.requires_grad_(False)

    def blocks(self) -> list[Block]:
        terms = self.parts.background.terms
        blocks = [block for term in terms for block in term.blocks()]
        blocks += self.parts.influence.blocks(after_cycles=any(term.varies == "cycle" for term in terms))
        return blocks + [Block(self.parts.link.whitened)] * self.parts.link.whitened.requires_grad

    def penalty(self) -> Tensor:
        squares = torch.stack([weights.square().sum() for weights in self.parts.trained()])
        return squares.sum() / (2 * self.settings.data_weight)

    def optimiser(self, events: int, batches: int) -> torch.optim.Optimizer:
        return NaturalGradient(self.blocks(), self.settings.learning_rate, events, batches, self.settings.data_weight)
