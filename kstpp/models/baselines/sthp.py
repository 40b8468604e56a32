"""The spatiotemporal Hawkes process: a constant background + sum of c exp(-beta dt) N(dx, dy | 0, sigma^2 I)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.events import Events, EventSequence
from kstpp.models.baselines.hawkes.boundary import diameter
from kstpp.models.baselines.hawkes.model import Hawkes, HawkesSettings, Range
from kstpp.models.baselines.hawkes.triggering import Triggering
from kstpp.models.contract.model import to_numpy

_TRIAL_EVENTS = 1000
_TRIAL_PARENTS = 200


@dataclass(frozen=True)
class ExponentialGaussian(Triggering):
    offspring: Tensor
    """c / beta"""
    lifetime: Tensor
    """1 / beta"""
    variance: Tensor

    @property
    def reach(self) -> float:
        return 20 * self.lifetime.item()

    def strength(self, marks: Tensor) -> Tensor:
        return self.offspring.expand(marks.shape)

    def spread(self, marks: Tensor) -> Tensor:
        return self.variance.reshape(1)

    def log_decay(self, lags: Tensor) -> Tensor:
        return lags / -self.lifetime - self.lifetime.log()

    def exponentials(self) -> tuple[Tensor, Tensor]:
        return self.lifetime.new_ones(1), 1 / self.lifetime.reshape(1)

    def log_radial(self, ratios: Tensor) -> Tensor:
        return -0.5 * ratios - math.log(2 * math.pi)

    def log_falloff(self) -> Callable[[Floats, Floats], Floats]:
        rate = 1 / self.lifetime.item()
        return lambda lags, ratios: -rate * lags - 0.5 * ratios

    def radial_share(self, ratios: Tensor) -> Tensor:
        return -torch.expm1(-0.5 * ratios)

    def radial_quantile(self, shares: Tensor) -> Tensor:
        return -2 * torch.log1p(-shares)


class STHP(Hawkes):
    name = "sthp"
    settings_class = HawkesSettings
    ranges: ClassVar = {
        "background": Range(1e-6, 0.5, 1e2),
        "offspring": Range(1e-6, 0.5, 1e3),
        "lifetime": Range(1e-6, 1.0, 1e5),  # in mean gaps
        "sigma": Range(1e-6, 0.05, 1.0),  # in diameters of the region
    }

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        """The likelihood has several peaks, so start at the best of a grid of scales, tried on a sample of events."""
        model = super().for_events(train, settings)
        lags, squares, known = map(model.tensor, _trial_pairs(train))
        best, chosen = -math.inf, model.raw.data
        for lifetime, sigma in product(np.geomspace(1e-3, 100, 6), np.geomspace(3e-4, 0.3, 7)):
            start = zip(cls.ranges.values(), (0.5, 0.5, lifetime, sigma), strict=True)
            model.raw.data = model.tensor([bounds.raw(value) for bounds, value in start])
            with torch.no_grad():
                triggered = to_numpy((model.triggering().influence(lags, squares, lags[:1, :1]) * known).sum(dim=1))
            if (fit := np.log(0.5 * model.domain.mean_intensity + triggered).sum()) > best:
                best, chosen = fit, model.raw.data
        model.raw.data = chosen
        return model

    def triggering(self) -> Triggering:
        lifetime = self.floors[0] + self.domain.gap * self.value("lifetime")
        variance = self.floors[1] ** 2 + (diameter(self.domain.region) * self.value("sigma")) ** 2
        return ExponentialGaussian(self.value("offspring"), lifetime, variance)

    def boundary(self, sequence: EventSequence) -> np.ndarray | None:
        return None if self.domain.region.polygon is None else super().boundary(sequence)

    def inside(self, triggering: Triggering, x: Tensor, y: Tensor, marks: Tensor, boundary: Any) -> Tensor:
        if boundary is not None:
            return super().inside(triggering, x, y, marks, boundary)
        (x0, x1, y0, y1), scale = self.domain.region.bounds, (2 * triggering.spread(marks)).sqrt()
        along_x = torch.erf((x1 - x) / scale) - torch.erf((x0 - x) / scale)
        return along_x * (torch.erf((y1 - y) / scale) - torch.erf((y0 - y) / scale)) / 4


def _trial_pairs(events: Events) -> np.ndarray:
    """Lags, squared distances and a mask, (3, events, parents), from evenly spaced events to those just before."""
    points = np.concatenate([part.points for part in events])
    owner = np.repeat(np.arange(len(events)), [len(part) for part in events])
    target = np.arange(0, len(points), math.ceil(len(points) / _TRIAL_EVENTS))[:, None]
    source = target - np.arange(1, _TRIAL_PARENTS + 1)
    lags = points[target] - points[source.clip(0)]
    known = (source >= 0) & (owner[source.clip(0)] == owner[target]) & (lags[..., 0] > 0)
    return np.stack([lags[..., 0] * known, lags[..., 1] ** 2 + lags[..., 2] ** 2, known])
