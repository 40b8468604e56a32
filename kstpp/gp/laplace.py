"""The Laplace approximation to the posterior of whitened coefficients, and the amplitudes that its evidence favours.

The coefficients that the data determines best share one dense Fisher matrix, so that what two blocks could both explain
shows as their correlation. Each of the others, of which the data says little, keeps its own diagonal entry.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import hardshrink

from kstpp.arrays import Ints
from kstpp.arrays import blocks as row_blocks
from kstpp.gp.natural import Block

Factors = list[Tensor]
"""A (P, coefficients) matrix, given as one (P, size) matrix for each axis: its rows are their Kronecker products."""

_LEAST_INFORMATION = 0.02
_NEGLIGIBLE = 1e-9
"""Smaller scores count as zero. Their products would be denormal, which is many times slower on some processors."""
_SMALL_BLOCK = 600
_GRAM_ROWS = 192
_OVERLAP = 3.0
_PASSES = 3
_LARGEST_MOVES = math.log(1 / 6), math.log(2.5)
_AMPLITUDES = math.log(1e-3), math.log(10.0)


@dataclass
class Curvature:
    """The likelihood's. The prior adds the identity."""

    dense: Tensor
    """(D,) which coefficients, of all blocks laid end to end, are in the matrix."""
    matrix: Tensor
    diagonal: Tensor
    """Of every coefficient."""

    def factor(self) -> Tensor:
        """The Cholesky factor of the posterior precision."""
        ridge, diagonal = 1.0, self.matrix.diagonal()
        # Rounding in a large Fisher matrix can outweigh the prior.
        while (result := torch.linalg.cholesky_ex(self.matrix.diagonal_scatter(diagonal + ridge)))[1]:
            if (ridge := 4 * ridge) > 1e9:
                raise FloatingPointError("the curvature is not finite")
        return result[0]

    def solve(self, factor: Tensor, vector: Tensor) -> Tensor:
        """The posterior covariance times `vector`."""
        result = vector / (1 + self.diagonal)
        # cholesky_solve copies the factor, which takes twenty times as long.
        halfway = torch.linalg.solve_triangular(factor, vector[self.dense, None], upper=False)
        result[self.dense] = torch.linalg.solve_triangular(factor.T, halfway, upper=True)[:, 0]
        return result

    def determined(self, factor: Tensor) -> Tensor:
        """For each coefficient, the share of its prior variance that the data removes."""
        return (self.diagonal / (1 + self.diagonal)).index_copy(0, self.dense, 1 - _inverse_diagonal(factor))

    def variances(self, rows: list[Factors]) -> Tensor:
        """Of P linear functions of the first blocks, with the later blocks held where they are."""
        sizes = [math.prod(factor.shape[1] for factor in factors) for factors in rows]
        edges, loose = np.cumsum([0, *sizes]), (1 / (1 + self.diagonal)).index_fill(0, self.dense, 0)
        columns = _dense_columns(rows, edges, self.dense)
        factor = self.factor()[: len(columns), : len(columns)].to(columns)
        total = torch.linalg.solve_triangular(factor, columns, upper=False).square().sum(dim=0)
        for factors, own in zip(rows, loose[: edges[-1]].to(total).split(sizes), strict=True):
            first, last = _squares(factors)
            total = total + ((first @ own.view(first.shape[1], -1)) * last).sum(dim=1)
        return total

    def damped(self, more: Tensor) -> "Curvature":
        """For taking steps. The coefficients outside the matrix overlap, and together move more than each alone."""
        return Curvature(self.dense, self.matrix + torch.diag(more[self.dense]), _OVERLAP * self.diagonal + more)

    def scaled(self, growth: Tensor) -> "Curvature":
        own = growth[self.dense]
        return Curvature(self.dense, self.matrix * own * own[:, None], self.diagonal * growth**2)

    def times(self, vector: Tensor) -> Tensor:
        return (self.diagonal * vector).index_copy(0, self.dense, self.matrix @ vector[self.dense])

    def plus(self, other: "Curvature") -> "Curvature":
        """Both must hold the same coefficients in their matrix."""
        return Curvature(self.dense, self.matrix + other.matrix, self.diagonal + other.diagonal)

    def within(self, places: Tensor, wanted: Tensor) -> "Curvature":
        """Among more coefficients, of which these stand at `places`. Those `wanted`, a mask, join the matrix."""
        diagonal = self.diagonal.new_zeros(len(wanted)).index_copy(0, places, self.diagonal)
        dense = wanted.index_fill(0, places[self.dense], True).nonzero()[:, 0]
        rows, matrix = torch.searchsorted(dense, places[self.dense]), torch.diag(diagonal[dense])
        matrix[rows[:, None], rows] = self.matrix
        return Curvature(dense, matrix, diagonal)


def _inverse_diagonal(factor: Tensor) -> Tensor:
    """Of (L L^T)^-1: the squared columns of L^-1, whose zeros are left out. That halves the work."""
    parts = [factor.new_zeros(0)]
    for block in row_blocks(len(factor), _GRAM_ROWS):
        rest = factor[block.start :, block.start :]
        unit = torch.eye(len(rest), block.stop - block.start, dtype=factor.dtype, device=factor.device)
        parts.append(torch.linalg.solve_triangular(rest, unit, upper=False).square().sum(dim=0))
    return torch.cat(parts)


def fisher(parts: Iterable[list[Factors]], weight: float, most: int, dense: Tensor | None = None) -> Curvature:
    """`weight` times the Gram matrix of the scores, given in parts by rows. The first part chooses the dense ones."""
    matrix = diagonal = torch.zeros(())
    for scores in parts:
        squares = [column_squares(factors) for factors in scores]
        dense = _best_determined(squares, weight, most) if dense is None else dense
        rows = _dense_columns(scores, np.cumsum([0, *map(len, squares)]), dense)
        matrix, diagonal = matrix + _gram(rows).double(), diagonal + torch.cat(squares).double()
    assert dense is not None
    return Curvature(dense, weight * matrix, weight * diagonal)


def _gram(rows: Tensor) -> Tensor:
    """rows rows^T, from its lower blocks alone."""
    gram, rows = rows.new_zeros(len(rows), len(rows)), hardshrink(rows, _NEGLIGIBLE)
    for block in row_blocks(len(rows), _GRAM_ROWS):
        gram[block, : block.stop] = rows[block] @ rows[: block.stop].T
    return gram.tril() + gram.tril(-1).T


def _best_determined(squares: list[Tensor], weight: float, most: int) -> Tensor:
    """A small block comes first: its coefficients overlap widely, and say together what none says alone."""
    ranks = torch.cat([weight * part * (30 if len(part) <= _SMALL_BLOCK else 1) for part in squares])
    best = ranks.topk(min(most, len(ranks)))
    return best.indices[best.values > _LEAST_INFORMATION].sort().values


def column_squares(factors: Factors) -> Tensor:
    rows, last = _squares(factors)
    return (rows.T @ last).flatten()


def _squares(factors: Factors) -> tuple[Tensor, Tensor]:
    """The squared entries, as two factors."""
    *first, last = (hardshrink(factor, _NEGLIGIBLE).square() for factor in factors)
    rows = last.new_ones(len(last), 1)
    for factor in first:
        rows = (rows[:, :, None] * factor[:, None]).flatten(1)
    return rows, last


def _dense_columns(blocks: list[Factors], edges: Ints, dense: Tensor) -> Tensor:
    own = (dense[(dense >= low) & (dense < high)] - low for low, high in pairwise(edges))
    return torch.cat([_columns(factors, each) for factors, each in zip(blocks, own, strict=True)])


def _columns(factors: Factors, chosen: Tensor) -> Tensor:
    """(chosen, P)"""
    product = factors[0].new_ones(())
    for factor in factors[::-1]:
        product = product * factor.T.contiguous().index_select(0, chosen % factor.shape[1])
        chosen = chosen // factor.shape[1]
    return product


def flatten(blocks: Sequence[Block]) -> Tensor:
    return torch.cat([block.weights.detach().flatten() for block in blocks]).double()


@torch.no_grad()
def assign(blocks: Sequence[Block], vector: Tensor) -> None:
    for block, part in zip(blocks, vector.split([block.weights.numel() for block in blocks]), strict=True):
        block.weights.copy_(part.view_as(block.weights))


@torch.no_grad()
def tune_amplitudes(blocks: Sequence[Block], curvature: Curvature) -> tuple[Curvature, float]:
    """Move the amplitudes up the evidence (MacKay, 1992), and the coefficients to their new optimum.

    Returns the curvature in the new coefficients, and about how many nats the move was worth.
    """
    sizes, first = [block.weights.numel() for block in blocks], flatten(blocks)
    pull = first + curvature.times(first)
    moves, worth, growth = [0.0] * len(blocks), 0.0, torch.ones_like(first)
    for _ in range(_PASSES):
        now = curvature.scaled(growth)
        factor = now.factor()
        determined = now.determined(factor)
        squares, worth = now.solve(factor, growth * pull).square().split(sizes), 0.0
        for index, (block, count) in enumerate(zip(blocks, determined.split(sizes), strict=True)):
            if block.gp is None or math.isinf(block.anchor) or not (found := float(squares[index].sum())):
                continue
            # At the optimum, the coefficients' squared norm equals the number of directions that the data determines.
            start = float(block.gp.log_amplitude)
            wanted = max(float((count * (1 + block.noise * (1 - count))).sum()), 1e-12)
            found += block.anchor * (block.gp.first_amplitude / math.exp(start + moves[index])) ** 2
            step = math.log(found / (wanted + block.anchor))
            # The evidence is flat where the data determines little, and the plain step then only creeps.
            step *= 0.5 if block.anchor else min(max(0.5, 0.25 * wanted / float(count.square().sum() + 1e-30)), 2.0)
            wished = min(start + np.clip(moves[index] + step, *_LARGEST_MOVES), math.log(block.gp.amplitudes[1]))
            moves[index] = float(np.clip(wished, *_AMPLITUDES)) - start
            worth += float(count.square().sum()) * moves[index] ** 2
        growth = torch.cat([first.new_full((size,), math.exp(move)) for size, move in zip(sizes, moves, strict=True)])
    for block, move in zip(blocks, moves, strict=True):
        if block.gp is not None:
            block.gp.log_amplitude.add_(move)
    now = curvature.scaled(growth)
    assign(blocks, now.solve(now.factor(), growth * pull))
    return now, worth
