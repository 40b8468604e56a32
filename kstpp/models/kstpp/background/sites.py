"""sites(s): addresses that events return to.

A free weight for each site would explain both events of a pair at one address, and so hide the influence between them.
So the weights are integrated out, which leaves an urn: a site's weight grows with the events that it has had so far,
and what is left falls on the map.
"""

from typing import Self

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.clumps import founders
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.region import Region
from kstpp.gp.natural import Block
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Peaked, Spots
from kstpp.models.kstpp.background.urn import Urn
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_MOST_NEIGHBOURS = 8
_MARGIN = 1.02
_DEVIATION = 1.5


def jitter_box(events: Events) -> Floats:
    """The sides of the box over which reading spread repeated places; zeros if it moved none."""
    moves = [np.abs(part.locations - part.as_recorded[:, 1:]).max(axis=0, initial=0) for part in events]
    widest = 2 * np.max(moves, axis=0)
    return _MARGIN * widest if widest.min() > 1e-9 * events.region.sides.max() else np.zeros(2)


def has_sites(events: Events) -> bool:
    """Whether places repeat and stand apart. In a crowd of places, a repeat is only rounding."""
    if not (box := jitter_box(events)).any():
        return False
    places = np.concatenate([part.as_recorded[:, 1:] for part in events]) / box
    crowds = KDTree(np.unique(places, axis=0)).query_ball_point(
        places[:: 1 + len(places) // 2000], 0.5, p=np.inf, return_length=True
    )
    return bool(crowds.mean() <= _MOST_NEIGHBOURS)


class Sites(Peaked):
    """A site with n events weighs n - 1 + evenness: sites are all alike if that is large."""

    name, varies = "sites", "both"

    def __init__(self, region: Region, clump_width: float = 0.0) -> None:
        super().__init__()
        self._region, self._clumps = region, clump_width
        self.register_buffer("box", torch.ones(2, dtype=torch.float64))
        self.logs = nn.Parameter(torch.zeros(2))
        """Of the sites' rate and of their evenness, whitened."""
        self._urns: dict[Timeline, Urn] = {}

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        return cls(domain.region, settings.clump_width) if settings.sites else None

    def prime(self, train: Events) -> None:
        box = np.maximum(
            np.full(2, self._clumps) if self._clumps else jitter_box(train), 1e-4 * self._region.sides.max()
        )
        self.get_buffer("box").copy_(torch.as_tensor(box))

    def peaks(self, line: Timeline) -> Urn:
        if line not in self._urns:
            places = founders(line.locations, self._clumps) if self._clumps else line.recorded_places
            urn = Urn(line, to_numpy(self.get_buffer("box")), places)
            self._urns = dict([*self._urns.items()][-1:]) | {line: urn}
        return self._urns[line]

    def prepare(self, spots: Spots) -> Tensor | None:
        if spots.line is None or spots.known is None:
            return None
        urn = self.peaks(spots.line)
        return as_tensor(np.array([*urn.around(spots.places, spots.known), *urn.totals(spots.known)]), self.logs)

    def log_value(self, prepared: Tensor | None, beneath: Tensor) -> Tensor:
        if prepared is None:
            return torch.zeros_like(beneath)
        here, sites_here, events, sites, fresh = prepared
        height, evenness = self._height_and_evenness()
        weight = (here + (evenness - 1) * sites_here) / (events + (evenness - 1) * sites).clamp_min(1e-6)
        return torch.log(fresh + (1 - fresh) * height * weight * torch.exp(-beneath.clamp_min(-30)))

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> float:
        """Outside the boxes."""
        return 0.0

    def peak_mass(self, line: Timeline) -> float:
        urn = self.peaks(line)
        fresh = urn.totals(np.array([[0, len(line.times)]]))[2].item()
        return (1 - fresh) * float(self._height_and_evenness()[0]) * float(urn.box.prod())

    def draw_peaks(self, line: Timeline, count: int, rng: np.random.Generator) -> Floats:
        urn = self.peaks(line)
        visits = urn.visits(np.arange(len(urn.places)), np.array([[0, len(line.times)]]))
        weights = visits + float(self._height_and_evenness()[1]) - 1
        return rng.choice(urn.places, count, p=weights / weights.sum()) + (rng.random((count, 2)) - 0.5) * urn.box

    def blocks(self) -> list[Block]:
        return [Block(self.logs, rotated=True)]

    def _height_and_evenness(self) -> tuple[Tensor, Tensor]:
        rate, evenness = torch.exp(_DEVIATION * self.logs)
        return rate * self._region.area / self.get_buffer("box").prod().to(rate), evenness
