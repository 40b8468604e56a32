"""Hyperparameters by the Laplace approximation to the evidence.

Maximising the joint density over a GP's values and its amplitude together has no useful optimum. The evidence
integrates the values out, and charges for each direction that the data determines (MacKay, 1992).
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from kstpp.gp.axis import Axis
from kstpp.gp.grid import GridGP
from kstpp.gp.kronecker import mode_products, unfold

_LARGEST_MOVE = 0.15


@torch.no_grad()
def retune(gp: GridGP, information: Tensor, rotations: Sequence[Tensor] | None, noise: float = 0.0) -> Tensor:
    """Move the hyperparameters one damped step up the evidence, leaving the grid values as they are.

    `information` is the diagonal of the likelihood's curvature in the whitened coefficients, after `rotations`.
    Without rotations it says too little about smoothness, and only the amplitude moves. Returns the new curvature.
    """
    determined = information / (1 + information)
    if rotations is not None:
        changes = [_retune_axis(gp, mode, determined, rotation) for mode, rotation in enumerate(rotations)]
        gp.whitened.copy_(mode_products(gp.whitened.double(), changes))
        turned = [
            u.double().T @ torch.linalg.solve_ex(change, u.double())[0]
            for change, u in zip(changes, rotations, strict=True)
        ]
        information = mode_products(information, [change.T.square().to(information) for change in turned])
        determined = information / (1 + information)
    # At the optimum, the coefficients' squared norm equals the number of directions that the data determines.
    wanted = (determined * (1 + noise * (1 - determined))).sum()
    move = 0.25 * torch.log((gp.whitened.square().sum() + 0.1) / (wanted + 0.1))
    amplitude = (gp.log_amplitude + move.clamp(-_LARGEST_MOVE, _LARGEST_MOVE)).clamp(*map(math.log, gp.amplitudes))
    growth = torch.exp(amplitude - gp.log_amplitude)
    gp.log_amplitude.copy_(amplitude)
    gp.whitened.div_(growth)
    return information * growth**2


def _retune_axis(gp: GridGP, mode: int, determined: Tensor, rotation: Tensor) -> Tensor:
    """Move one length-scale. Returns the matrix that takes the old whitened coefficients to the new."""
    axis, rows = gp.axes[mode], unfold(gp.whitened, mode)
    if not axis.tunable:
        return torch.eye(axis.size, dtype=torch.float64, device=rows.device)
    expected = rotation * unfold(determined, mode).sum(dim=1) @ rotation.T
    move = _lengthscale_slope(axis, (rows @ rows.T - expected).double()) / (6 * determined.sum() + 12)
    before = axis.cholesky()
    axis.log_lengthscale.add_(move.clamp(-_LARGEST_MOVE / 2, _LARGEST_MOVE / 2).to(rows))
    axis.log_lengthscale.clamp_(math.log(axis.shortest), math.log(axis.size))
    return torch.linalg.solve_triangular(axis.cholesky(), before, upper=False)


def _lengthscale_slope(axis: Axis, surplus: Tensor) -> Tensor:
    """The evidence's derivative by the log length-scale: tr(surplus L^-1 dK L^-T) / 2."""
    distances = axis.distances(torch.arange(axis.size, dtype=surplus.dtype, device=surplus.device))
    whitener = axis.whitener()
    return 0.5 * (surplus * (whitener.T @ axis.kernel.stretch(distances, axis.kernel(distances)) @ whitener)).sum()
