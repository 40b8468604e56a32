"""A zero-mean Gaussian process with a product kernel, represented by its values on a product grid."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, blocks
from kstpp.gp.axis import Axis
from kstpp.gp.kronecker import log_determinant, mode_products, row_products

_POINTS_A_BLOCK = 4096


class GridGP(nn.Module):
    """The values on the grid are F = amplitude * (L_0 x L_1 x ...) W, where W has a standard normal prior."""

    amplitudes = (1e-3, 30.0)
    """The evidence keeps the amplitude between these."""

    def __init__(self, axes: Sequence[Axis], amplitude: float) -> None:
        super().__init__()
        self.axes = tuple(axes)
        self.first_amplitude = amplitude
        self.axis = nn.ModuleList(axes)
        self.whitened = nn.Parameter(torch.zeros([axis.size for axis in axes]))
        self.log_amplitude = nn.Parameter(torch.tensor(math.log(amplitude)))

    @property
    def amplitude(self) -> float:
        return math.exp(float(self.log_amplitude.detach()))

    @torch.no_grad()
    def widen(self, least: float) -> None:
        """Raise the amplitude to `least`, and keep the values."""
        if (growth := least / self.amplitude) > 1:
            self.log_amplitude.add_(math.log(growth))
            self.whitened.div_(growth)

    def hyperparameters(self) -> list[nn.Parameter]:
        return [self.log_amplitude, *(axis.log_lengthscale for axis in self.axes)]

    def coefficients(self) -> Tensor:
        """What multiplies the axes' bases."""
        return self.whitened * self.log_amplitude.exp()

    def values(self) -> Tensor:
        """F, in float64."""
        return mode_products(self.coefficients().double(), [axis.cholesky() for axis in self.axes])

    def log_prior(self) -> Tensor:
        """log N(vec F | 0, amplitude^2 K_0 x K_1 x ...), without the constant in 2 pi."""
        volume = log_determinant([axis.cholesky() for axis in self.axes]).to(self.whitened.dtype)
        return -0.5 * (volume + self.whitened.square().sum()) - self.whitened.numel() * self.log_amplitude

    def at(self, points: Floats) -> Tensor:
        """The conditional mean at scattered points: (P, axes) -> (P,)."""
        coefficients = self.coefficients()
        parts = [
            row_products(coefficients, [axis.basis(points[rows, mode]) for mode, axis in enumerate(self.axes)])
            for rows in blocks(len(points), _POINTS_A_BLOCK)
        ]
        return torch.cat([coefficients.new_zeros(0), *parts])

    def on_grid(self, *values: Floats) -> Tensor:
        """The conditional mean on the product of one list of values for each axis."""
        return mode_products(self.coefficients(), [axis.basis(v) for axis, v in zip(self.axes, values, strict=True)])

    def on_knots(self) -> Tensor:
        """The conditional mean on the product of the axes' knots."""
        return mode_products(self.coefficients(), [axis.knot_basis() for axis in self.axes])
