"""A latent state that follows an ODE between events and jumps at them."""

import math
from abc import abstractmethod
from collections.abc import Callable

import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torchdiffeq import odeint

from kstpp.data.domain import Domain
from kstpp.models.baselines.neural.history import NeuralSettings, Tokens
from kstpp.models.baselines.neural.spatial import NeuralIntensityModel
from kstpp.models.baselines.neural.temporal import UNIT_SOFTPLUS, log_softplus

_FASTEST, _SLOWEST = 0.01, 30.0
_RATE_GAIN = 3.0


class DynamicsSettings(NeuralSettings):
    learning_rate: PositiveFloat = 1e-2
    window: PositiveInt = 48
    context: NonNegativeInt = 16
    ode_steps: PositiveInt = 1
    """Runge-Kutta steps from an event to any later time."""


def clock(lags: Tensor) -> Tensor:
    """The ODE's own time: 0 at an event, logarithmic in the lag from 0.01 to 30 mean gaps, and 1 in the limit.

    On this clock a fixed number of steps is stable for any gap, and the rate settles in a long silence.
    """
    return (torch.log1p(lags / _FASTEST) - torch.log1p(lags / _SLOWEST)) / math.log(_SLOWEST / _FASTEST)


def solve(drift: Callable[[Tensor, Tensor], Tensor], start: Tensor, steps: int, backwards: bool = False) -> Tensor:
    """Runge-Kutta over 0..1. Fixed steps keep each row's result independent of the others in its batch."""
    grid = torch.linspace(0, 1, steps + 1, device=start.device, dtype=start.dtype)
    return odeint(drift, start, grid.flip(0) if backwards else grid, method="rk4")[-1]


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, outputs))


class JumpODEModel(NeuralIntensityModel):
    """The first `hidden` columns of a state are the latent state; a subclass may append more."""

    settings: DynamicsSettings
    training_nodes = 2

    def __init__(self, settings: DynamicsSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.initial = nn.Parameter(torch.randn(settings.hidden) / 2)
        self.rate_head = perceptron(settings.hidden, settings.hidden, 1)

    @abstractmethod
    def drift(self, latent: Tensor) -> Tensor:
        """The derivative with respect to `clock`."""

    @abstractmethod
    def jump(self, latent: Tensor, features: Tensor) -> Tensor:
        """The latent state just after an event, from that just before."""

    def flow(self, latent: Tensor, spans: Tensor) -> Tensor:
        """Follow the ODE for `spans` (..., 1) of the clock. Scaling the drift lets all rows share one solve."""
        return solve(lambda _, state: spans * self.drift(state), latent, self.settings.ode_steps)

    def encode(self, tokens: Tokens) -> Tensor:
        latent, states = self.initial.expand(len(tokens.gaps), -1), []
        inputs = tokens.with_phases(tokens.features()).unbind(1)
        for spans, features in zip(clock(tokens.gaps).T[..., None], inputs, strict=True):
            latent = self.jump(self.flow(latent, spans), features)
            states.append(latent)
        return torch.stack(states, 1)

    def latent_at(self, states: Tensor, lags: Tensor) -> Tensor:
        """(M, D), (M, K) -> (M, K, hidden)"""
        latent = states[:, None, : self.settings.hidden].expand(-1, lags.shape[1], -1)
        return self.flow(latent, clock(lags)[..., None])

    def log_rate_of(self, latent: Tensor) -> Tensor:
        return log_softplus(_RATE_GAIN * self.rate_head(latent)[..., 0] + UNIT_SOFTPLUS)

    def log_rates(self, states: Tensor, lags: Tensor) -> Tensor:
        return self.log_rate_of(self.latent_at(states, lags))
