"""Where the influence kernel is tabulated.

Knots are even within each octave of 1 + x, for x in units of the axis's scale. That follows the logarithmic warps,
and yet a knot's index can be read off the bits of a float: a pair of events costs no logarithm.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats


@dataclass(frozen=True)
class Knots:
    per_octave: int
    cells: int

    @classmethod
    def covering(cls, extent: float, cells: int) -> "Knots":
        """About `cells` cells, the last of which ends beyond `extent`."""
        octave = math.floor(math.log2(1 + extent))
        octaves = octave + (1 + extent) / 2**octave - 1
        per_octave = max(2, round(cells / octaves))
        return cls(per_octave, math.floor(octaves * per_octave + 1e-3) + 1)

    @property
    def values(self) -> Floats:
        octave, step = np.divmod(np.arange(self.cells + 1), self.per_octave)
        return 2.0**octave * (1 + step / self.per_octave) - 1

    @property
    def signed_values(self) -> Floats:
        return np.concatenate([-self.values[:0:-1], self.values])

    def index(self, values: Tensor) -> Tensor:
        """The fractional index of non-negative values; linear between knots."""
        octave = torch.log2(1 + values.detach()).floor()
        return (octave + (1 + values) * torch.exp2(-octave) - 1) * self.per_octave
