"""The influence kernel on warped grids. With r the distance,

    f = envelope * exp(taper(dt, r)) * (level + radial(dt, r) + directional(dt, r, angle)) - envelope * dip.

The envelope is the volume element of the warps and the taper learns the broad decay, so that the signed GPs in the
bracket are of one size at every scale. The radial GP pools all directions, which leaves the last little to learn.
In the product shape, the level is one, the taper holds a `Decay`, and the dip is another; else there is no dip.
"""

import numpy as np
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.gp.axis import Span
from kstpp.gp.natural import Block
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.triggering.directions import Cartesian, Directions, Harmonics
from kstpp.models.kstpp.triggering.kernel import Influence
from kstpp.models.kstpp.triggering.local_density import LocalDensity
from kstpp.models.kstpp.triggering.profile import NODE_NOISE, RadialProfile
from kstpp.models.kstpp.triggering.support import Support


class WarpedKernel(Influence):
    def __init__(self, settings: Spec, domain: Domain, unit: float) -> None:
        c, s, reach = settings.lag_scale, settings.offset_scale, settings.max_lag
        super().__init__(Support(c, s, reach, min(settings.wide_lag, reach), settings.core_radius), domain)
        lags, offsets, _ = self.knots
        radii = np.sqrt(offsets[:, None] ** 2 + offsets**2).ravel()
        self.profile = RadialProfile(settings, self.support, unit, lags, radii)
        self.directions: Directions | None = None
        if settings.harmonics is None:
            spans = [Span(0, reach, "log1p", c), *(Span(-side, side, "asinh", s) for side in domain.region.sides)]
            self.directions = Cartesian(self.grid_gp(spans, settings, [n / 6 for n in settings.influence_grid], 0.1))
        elif settings.harmonics:
            self.directions = Harmonics(settings, self.profile.spans, lags, offsets)
        self.local_density = (
            LocalDensity(self.support, domain, bool(settings.detection)) if settings.local_density else None
        )
        self._mark_delay = 4 * (settings.shape == "product" and not settings.additive)
        self.acts = settings.influence
        self.requires_grad_(self.acts)

    def exact(self, lags: Floats) -> Tensor:
        return self.profile.at(lags, None if self.directions is None else self.directions.at(lags))

    def on_knots(self) -> Tensor:
        return self.profile.on_knots(None if self.directions is None else self.directions.on_knots())

    def blocks(self, after_cycles: bool) -> list[Block]:
        """The profile's, the directions', and the marks'."""
        if not self.acts:
            return []
        blocks = self.profile.blocks(after_cycles)
        if self.directions is not None:
            blocks.append(Block(self.directions.gp.whitened, self.directions.gp, True, 4, noise=NODE_NOISE))
        return blocks + [Block(own, None, True, self._mark_delay) for each in self.by_marks for own in each.trained()]
