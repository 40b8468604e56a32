"""An additive kernel's part in the likelihood, held in one of two ways: its sum at each event, and its integral."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kstpp.gp.laplace import Curvature
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.pairs.counted import CountedInfluence
from kstpp.models.kstpp.quadrature.additive import Additive, Links
from kstpp.models.kstpp.quadrature.sampled import Nodes
from kstpp.models.kstpp.triggering.local_density import LocalDensity
from kstpp.models.kstpp.triggering.warped import WarpedKernel

_PARENTS, _LINKS = (4, 16), 150_000
"""Events get as many parents as make up so many links, within these bounds."""
_LINKS_A_PART, _SCORED_EVENTS = 8192, 4000
_UNSEEN_RISE = 1.0
"""By which the log of a parent's influence may rise in a pass, beyond the largest rise at a node."""


class Offspring(ABC):
    @abstractmethod
    def evaluate(self) -> tuple[Tensor, Tensor]:
        """The summed influence at each event, and its integral."""

    @abstractmethod
    def overstep(self) -> float:
        """How far the kernel has moved since it was held so, where 1 is as far as these sums can be trusted."""


class Counted(Offspring):
    """Every pair is counted by lag and distance, at the events and at nodes that the background shares.

    Where a background and a kernel explain the same events, the errors of their integrals then cancel.
    """

    def __init__(self, kernel: WarpedKernel, nodes: Nodes) -> None:
        count = nodes.events
        self._at_events = CountedInfluence(kernel, nodes.pairs[:count], nodes.levels, only_total=True)
        self._at_nodes = CountedInfluence(
            kernel, nodes.pairs[count:], nodes.levels, nodes.weights * nodes.snapped[count:]
        )
        # The counts interpolate the kernel more coarsely than its table does. One factor makes up for that in both.
        exact = nodes.influence[count:] @ as_tensor(nodes.weights, nodes.influence)
        self._factor = exact / self._at_nodes.total().sum().clamp_min(1e-30)
        self._snapped = as_tensor(nodes.snapped[:count], exact)

    def evaluate(self) -> tuple[Tensor, Tensor]:
        at_events = self._factor * self._snapped * self._at_events.total().clamp_min(0)
        return at_events, self._factor * self._at_nodes.total().clamp_min(0).double().sum()

    def overstep(self) -> float:
        return self._at_nodes.overstep()


class Drawn(Offspring):
    """Each event keeps a few parents, drawn in proportion to their influence and weighted to stand for all.

    That is exact in the local density, which gives each parent a kernel of its own. It suits tight clusters: among
    hundreds of equally likely parents, the draw would hold a fit back.
    """

    def __init__(
        self, kernel: WarpedKernel, integrator: Additive, events: Spots, nodes: Links, rng: np.random.Generator
    ) -> None:
        assert events.line is not None
        self._kernel, self._count, self._nodes = kernel, len(events), nodes
        self._levels = integrator.mark_levels(events.line)
        owners, self._parents = integrator.parent_links(events, int(np.clip(_LINKS / len(events), *_PARENTS)), rng)
        self._owners = torch.as_tensor(owners, device=nodes.weights.device)
        self._first = [self._values(links).detach().clamp_min(1e-30) for links in (self._parents, nodes)]

    def evaluate(self) -> tuple[Tensor, Tensor]:
        values, masses = self._values(self._parents), self._values(self._nodes)
        return values.new_zeros(self._count).index_add(0, self._owners, values), masses.double().sum()

    @torch.no_grad()
    def overstep(self) -> float:
        """The integral charges only for a rise that its nodes see. Without nodes, a fit would rise without end."""
        at_parents, at_nodes = (
            float(functional.pad(self._values(links) / first, (0, 1), value=1.0).max().log())
            for links, first in zip((self._parents, self._nodes), self._first, strict=True)
        )
        return (at_parents - at_nodes) / _UNSEEN_RISE

    @torch.no_grad()
    def curvature(
        self, local_density: LocalDensity, intensities: Tensor, weight: float, rng: np.random.Generator
    ) -> Curvature:
        """In the local density's coefficients: the Gram matrix of some events' scores."""
        shares = self._values(self._parents) / intensities.to(self._nodes.weights)[self._owners]
        taken = torch.as_tensor(rng.permutation(self._count) < _SCORED_EVENTS, device=shares.device)
        links, rows = taken[self._owners].nonzero()[:, 0], taken.cumsum(0) - 1
        scores = [shares.new_zeros(int(taken.sum()), gp.whitened.numel()) for gp in local_density.gps]
        for part in links.split(_LINKS_A_PART):
            slopes = local_density.slopes(self._parents.entries[:, part])
            for own, (first, second, third) in zip(scores, slopes, strict=True):
                both = ((shares[part, None] * first)[:, :, None] * second[:, None]).flatten(1)
                own.index_add_(0, rows[self._owners[part]], (both[:, :, None] * third[:, None]).flatten(1))
        every = torch.cat(scores, dim=1)
        matrix = (every.T @ every).double() * (weight * self._count / len(every))
        return Curvature(torch.arange(len(matrix), device=matrix.device), matrix, matrix.diagonal())

    def _values(self, links: Links) -> Tensor:
        return links.values(self._levels.table(), self._kernel.local_density)
