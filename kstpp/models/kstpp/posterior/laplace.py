"""The Gaussian posterior of KSTPP's coefficients, as it is stored with the model."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.gp.laplace import Curvature, assign, flatten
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

    def deviation(self, rng: np.random.Generator, free: Tensor | None = None) -> Tensor:
        """A draw less the mean, in the coefficients that the data determines. The others stay at their mean.

        With `free`, a mask of all coefficients, the draw is conditional on the rest being at their mean.
        """
        lower, dense = self._lower(), self.dense
        factor = torch.zeros_like(lower, dtype=self.triangle.dtype).masked_scatter(lower, self.triangle)
        if free is not None:
            rows, dense = factor[free[dense]].double(), dense[free[dense]]
            factor = torch.linalg.cholesky(rows @ rows.T).to(factor)
        noise = torch.as_tensor(rng.standard_normal((len(factor), 1))).to(factor)
        solved = torch.linalg.solve_triangular(factor.T, noise, upper=True)[:, 0]
        return torch.zeros_like(self.diagonal).index_copy(0, dense, solved).double()

    def _lower(self) -> Tensor:
        return torch.ones((len(self.dense),) * 2, dtype=torch.bool, device=self.dense.device).tril()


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
