"""What the baselines with a plain background share: an exposure may multiply it."""

from abc import abstractmethod

import numpy as np

from kstpp.arrays import Floats, blocks
from kstpp.data.covariates.fields import Exposure
from kstpp.data.covariates.zones import cells_of, even_places
from kstpp.integration.raster import Raster
from kstpp.models.contract.kernel import KernelModel

_CELLS = 128
_NODES, _SAMPLE = 16, 1 << 16
_CANDIDATES_A_BLOCK = 1 << 19


class Exposed(KernelModel):
    """background(t, s) = rate * density(s) * exposure(t, s). The density is even wherever there is an exposure."""

    uses_exposure = True

    @property
    @abstractmethod
    def background_rate(self) -> float:
        """Over the region, on average over the time of training."""

    @property
    def exposure(self) -> Exposure | None:
        return None if self.domain.covariates is None else self.domain.covariates.exposure

    def exposure_at(self, points: Floats) -> Floats | float:
        return 1.0 if self.exposure is None else self.exposure.field.at(points[:, 0], points[:, 1:])

    def usual_exposure(self, locations: Floats) -> Floats | float:
        return 1.0 if self.exposure is None else self.exposure.usual[self.exposure.field.zones.of(locations)]

    def background_rates(self, times: Floats) -> Floats:
        return self.background_rate * (np.ones(times.shape) if self.exposure is None else self.exposure.totals(times))

    def exposed_time(self, starts: Floats, ends: Floats) -> Floats:
        """The length of each stretch, weighted by the exposure of the whole region."""
        return ends - starts if self.exposure is None else self.exposure.between(starts, ends)

    def background_at(self, points: Floats) -> Floats:
        if self.exposure is None:
            return super().background_at(points)
        return self.background_rate / self.domain.region.area * np.asarray(self.exposure_at(points))

    def background_on(self, times: Floats, locations: Floats) -> Floats:
        if self.exposure is None:
            return super().background_on(times, locations)
        return self.background_rate / self.domain.region.area * self.exposure.field.on_product(times, locations)

    def exposed_nodes(self) -> tuple[Floats, Floats]:
        """Locations (S, 2) and shares (S,) that stand for the usual exposure: its centre of mass in each cell."""
        region = self.domain.region
        places = even_places(region, _SAMPLE)
        masses = np.ones(len(places)) * self.usual_exposure(places)
        cells = np.unique(np.ravel_multi_index(cells_of(region, _NODES, places), (_NODES,) * 2), return_inverse=True)[1]
        totals = np.bincount(cells, masses)
        centres = np.column_stack([np.bincount(cells, masses * axis) / totals for axis in places.T])
        return centres, totals / totals.sum()

    def draw_exposed(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        """As `draw_background`, by thinning a bound on the exposure."""
        assert self.exposure is not None
        region, field = self.domain.region, self.exposure.field
        heights = field.zones.highest(field.during(start, end).max(axis=0), _CELLS)
        raster, mass = Raster(region, heights), heights.mean() * region.sides.prod()
        kept = [np.empty((0, 3))]
        count = int(rng.poisson(copies * (end - start) * self.background_rate * mass / region.area))
        for size in (block.stop - block.start for block in blocks(count, _CANDIDATES_A_BLOCK)):
            points = np.column_stack([rng.uniform(start, end, size), raster.draw(rng.random((size, 2)))])
            points = points[region.contains(points[:, 1:])]
            kept.append(
                points[rng.random(len(points)) * mass * raster.density(points[:, 1:]) < self.exposure_at(points)]
            )
        return np.concatenate(kept)
