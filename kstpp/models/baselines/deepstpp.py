"""The deep spatiotemporal point process (Zhou et al. 2022).

A transformer gives the mean and variance of a latent variable. Its decoder gives a weight, a decay rate and a width
to each recent event and to each representative point, and the intensity is the sum of their kernels:
weight exp(-decay age) Gaussian(location). A representative point is as old as the last event.
"""

import math
from typing import Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from kstpp.arrays import Ints
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.models.baselines.neural.attention import AttentionSettings, CausalTransformer, temporal_encoding
from kstpp.models.baselines.neural.history import LONG_TRAINING, PLACE_FEATURES, TIME_FEATURES, Batch, Tokens
from kstpp.models.baselines.neural.mixture import Mixture, bounded_log_widths, typical_centres, width_bias
from kstpp.models.baselines.neural.spatial import NeuralIntensityModel
from kstpp.models.baselines.neural.tape import Tape
from kstpp.models.baselines.neural.temporal import ClosedFormModel, log_mean_exp, tame_exp

_ABSENT = -1e9
"""The log weight of a slot with no event in it."""
_LOG_RANGE = 12.0
_LEVEL = 0.01
"""A signed decay is exp(v) - _LEVEL^2 exp(-v): zero where exp(v) is this, and of any size on both sides."""


class DeepSTPPSettings(AttentionSettings):
    neighbours: PositiveInt = 32
    """The latest events that carry a kernel."""
    points: PositiveInt = 48
    """Representative points, which carry the background."""
    kl_weight: float = Field(1e-3, ge=0)
    """The weight of the latent variable's divergence from its standard normal prior."""
    signed_decay: bool = False
    """A kernel may also grow with the lag, as in both presets."""


def gaussian_divergence(mean: Tensor, log_variance: Tensor) -> Tensor:
    """KL(N(mean, variance) || N(0, 1)), summed over the last axis."""
    return (mean**2 + log_variance.exp() - log_variance - 1).sum(-1) / 2


class DeepSTPP(ClosedFormModel, NeuralIntensityModel):
    name = "deepstpp"
    settings_class = DeepSTPPSettings
    settings: DeepSTPPSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {"signed_decay": True},
        "paper": LONG_TRAINING
        | {"hidden": 128, "layers": 3, "neighbours": 20, "points": 20, "learning_rate": 3e-4}
        | {"signed_decay": True},
    }

    def __init__(self, settings: DeepSTPPSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        width, events, points = settings.hidden, settings.neighbours, settings.points
        self.embedding = nn.Linear(TIME_FEATURES + PLACE_FEATURES + self.phase_features, width)
        self.transformer = CausalTransformer(settings)
        self.posterior = nn.Linear(width, 2 * width)
        self.decoder = nn.Sequential(nn.Linear(width, 2 * width), nn.ELU(), nn.Linear(2 * width, 4 * (events + points)))
        self.representatives = nn.Parameter(torch.zeros(2, points))
        # Events and representative points start with half the mean rate each.
        of_events = [math.log(0.1), math.log(0.2), width_bias(0.04), width_bias(0.04)]
        of_points = [math.log(0.5 / points), math.log(0.02), width_bias(0.15), width_bias(0.15)]
        self.first_kernels = nn.Parameter(torch.tensor([of_events] * events + [of_points] * points).T.contiguous())
        nn.init.constant_(self.posterior.bias[width:], -4.0)

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        model = super().for_events(train, settings)
        with torch.no_grad():
            model.representatives.copy_(typical_centres(train, settings.points))
        return model

    def encode(self, tokens: Tokens) -> Tensor:
        """The mean and the log variance of the latent variable."""
        inputs = self.embedding(tokens.with_phases(tokens.features()))
        return self.posterior(self.transformer(inputs + temporal_encoding(tokens.elapsed(), self.settings.hidden)))

    def decode(self, latent: Tensor, tape: Tape, tokens: Ints) -> Tensor:
        """The kernels at each token: (M, 6, C) of log weight by then, centre, log widths and decay rate."""
        earlier, ages, exists = tape.recent(tokens, self.settings.neighbours)
        padding = (0, 0), (0, self.settings.points)
        values = self.decoder(latent).unflatten(1, self.first_kernels.shape) / 4 + self.first_kernels
        logs, widths = values.chunk(2, 1)
        log_weights, log_decay = logs.clamp(-2 * _LOG_RANGE, _LOG_RANGE).unbind(1)
        decay = log_decay.exp()
        # The weight is free, so growth can be counted from the last event, where it cannot overflow.
        log_weights = log_weights - decay * self.tensor(np.pad(ages, padding))
        if self.settings.signed_decay:
            decay = decay - _LEVEL**2 * torch.exp(-log_decay.clamp(min=-_LOG_RANGE))
        log_weights = log_weights + self.tensor(np.pad(_ABSENT * ~exists, padding))
        points = self.representatives.tanh().expand(len(tokens), -1, -1)
        centres = torch.cat([self.tensor(tape.places[earlier]).mT, points], 2)
        return torch.cat([log_weights[:, None], centres, bounded_log_widths(widths), decay[:, None]], 1)

    def states(self, tape: Tape, tokens: Ints) -> Tensor:
        """Outside training the latent variable is its mean, which makes the intensity a function of the history."""
        return self.decode(super().states(tape, tokens).chunk(2, 1)[0], tape, tokens)

    def loss(self, batch: Batch, rng: np.random.Generator) -> Tensor:
        """In training, the negative evidence lower bound from one draw of the latent variable."""
        if not self.training:
            return super().loss(batch, rng)
        tape, tokens = batch.tape, batch.tokens()
        mean, log_variance = super().states(tape, tokens).chunk(2, 1)
        latent = mean + (log_variance / 2).exp() * torch.randn_like(mean)
        divergence = gaussian_divergence(mean, log_variance) @ self.tensor(tape.high[tokens] > tape.low[tokens])
        fit = self.negative_log_likelihood(batch, self.decode(latent, tape, tokens), rng)
        return fit + self.settings.kl_weight * divergence

    def log_rates(self, states: Tensor, lags: Tensor) -> Tensor:
        return torch.logsumexp(states[:, :1] - states[:, 5:] * lags[..., None], -1)

    def integrals(self, states: Tensor, low: Tensor, width: Tensor) -> Tensor:
        log_weights, _, decay = states.split([1, 4, 1], 1)
        low, width = low[:, None, None], width[:, None, None]
        return (width * tame_exp(log_weights - decay * low + log_mean_exp(-decay * width))).sum((1, 2))

    def advance(self, states: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
        log_weights, shapes, decay = states.split([1, 4, 1], 1)
        log_weights = log_weights - decay * lags[:, None, None]
        return torch.logsumexp(log_weights[:, 0], -1), torch.cat([log_weights, shapes], 1)

    def log_densities(self, conditions: Tensor, places: Tensor, effort: float = 1) -> Tensor:
        return Mixture.unpack(conditions).log_density(places)

    def nodes(self, conditions: Tensor) -> tuple[Tensor, Tensor]:
        return Mixture.unpack(conditions).nodes()

    def draw_places(self, conditions: Tensor, rng: np.random.Generator) -> Tensor:
        return Mixture.unpack(conditions).draw(rng)
