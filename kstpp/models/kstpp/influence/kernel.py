"""The influence kernel f(dt, dx, dy): a GP on a product grid, and its table.

On even grids f is that GP. On warped grids, with r the distance,

    f = envelope(dt, r) * exp(taper(dt, r)) * (level + radial(dt, r) + GP(dt, dx, dy)).

The envelope is the volume element of the warps and the taper learns the broad decay, so that the signed GPs in the
bracket are of one size at every scale. The radial GP pools all directions, which leaves the last little to learn.
"""

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints
from kstpp.data.domain import Domain
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Memo
from kstpp.models.kstpp.influence.knots import Knots
from kstpp.models.kstpp.influence.marks import MarkFactors
from kstpp.models.kstpp.likelihood.pairs import Table
from kstpp.models.kstpp.likelihood.sources import Support
from kstpp.models.kstpp.settings import KSTPPSettings

_LAG_CELLS = 64
_OFFSET_CELLS = 36
_TAPER_SIZE = 12
# Features in space must be as wide as the gaps between quadrature nodes, or they hide in them.
_EVEN_LENGTHSCALES = [2.0, 2.0, 2.0]
# A cluster of hundreds of events multiplies any noise in the kernel's tails, so the prior must hold them near zero.
_EVEN_AMPLITUDE = 0.015
_TIGHT_CORE = 1 / 50
_TIGHT_LEVEL = 0.4


class RadialProfile(nn.Module):
    """The parts of the kernel that depend on lag and distance alone."""

    def __init__(self, settings: KSTPPSettings, support: Support, unit: float, lags: Floats, radii: Floats) -> None:
        """`lags` and `radii` are the knots of the table."""
        super().__init__()
        assert settings.radial_grid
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


class Influence(nn.Module):
    """Values are in multiples of the intensity `unit`."""

    def __init__(self, settings: KSTPPSettings, domain: Domain, unit: float) -> None:
        super().__init__()
        assert settings.max_lag and settings.influence_grid
        reach, sides = settings.max_lag, domain.region.sides
        extent, warped = float(sides.max()), settings.grids == "warped"
        c, s = settings.lag_scale or reach, settings.offset_scale or extent
        self.support = Support(c, s, reach, min(settings.wide_lag or reach, reach), settings.core_radius or extent)
        self.lag_knots = Knots.covering(reach / c, _LAG_CELLS)
        self.offset_knots = Knots.covering(extent / s, _OFFSET_CELLS)
        corner = 2 * self.offset_knots.values[-1] ** 2
        self.ring_knots = Knots.covering(corner, max(12, round(2 * np.log2(1 + corner))))
        lags, offsets = c * self.lag_knots.values, s * self.offset_knots.signed_values
        spans = [Span(0, reach, "log1p" if warped else "even", c)]
        spans += [Span(-side, side, "asinh" if warped else "even", s) for side in sides]
        lengthscales = [size / 6 for size in settings.influence_grid] if warped else _EVEN_LENGTHSCALES
        knots = lags, offsets, offsets
        axes = [
            Axis(*axis)
            for axis in zip(spans, settings.influence_grid, settings.kernels, lengthscales, knots, strict=True)
        ]
        self.gp = GridGP(axes, 0.1 if warped else _EVEN_AMPLITUDE)
        radii = np.sqrt(offsets[:, None] ** 2 + offsets**2).ravel()
        self.profile = RadialProfile(settings, self.support, unit, lags, radii) if warped else None
        self.marks = None if domain.mark is None else MarkFactors(domain.mark)
        self._table: Memo[Table] = Memo()

    def exact(self, lags: Floats) -> Tensor:
        """The kernel by GP interpolation, without the table, its cut-offs or marks: (P, 3) -> (P,)."""
        values = self.gp.at(lags)
        return values if self.profile is None else self.profile.at(lags, values)

    def levels(self, marks: Floats | None, count: int) -> Ints:
        return np.zeros(count, dtype=np.int64) if self.marks is None or marks is None else self.marks.levels(marks)

    def table(self) -> Table:
        return self._table.get(self.parameters(), self._tabulate)

    def tabulated(self, lags: Floats, marks: Floats | None) -> Tensor:
        """The kernel from its table, without its cut-offs: (P, 3) -> (P,)."""
        table, c, s = self.table(), self.support.lag_scale, self.support.offset_scale
        levels = torch.as_tensor(self.levels(marks, len(lags)), device=table.values.device)
        scaled = torch.as_tensor(lags / [c, s, s]).to(table.values)
        return table.strength[levels] * table.interpolate(scaled[:, 0], scaled[:, 1:] * table.shrink[levels, None])

    def _tabulate(self) -> Table:
        values = self.gp.on_knots() if self.profile is None else self.profile.on_knots(self.gp.on_knots())
        productivity, stretch = (values.new_ones(1),) * 2 if self.marks is None else self.marks()
        return Table(values, productivity / stretch**2, 1 / stretch, self.lag_knots, self.offset_knots, self.ring_knots)
