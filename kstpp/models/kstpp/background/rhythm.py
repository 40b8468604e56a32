"""rhythm(t): what the clock and the calendar do to the background."""

from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.frame import Frame
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Factors, Spots, Term
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

PHASES = 336
Phases = list[tuple[Tensor, Tensor]]
"""For each period, the knot before each time and the share of the way to the next."""


class Rhythm(Term):
    """For each period the exponential of a GP on a circle, with mean one."""

    name, varies = "rhythm", "cycle"

    def __init__(
        self, periods: list[float], clock: Frame | None, lengthscale: float = 6.0, first: float = 1.0, anchor: float = 0
    ) -> None:
        """The periods run on the wall clock of `clock`, and without one evenly. `first` is the first amplitude."""
        super().__init__()
        self.periods, self.clock, self._anchor = periods, clock, anchor
        phases = np.arange(PHASES) / PHASES
        self.gps = [GridGP([Axis(Span(0, 1, "circle"), 56, "matern52", lengthscale, phases)], first) for _ in periods]
        self.cycles = nn.ModuleList(self.gps)

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        local = settings.local_clock and domain.frame.dated and domain.frame.timezone != "UTC"
        return cls(settings.periods, domain.frame if local else None) if settings.periods else None

    def prepare(self, spots: Spots) -> Phases:
        like, times = self.gps[0].whitened, spots.times if self.clock is None else self.clock.wall_times(spots.times)
        parts = (np.divmod(times / period % 1 * PHASES, 1) for period in self.periods)
        return [
            (torch.as_tensor(cell.astype(np.int64) % PHASES, device=like.device), as_tensor(within, like))
            for cell, within in parts
        ]

    def log_value(self, prepared: Phases, beneath: Tensor) -> Tensor:
        return torch.stack(
            [_between(table, *phase) for table, phase in zip(self._tables(), prepared, strict=True)]
        ).sum(0)

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> float:
        return sum(float(table.max()) for table in self._tables())

    def blocks(self) -> list[Block]:
        return [Block(gp.whitened, gp, rotated=True, anchor=self._anchor) for gp in self.gps]

    def slopes(self, prepared: Phases, beneath: Tensor) -> list[Factors]:
        slopes = []
        for gp, table, (low, within) in zip(self.gps, self._tables(), prepared, strict=True):
            basis = gp.axes[0].knot_basis() * gp.amplitude
            slopes.append([_between(basis - table.exp() @ basis / PHASES, low, within[:, None])])
        return slopes

    def _tables(self) -> list[Tensor]:
        return [table - table.exp().mean().log() for table in (gp.on_knots() for gp in self.gps)]


def _between(table: Tensor, low: Tensor, within: Tensor) -> Tensor:
    return torch.lerp(table.index_select(0, low), table.roll(-1, 0).index_select(0, low), within)
