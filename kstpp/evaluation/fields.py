"""The intensity at many times on one set of locations.

Pair by pair this costs times x locations x history kernel values, billions for one test split. Written as a short sum
of products, f(dt, s) = sum_r a_r(dt) b_r(s), it is a banded matrix product. The factors are slices of the kernel
itself, so they keep its jumps.
"""

import numpy as np
import torch
from scipy.linalg import solve_triangular
from torch.nn.functional import embedding, grid_sample

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.events import EventSequence
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.kernel import KernelModel

_TOLERANCE = 1e-3
"""The largest error of one event's influence, as a share of the mean intensity."""
_MOST_FACTORS = 32
_LAG_STEPS = 1 << 15
_OFFSET_STEPS, _FEWEST_OFFSET_STEPS = 1400, 256
_WARP = 8.0
"""The table of offsets is this many times finer at zero than at its edge."""
_SOURCES_A_BLOCK = 32


def product_points(first: Floats, locations: Floats) -> Floats:
    """Every time or lag (T,) with every location or offset (S, 2): (T * S, 3), with time running slowest."""
    return np.column_stack([np.repeat(first, len(locations)), np.tile(locations, (len(first), 1))])


def grid_locations(x: Floats, y: Floats) -> Floats:
    """(nx * ny, 2), with y running fastest."""
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)


def influence_table(model: KernelModel, lags: Floats, offsets: Floats, mark: float | None = None) -> Floats:
    """The influence at every lag (L,) and offset (S, 2): (L, S)."""
    table = np.empty((len(lags), len(offsets)))
    for columns in blocks(len(offsets), 1 << 17):
        part = offsets[columns]
        for rows in blocks(len(lags), (1 << 17) // len(part)):
            table[rows, columns] = model.influence(product_points(lags[rows], part), mark).reshape(-1, len(part))
    return table


class Field:
    """The intensity of any model, point by point."""

    def __init__(self, model: IntensityModel) -> None:
        self.model = model

    def __call__(self, sequence: EventSequence, times: Floats, locations: Floats) -> Floats:
        """Given the history strictly before each of the rising `times` (T,), at `locations` (S, 2): (T, S)."""
        values = np.empty((len(times), len(locations)))
        for rows in blocks(len(times), (1 << 14) // len(locations)):
            points = product_points(times[rows], locations)
            values[rows] = self.model.intensity(sequence, points).reshape(-1, len(locations))
        return values


class FactoredField(Field):
    """The intensity of a kernel model without marks, for lags up to `span`."""

    model: KernelModel

    def __init__(self, model: KernelModel, span: float) -> None:
        super().__init__(model)
        self.unit, self.sides = model.domain.mean_intensity, model.domain.region.sides
        self.reach = min(model.reach, span)
        self.rank = 0
        if self.reach <= 0:
            return
        offsets = self._offsets(49)
        lags = self._lags(256)
        felt = np.abs(influence_table(model, lags, offsets)).max(axis=1) > _TOLERANCE * self.unit / 50
        if not felt.any():
            return
        self.reach = lags[min(np.flatnonzero(felt)[-1] + 1, len(lags) - 1)]
        lags = self._lags(128)
        rows, columns, lower, upper = _cross(influence_table(model, lags, offsets) / self.unit)
        self.rank = len(rows)
        if not self.rank:
            return
        over_time = influence_table(model, self._lags(_LAG_STEPS), offsets[columns]) / self.unit
        over_time = solve_triangular(upper, over_time.T, trans="T").T
        self.over_time = _single(np.concatenate([over_time, np.zeros((1, self.rank))]))
        size = max(_OFFSET_STEPS // self.rank, _FEWEST_OFFSET_STEPS) | 1
        over_space = solve_triangular(lower, influence_table(model, lags[rows], self._offsets(size)), lower=True)
        # Factors run fastest in memory, since they are all read at one offset.
        self.over_space = _single(over_space.T / self.unit).reshape(1, size, size, self.rank).permute(0, 3, 1, 2)

    def _lags(self, count: int) -> Floats:
        return self.reach * ((np.arange(count) + 0.5) / count) ** 2

    def _offsets(self, size: int) -> Floats:
        steps = np.sinh(np.linspace(-1, 1, size) * np.arcsinh(_WARP)) / _WARP
        return grid_locations(steps, steps) * self.sides

    def __call__(self, sequence: EventSequence, times: Floats, locations: Floats) -> Floats:
        values = np.empty((len(times), len(locations)))
        with torch.no_grad():
            background = self.model.background_on(times, locations)
            influence = self._influence(sequence, times, locations)
            # Blocks that fit the cache.
            for rows in blocks(len(times), (1 << 14) // len(locations)):
                total = np.multiply(influence[rows].ravel(), self.unit, dtype=float)
                linked = self.model.link(background[rows].ravel(), total)
                values[rows] = linked.reshape(-1, len(locations))
        return values

    def _influence(self, sequence: EventSequence, times: Floats, locations: Floats) -> np.ndarray:
        """In units of the mean intensity."""
        total = torch.zeros(len(times), len(locations), dtype=torch.float32)
        if not self.rank or not len(times):
            return total.numpy()
        first, stop = np.searchsorted(sequence.times, [times[0] - self.reach, times[-1]])
        sources = sequence.points[first:stop]
        corner = self.model.domain.region.corner
        # grid_sample takes the last axis of its table first.
        nodes, places = (_single(((xy - corner) * _WARP / self.sides)[:, ::-1]) for xy in (locations, sources[:, 1:]))
        for block in blocks(len(sources), _SOURCES_A_BLOCK):
            began = sources[block, 0]
            rows = slice(*np.searchsorted(times, [began[0], began[-1] + self.reach], side="right"))
            lags = times[rows, None] - began
            steps = (np.sqrt(np.abs(lags) / self.reach) * _LAG_STEPS).astype(np.int64)
            steps[(lags <= 0) | (steps > _LAG_STEPS)] = _LAG_STEPS
            where = _asinh(nodes - places[block, None]) / float(np.arcsinh(_WARP))
            tables = self.over_space.expand(len(began), -1, -1, -1)
            slabs = grid_sample(tables, where[:, None], padding_mode="border", align_corners=True)
            weights = embedding(torch.from_numpy(steps), self.over_time).flatten(1)
            total[rows].addmm_(weights, slabs.reshape(-1, len(locations)))
        return total.numpy()


def field_of(model: IntensityModel, span: float) -> Field:
    if isinstance(model, KernelModel) and model.domain.mark is None:
        return FactoredField(model, span)
    return Field(model)


def _single(values: Floats) -> torch.Tensor:
    """Single precision, without the far tails whose products would be denormal and slow."""
    return torch.from_numpy(np.ascontiguousarray(np.where(np.abs(values) < 1e-12, 0, values), dtype=np.float32))


def _asinh(values: torch.Tensor) -> torch.Tensor:
    """Several times faster than torch.asinh, which is not vectorised."""
    return torch.log(values + torch.sqrt(values * values + 1))


def _cross(table: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Eliminate with full pivoting until little is left: the pivots' rows and columns, and their block's LU factors."""
    left = table.copy()
    rows: list[np.intp] = []
    columns, lower, upper = [], [], []
    while len(rows) < _MOST_FACTORS and np.abs(left).max() > _TOLERANCE:
        row, column = np.unravel_index(np.abs(left).argmax(), left.shape)
        rows.append(row)
        columns.append(column)
        lower.append(left[:, column] / left[row, column])
        upper.append(left[row].copy())
        left -= np.outer(lower[-1], upper[-1])
    chosen, across = np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)
    return (
        chosen,
        across,
        np.reshape(lower, (len(rows), table.shape[0])).T[chosen],
        np.reshape(upper, (len(rows), table.shape[1]))[:, across],
    )
