"""The Gaussian posterior of KSTPP's coefficients, as it is stored with the model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.gp.laplace import Curvature, assign, flatten
from kstpp.gp.memo import Memo
from kstpp.gp.natural import Block
from kstpp.models.kstpp.parts import Parts

_TANGENT = 0.01
_LINK_MOVE = 0.1


class Posterior(nn.Module):
    """Its mean is the model's weights. It is empty until a fit ends, and in models of format 1."""

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("dense", torch.zeros(0, dtype=torch.int64))
        self.register_buffer("triangle", torch.zeros(0))
        self.register_buffer("diagonal", torch.zeros(0))
        self.register_load_state_dict_pre_hook(_take_sizes)
        self._moves: Memo[Tensor] = Memo()

    @property
    def empty(self) -> bool:
        return not len(self.get_buffer("diagonal"))

    def keep(self, curvature: Curvature) -> None:
        factor = curvature.factor()
        self.dense, self.diagonal = curvature.dense, curvature.diagonal.float()
        self.triangle = factor[self._lower()].float()

    def curvature(self) -> tuple[Curvature, Tensor]:
        """With the Cholesky factor of the posterior precision."""
        lower = self._lower()
        factor = torch.zeros_like(lower, dtype=torch.float64).masked_scatter(lower, self.triangle.double())
        matrix = factor @ factor.T - torch.diag(torch.ones_like(factor.diagonal()))
        return Curvature(self.dense, matrix, self.diagonal.double()), factor

    def spread(self, blocks: list[Block], node_noise: float) -> "Spread":
        return Spread(blocks, *self.curvature(), self._amplitude_moves(blocks), node_noise)

    def _amplitude_moves(self, blocks: list[Block]) -> Tensor:
        return self._moves.get([self.triangle], lambda: amplitude_moves(blocks, *self.curvature()))

    def deviation(self, rng: np.random.Generator, blocks: list[Block], free: Tensor | None = None) -> Tensor:
        """A draw less the mean, in the coefficients that the data determines. The others stay at their mean.

        With `free`, a mask of all coefficients, the draw is conditional on the rest, and on the amplitudes.
        """
        lower, dense = self._lower(), self.dense
        factor = torch.zeros_like(lower, dtype=self.triangle.dtype).masked_scatter(lower, self.triangle)
        if free is not None:
            rows, dense = factor[free[dense]].double(), dense[free[dense]]
            factor = torch.linalg.cholesky(rows @ rows.T).to(factor)
        noise = torch.as_tensor(rng.standard_normal((len(factor), 1))).to(factor)
        solved = torch.linalg.solve_triangular(factor.T, noise, upper=True)[:, 0]
        moved = torch.zeros_like(self.diagonal, dtype=torch.float64)
        if free is None:
            moves = self._amplitude_moves(blocks)
            moved = torch.as_tensor(rng.standard_normal(len(moves))).to(moves) @ moves
        return moved.index_add(0, dense, solved.double())

    def _lower(self) -> Tensor:
        return torch.ones((len(self.dense),) * 2, dtype=torch.bool, device=self.dense.device).tril()


@dataclass(frozen=True)
class Spread:
    """The posterior variance of any figure that is a smooth function of the coefficients, by the delta method."""

    blocks: list[Block]
    curvature: Curvature
    factor: Tensor
    amplitude_moves: Tensor
    node_noise: float

    def variance(self, slope: Tensor) -> float:
        """The law of total variance: that at the fitted amplitudes, plus that of the mean as they vary."""
        given = float(slope @ self.curvature.solve(self.factor, slope))
        return (1 + self.node_noise) * given + float((self.amplitude_moves @ slope).square().sum())

    def slope_of(self, value: Tensor) -> Tensor:
        weights = [block.weights for block in self.blocks]
        gradients = torch.autograd.grad(value, weights, retain_graph=True, materialize_grads=True)
        return torch.cat([each.flatten() for each in gradients]).double()


@torch.no_grad()
def amplitude_moves(blocks: list[Block], curvature: Curvature, factor: Tensor) -> Tensor:
    """How the posterior mean moves when one log amplitude moves by its own deviation: (GPs, coefficients).

    The mean's derivative is twice the covariance times that GP's coefficients. The marginal likelihood gives the log
    amplitude a precision of 2 sum(g^2), where g is the share of each coefficient that the data determines (MacKay,
    1992). Its prior adds 1, and twice the block's anchor.
    """
    mean, determined, first, moves = flatten(blocks), curvature.determined(factor), 0, []
    for block in blocks:
        rows, first = slice(first, first + block.weights.numel()), first + block.weights.numel()
        if block.gp is not None:
            own = torch.zeros_like(mean)
            own[rows] = mean[rows]
            precision = 2 * float(determined[rows].square().sum()) + 2 * block.anchor + 1
            moves.append(2 * curvature.solve(factor, own) / math.sqrt(precision))
    return torch.stack(moves)


def move_to_draw(parts: Parts, fitted: Parts, blocks: list[Block], deviation: Tensor) -> None:
    """`parts` is a copy of `fitted`. The kernel moves along its tangent, as the posterior assumes.

    Where the kernel is practically zero, the data bounds its taper from above only. The exponential of a Gaussian draw
    would often pass that bound, and so would a link whose sharpness is known only to be high.
    """
    for own, theirs in zip(parts.gps(), fitted.gps(), strict=True):
        for axis, same in zip(own.axes, theirs.axes, strict=True):
            axis.share(same)
    mean, before, sharpness = flatten(blocks), fitted.influence.fitted_values(), parts.link.whitened.clone()
    assign(blocks, mean + _TANGENT * deviation)
    values = before + (parts.influence.on_knots() - before) / _TANGENT
    assign(blocks, mean + deviation)
    parts.link.whitened.clamp_(sharpness - _LINK_MOVE, sharpness + _LINK_MOVE)
    parts.influence.drawn_values = values


def _take_sizes(posterior: Posterior, weights: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """The sizes come from the fit, and not from the settings."""
    for name, own in list(posterior.named_buffers()):
        stored = weights.setdefault(prefix + name, own.new_zeros(0))
        setattr(posterior, name, own.new_zeros(stored.shape))
