"""The paper's likelihood as its equations read: a loop over intervals, and a contraction for each past event.

It shares nothing with the library's fast path but the parameters. The tests hold that path against it.
"""

import math

import numpy as np
import torch
from torch import Tensor

from kstpp.data.events import EventSequence
from kstpp.gp.axis import JITTER, Axis
from kstpp.gp.grid import GridGP
from kstpp.gp.kernels import SquaredExponential
from kstpp.models.kstpp.model import KSTPP
from kstpp.models.kstpp.paper.background import LatentBackground


class Interpolation:
    """eta(x) = k(x, grid) K^-1 along one axis."""

    def __init__(self, axis: Axis) -> None:
        self.smooth = isinstance(axis.kernel, SquaredExponential)
        self.grid = torch.linspace(axis.span.low, axis.span.high, axis.size, dtype=torch.float64)
        self.lengthscale = axis.log_lengthscale.double().exp() * (self.grid[1] - self.grid[0])
        covariance = self.covariance(self.grid) + JITTER * torch.eye(axis.size, dtype=torch.float64)
        self.factor, self.inverse = torch.linalg.cholesky(covariance), torch.linalg.inv(covariance)

    def covariance(self, values: Tensor) -> Tensor:
        distance = (values[..., None] - self.grid.to(values)).abs() / self.lengthscale.to(values)
        if self.smooth:
            return torch.exp(-(distance.clamp_max(9) ** 2) / 2)
        return (1 + math.sqrt(5) * distance + 5 * distance**2 / 3) * torch.exp(-math.sqrt(5) * distance)

    def __call__(self, values: Tensor) -> Tensor:
        return self.covariance(values) @ self.inverse.to(values)


def _grid_values(gp: GridGP) -> tuple[Tensor, list[Interpolation]]:
    etas = [Interpolation(axis) for axis in gp.axes]
    values = gp.whitened.double() * gp.log_amplitude.double().exp()
    for mode, eta in enumerate(etas):
        values = torch.tensordot(values, eta.factor, dims=([mode], [1])).movedim(-1, mode)
    return values.to(gp.whitened.dtype), etas


def direct_loss(model: KSTPP, sequence: EventSequence) -> Tensor:
    """The negative log-likelihood of one sequence."""
    background, region = model.parts.background, model.domain.region
    assert isinstance(background, LatentBackground)
    f, (eta_t, eta_x, eta_y) = _grid_values(model.parts.influence.gp)
    g, (rho_x, rho_y) = _grid_values(background.gp)
    unit, constant = model.parts.unit, background.constant(model.parts.link)
    beta = model.parts.link.sharpness() / unit

    def rule(low: float, high: float, order: int) -> tuple[Tensor, Tensor]:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        return model.tensor((high - low) / 2 * nodes + (high + low) / 2), model.tensor((high - low) / 2 * weights)

    def intensity(t: Tensor, x: Tensor, y: Tensor, past: Tensor) -> Tensor:
        latent = (constant + rho_x(x) @ g @ rho_y(y).T).expand(len(t), -1, -1)
        if len(past):
            lags = t - past[:, :1]
            each = torch.einsum("abc,nia->nibc", f, eta_t(lags) * (lags <= model.reach)[..., None])
            each = torch.einsum("nibc,njb->nijc", each, eta_x(x - past[:, 1:2]))
            latent = latent + torch.einsum("nijc,nkc->nijk", each, eta_y(y - past[:, 2:])).sum(dim=0)
        return torch.nn.functional.softplus(beta * unit * latent) / beta

    orders, points = model.settings.quadrature, model.tensor(sequence.points)
    (x, x_weights), (y, y_weights) = rule(region.x0, region.x1, orders[1]), rule(region.y0, region.y1, orders[2])
    edges = [sequence.start, *sequence.times[sequence.first :], sequence.end]
    loss = model.tensor(0.0)
    for seen, low, high in zip(range(sequence.first, len(sequence) + 1), edges, edges[1:], strict=False):
        t, t_weights = rule(low, high, orders[0])
        loss = loss + intensity(t, x, y, points[:seen]) @ y_weights @ x_weights @ t_weights
        if seen < len(sequence):
            loss = loss - intensity(*points[seen, :, None], points[:seen]).log().sum()
    return loss
