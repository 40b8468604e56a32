"""The influence of a Hawkes process: strength(mark) x a density in time x a radial density in space."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats

# Below this an exponential is as good as zero, and on its way to slow denormal numbers.
_LEAST_EXPONENT = -200.0


def floored_exp(exponents: Tensor) -> Tensor:
    return exponents.clamp(min=_LEAST_EXPONENT).exp()


def floored_exp_in_place(exponents: Floats) -> Floats:
    return np.exp(np.maximum(exponents, _LEAST_EXPONENT, out=exponents), out=exponents)


class Triggering(ABC):
    """One parametric form at given parameters, in the data's units. A `ratio` is distance^2 / `spread`."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The lag beyond which less than 1e-8 of the influence is left."""

    @abstractmethod
    def strength(self, marks: Tensor) -> Tensor:
        """The expected number of direct offspring, over all time and the whole plane."""

    @abstractmethod
    def spread(self, marks: Tensor) -> Tensor:
        """The square of the spatial scale: like `marks`, or (1,) if it is the same for all."""

    @abstractmethod
    def log_decay(self, lags: Tensor) -> Tensor:
        """The log density of the lag."""

    @abstractmethod
    def exponentials(self) -> tuple[Tensor, Tensor]:
        """The same density as a mixture of exponential ones: shares (J,) and rates (J,)."""

    @abstractmethod
    def log_radial(self, ratios: Tensor) -> Tensor:
        """The log density in the plane, at a spread of one."""

    @abstractmethod
    def log_falloff(self) -> Callable[[Floats, Floats], Floats]:
        """How far `log_decay` + `log_radial` lie below their peak, from lags and ratios, which it overwrites.

        Sums over all pairs of events spend their time here, and NumPy in place is several times faster than torch.
        """

    @abstractmethod
    def radial_share(self, ratios: Tensor) -> Tensor:
        """The share of the offspring within a distance."""

    @abstractmethod
    def radial_quantile(self, shares: Tensor) -> Tensor:
        """The inverse of `radial_share`."""

    def influence(self, lags: Tensor, squares: Tensor, marks: Tensor) -> Tensor:
        """The kernel at lags and squared distances. The arguments broadcast."""
        spread = self.spread(marks)
        return floored_exp(self.log_decay(lags) + self.log_radial(squares / spread)) * (self.strength(marks) / spread)

    def share_after(self, lags: Tensor) -> Tensor:
        """The share of the offspring that come later than each lag: (N,) -> (N,)."""
        shares, rates = self.exponentials()
        return floored_exp(-lags[:, None] * rates) @ shares

    def offsets(self, marks: Tensor, farthest: float, radial: Tensor, turns: Tensor) -> Tensor:
        """Offsets (..., 2) no longer than `farthest`, from two uniform numbers each."""
        spread = self.spread(marks)
        radii = (spread * self.radial_quantile(radial * self.radial_share(farthest**2 / spread))).sqrt()
        return radii[..., None] * torch.stack([torch.cos(2 * torch.pi * turns), torch.sin(2 * torch.pi * turns)], -1)
