"""The learned parts of KSTPP, which the integrators and the optimisers work on."""

import numpy as np
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.gp.grid import GridGP
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.background.total import Background, TermSum
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.paper.background import LatentBackground
from kstpp.models.kstpp.triggering.kernel import EvenKernel, Influence
from kstpp.models.kstpp.triggering.warped import WarpedKernel


class Parts(nn.Module):
    """intensity = unit * link(background + sum of influences)"""

    def __init__(self, unit: float, link: Link, influence: Influence, background: Background) -> None:
        super().__init__()
        self.unit, self.link, self.influence, self.background = unit, link, influence, background

    def gps(self) -> list[GridGP]:
        return [module for module in self.modules() if isinstance(module, GridGP)]

    def trained(self) -> list[nn.Parameter]:
        return [weights for weights in self.parameters() if weights.requires_grad]

    def latent_background(self, spots: Spots) -> Tensor:
        return self.background.latent(spots, self.link)

    def intensity(self, latent: Tensor) -> Floats:
        """In the data's units, and never exactly zero."""
        values = self.link(latent.detach().double()).detach().cpu().numpy() * self.unit
        return np.maximum(values, np.finfo(float).tiny)


class EvenParts(Parts):
    influence: EvenKernel
    background: LatentBackground


class WarpedParts(Parts):
    influence: WarpedKernel
    background: TermSum
