"""The sampled integral's map, sharpened by the exposure. Towns are far smaller than its cells."""

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.covariates.fields import Covariates, Exposure

_FINEST = 256
_EVEN_SHARE = 0.25


def _exposure(covariates: Covariates | None) -> Exposure | None:
    return covariates.exposure if covariates and covariates.exposure and covariates.exposure.given.spatial else None


def sharp_shape(shape: tuple[int, int], covariates: Covariates | None) -> tuple[int, int]:
    parts = 1 if _exposure(covariates) is None else max(_FINEST // max(shape), 1)
    return shape[0] * parts, shape[1] * parts


def sharpened(masses: Floats, covariates: Covariates | None) -> Floats:
    """The mass of each cell, divided among its parts mostly as the exposure is."""
    if (exposure := _exposure(covariates)) is None:
        return masses
    (across, up), zones = masses.shape, exposure.given.zones
    shape, region = sharp_shape((across, up), covariates), zones.region
    steps = ((np.arange(2 * size) + 0.5) / (2 * size) for size in shape)
    places = region.corner + np.stack(np.meshgrid(*steps, indexing="ij"), -1).reshape(-1, 2) * region.sides
    values = exposure.usual[zones.of(places)] * (region.contains(places) + 1e-9)
    values = values.reshape(across, shape[0] // across, 2, up, shape[1] // up, 2).mean(axis=(2, 5))
    shares = _EVEN_SHARE + (1 - _EVEN_SHARE) * values / values.mean(axis=(1, 3), keepdims=True)
    return (masses[:, None, :, None] * shares).reshape(shape)
