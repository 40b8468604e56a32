"""What a term of the background supplies. The log background is the sum of its terms, in their order."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.gp.laplace import Factors
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.urn import Urn
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

CELLS = 128
"""Bounds for thinning hold on a raster of this many cells a side, over the region's rectangle."""
_NUDGE = 1e-2


@dataclass(frozen=True)
class Spots:
    """Points at which the background is wanted, and what is known at each."""

    times: Floats
    """(P,) on the clock of each point's own sequence."""
    places: Floats
    """(P, 2)"""
    line: Timeline | None = None
    known: Ints | None = None
    """(P, 2) the first and the stop of the events of `line` that each point knows. None without a history."""

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Ints | slice) -> "Spots":
        return Spots(self.times[rows], self.places[rows], self.line, None if self.known is None else self.known[rows])


def spots_of(line: Timeline, times: Floats, places: Floats, seen: Ints) -> Spots:
    """On a line of one sequence."""
    return Spots(times, places, line, np.outer(seen, [0, 1]))


class Term(nn.Module, ABC):
    name: ClassVar[str]
    varies: ClassVar[Literal["space", "time", "cycle", "both"]]
    """A `cycle` is a factor of time whose mean is one."""

    @classmethod
    @abstractmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        """The untrained term; None if the settings leave it out."""

    def prime(self, train: Events) -> None:
        """Fill the buffers that come from the training data."""

    def extend(self, events: Events, since: float) -> None:
        """Make room for the part of `events` after `since`. A block may grow at the end of its first axis."""

    @abstractmethod
    def prepare(self, spots: Spots) -> Any:
        """What `log_value` needs of the points. It depends on no parameter, so one result serves many steps."""

    @abstractmethod
    def log_value(self, prepared: Any, beneath: Tensor) -> Tensor:
        """(P,), given the sum of the earlier terms."""

    @abstractmethod
    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> Floats | float:
        """What to add to a bound on the earlier terms, (CELLS, CELLS), for a bound with this one on `start..end`.

        It leaves out the peaks of a `Peaked` term.
        """

    @abstractmethod
    def blocks(self) -> list[Block]:
        """All of its trained parameters. Each has a standard normal prior."""

    def slopes(self, prepared: Any, beneath: Tensor) -> list[Factors]:
        """For each block, the derivative of `log_value` by its coefficients. This form suits a handful of them."""
        slopes = []
        for block in self.blocks():
            flat, columns = block.weights.view(-1), []
            for index, kept in enumerate(flat.tolist()):
                sides = []
                for value in (kept + _NUDGE, kept - _NUDGE):
                    flat[index] = value
                    sides.append(self.log_value(prepared, beneath))
                flat[index] = kept
                columns.append((sides[0] - sides[1]) / (2 * _NUDGE))
            slopes.append([torch.stack(columns, dim=1)])
        return slopes

    def conclude(self, values: Tensor) -> None:
        """Fill the buffers that come from the fit, given its `log_value` at the training events."""

    def temper(self, fitted: Self) -> None:
        """Mend a posterior draw in place, where the Gaussian posterior of its coefficients is far from the true one."""

    def known_period(self) -> tuple[float, float] | None:
        """The stretch of time for which it was learned; None if it holds at any time."""
        return None

    def wander(self, places: Floats) -> Floats:
        """The covariance that its values at `places` gain when as much time again has passed: (P, P)."""
        return np.zeros((len(places),) * 2)

    def peaks(self, line: Timeline) -> Urn | None:
        """Places where it is too sharp for the sampled integral's map."""
        return None


class Peaked(Term):
    """A term that adds peaks at the places of earlier events. A ceiling would be wasteful, so they are drawn apart."""

    @abstractmethod
    def peak_mass(self, line: Timeline) -> float:
        """The integral of the peaks over the plane, once all events of a line of one sequence are known."""

    @abstractmethod
    def draw_peaks(self, line: Timeline, count: int, rng: np.random.Generator) -> Floats:
        """Places in proportion to them: (count, 2)."""


def damped(move: Tensor) -> Tensor:
    """A posterior draw's move of a logarithm: the same if it is small, and its logarithm if it is large."""
    return move.sign() * move.abs().log1p()
