"""Changes of coordinates: the region's bounding rectangle, the square -1..1, and the whole plane."""

import math
from functools import cache

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.region import Region

_MARGIN = 1 - 1e-4
"""Keeps an event on the very edge at a finite place in the plane."""


def to_square(locations: Floats, region: Region) -> Floats:
    return 2 * (locations - region.corner) / region.sides - 1


def from_square(places: Floats, region: Region) -> Floats:
    return region.corner + (places + 1) / 2 * region.sides


def log_square_jacobian(region: Region) -> float:
    """What turns a log density on the square into one in the data's units."""
    return float(np.log(2 / region.sides).sum())


def to_plane(places: Tensor) -> tuple[Tensor, Tensor]:
    """The probit map, which takes uniform to standard normal, and its log Jacobian: (..., 2) -> (..., 2), (...)."""
    points = math.sqrt(2) * torch.erfinv(places * _MARGIN)
    return points, (points**2).sum(-1) / 2 + math.log(_MARGIN**2 * math.pi / 2)


def from_plane(points: Tensor) -> Tensor:
    return (torch.erf(points / math.sqrt(2)) / _MARGIN).clamp(-1, 1)


def log_standard_normal(points: Tensor) -> Tensor:
    """For each coordinate."""
    return -(points**2 + math.log(2 * math.pi)) / 2


@cache
def even_quantiles(count: int, dimensions: int) -> Floats:
    """A Sobol net of at least `count` points in the open unit cube, whose every margin is an even grid."""
    points = qmc.Sobol(dimensions, scramble=False).random_base2(math.ceil(math.log2(count)))
    return points + 0.5 / len(points)
