"""Variance-preserving diffusion in continuous time: its bound on the log density, and its sampler.

At the angle a, the noisy point is cos(a) x + sin(a) noise, and the log signal-to-noise ratio is -2 log tan(a).
A denoiser predicts the velocity cos(a) noise - sin(a) x. Zero velocity is the ideal denoiser of a standard normal,
and is what the model uses outside `LOG_SNR_RANGE`.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.special import expit, logit
from torch import Tensor
from torchdiffeq import odeint

from kstpp.arrays import Floats
from kstpp.models.baselines.neural.square import log_standard_normal

Denoiser = Callable[[Tensor, Tensor], Tensor]
"""Noisy points (M, S, 3) and log signal-to-noise ratios that broadcast to (M, S, 1) -> velocities (M, S, 3)."""

LOG_SNR_RANGE = (-8.0, 13.0)
_CENTRE, _SPREAD = 2.0, 2.5


def noise_levels(rows: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A stratified rule over the log signal-to-noise ratio, densest where denoising is hard: two of (rows, count)."""
    low, high = expit((np.array(LOG_SNR_RANGE) - _CENTRE) / _SPREAD)
    shares = low + (high - low) * (np.arange(count) + rng.random((rows, 1))) / count
    return _CENTRE + _SPREAD * logit(shares), _SPREAD * (high - low) / (shares * (1 - shares) * count)


def variational_bound(denoiser: Denoiser, points: Tensor, draws: int, rng: np.random.Generator) -> Tensor:
    """An unbiased estimate of a lower bound on the log density, split by coordinate: (M, 3) -> (M, 3).

    The bound is a constant less half the integral of the squared error in the noise over the log signal-to-noise
    ratio. It is exact for a standard normal, so only the difference from that case is sampled.
    """
    levels, weights = (points.new_tensor(part)[..., None] for part in noise_levels(len(points), draws, rng))
    noise = points.new_tensor(rng.standard_normal((len(points), draws, points.shape[1])))
    cos, sin = torch.sigmoid(levels).sqrt(), torch.sigmoid(-levels).sqrt()
    velocity = cos * noise - sin * points[:, None]
    predicted = denoiser(cos * points[:, None] + sin * noise, levels)
    excess = cos**2 * predicted * (predicted - 2 * velocity)
    return log_standard_normal(points) - (weights * excess).sum(1) / 2


def sample(denoiser: Denoiser, noise: Tensor, steps: int) -> Tensor:
    """Carry standard normal `noise` (M, S, 3) to the data along the probability flow, dx/da = velocity."""
    widest, narrowest = (math.atan(math.exp(-level / 2)) for level in LOG_SNR_RANGE)
    shares = torch.linspace(1, 0, steps + 1, device=noise.device, dtype=noise.dtype) ** 1.5

    def drift(angle: Tensor, points: Tensor) -> Tensor:
        return denoiser(points, -2 * angle.tan().log().reshape(1, 1, 1))

    return odeint(drift, noise, narrowest + (widest - narrowest) * shares, method="midpoint")[-1]
