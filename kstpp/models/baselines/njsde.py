"""Neural jump stochastic differential equations (Jia and Benson 2019), with the location as a real-valued mark.

The latent state has two halves. The internal state flows on a sphere and never jumps. The memory decays between events
and jumps at them. A network reads the rate from both, and another a Gaussian mixture for the location.
"""

from typing import Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.models.baselines.neural.dynamics import DynamicsSettings, JumpODEModel, perceptron, solve
from kstpp.models.baselines.neural.history import LONG_TRAINING, PLACE_FEATURES, TIME_FEATURES, WHOLE_SEQUENCES
from kstpp.models.baselines.neural.mixture import Mixture, bounded_log_widths, typical_centres, width_bias

_DECAY = 2.5
"""The scale of the decay over the whole clock. Solved directly, one Runge-Kutta step is stable up to 2.78."""


class NJSDESettings(DynamicsSettings):
    hidden: int = Field(32, ge=4, multiple_of=2)
    components: PositiveInt = 16
    """Gaussians in the mixture."""
    free_decay: bool = False
    """The memory may fade at any pace, as in both presets. False keeps at least 8% of it over any gap."""


class NJSDE(JumpODEModel):
    name = "njsde"
    settings_class = NJSDESettings
    settings: NJSDESettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {"free_decay": True},
        "paper": LONG_TRAINING | WHOLE_SEQUENCES | {"hidden": 64, "ode_steps": 8, "free_decay": True},
    }

    def __init__(self, settings: NJSDESettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        width = settings.hidden
        self.dynamics = perceptron(width, width, width)
        self.jumps = perceptron(width // 2 + TIME_FEATURES + PLACE_FEATURES + self.phase_features, width, width // 2)
        self.mixture_head = perceptron(width, 2 * width, 5 * settings.components)
        self.mixture_bias = nn.Parameter(torch.zeros(5, settings.components))
        nn.init.constant_(self.mixture_bias[3:], width_bias(0.2))

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        model = super().for_events(train, settings)
        with torch.no_grad():
            model.mixture_bias[1:3] = typical_centres(train, settings.components)
        return model

    def rates_of_change(self, internal: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The drift of the internal state, and the memory's rate of decay."""
        push, decay = self.dynamics(torch.cat([internal, memory], -1)).chunk(2, -1)
        radial = (push * internal).sum(-1, keepdim=True) / (internal * internal).sum(-1, keepdim=True)
        pace = functional.softplus(2 * decay) if self.settings.free_decay else decay.sigmoid()
        return push - radial * internal, _DECAY * pace

    def drift(self, latent: Tensor) -> Tensor:
        internal, memory = latent.chunk(2, -1)
        push, decay = self.rates_of_change(internal, memory)
        return torch.cat([push, -decay * memory], -1)

    def flow(self, latent: Tensor, spans: Tensor) -> Tensor:
        """A free decay is solved for the logarithm of the share of the memory that is left, which is always stable."""
        if not self.settings.free_decay:
            return super().flow(latent, spans)
        internal, memory = latent.chunk(2, -1)

        def drift(_: Tensor, state: Tensor) -> Tensor:
            now, faded = state.chunk(2, -1)
            return spans * torch.cat(self.rates_of_change(now, memory * torch.exp(-faded.abs())), -1)

        start = torch.cat([internal, torch.zeros_like(memory)], -1)
        internal, faded = solve(drift, start, self.settings.ode_steps).chunk(2, -1)
        return torch.cat([internal, memory * torch.exp(-faded)], -1)

    def jump(self, latent: Tensor, features: Tensor) -> Tensor:
        internal, memory = latent.chunk(2, -1)
        return torch.cat([internal, memory + self.jumps(torch.cat([internal, features], -1))], -1)

    def advance(self, states: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
        latent = self.latent_at(states, lags[:, None])[:, 0]
        values = self.mixture_head(latent).unflatten(1, self.mixture_bias.shape)
        weights, centres, widths = values.split([1, 2, 2], 1)
        first_weights, first_centres, first_widths = self.mixture_bias.split([1, 2, 2])
        parts = (
            weights + first_weights,
            (centres / 4 + first_centres).tanh(),
            bounded_log_widths(widths / 4 + first_widths),
        )
        return self.log_rate_of(latent), torch.cat(parts, 1)

    def log_densities(self, conditions: Tensor, places: Tensor, effort: float = 1) -> Tensor:
        return Mixture.unpack(conditions).log_density(places)

    def nodes(self, conditions: Tensor) -> tuple[Tensor, Tensor]:
        return Mixture.unpack(conditions).nodes()

    def draw_places(self, conditions: Tensor, rng: np.random.Generator) -> Tensor:
        return Mixture.unpack(conditions).draw(rng)
