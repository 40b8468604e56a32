"""The one objective: the log posterior of the whitened coefficients.

Each family supplies a `Likelihood` on fixed nodes. The `stochastic` solver sees the same log-likelihood a batch at a
time, through `Sampled.loss`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kstpp.gp.laplace import Curvature, assign
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.objective.marginal import laplace_correction
from kstpp.models.kstpp.parts import WarpedParts


@dataclass(frozen=True)
class Evaluated:
    """In the model's unit of intensity."""

    log_background: Tensor
    """At the events."""
    log_intensity: Tensor
    compensator: Tensor
    """The integral of the intensity over the windows."""


class Likelihood(ABC):
    parts: WarpedParts
    events: int
    spots: Spots
    """They begin with the events."""

    @abstractmethod
    def evaluate(self) -> Evaluated: ...

    @abstractmethod
    def curvature(self, weight: float, rng: np.random.Generator) -> Curvature:
        """`weight` times the Fisher information."""

    def extended(
        self, blocks: list[Block], curvature: Curvature, weight: float, rng: np.random.Generator
    ) -> tuple[list[Block], Curvature]:
        """With any blocks that are fitted too, but are no part of the posterior."""
        return blocks, curvature

    @abstractmethod
    def restrain(self, blocks: list[Block], start: Tensor, point: Tensor) -> None:
        """Go back from `point` towards `start` as far as it takes for this likelihood to hold."""


def log_likelihood(values: Evaluated) -> Tensor:
    """The sum over the events of the log conditional intensity, less its integral."""
    return values.log_intensity.sum() - values.compensator


def log_prior(whitened: Tensor) -> Tensor:
    """Every whitened coefficient is standard normal."""
    return -(whitened @ whitened) / 2


@dataclass(frozen=True)
class Objective:
    """The negative log posterior, as a function of all coefficients laid end to end."""

    likelihood: Likelihood
    blocks: list[Block]
    weight: float
    """What an event counts for."""
    variances: Tensor | None = None
    """Of the log background at the events. Without them, it is maximised over."""

    def of_the_data(self, point: Tensor) -> tuple[float, Tensor]:
        """Without the prior, with its gradient."""
        loss = self._loss(point)
        gradients = torch.autograd.grad(loss, [block.weights for block in self.blocks], materialize_grads=True)
        return float(loss.detach()), torch.cat([each.flatten() for each in gradients]).double()

    def __call__(self, point: Tensor) -> tuple[float, Tensor]:
        loss, gradient = self.of_the_data(point)
        return loss - float(log_prior(point)), gradient + point

    @torch.no_grad()
    def value(self, point: Tensor) -> float:
        return float(self._loss(point)) - float(log_prior(point))

    def _loss(self, point: Tensor) -> Tensor:
        assign(self.blocks, point)
        total = log_likelihood(values := self.likelihood.evaluate())
        if self.variances is not None:
            logs = values.log_background, values.log_intensity
            total = total + laplace_correction(*logs, self.variances, self.likelihood.parts.link)
        return -self.weight * total
