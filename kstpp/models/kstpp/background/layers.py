"""The background: the intensity that events would have with no history."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import grid_sample

from kstpp.arrays import Floats
from kstpp.data.region import Region
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Memo
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.settings import KSTPPSettings

_LAYER_RATIO = 3
_COARSEST = 6
_PHASES = 336


def _map_gp(region: Region, sizes: tuple[int, ...], settings: KSTPPSettings, knots: tuple[int, ...]) -> GridGP:
    spans = Span(region.x0, region.x1), Span(region.y0, region.y1)
    layout = zip(spans, sizes, settings.kernels[1:], knots, strict=True)
    lengthscale = 1.0 if settings.grids == "warped" else 1.5
    return GridGP(
        [Axis(s, size, kernel, lengthscale, np.linspace(s.low, s.high, n)) for s, size, kernel, n in layout], 0.6
    )


class LatentBackground(nn.Module):
    """The paper's background: one GP under the link, about a constant that starts at the mean intensity."""

    def __init__(self, settings: KSTPPSettings, region: Region, start: float) -> None:
        super().__init__()
        assert settings.background_grid
        self.gp = _map_gp(region, settings.background_grid, settings, settings.background_grid)
        self.mean = nn.Parameter(torch.tensor(start))

    def latent(self, locations: Floats) -> Tensor:
        return self.mean + self.gp.at(locations)

    def log_map(self, locations: Floats, link: Link) -> Tensor:
        return link.log(self.latent(locations))


class LayeredBackground(nn.Module):
    """A log intensity that is a sum of GPs from coarse to fine, since real backgrounds span orders of magnitude."""

    def __init__(self, settings: KSTPPSettings, region: Region) -> None:
        super().__init__()
        assert settings.background_grid
        layers: list[tuple[int, ...]] = [settings.background_grid]
        while max(layers[-1]) >= _LAYER_RATIO * _COARSEST:
            layers.append(tuple(max(2, round(size / _LAYER_RATIO)) for size in layers[-1]))
        knots = tuple((size - 1) * max(1, 192 // max(layers[0])) + 1 for size in layers[0])
        self.gps = [_map_gp(region, sizes, settings, knots) for sizes in layers]
        self.layers = nn.ModuleList(self.gps)
        self.mean = nn.Parameter(torch.zeros(()))
        self._region = region
        self._table: Memo[Tensor] = Memo()

    def log_map(self, locations: Floats, link: Link) -> Tensor:
        """Bilinear between knots: (P, 2) -> (P,)."""
        table = self._table.get(self.parameters(), lambda: sum((gp.on_knots() for gp in self.gps), 3 * self.mean - 0.5))
        grid = torch.as_tensor(2 * (locations - self._region.corner) / self._region.sides - 1).to(table)
        return grid_sample(table.T[None, None], grid[None, None], padding_mode="border", align_corners=True).flatten()


class Rhythm(nn.Module):
    """A periodic factor on the background: for each period the exponential of a GP on a circle, with mean one."""

    def __init__(self, periods: list[float]) -> None:
        super().__init__()
        self.periods = periods
        phases = np.arange(_PHASES) / _PHASES
        self.gps = [GridGP([Axis(Span(0, 1, "circle"), 56, "matern52", 6.0, phases)], 1.0) for _ in periods]
        self.cycles = nn.ModuleList(self.gps)

    def log_factors(self, times: Floats) -> list[Tensor]:
        """One (P,) tensor for each period."""
        factors = []
        for period, gp in zip(self.periods, self.gps, strict=True):
            table = gp.on_knots()
            table = table - table.exp().mean().log()
            cell, within = np.divmod(times / period % 1 * _PHASES, 1)
            low = torch.as_tensor(cell.astype(np.int64) % _PHASES, device=table.device)
            ends = table.index_select(0, low), table.roll(-1).index_select(0, low)
            factors.append(torch.lerp(*ends, torch.as_tensor(within).to(table)))
        return factors

    def highest(self) -> float:
        """A bound on the factor."""
        return float(
            np.prod([float(factor.max() / factor.mean()) for factor in (gp.on_knots().exp() for gp in self.gps)])
        )
