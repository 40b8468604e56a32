"""One axis of a product grid: its warp, its inducing points and its kernel."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.gp.kernels import KERNELS, KernelName
from kstpp.gp.memo import Constant, Memo

JITTER = 1e-5


@dataclass(frozen=True)
class Span:
    """An interval whose inducing points are even after a warp, which is linear below `scale` and logarithmic above."""

    low: float
    high: float
    warp: Literal["even", "log1p", "asinh", "circle"] = "even"
    scale: float = 1.0

    def fraction(self, values: Floats) -> Floats:
        """0 at `low` and 1 at `high`."""
        low, high = self._warped(np.array([self.low, self.high]))
        return (self._warped(values) - low) / (high - low)

    def _warped(self, values: Floats) -> Floats:
        if self.warp == "log1p":
            return np.log1p(values / self.scale)
        return np.arcsinh(values / self.scale) if self.warp == "asinh" else values


class Axis(nn.Module):
    """Positions and the length-scale are measured in spacings: inducing point k stands at position k."""

    tunable = True
    shortest = 0.7
    """The evidence takes the length-scale no lower."""

    def __init__(
        self, span: Span, size: int, kernel: KernelName, lengthscale: float, knots: Floats | None = None
    ) -> None:
        """`knots` are the values at which the GP will be tabulated again and again."""
        super().__init__()
        self.span, self.size, self.kernel = span, size, KERNELS[kernel]
        self.log_lengthscale = nn.Parameter(torch.tensor(math.log(lengthscale)))
        self.knots = knots
        self._knot_positions = None if knots is None else Constant(self._positions(knots))
        self._cholesky: Memo[Tensor] = Memo()
        self._knot_basis: Memo[Tensor] = Memo()

    def positions(self, values: Floats) -> Tensor:
        return torch.as_tensor(self._positions(values)).to(self.log_lengthscale)

    def distances(self, positions: Tensor) -> Tensor:
        """From (...) positions to the inducing points, in length-scales: (..., size). On a circle, along chords."""
        inducing = torch.arange(self.size, dtype=positions.dtype, device=positions.device)
        inverse = torch.exp(-self.log_lengthscale.to(positions.dtype))
        if self.span.warp == "circle":
            turn = math.pi / self.size
            return torch.sin((positions[..., None] - inducing) * turn) * (inverse / turn)
        return (positions * inverse)[..., None] - inducing * inverse

    def covariance(self, positions: Tensor) -> Tensor:
        """k(positions, inducing points): (...) -> (..., size)."""
        return self.kernel(self.distances(positions))

    def cholesky(self) -> Tensor:
        """L with L L^T = K + jitter, in float64."""
        return self._cholesky.get([self.log_lengthscale], self._factorise)

    def whitener(self) -> Tensor:
        """L^-T in float64, which takes whitened coefficients to the weights of `covariance`."""
        factor = self.cholesky()
        identity = torch.eye(self.size, dtype=factor.dtype, device=factor.device)
        return torch.linalg.solve_triangular(factor.T, identity, upper=True)

    def basis(self, values: Floats) -> Tensor:
        """k(values, inducing points) L^-T, the GP's conditional mean for each whitened coefficient: (P, size)."""
        return self._basis(self.positions(values))

    def knot_basis(self) -> Tensor:
        knots = self._knot_positions
        assert knots is not None
        return self._knot_basis.get([self.log_lengthscale], lambda: self._basis(knots.like(self.log_lengthscale)))

    def _positions(self, values: Floats) -> Floats:
        return self.span.fraction(values) * (self.size if self.span.warp == "circle" else self.size - 1)

    def _basis(self, positions: Tensor) -> Tensor:
        return (self.covariance(positions.double()) @ self.whitener()).to(self.log_lengthscale.dtype)

    def share(self, other: "Axis") -> None:
        """Take the length-scale of an axis of the same layout, and what has been computed from it."""
        self.log_lengthscale = other.log_lengthscale
        self._cholesky, self._knot_basis = other._cholesky, other._knot_basis

    def _factorise(self) -> Tensor:
        inducing = torch.arange(self.size, dtype=torch.float64, device=self.log_lengthscale.device)
        # The jitter makes any finite length-scale factorise. Any other gives NaN, which the training loop reports.
        return torch.linalg.cholesky_ex(self.covariance(inducing) + JITTER * torch.diag(torch.ones_like(inducing)))[0]


class Channels(Axis):
    """An axis whose values are independent of each other."""

    tunable = False

    def __init__(self, size: int) -> None:
        super().__init__(Span(0, size - 1), size, "se", 0.05)
