"""The shapes that the kernels between types are made of, and their sums over earlier events.

Each sign has the shape that the pooled fit learned for it, cut softly into three lags by three distances. A pair of
types weighs those nine pieces in its own way. The pieces are constant on rings, so they can be drawn from exactly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy import float32

from kstpp.arrays import Floats, Ints, Values
from kstpp.compiling import compiled
from kstpp.data.domain import Domain
from kstpp.integration.rings import Rings
from kstpp.models.contract.attribution import Attribution, Measured
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.posterior.attribution import SHARES
from kstpp.models.kstpp.triggering.kernel import Influence
from kstpp.models.kstpp.triggering.knots import Knots
from kstpp.models.kstpp.triggering.support import Support

SIGNS, PIECES = 2, 9
"""Excitation comes first."""
POSITIONS = np.array([(lag, distance) for lag in (-1.0, 0.0, 1.0) for distance in (-1.0, 0.0, 1.0)])
_LAG_CELLS, _RING_CELLS = 8, 4
"""In an octave of lag, and of squared distance."""
_ONE_BITS = 0x3F800000
_DIRECTIONS = 8
_CLEAR = 1.5
"""Deviations by which the pooled fit must hold a sign, for its shape to mean anything."""
_FLOOR = 0.01
"""Offspring in a plain shape that is added to the pooled one: links that cancel in the pooled fit leave it none."""
_LAG_STEPS, _RADIUS_STEPS = np.array([1 / 3, 1, 3]), np.array([0.4, 1, 2.5])


@dataclass(frozen=True)
class Senders:
    """What sets each event's influence."""

    kinds: Ints
    strength: Floats
    shrink: Floats
    """One over the factor on its range."""


@dataclass(frozen=True)
class Shapes:
    support: Support
    table: Values
    """(lags, rings, SIGNS * PIECES) float32"""

    @classmethod
    def of(cls, kernel: Influence, found: Attribution | None, domain: Domain) -> "Shapes":
        support, c, s = kernel.support, kernel.support.lag_scale, kernel.support.offset_scale
        widest = kernel.offset_knots.values[-1] ** 2
        counts = _cell(np.array([support.max_lag / c]), _LAG_CELLS)[0], _cell(np.array([widest]), _RING_CELLS)[0]
        edges = cls(support, np.zeros((counts[0] + 1, counts[1] + 1, 0))).edges
        lags, squares = ((each[1:] + each[:-1]) / 2 for each in edges)
        pooled = _round_kernel(kernel, lags / c, np.sqrt(squares) / s)
        plain = _FLOOR / domain.mean_intensity * _plain_pieces(lags, squares, support, domain)
        pieces = [plain, plain]
        for index, effects in enumerate((found.excitation, found.inhibition) if found else ()):
            if effects.size.value > max(_CLEAR * effects.size.deviation, _FLOOR):
                hats = _hats(lags, effects.log_lags), _hats(np.sqrt(squares), effects.log_distances)
                pieces[index] = plain + np.einsum("lr,li,rj->lrij", np.maximum((-1) ** index * pooled, 0), *hats)
        table = np.stack(pieces, axis=2).reshape(*pooled.shape, -1) * kernel.acts
        # Numbers too small for a float32's full precision would slow every sum.
        return cls(support, np.where(table > 1e-20, table, 0).astype(float32))

    @property
    def edges(self) -> tuple[Floats, Floats]:
        """Of the cells: lags, and squared distances."""
        lags, rings = Knots(_LAG_CELLS, len(self.table)), Knots(_RING_CELLS, self.table.shape[1])
        return self.support.lag_scale * lags.values, self.support.offset_scale**2 * rings.values

    def rings(self, weights: Floats) -> Rings:
        """The pieces of excitation, added with `weights` (PIECES,)."""
        return Rings(*self.edges, self.table[..., :PIECES] @ weights)

    def at(self, lags: Floats, shrink: Floats) -> Floats:
        """(P, 3), (P,) -> (P, SIGNS, PIECES)"""
        late = _cell(lags[:, 0] / self.support.lag_scale, _LAG_CELLS)
        far = _cell((lags[:, 1:] ** 2).sum(axis=1) * (shrink / self.support.offset_scale) ** 2, _RING_CELLS)
        held = self.support.holds(lags) & (late < len(self.table)) & (far < self.table.shape[1])
        return (self.table[late * held, far * held] * held[:, None]).reshape(-1, SIGNS, PIECES)

    def sums(self, pairs: Pairs, senders: Senders, kinds: int) -> Values:
        """(P, kinds, SIGNS, PIECES) float32. The levels of the sources in `pairs` are their places in `senders`."""
        support, out = self.support, np.zeros((len(pairs.times), kinds, SIGNS * PIECES), float32)
        limits = support.max_lag / support.lag_scale, support.wide_lag / support.lag_scale, pairs.core_radius**2
        sources = pairs.source_times, *pairs.source_places, pairs.source_levels
        known = senders.kinds, senders.strength, senders.shrink
        _sum_pairs((pairs.times, *pairs.places, pairs.ranges), sources, known, self.table, limits, out)
        return out.reshape(len(out), kinds, SIGNS, PIECES)


def _cell(values: Floats, per_octave: int) -> Ints:
    mantissas, exponents = np.frexp(1 + values)
    return ((exponents + 2 * mantissas - 2) * per_octave).astype(np.int64)


@torch.no_grad()
def _round_kernel(kernel: Influence, lags: Floats, radii: Floats) -> Floats:
    """The pooled kernel of an event of median mark, averaged over directions: (lags, radii)."""
    table, angles = kernel.table(), 2 * np.pi * (np.arange(_DIRECTIONS) + 0.25) / _DIRECTIONS
    lag, radius, angle = (part.ravel() for part in np.meshgrid(lags, radii, angles, indexing="ij"))
    offsets = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    values = table.interpolate(*(torch.as_tensor(part).to(table.values) for part in (lag, offsets)))
    return to_numpy(values).reshape(len(lags), len(radii), -1).mean(axis=2)


def _plain_pieces(lags: Floats, squares: Floats, support: Support, domain: Domain) -> Floats:
    """Nested bumps around the scales at which influence is usually sought: (lags, rings, 3, 3), of mass one in all.

    A bump's mass goes with the root of its volume, which makes each as easy to find as the others.
    """
    spacing = min(max(domain.span / domain.gap, 100.0), 5000.0) ** (-1 / 3)
    lag = max(min(domain.span * spacing / 24, support.max_lag / 4), support.lag_scale)
    radius = max(0.34 * spacing * domain.region.area**0.5, support.offset_scale)
    rates, narrowness = np.log(2) / (lag * _LAG_STEPS), np.log(2) / (radius * _RADIUS_STEPS) ** 2
    along = rates * np.exp(-rates * lags[:, None]) * _LAG_STEPS**0.5 / (_LAG_STEPS**0.5).sum()
    across = narrowness / np.pi * np.exp(-narrowness * squares[:, None]) * _RADIUS_STEPS / _RADIUS_STEPS.sum()
    return np.einsum("li,rj->lrij", along, across)


def _hats(values: Floats, quantiles: dict[float, Measured]) -> Floats:
    """(N, 3), adding up to one. Each peaks at one of the logs of the pooled effect's quantiles."""
    peaks = [quantiles[share].value for share in SHARES]
    return np.column_stack([np.interp(np.log(values), peaks, row) for row in np.eye(3)])


@compiled(fast=True, inline="always", error_model="numpy")
def _compiled_cell(value: Any, per_octave: int) -> Any:
    return (np.int64(np.float32(1 + value).view(np.int32)) - _ONE_BITS) * per_octave >> 23


@compiled(fast=True, error_model="numpy")
def _sum_pairs(points: Any, sources: Any, senders: Any, table: Any, limits: Any, out: Any) -> None:
    times, xs, ys, ranges = points
    source_times, source_xs, source_ys, events = sources
    kinds, strength, shrink = senders
    longest, wide, core = limits
    for p in range(len(times)):
        for column in range(ranges.shape[1]):
            for k in range(ranges[p, column, 0], ranges[p, column, 1]):
                lag, square = times[p] - source_times[k], (xs[p] - source_xs[k]) ** 2 + (ys[p] - source_ys[k]) ** 2
                if lag > longest or (lag > wide and square > core):
                    continue
                event = events[k]
                late = _compiled_cell(max(lag, 0.0), _LAG_CELLS)
                far = _compiled_cell(square * shrink[event] ** 2, _RING_CELLS)
                if late < table.shape[0] and far < table.shape[1]:
                    weight, kind, i, j = (
                        float32(strength[event]),
                        np.uint64(kinds[event]),
                        np.uint64(late),
                        np.uint64(far),
                    )
                    for piece in range(SIGNS * PIECES):
                        out[p, kind, piece] += weight * table[i, j, piece]
