"""How an event's mark, such as its magnitude, scales the strength and the range of its influence."""

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints, Values
from kstpp.data.domain import MarkSummary
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Constant

_LEVELS = 1024
_HEADROOM = 0.25
_BEYOND = 96
"""Coarser levels above those, which reach as far again as the others do."""
_KNOTS = 12
"""Among which pairs are counted."""
_SPACED = np.linspace(0, _LEVELS + _BEYOND - 1, _KNOTS).round().astype(np.int64)
_BY_MAGNITUDE = 1.2, 0.45
"""The usual growth of the log strength and of the log range with a unit of magnitude."""


class MarkFactors(nn.Module):
    """Log strength and log range are each a line plus a GP in the mark, and zero at the median mark.

    Marks are rounded to fine levels, so that a step's cost does not grow with the catalog. The GPs reach a little
    past the largest training mark. Beyond that the lines go on, as the largest event is usually one that training
    never saw. The GPs stay stiff: the largest marks belong to a few events, and the evidence would bend the curves to
    the quirks of each.
    """

    sizes = (_KNOTS,)

    def __init__(self, summary: MarkSummary) -> None:
        super().__init__()
        low, high = summary.quantiles[0], summary.quantiles[-1]
        self._span = Span(low, high + _HEADROOM * (high - low))
        within = np.linspace(self._span.low, self._span.high, _LEVELS)
        steps = np.arange(1, _BEYOND + 1) * np.ptp(within) / _BEYOND
        marks = self._marks = np.concatenate([within, within[-1] + steps])
        self._median = int(self.levels(np.array([summary.median]))[0])
        self._line = 3 * (marks - marks[self._median]) / (high - low)
        self._kept_line = Constant(self._line)
        self.slopes = nn.Parameter(torch.zeros(2))
        self._gps = [GridGP([Axis(self._span, 12, "matern52", 8.0, marks.clip(max=within[-1]))], 0.3) for _ in range(2)]
        self.bends = nn.ModuleList(self._gps)

    @torch.no_grad()
    def start_as_earthquakes(self) -> None:
        """From flat factors, a fit would spend most of its passes on finding what holds in every catalog."""
        self.slopes.copy_(torch.tensor(_BY_MAGNITUDE) * np.ptp(self._marks) / np.ptp(self._line))

    def levels(self, marks: Floats) -> Ints:
        return np.round(np.interp(marks, self._marks, np.arange(len(self._marks)))).astype(np.int64)

    def forward(self) -> tuple[Tensor, Tensor]:
        """At each level, the factors on the kernel's integral and on its range."""
        logs = self._logs()
        return logs[0].exp(), logs[1].exp()

    def trained(self) -> list[nn.Parameter]:
        return [self.slopes, *(gp.whitened for gp in self._gps)]

    def positions(self) -> Values:
        """Where each level stands among the knots."""
        return np.arange(len(self._marks), dtype=np.float32) * np.float32((_KNOTS - 1.0001) / (len(self._marks) - 1))

    def logs_at_knots(self) -> Tensor:
        """The log factors on the strength and on the range: (2, knots)."""
        return self._logs()[:, _SPACED]

    def slopes_at_knots(self) -> list[Tensor]:
        """The derivatives of `logs_at_knots`, flattened, by each of `trained`."""
        line = torch.as_tensor(self._line[_SPACED, None]).to(self.slopes)
        bases = [gp.axes[0].knot_basis() * gp.amplitude for gp in self._gps]
        bends = torch.block_diag(*(basis[_SPACED] - basis[self._median] for basis in bases))
        return [torch.block_diag(line, line), *bends.chunk(2, dim=1)]

    def _logs(self) -> Tensor:
        bends = torch.stack([gp.on_knots() for gp in self._gps])
        return self.slopes[:, None] * self._kept_line.like(bends) + bends - bends[:, self._median, None]
