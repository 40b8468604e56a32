"""rhythm(t): what the clock and the calendar do to the background."""

from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.natural import Block
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Spots, Term
from kstpp.models.kstpp.settings import WarpedSettings
from kstpp.models.kstpp.timeline import Timeline

_PHASES = 336
Phases = list[tuple[Tensor, Tensor]]
"""For each period, the knot before each time and the share of the way to the next."""


class Rhythm(Term):
    """For each period the exponential of a GP on a circle, with mean one."""

    name, varies = "rhythm", "cycle"

    def __init__(self, periods: list[float]) -> None:
        super().__init__()
        self.periods = periods
        phases = np.arange(_PHASES) / _PHASES
        self.gps = [GridGP([Axis(Span(0, 1, "circle"), 56, "matern52", 6.0, phases)], 1.0) for _ in periods]
        self.cycles = nn.ModuleList(self.gps)

    @classmethod
    def of(cls, settings: WarpedSettings, domain: Domain) -> Self | None:
        return cls(settings.periods) if settings.periods else None

    def prepare(self, spots: Spots) -> Phases:
        like, times = self.gps[0].whitened, spots.times
        parts = (np.divmod(times / period % 1 * _PHASES, 1) for period in self.periods)
        return [
            (torch.as_tensor(cell.astype(np.int64) % _PHASES, device=like.device), as_tensor(within, like))
            for cell, within in parts
        ]

    def log_value(self, prepared: Phases, beneath: Tensor) -> Tensor:
        return torch.stack(
            [_between(table, *phase) for table, phase in zip(self._tables(), prepared, strict=True)]
        ).sum(0)

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> float:
        return sum(float(table.max()) for table in self._tables())

    def blocks(self) -> list[Block]:
        return [Block(gp.whitened, gp, rotated=True) for gp in self.gps]

    def _tables(self) -> list[Tensor]:
        return [table - table.exp().mean().log() for table in (gp.on_knots() for gp in self.gps)]


def _between(table: Tensor, low: Tensor, within: Tensor) -> Tensor:
    return torch.lerp(table.index_select(0, low), table.roll(-1, 0).index_select(0, low), within)
