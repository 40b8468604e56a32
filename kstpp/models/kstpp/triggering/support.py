"""The lags and distances at which events act."""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats


@dataclass(frozen=True)
class Support:
    """Where the kernel may differ from zero, and the scales in which it is tabulated."""

    lag_scale: float
    offset_scale: float
    max_lag: float
    wide_lag: float
    core_radius: float

    def holds(self, lags: Floats) -> np.ndarray:
        """(P, 3) -> (P,)"""
        near = lags[:, 1] ** 2 + lags[:, 2] ** 2 <= self.core_radius**2
        return (lags[:, 0] <= self.wide_lag) | (near & (lags[:, 0] <= self.max_lag))
