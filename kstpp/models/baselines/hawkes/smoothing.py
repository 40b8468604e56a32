"""A background density smoothed from the events themselves, on a grid of cells.

Each event counts by its chance of being background (stochastic declustering, Zhuang, Ogata and Vere-Jones 2002). The
smoother is a mixture of Gaussian widths and a uniform floor. The mixture is chosen by how well the rest of the record
predicts each stretch of it, so neither an event nor its own cluster smooths onto it.
"""

from functools import lru_cache

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.region import Region

_FOLDS = 8
_ROUNDS = 3
_MIXTURE_STEPS = 40
_LEAST_UNIFORM = 1e-3


class Cells:
    """A square grid over a region's bounding rectangle, flattened with y running fastest."""

    def __init__(self, region: Region, size: int) -> None:
        self.region, self.size, self.step = region, size, region.sides / size
        x, y = (region.corner + np.arange(size + 1)[:, None] * self.step).T
        self.areas = region.cell_areas(x, y).ravel()

    def of(self, locations: Floats) -> Ints:
        column, row = np.clip((locations - self.region.corner) / self.step, 0, self.size - 1).astype(np.int64).T
        return column * self.size + row

    def corners(self, cells: Ints) -> Floats:
        return self.region.corner + np.column_stack(np.divmod(cells, self.size)) * self.step

    def nodes(self, density: Floats, across: int) -> tuple[Floats, Floats]:
        """The centre of mass and the mass of each of `across`^2 groups of cells that has any."""
        cells, masses = np.arange(self.size**2), density * self.areas
        column, row = np.array(np.divmod(cells, self.size)) * across // self.size
        group = column * across + row
        totals = np.bincount(group, masses).astype(float)
        moments = np.column_stack([np.bincount(group, masses * axis) for axis in self.corners(cells).T])
        return moments[totals > 0] / totals[totals > 0, None] + self.step / 2, totals[totals > 0]

    def sample(self, density: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw from `density` over whole cells, and keep what lands in the region."""
        chances, found = density * (self.areas > 0), np.empty((0, 2))
        while len(found) < count:
            cells = rng.choice(len(chances), count + 16, p=chances / chances.sum())
            drawn = self.corners(cells) + rng.random((len(cells), 2)) * self.step
            found = np.concatenate([found, drawn[self.region.contains(drawn)]])
        return found[:count]


@lru_cache(maxsize=4)
def cells_of(region: Region, size: int) -> Cells:
    return Cells(region, size)


def smooth_background(
    cells: Cells, locations: Floats, triggered: Floats, rate: float, finest: float
) -> tuple[Floats, Floats]:
    """The density of each cell given all events, and the density at each event given the other stretches.

    `locations` (n, 2) are in the order of the record, and `triggered` (n,) is the summed influence at them.
    """
    cell, fold = cells.of(locations), np.arange(len(locations)) * _FOLDS // len(locations)
    narrowest = max(0.7 * cells.step.max(), finest)
    widths = narrowest * 2.0 ** np.arange(max(np.log2(cells.region.sides.max() / 8 / narrowest), 1))
    blurs = [[_blur(cells.size, width / step) for step in cells.step] for width in widths]
    uniform = np.full(cells.size**2, 1 / cells.areas.sum())

    def components(weights: Floats) -> Floats:
        counts = np.bincount(cell, weights, cells.size**2).reshape(cells.size, -1).astype(np.float32)
        maps = np.stack([uniform, *((along_x @ counts @ along_y.T).ravel() for along_x, along_y in blurs)])
        maps += 1e-12 * uniform * cells.step.prod()
        return maps / (maps @ cells.areas)[:, None]

    chances, held = np.ones(len(cell)), np.empty((len(widths) + 1, len(cell)))
    mixture = np.full(len(held), rate / len(held))
    for _ in range(_ROUNDS):
        counted = chances
        for index in np.unique(fold):
            held[:, fold == index] = components(counted * (fold != index))[:, cell[fold == index]]
        for _ in range(_MIXTURE_STEPS):
            mixture *= held @ (1 / (mixture @ held + triggered))
            mixture *= rate / mixture.sum()
        chances = mixture @ held / (mixture @ held + triggered)
    shares = (1 - _LEAST_UNIFORM) * mixture / rate
    shares[0] += _LEAST_UNIFORM
    return shares @ components(counted), shares @ held


def _blur(size: int, width: float) -> np.ndarray:
    """The matrix that spreads each of a row of cells by a Gaussian of `width` cells, and loses nothing at the ends."""
    distances = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) / width
    spread = np.exp(-0.5 * distances**2) * (distances < 5)
    return (spread / spread.sum(axis=0)).astype(np.float32)
