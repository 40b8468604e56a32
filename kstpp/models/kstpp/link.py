"""The softplus that turns background plus influence into an intensity."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

_FIRST_SHARPNESS = 1.0
_PRIOR_DEVIATION = 2.0
SOFT = 0.03
"""For a kernel that only inhibits. Each event then lowers the rate by a factor, in hot spots and elsewhere alike."""
MEDIUM = 0.1
"""Where events return to sites, or a dip stands beside an excess. Under a sharp link no influence lands on a site."""
SHARP = 6.0
"""Otherwise. Under a softer link a kernel would follow a moving hot spot, and call that influence."""


class Link(nn.Module):
    """softplus(beta z) / beta. A sharp link adds influences; a soft one multiplies them where the intensity is low."""

    def __init__(self, sharpness: float | None) -> None:
        super().__init__()
        self._centre = math.log(sharpness or _FIRST_SHARPNESS)
        self.whitened = nn.Parameter(torch.zeros(()), requires_grad=sharpness is None)

    def sharpness(self) -> Tensor:
        return torch.exp(self._centre + _PRIOR_DEVIATION * self.whitened)

    @torch.no_grad()
    def sharpen(self, factor: float) -> None:
        self.whitened.add_(math.log(factor) / _PRIOR_DEVIATION)

    def forward(self, latent: Tensor) -> Tensor:
        beta = self.sharpness()
        return softplus(beta * latent) / beta

    def log(self, latent: Tensor) -> Tensor:
        """The log intensity, which stays finite where the intensity underflows."""
        beta = self.sharpness()
        scaled = beta * latent
        return torch.log(softplus(scaled.clamp_min(-30))) + (scaled + 30).clamp_max(0) - beta.log()

    def log_slope(self, log_intensity: Tensor) -> Tensor:
        """The log of how fast the log intensity rises with the latent value."""
        intensity = log_intensity.clamp_min(-30).exp()
        return torch.log(-torch.expm1(-self.sharpness() * intensity) / intensity)

    def inverse(self, intensity: Tensor) -> Tensor:
        beta = self.sharpness()
        return intensity + torch.log(-torch.expm1(-beta * intensity)) / beta
