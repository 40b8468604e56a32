"""Where the sampled integral looks for background: on a map of the training events, and at any sharp peaks."""

import numpy as np
import torch
from scipy.ndimage import uniform_filter
from torch import nn

from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.covariates.fields import Covariates
from kstpp.data.events import Events
from kstpp.data.region import Region
from kstpp.gp.memo import Memo
from kstpp.integration.raster import Raster
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.slow_map import SlowMap
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.background.total import TermSum
from kstpp.models.kstpp.background.urn import Urn
from kstpp.models.kstpp.quadrature.exposure import sharp_shape, sharpened
from kstpp.models.kstpp.timeline import Timeline

_UNIFORM_SHARE = 0.2


class Places(nn.Module):
    def __init__(
        self, region: Region, shape: tuple[int, int], background: TermSum, covariates: Covariates | None = None
    ) -> None:
        super().__init__()
        self._region, self._terms, self._shape, self._covariates = region, background.terms, shape, covariates
        self.register_buffer("prevalence", torch.ones(sharp_shape(shape, covariates)))
        self._raster: Memo[Raster] = Memo()

    def prime(self, train: Events) -> None:
        """Draw points where training events are dense, and some everywhere in the region."""
        region, prevalence, locations = self._region, self.get_buffer("prevalence"), train.scored_points()[:, 1:]
        x = np.linspace(region.x0, region.x1, self._shape[0] + 1)
        y = np.linspace(region.y0, region.y1, self._shape[1] + 1)
        inside = region.cell_areas(x, y) > 0
        counts = np.histogram2d(locations[:, 0], locations[:, 1], (x, y))[0]
        counts = inside * (counts + np.maximum(uniform_filter(counts, 3, mode="nearest"), 0))
        masses = (1 - _UNIFORM_SHARE) * counts / counts.sum() + _UNIFORM_SHARE * inside / inside.sum()
        prevalence.copy_(torch.as_tensor(sharpened(masses, self._covariates)))

    @torch.no_grad()
    def follow_map(self) -> None:
        """Follow the fitted map from here on. Where most events are triggered, it differs from theirs."""
        region, prevalence = self._region, self.get_buffer("prevalence")
        cells = np.indices(prevalence.shape).reshape(2, -1).T
        spots = Spots(np.zeros(len(cells)), region.corner + (cells + 0.5) / prevalence.shape * region.sides)
        logs = self._terms[0].log_value(self._terms[0].prepare(spots), prevalence.new_zeros(len(cells)))
        inside = prevalence > 0
        masses = logs.exp().view_as(prevalence) * inside
        prevalence.copy_((1 - _UNIFORM_SHARE) * masses / masses.sum() + _UNIFORM_SHARE * inside / inside.sum())

    def draw(self, line: Timeline, known: Ints, uniforms: Floats) -> Floats:
        """(P, 2) -> (P, 2)"""
        if (slow := self._slow_map()) is None:
            return self._on_map_or_sites(line, known, uniforms)
        chosen, spread = _split(slow.node_share(known), uniforms)
        places = np.empty_like(spread)
        places[chosen] = slow.draw_nodes(line, known[chosen], spread[chosen])
        places[~chosen] = self._on_map_or_sites(line, known[~chosen], spread[~chosen])
        return places

    def _on_map_or_sites(self, line: Timeline, known: Ints, uniforms: Floats) -> Floats:
        if (urn := self._urn(line)) is None:
            return self._map().draw(uniforms)
        peaked, spread = _split(urn.share(known), uniforms)
        places = np.empty_like(spread)
        places[peaked], places[~peaked] = urn.draw(known[peaked], spread[peaked]), self._map().draw(spread[~peaked])
        return places

    def density(self, spots: Spots) -> Floats:
        density = self._map().density(spots.places)
        if spots.line is None or spots.known is None:
            return density
        if urn := self._urn(spots.line):
            density += urn.share(spots.known) * (urn.density(spots.places, spots.known) - density)
        if slow := self._slow_map():
            density += slow.node_share(spots.known) * (slow.node_density(spots) - density)
        return density

    def _slow_map(self) -> SlowMap | None:
        return next((term for term in self._terms if isinstance(term, SlowMap)), None)

    def _urn(self, line: Timeline) -> Urn | None:
        return next((urn for term in self._terms if (urn := term.peaks(line))), None)

    def _map(self) -> Raster:
        prevalence = self.get_buffer("prevalence")
        return self._raster.get([prevalence], lambda: Raster(self._region, to_numpy(prevalence)))


def _split(shares: Floats, uniforms: Floats) -> tuple[Bools, Floats]:
    """Which points fall in the first of two parts, and uniforms that are again even within each part."""
    first, second = uniforms.T
    chosen = first < shares
    within = np.where(chosen, first, first - shares) / np.where(chosen, shares, 1 - shares)
    return chosen, np.column_stack([within, second])
