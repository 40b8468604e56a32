"""The influence kernel on warped grids. With r the distance,

    f = envelope(dt, r) * exp(taper(dt, r)) * (level + radial(dt, r) + GP(dt, dx, dy)).

The envelope is the volume element of the warps and the taper learns the broad decay, so that the signed GPs in the
bracket are of one size at every scale. The radial GP pools all directions, which leaves the last little to learn.
"""

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.natural import Block
from kstpp.models.kstpp.influence.kernel import Influence
from kstpp.models.kstpp.influence.support import Support
from kstpp.models.kstpp.settings import WarpedSettings

_TAPER_SIZE = 12
_TIGHT_CORE = 1 / 50
_TIGHT_LEVEL = 0.4


class RadialProfile(nn.Module):
    """The parts of the kernel that depend on lag and distance alone."""

    def __init__(self, settings: WarpedSettings, support: Support, unit: float, lags: Floats, radii: Floats) -> None:
        """`lags` and `radii` are the knots of the table."""
        super().__init__()
        c, s = self._scales = support.lag_scale, support.offset_scale
        self._height = 1 / (unit * c * np.log1p(support.max_lag / c) * np.pi * s**2 * np.log1p((radii.max() / s) ** 2))
        along, across = Span(0, support.max_lag, "log1p", c), Span(0, radii.max(), "asinh", s)
        # Many knots lie at the same distance, and the GPs are tabulated once for each distance.
        distinct, index = np.unique(radii, return_inverse=True)
        m, n = settings.radial_grid
        # A rough covariance in lag lets the influence turn abruptly, as it does when a delay runs out.
        axes = [Axis(along, m, "matern32", m / 6, lags), Axis(across, n, settings.kernels[1], n / 6, distinct)]
        self.radial = GridGP(axes, 1.0)
        self.taper = GridGP([Axis(axis.span, _TAPER_SIZE, "matern52", 4.0, axis.knots) for axis in axes], 1.0)
        # From zero the likelihood of tight clusters is too steep for any step, so they start from excitation. A broad
        # kernel must start from zero: the data can hardly tell it from background, and would leave it where it began.
        self._level = _TIGHT_LEVEL if s < _TIGHT_CORE * radii.max() else 0.0
        envelope = torch.as_tensor(self.envelope(lags[:, None], distinct), dtype=torch.float32)
        self.register_buffer("_envelope", envelope, persistent=False)
        self.register_buffer("_index", torch.as_tensor(index), persistent=False)

    def envelope(self, lags: Floats, radii: Floats) -> Floats:
        """1 / ((c + dt) (s^2 + r^2)), scaled to give one offspring."""
        return self._height / ((1 + lags / self._scales[0]) * (1 + (radii / self._scales[1]) ** 2))

    def at(self, lags: Floats, directional: Tensor) -> Tensor:
        """f at (P, 3) lags, given the last GP there."""
        points = np.column_stack([lags[:, 0], np.hypot(lags[:, 1], lags[:, 2])])
        size = torch.as_tensor(self.envelope(*points.T)).to(directional) * self.taper.at(points).exp()
        return size * (self._level + self.radial.at(points) + directional)

    def on_knots(self, directional: Tensor) -> Tensor:
        """f on the knots, given the last GP there."""
        size, index = self.get_buffer("_envelope") * self.taper.on_knots().exp(), self.get_buffer("_index")
        pooled = size * (self._level + self.radial.on_knots())
        index = index.expand(len(size), -1)
        return torch.addcmul(pooled.gather(1, index), size.gather(1, index), directional.flatten(1)).view_as(
            directional
        )


class WarpedKernel(Influence):
    """The model is the table: the GPs only fill it."""

    def __init__(self, settings: WarpedSettings, domain: Domain, unit: float) -> None:
        c, s, reach = settings.lag_scale, settings.offset_scale, settings.max_lag
        super().__init__(Support(c, s, reach, min(settings.wide_lag, reach), settings.core_radius), domain)
        spans = [Span(0, reach, "log1p", c), *(Span(-side, side, "asinh", s) for side in domain.region.sides)]
        self.gp = self.grid_gp(spans, settings, [size / 6 for size in settings.influence_grid], 0.1)
        lags, offsets, _ = self.knots
        radii = np.sqrt(offsets[:, None] ** 2 + offsets**2).ravel()
        self.profile = RadialProfile(settings, self.support, unit, lags, radii)

    def exact(self, lags: Floats) -> Tensor:
        return self.profile.at(lags, self.gp.at(lags))

    def on_knots(self) -> Tensor:
        return self.profile.on_knots(self.gp.on_knots())

    def blocks(self, after_cycles: bool) -> list[Block]:
        """From the simplest explanations to the most detailed. A rhythm gets time to take what is its own."""
        delays = {self.profile.taper: 0, self.profile.radial: 1 + 2 * after_cycles, self.gp: 4}
        marks = [] if self.marks is None else [each for each in self.marks.parameters() if each.requires_grad]
        return [Block(gp.whitened, gp, True, delay) for gp, delay in delays.items()] + [
            Block(weights, rotated=True) for weights in marks
        ]
