"""Each point's earlier events, counted by lag and distance. The summed influence is then a matrix product."""

from typing import Any

import numpy as np
from numpy import float32, int32

from kstpp.arrays import Floats
from kstpp.compiling import compiled
from kstpp.models.kstpp.pairs.parents import local_density_factor

_ONE_BITS = 0x3F800000
NEGLIGIBLE = 1e-4
"""Pairs that add less than this many mean intensities say nothing about direction."""


def octave_knots(extent: float, count: int) -> tuple[Floats, float]:
    """`count` knots from 0 to `extent` that are even in `_octaves`, and the number of them in an octave."""
    octave = np.floor(np.log2(1 + extent))
    octaves = np.linspace(0, octave + (1 + extent) / 2**octave - 1, count)
    return 2 ** np.floor(octaves) * (1 + octaves % 1) - 1, float((count - 1) / octaves[-1])


@compiled(fast=True, inline="always", error_model="numpy")
def _octaves(value: Any) -> Any:
    """The exponent and mantissa of 1 + value, read as a fixed-point number: a logarithm at no cost."""
    return float32(int32(np.float32(float32(1) + value).view(np.int32) - _ONE_BITS)) * float32(2.0**-23)


@compiled(fast=True, error_model="numpy", _nrt=False)
def count_pairs(points: Any, sources: Any, table: Any, radial: Any, turning: Any, marked: Any) -> None:
    """Add each pair, weighted by the envelope and by its source's mark, to the knots around it.

    `radial` is (P, lags, radii). `turning` is (P, fewer lags, fewer radii, harmonics), and weighted by the taper too.
    `marked` is (P, 3, knots): the pair's influence, its size, and its derivative by the log of its range.
    """
    times, xs, ys, ranges, core = points
    source_times, source_xs, source_ys, levels, traits = sources
    strength, shrink, positions, size, shape, factors, lag_rate, radius_rate = table
    last_lag, last_radius = float32(radial.shape[1] - 1.0001), float32(radial.shape[2] - 1.0001)
    coarser_lag = float32((turning.shape[1] - 1) / (radial.shape[1] - 1))
    coarser_radius = float32((turning.shape[2] - 1) / (radial.shape[2] - 1))
    one = float32(1)
    for p in range(len(times)):
        row = radial[p]
        for column in range(ranges.shape[1]):
            for k in range(ranges[p, column, 0], ranges[p, column, 1]):
                dx, dy = xs[p] - source_xs[k], ys[p] - source_ys[k]
                square = dx * dx + dy * dy
                if column and square > core:
                    continue
                lag, level = max(float32(times[p] - source_times[k]), float32(0)), levels[k]
                radius = np.sqrt(square) * shrink[level]
                weight = strength[level] / ((one + lag) * (one + radius * radius))
                if traits.shape[1]:
                    weight *= local_density_factor(factors, traits, k, lag, square)
                u, v = min(_octaves(lag) * lag_rate, last_lag), min(_octaves(radius) * radius_rate, last_radius)
                i, j = np.uint32(u), np.uint32(v)
                late, far = u - float32(i), v - float32(j)
                a, b, c, d = (one - late) * (one - far), (one - late) * far, late * (one - far), late * far
                row[i, j] += weight * a
                row[i, j + 1] += weight * b
                row[i + 1, j] += weight * c
                row[i + 1, j + 1] += weight * d
                if marked.shape[2]:
                    inner = shape[i, j] + late * (shape[i + 1, j] - shape[i, j])
                    rise = shape[i, j + 1] + late * (shape[i + 1, j + 1] - shape[i, j + 1]) - inner
                    value = weight * (inner + far * rise)
                    octave = np.int32(np.float32(one + radius).view(np.int32) & 0x7F800000).view(np.float32)
                    widening = -2 * value / (one + radius * radius) - weight * rise * radius_rate * radius / octave
                    for mark in range(positions.shape[1]):
                        m = np.uint32(positions[level, mark])
                        high = positions[level, mark] - float32(m)
                        for channel, amount in enumerate((value, abs(value), float32(widening))):
                            marked[p, channel, m] += amount - amount * high
                            marked[p, channel, m + 1] += amount * high
                if turning.shape[3] and square > 0:
                    weight *= a * size[i, j] + b * size[i, j + 1] + c * size[i + 1, j] + d * size[i + 1, j + 1]
                    if weight < NEGLIGIBLE:
                        continue
                    i, j = np.uint32(u * coarser_lag), np.uint32(v * coarser_radius)
                    late, far = u * coarser_lag - float32(i), v * coarser_radius - float32(j)
                    a, b, c, d = (one - late) * (one - far), (one - late) * far, late * (one - far), late * far
                    dx, dy = dx / np.sqrt(square), dy / np.sqrt(square)
                    cosine, sine = weight * radius / np.sqrt(one + radius * radius), float32(0)
                    for harmonic in range(0, turning.shape[3], 2):
                        cosine, sine = cosine * dx - sine * dy, sine * dx + cosine * dy
                        for channel, wave in ((harmonic, cosine), (harmonic + 1, sine)):
                            turning[p, i, j, channel] += wave * a
                            turning[p, i, j + 1, channel] += wave * b
                            turning[p, i + 1, j, channel] += wave * c
                            turning[p, i + 1, j + 1, channel] += wave * d
