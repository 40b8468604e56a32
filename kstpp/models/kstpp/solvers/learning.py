"""What a way of learning supplies."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from kstpp.gp.laplace import Curvature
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

    def conclude(self, line: Timeline, rng: np.random.Generator) -> Curvature | None:
        """End the fit. Returns the likelihood's curvature, for the posterior; None if there is to be none."""
        return None
