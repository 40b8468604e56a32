"""What a way of learning supplies; and the paper's way."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from kstpp.gp.laplace import Curvature
from kstpp.models.kstpp.parts import Parts
from kstpp.models.kstpp.settings import ResolvedSettings
from kstpp.models.kstpp.timeline import Timeline


class Learning(ABC):
    @abstractmethod
    def penalty(self) -> Tensor:
        """The negative log prior."""

    @abstractmethod
    def optimiser(self, events: int, batches: int) -> torch.optim.Optimizer: ...

    whole_passes = False
    """Whether `solve` fits the model, in place of the optimiser."""

    def solve(self, line: Timeline, number: int, rng: np.random.Generator) -> tuple[float, bool]:
        """As `Model.solve`."""
        raise NotImplementedError

    def curvature(self, line: Timeline, rng: np.random.Generator) -> Curvature | None:
        """The likelihood's, for the posterior; None if this way of learning has none."""
        return None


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
