"""How a type's background departs from the pooled one: a level, a map, a trend and rhythms, all added in the log."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from kstpp.arrays import Floats, Ints
from kstpp.data.region import Region
from kstpp.models.kstpp.filters.background import Lattice

_LAYERS, _FINE_LAYERS = (3, 7, 19), (4, 10, 28)
"""Knots along an axis. Each layer's knots are among the next one's."""
_EVENTS_FOR_FINE = 2500
_HARMONICS = 3


@dataclass(frozen=True)
class Shares:
    """A sparse linear basis. Its columns come in groups, and the evidence sets each group's variance."""

    region: Region
    period: tuple[float, float]
    """Outside it, the trend keeps its value at the nearer end."""
    cycles: tuple[float, ...]
    commonest: int
    """The number of events of the commonest type."""

    @property
    def _sides(self) -> tuple[int, ...]:
        return _FINE_LAYERS if self.commonest >= _EVENTS_FOR_FINE else _LAYERS

    @property
    def groups(self) -> Ints:
        """Each column's group. Group 0 is the level."""
        sizes = self._sizes
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def _sizes(self) -> list[int]:
        return [1, *(side**2 for side in self._sides), *_LAYERS, *[2 * _HARMONICS] * len(self.cycles)]

    def basis(self, times: Floats, places: Floats) -> csr_array:
        """(P, columns). Every row has as many entries, in rising order of their columns."""
        return self._matrix([*self._in_space(places), *self._in_time(times)], 0)

    def ceiling(self, coefficients: Floats, start: float, end: float) -> float:
        """At least the sum over types of exp(log factor), at any place from `start` to `end`."""
        in_space = self._in_space(Lattice(self.region, self._sides[-1]).places)
        knots = np.linspace(*self.period, _LAYERS[-1])
        times = np.append(knots.clip(start, end), [start, end])
        columns = coefficients.T
        trend = (self._matrix(self._in_time(times)[: len(_LAYERS)], len(in_space)) @ columns).max(axis=0)
        waves = columns[len(columns) - 2 * _HARMONICS * len(self.cycles) :].reshape(-1, 2, _HARMONICS, len(trend))
        highest = trend + np.linalg.norm(waves, axis=1).sum(axis=(0, 1))
        return float(np.exp(self._matrix(in_space, 0) @ columns + highest).sum(axis=1).max())

    def _in_space(self, places: Floats) -> list[tuple[Ints, Floats]]:
        level = np.zeros((len(places), 1), dtype=np.int64), np.ones((len(places), 1))
        return [level, *(Lattice(self.region, side).corners(places) for side in self._sides)]

    def _in_time(self, times: Floats) -> list[tuple[Ints, Floats]]:
        progress, parts = ((times - self.period[0]) / (self.period[1] - self.period[0])).clip(0, 1 - 1e-9), []
        for size in _LAYERS:
            low, within = np.divmod(progress * (size - 1), 1)
            parts.append((low.astype(np.int64)[:, None] + [0, 1], np.column_stack([1 - within, within])))
        for cycle in self.cycles:
            angles = 2 * np.pi * (times / cycle % 1)[:, None] * np.arange(1, _HARMONICS + 1)
            waves = np.hstack([np.cos(angles), np.sin(angles)])
            parts.append((np.broadcast_to(np.arange(2 * _HARMONICS), waves.shape), waves))
        return parts

    def _matrix(self, parts: list[tuple[Ints, Floats]], first: int) -> csr_array:
        """`parts` fill the groups from `first` on."""
        starts = np.cumsum([0, *self._sizes])
        columns = np.hstack([own + start for (own, _), start in zip(parts, starts[first:], strict=False)])
        values, rows = np.hstack([own for _, own in parts]), np.arange(len(columns) + 1) * columns.shape[1]
        return csr_array((values.ravel(), columns.ravel(), rows), shape=(len(columns), starts[-1]))
