"""Pairs of points and earlier events, a block at a time.

A point's sources lie in a few runs. Each run is cut into tiles of one width, so that a tile is one copy from
consecutive memory, and all arithmetic is on dense (tiles, width) tensors. The surplus of a run's last tile is masked.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from kstpp.arrays import Ints
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.torch_backend.ragged import Block, cut, expand, pairs_a_block, upload

WIDTH = 16
_BITS = {torch.float32: (torch.int32, 23, 127), torch.float64: (torch.int64, 52, 1023)}
"""The integer of the same size, the length of the mantissa, and the exponent's bias."""


@dataclass(frozen=True)
class Tiles:
    rows: slice
    """The points of this block."""
    point: Tensor
    """(T,) counted from the block's first."""
    lags: Tensor
    """(T, WIDTH)"""
    offsets: Tensor
    """(2, T, WIDTH)"""
    squares: Tensor
    """(T, WIDTH) the squared distances."""
    counted: Tensor
    """(T, WIDTH) one for a pair that counts, else zero."""
    levels: Tensor | None
    """(T * WIDTH,) of the sources' marks."""
    first: Tensor
    """(T,) each tile's first source."""
    traits: Tensor | None
    """Of all sources, as in `Runs`."""

    def sources(self) -> Tensor:
        """(T, WIDTH)"""
        return self.first[:, None] + torch.arange(WIDTH, device=self.first.device)

    def local_density(self, factors: Tensor) -> Tensor:
        """`LocalDensity.factors` for each pair, from the exponential of its table."""
        product, (along, across) = torch.ones_like(self.lags), factors.shape[2:]
        if self.traits is not None:
            cells = knot_index(self.lags, 2, along - 1).long() * across + knot_index(self.squares, 1, across - 1).long()
            for own, traits in zip(factors, self.traits, strict=False):
                product *= own.take(traits.index_select(0, self.first).long() * (along * across) + cells)
        return product

    def by_point(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.rows.stop - self.rows.start).index_add_(0, self.point, values.sum(1))

    def by_level(self, values: Tensor) -> Tensor:
        """Each pair's entry of a list by the level of the mark."""
        return values if self.levels is None else values.index_select(0, self.levels).view(-1, WIDTH)


class Runs:
    """The sources, in the order that ranges refer to. Times and places are in units of the kernel's scales."""

    def __init__(
        self, times: Tensor, places: Tensor, levels: Tensor, core_radius: float, traits: Tensor | None = None
    ) -> None:
        columns = (pad(column, (0, WIDTH)).unfold(0, WIDTH, 1) for column in (times, *places, levels.long()))
        self.times, self.xs, self.ys, self.levels = columns
        self.core_radius = core_radius
        self.traits = None if traits is None else pad(traits.T, (0, WIDTH)).unfold(1, WIDTH, 1)
        """(GPs, sources, WIDTH) of the local density."""
        self.masks = places.new_ones(WIDTH + 1, WIDTH).tril(-1)


@dataclass(frozen=True)
class Points:
    """As `Pairs`, on the device."""

    times: Tensor
    places: Tensor
    ranges: Tensor
    sources: Runs
    blocks: list[Block]

    @classmethod
    def of(cls, pairs: Pairs, like: Tensor) -> "Points":
        """Points that the host has chosen. Their sources go to the device once."""
        device, key = like.device, (like.device, like.dtype)
        if key not in pairs.copies:
            parts = pairs.source_times, pairs.source_places, pairs.source_levels, pairs.source_traits
            times, places, levels, traits = (upload(part, device) for part in parts)
            pairs.copies[key] = Runs(
                times, places.to(like), levels, pairs.core_radius, traits if traits.numel() else None
            )
        blocks = blocks_of(count_tiles(torch.as_tensor(pairs.ranges)).sum(1).numpy(), device)
        times, places, ranges = (upload(part, device) for part in (pairs.times, pairs.places, pairs.ranges))
        return cls(times, places.to(like), ranges, pairs.copies[key], blocks)

    def tiles(self, marked: bool) -> Iterator[Tiles]:
        sources, columns = self.sources, self.ranges.shape[1]
        for rows, total in self.blocks:
            ranges = self.ranges[rows].flatten(0, 1)
            run, rank = expand(count_tiles(ranges), total)
            first, stop = ranges.index_select(0, run).unbind(1)
            first, point = first.add(rank, alpha=WIDTH), run // columns if columns > 1 else run
            counted = sources.masks.index_select(0, (stop - first).clamp_max_(WIDTH))
            # Only the difference of two times fits into float32.
            earlier = sources.times.index_select(0, first)
            lags = torch.sub(self.times[rows].index_select(0, point)[:, None], earlier, out=earlier).to(counted.dtype)
            offsets = counted.new_empty(2, total, WIDTH)
            for own, theirs, out in zip(self.places[:, rows], (sources.xs, sources.ys), offsets, strict=True):
                torch.sub(own.index_select(0, point)[:, None], theirs.index_select(0, first), out=out)
            squares = (offsets[0] * offsets[0]).addcmul_(offsets[1], offsets[1])
            if columns > 1:
                limits = torch.where(run == point * columns, torch.inf, counted.new_full((), sources.core_radius**2))
                counted *= torch.le(squares, limits[:, None], out=torch.empty_like(squares))
            levels = sources.levels.index_select(0, first).flatten() if marked else None
            yield Tiles(rows, point, lags.clamp_min_(0), offsets, squares, counted, levels, first, sources.traits)


def count_tiles(ranges: Tensor) -> Tensor:
    """(..., 2) -> (...)"""
    return (ranges[..., 1] - ranges[..., 0] + (WIDTH - 1)).clamp_min_(0) // WIDTH


def blocks_of(tiles: Ints, device: torch.device) -> list[Block]:
    """Given the number of each point's tiles."""
    return cut(tiles, pairs_a_block(device) // WIDTH)


def knot_index(values: Tensor, per_octave: float, most: float) -> Tensor:
    """`Knots.index`, read off the bits of 1 + value. It lies in `0..most` even for a NaN."""
    integer, mantissa, bias = _BITS[values.dtype]
    bits = (values + 1).view(integer).sub_(bias << mantissa)
    return bits.to(values.dtype).mul_(per_octave * 2.0**-mantissa).clamp_(0, most)


def index_slope(offsets: Tensor, per_octave: float) -> Tensor:
    """The derivative of the signed index by the log of the offset."""
    integer, mantissa, bias = _BITS[offsets.dtype]
    octaves = offsets.abs().add_(1).view(integer).bitwise_and_(2 * bias + 1 << mantissa)
    return (offsets * per_octave).div_(octaves.view(offsets.dtype))


def split(index: Tensor) -> tuple[Tensor, Tensor]:
    """The knot before a fractional index, and the share of the way to the next, which takes the index's place."""
    knot = index.floor()
    return knot, index.sub_(knot)


def spread(out: Tensor, cells: Tensor, weights: Tensor, axes: list[tuple[int, Tensor]]) -> None:
    """Add `weights`, which are spent, to the corners of their cells. An axis is a stride and the shares along it."""
    if not axes:
        out.scatter_add_(0, cells, weights.view(-1))
        return
    (stride, shares), *rest = axes
    high = weights * shares
    spread(out, cells, weights.sub_(high), rest)
    spread(out[stride:], cells, high, rest)
