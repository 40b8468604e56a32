"""Mixtures of axis-aligned Gaussians, each cut to the square and scaled to have all its mass there."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kstpp.data.events import Events
from kstpp.models.baselines.neural.arrivals import pick_by_weight
from kstpp.models.baselines.neural.square import even_quantiles, log_standard_normal, to_square

_NARROWEST, _WIDEST = math.log(2e-4), math.log(4.0)
_NODES_A_COMPONENT = 16


def bounded_log_widths(values: Tensor) -> Tensor:
    """The floor keeps the likelihood finite where locations repeat."""
    return _NARROWEST + (_WIDEST - _NARROWEST) * torch.sigmoid(values)


def width_bias(width: float) -> float:
    """The value that `bounded_log_widths` takes to this width."""
    return math.log((math.log(width) - _NARROWEST) / (_WIDEST - math.log(width)))


def typical_centres(train: Events, count: int) -> Tensor:
    """First values (2, count) for centres that pass through tanh: the places of events drawn at random."""
    places = to_square(train.scored_points()[:, 1:], train.region)
    chosen = places[torch.randint(len(places), (count,)).tolist()]
    return torch.tensor(chosen.T, dtype=torch.float32).clamp(-0.95, 0.95).atanh()


@dataclass(frozen=True)
class Mixture:
    log_shares: Tensor
    """(M, C), normalised."""
    centres: Tensor
    """(M, 2, C), within the square."""
    log_widths: Tensor
    """(M, 2, C)"""

    @classmethod
    def unpack(cls, conditions: Tensor) -> "Mixture":
        """From (M, 5, C): log weights, two coordinates of the centres and two log widths."""
        weights, centres, log_widths = conditions.split([1, 2, 2], dim=1)
        return cls(weights[:, 0].log_softmax(-1), centres, log_widths)

    def _edges(self) -> tuple[Tensor, Tensor]:
        """The error function at the square's two edges on each axis; half their difference is the mass between."""
        scale = torch.exp(-self.log_widths) / math.sqrt(2)
        return torch.erf((-1 - self.centres) * scale), torch.erf((1 - self.centres) * scale)

    def log_density(self, places: Tensor) -> Tensor:
        """(M, 2) -> (M,)"""
        low, high = self._edges()
        offsets = (places[..., None] - self.centres) * torch.exp(-self.log_widths)
        axes = log_standard_normal(offsets) - self.log_widths - torch.log((high - low) / 2)
        return torch.logsumexp(self.log_shares + axes.sum(1), -1)

    def nodes(self) -> tuple[Tensor, Tensor]:
        """Even quantiles of each component: places (M, S, 2) and shares (M, S)."""
        low, high = (edge[..., None] for edge in self._edges())
        quantiles = low.new_tensor(even_quantiles(_NODES_A_COMPONENT, 2).T)[:, None]
        offsets = math.sqrt(2) * torch.erfinv(low + (high - low) * quantiles)
        places = self.centres[..., None] + self.log_widths.exp()[..., None] * offsets
        shares = self.log_shares.exp().repeat_interleave(_NODES_A_COMPONENT, 1) / _NODES_A_COMPONENT
        return places.flatten(2).mT, shares

    def draw(self, rng: np.random.Generator) -> Tensor:
        """One random place from each mixture: (M, 2)."""
        chosen = pick_by_weight(self.log_shares.exp().cpu().numpy(), rng)
        index = torch.as_tensor(chosen, device=self.centres.device)[:, None, None].expand(-1, 2, 1)
        low, high, centres, log_widths = (
            part.gather(2, index)[..., 0] for part in (*self._edges(), self.centres, self.log_widths)
        )
        offsets = math.sqrt(2) * torch.erfinv(low + (high - low) * low.new_tensor(rng.random(low.shape)))
        return (centres + log_widths.exp() * offsets).clamp(-1, 1)
