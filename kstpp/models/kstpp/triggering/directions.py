"""The part of the kernel that depends on direction, such as the line of a fault or a drift with the wind."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.gp.axis import Axis, Channels, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.kronecker import mode_products, row_products
from kstpp.models.kstpp.spec import Spec

_AMPLITUDE = 0.1
_SHORTEST_LENGTHSCALE = 1.5


class Directions(nn.Module, ABC):
    gp: GridGP

    @abstractmethod
    def at(self, lags: Floats) -> Tensor:
        """(P, 3) -> (P,)"""

    @abstractmethod
    def on_knots(self) -> Tensor:
        """(lags, offsets, offsets)"""


class Harmonics(Directions):
    """A GP in lag and distance for the sine and the cosine of each multiple of the angle. No direction is special."""

    def __init__(self, settings: Spec, spans: tuple[Span, Span], lags: Floats, offsets: Floats) -> None:
        super().__init__()
        self.count, self._scale = settings.harmonics or 0, settings.offset_scale
        x, y = (part.ravel() for part in np.meshgrid(offsets, offsets, indexing="ij"))
        distinct, index = np.unique(np.hypot(x, y), return_inverse=True)
        layout = zip(spans, settings.influence_grid, settings.kernels, (lags, distinct), strict=False)
        axes = [Axis(span, n, kernel, max(n / 6, _SHORTEST_LENGTHSCALE), knots) for span, n, kernel, knots in layout]
        self.gp = GridGP([*axes, Channels(2 * self.count)], _AMPLITUDE)
        self.register_buffer("_index", torch.as_tensor(index), persistent=False)
        self.register_buffer("_waves", torch.as_tensor(self._waves_at(x, y), dtype=torch.float32), persistent=False)

    def at(self, lags: Floats) -> Tensor:
        (time, x, y), (along, across, _) = lags.T, self.gp.axes
        waves = torch.as_tensor(self._waves_at(x, y)).to(self.gp.whitened)
        return row_products(self.gp.coefficients(), [along.basis(time), across.basis(np.hypot(x, y)), waves])

    def on_knots(self) -> Tensor:
        along, across, _ = self.gp.axes
        plane = across.knot_basis()[self.get_buffer("_index"), :, None] * self.get_buffer("_waves")[:, None]
        values = mode_products(self.gp.coefficients().flatten(1), [along.knot_basis(), plane.flatten(1)])
        return values.unflatten(1, (round(len(plane) ** 0.5), -1))

    def fading(self, radii: Floats) -> Floats:
        """A direction means nothing at the centre."""
        return radii / np.hypot(radii, self._scale)

    def _waves_at(self, x: Floats, y: Floats) -> Floats:
        """(P, 2 count): the cosine and the sine of one harmonic after another."""
        angles = np.arctan2(y, x)[:, None] * np.arange(1, self.count + 1)
        return np.stack([np.cos(angles), np.sin(angles)], -1).reshape(len(x), -1) * self.fading(np.hypot(x, y))[:, None]


class Cartesian(Directions):
    """A GP in lag, dx and dy, as models of format 1 have it. Its maps show seams along the axes."""

    def __init__(self, gp: GridGP) -> None:
        super().__init__()
        self.gp = gp

    def at(self, lags: Floats) -> Tensor:
        return self.gp.at(lags)

    def on_knots(self) -> Tensor:
        return self.gp.on_knots()
