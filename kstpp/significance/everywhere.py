"""Influence that is the same everywhere, which shows only in the times.

Counts in bins are compared with a rate that has no influence: a rhythm times a parabola, piece by piece, leaving out
the pieces that hold a step or a gap. The statistic is the correlation of the residuals in nearby bins, as in the
Durbin-Watson test. What lifts single days does not count: days are the bins of the coarse pass and the pieces of the
fine one. A spell of several days that lifts the whole region cannot be told from excitation, by this or any test,
unless a dated covariate explains it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Bools, Floats, Ints, expand_ranges
from kstpp.significance.record import Record
from kstpp.significance.spells import Spells, expected_shares, explained

_BINS, _FEWEST_BINS = 96, 24
_MANY_PIECES, _MOST_PIECES = 300, 10_000
_FEWEST_PAIRS = 100
_MEMORIES = (1.0, 4.0)
"""In bins: the lags over which correlation is summed."""
_BREAK = 1.8
"""A piece holds a step or a gap if a box explains this many times as much of it as of the median piece."""
_LEEWAY, _MISFIT = 0.02, 0.002
"""Put down to the background in any case: so many pairs for each event, and this share of all pairs."""


@dataclass(frozen=True)
class Bunching:
    lag: float
    """In ticks."""
    excess: float
    deficit: float
    """Standard normal deviates."""


def bunching(record: Record, spells: Spells | None = None) -> Iterator[Bunching]:
    for width, bins, cycle in _passes(record):
        edges, phases = _binned(record, width, bins, cycle)
        counts = np.diff(np.searchsorted(record.ticks, edges)).astype(float)
        if len(counts) >= 4 and (counts.sum(axis=1) ** 2).sum() / bins >= _FEWEST_PAIRS:
            yield from _correlations(counts, phases, width, spells.in_bins(edges) if spells else None)


def _passes(record: Record) -> list[tuple[int, int, int]]:
    """The ticks in a bin, the bins in a piece, and the bins after which the calendar's rhythm repeats (0 if none)."""
    span, day = record.span, record.day
    if day is None or span < 28 * day:
        pieces = (2, 16) if record.replicated else (16, 256)
        widths = {max(int(span / count / _BINS), 1) for count in pieces}
        if day is not None and span > day:
            return [(width, _BINS, 0) for width in widths if width * _BINS <= day / 4]
        return [(width, _BINS, 0) for width in sorted(widths)]
    if abs(day - round(day)) > 1e-4 * day:
        return []
    passes = [(round(day), int(np.clip(span / day / 4, _FEWEST_BINS, 91)), 7)]
    fitting = [bins for bins in (_BINS, 48, _FEWEST_BINS) if round(day) % bins == 0]
    return passes + [(round(day) // bins, bins, 7 * bins) for bins in fitting[:1]]


def _binned(record: Record, width: int, bins: int, cycle: int) -> tuple[Ints, Ints]:
    """(pieces, bins + 1) edges in the whole pieces that hold a pair, and each bin's phase in the rhythm."""
    step = width * bins if cycle > bins else width if cycle else 1
    firsts = -(-record.starts // step) * step
    pieces = (record.starts + record.lengths - firsts) // (width * bins)
    owners, numbers = expand_ranges(np.zeros_like(pieces), pieces)
    origins = firsts[owners] + numbers * width * bins
    sizes = np.searchsorted(record.ticks, origins + width * bins) - np.searchsorted(record.ticks, origins)
    kept = np.flatnonzero(sizes >= 2)
    kept = kept[:: 1 + len(kept) // _MOST_PIECES]
    edges = origins[kept, None] + width * np.arange(bins + 1)
    if cycle:
        return edges, edges[:, :-1] // width % cycle
    # Many sequences may share a course from their start.
    return edges, (numbers[kept, None] * bins + np.arange(bins)) * record.replicated


def _correlations(counts: Floats, phases: Ints, width: int, values: Floats | None) -> Iterator[Bunching]:
    bins = counts.shape[1]
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, bins), 3))[0]
    projection = np.eye(bins) - basis @ basis.T
    totals = counts.sum(axis=1, keepdims=True)
    factors = np.ones_like(counts) if values is None or not values.size else explained(counts, phases, values, basis)
    shares = expected_shares(counts, phases, factors)
    shapes = shares[..., None] * basis  # (pieces, bins, 3): the rhythm times each term of the parabola
    inverse = np.linalg.inv(basis.T @ shapes + 1e-9 * np.eye(3))
    residuals = (counts - (shapes @ (inverse @ (counts @ basis)[..., None]))[..., 0]) / np.sqrt(totals)
    steady = _steady(residuals, projection)
    residuals, shares, shapes, inverse, totals = (part[steady] for part in (residuals, shares, shapes, inverse, totals))
    scatter = (residuals**2 / np.diag(projection)).sum(axis=1)
    variances = shares * max(scatter.mean(), 1.0)
    lags = np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
    for memory in _MEMORIES:
        kernel = np.exp((1 - lags) / memory) * (lags > 0)
        # Fitting the parabola leaves this much negative correlation in residuals that had none.
        absorbed = np.trace(inverse @ (shapes.mT @ (kernel @ shapes)), axis1=1, axis2=2) @ scatter
        statistic = np.vecdot(residuals @ kernel, residuals).sum() + absorbed
        squared = (projection @ kernel @ projection) ** 2 * (lags > 0)
        deviation = np.sqrt(2 * np.vecdot(variances @ squared, variances).sum()) or np.inf
        misfit = _MISFIT * np.vecdot(shares @ kernel, shares * totals).sum()
        excess = (statistic - misfit - 2 * _LEEWAY * scatter.sum()) / deviation
        # Excitation after a delay leaves a trough at the longer memory, and a faint one at the shorter.
        deficit = (-statistic - 4 * _LEEWAY * scatter.sum()) / deviation if memory == _MEMORIES[0] else -np.inf
        yield Bunching((1 + memory) * width, float(excess), float(deficit))


def _steady(residuals: Floats, projection: Floats) -> Bools:
    """(pieces,) false where one run of bins stands far above or below the rest. Among many, a few such do no harm."""
    if len(residuals) > _MANY_PIECES:
        return np.ones(len(residuals), dtype=bool)
    bins = len(projection)
    starts, stops = np.triu_indices(bins + 1, 3)
    runs = ((starts[:, None] <= np.arange(bins)) & (np.arange(bins) < stops[:, None]))[stops - starts < bins - 2]
    boxes = runs @ projection
    best = ((residuals @ boxes.T) ** 2 / (boxes**2).sum(axis=1)).max(axis=1)
    return np.asarray(best <= _BREAK * np.median(best))
