"""The paper's background: one GP under the link, about a constant that starts at the mean intensity."""

import math

import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.region import Region
from kstpp.gp.grid import GridGP
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import cell_maxima, map_axes
from kstpp.models.kstpp.background.term import CELLS, Spots
from kstpp.models.kstpp.background.total import Background
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.spec import ResolvedSettings
from kstpp.models.kstpp.timeline import Timeline

LEVEL_DEVIATION = 3.0
_MARGIN = 1.25
"""Room for the GP to rise between the knots of its bound."""


class LatentBackground(Background):
    def __init__(self, settings: ResolvedSettings, region: Region, usual: float) -> None:
        """`usual` is the mean intensity, in the model's unit."""
        super().__init__()
        knots = (3 * CELLS + 1,) * 2
        self.gp = GridGP(map_axes(region, settings.background_grid, settings.kernels[1:], 1.5, knots), 0.6)
        self.usual, self.level = usual, nn.Parameter(torch.zeros(()))

    def constant(self, link: Link) -> Tensor:
        """Measured from the mean intensity, so that a change of the link's sharpness leaves the rate alone."""
        return link.inverse(torch.full_like(self.level, self.usual)) + LEVEL_DEVIATION * self.level

    def latent(self, spots: Spots, link: Link) -> Tensor:
        return self.constant(link) + self.gp.at(spots.places)

    def log_value(self, spots: Spots, link: Link) -> Tensor:
        return link.log(self.latent(spots, link))

    def log_ceiling(self, start: float, end: float, history: Timeline | None, link: Link) -> Floats:
        return cell_maxima(to_numpy(link.log(self.constant(link) + self.gp.on_knots()))) + math.log(_MARGIN)
