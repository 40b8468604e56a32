"""The learned parts of KSTPP, which both ways of integrating work on."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.gp.grid import GridGP
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.layers import LatentBackground, LayeredBackground, Rhythm
from kstpp.models.kstpp.influence.kernel import Influence
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.settings import KSTPPSettings

_LEAST_LOG_BACKGROUND = -30.0


class Parts(nn.Module):
    """intensity = unit * link(background + sum of influences)"""

    def __init__(self, settings: KSTPPSettings, domain: Domain) -> None:
        super().__init__()
        warped = settings.grids == "warped"
        # The paper works in the data's units. Counting in mean intensities frees the model from them.
        self.unit = domain.mean_intensity if warped else 1.0
        self.link = Link(None if settings.sharpness is None else settings.sharpness * self.unit)
        self.influence = Influence(settings, domain, self.unit)
        self.rhythm = Rhythm(settings.periods)
        self.background: LayeredBackground | LatentBackground
        if warped:
            self.background = LayeredBackground(settings, domain.region)
        else:
            start = self.link.inverse(torch.tensor(domain.mean_intensity)).item()
            self.background = LatentBackground(settings, domain.region, start)

    def gps(self) -> list[GridGP]:
        return [module for module in self.modules() if isinstance(module, GridGP)]

    def trained(self) -> list[nn.Parameter]:
        return [weights for weights in self.parameters() if weights.requires_grad]

    def groups(self, rate: float, hyperparameter_rate: float) -> list[dict[str, Any]]:
        """The trained parameters of even grids, for Adam. `rate` is in units of the GPs' values."""
        rates = dict.fromkeys(self.trained(), rate)
        for gp in self.gps():
            rates |= dict.fromkeys(gp.hyperparameters(), hyperparameter_rate)
            rates[gp.whitened] = rate / gp.first_amplitude
        return [{"params": [weights], "lr": lr} for weights, lr in rates.items()]

    def blocks(self) -> list[Block]:
        """The trained parameters of warped grids, from the simplest explanations to the most detailed."""
        profile = self.influence.profile
        assert isinstance(self.background, LayeredBackground) and profile is not None
        layers, delays = (
            self.background.gps[::-1],
            dict.fromkeys([profile.taper, *self.rhythm.gps], 0) | {profile.radial: 1 + 2 * bool(self.rhythm.gps)},
        )
        blocks = [Block(gp.whitened, gp, delay=1 + depth) for depth, gp in enumerate(layers)]
        tuned = [profile.taper, profile.radial, self.influence.gp, *self.rhythm.gps]
        blocks += [Block(gp.whitened, gp, True, delays.get(gp, 4)) for gp in tuned]
        taken = {block.weights for block in blocks}
        return blocks + [
            Block(weights, rotated=weights.dim() > 0) for weights in self.trained() if weights not in taken
        ]

    def log_background(self, times: Floats, locations: Floats) -> Tensor:
        return sum(self.rhythm.log_factors(times), self.background.log_map(locations, self.link))

    def latent_background(self, times: Floats, locations: Floats) -> Tensor:
        """What the influences are added to: (P,), (P, 2) -> (P,)."""
        if isinstance(self.background, LatentBackground):
            return self.background.latent(locations)
        return self.link.inverse(self.log_background(times, locations).clamp_min(_LEAST_LOG_BACKGROUND).exp())

    def intensity(self, latent: Tensor) -> Floats:
        """In the data's units, and never exactly zero."""
        values = self.link(latent.detach().double()).detach().cpu().numpy() * self.unit
        return np.maximum(values, np.finfo(float).tiny)
