"""Draws from a model's posterior, for the bands of curves and the fading of maps."""

from collections.abc import Iterator

import numpy as np

from kstpp.models.contract.kernel import KernelModel

_DRAWS = 40


def posterior_draws(model: KernelModel, seed: int = 0) -> list[KernelModel]:
    """Enough to give a deviation to about a tenth of itself; none for a model without a posterior."""
    return list(each_draw(model, seed, _DRAWS))


def each_draw(model: KernelModel, seed: int, count: int) -> Iterator[KernelModel]:
    rng = np.random.default_rng(seed)
    return (draw for _ in range(count) if (draw := model.drawn(rng)) is not model)
