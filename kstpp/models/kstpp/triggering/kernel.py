"""The influence kernel f(dt, dx, dy) and its table; and the paper's form of it, one GP on an even grid."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints
from kstpp.data.domain import Domain
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Memo
from kstpp.models.kstpp.pairs.table import Table
from kstpp.models.kstpp.spec import ResolvedSettings
from kstpp.models.kstpp.triggering.further_marks import FurtherMarks
from kstpp.models.kstpp.triggering.knots import Knots
from kstpp.models.kstpp.triggering.local_density import LocalDensity
from kstpp.models.kstpp.triggering.marks import MarkFactors
from kstpp.models.kstpp.triggering.support import Support

_LAG_CELLS = 64
_OFFSET_CELLS = 36
_EVEN_LENGTHSCALES = [2.0, 2.0, 2.0]
_EVEN_AMPLITUDE = 0.05
_EVEN_AMPLITUDES = (0.01, 100.0)
"""From the least, the kernel can still grow when the data asks for it."""


class Influence(nn.Module, ABC):
    """Values are in multiples of the model's unit of intensity."""

    is_its_table = True
    acts = True
    drawn_values: Tensor | None
    local_density: LocalDensity | None

    def __init__(self, support: Support, domain: Domain) -> None:
        super().__init__()
        self.support, c, s = support, support.lag_scale, support.offset_scale
        self.lag_knots = Knots.covering(support.max_lag / c, _LAG_CELLS)
        self.offset_knots = Knots.covering(float(domain.region.sides.max()) / s, _OFFSET_CELLS)
        corner = 2 * self.offset_knots.values[-1] ** 2
        self.ring_knots = Knots.covering(corner, max(12, round(2 * np.log2(1 + corner))))
        self.knots = c * self.lag_knots.values, *(s * self.offset_knots.signed_values,) * 2
        self.marks = None if domain.mark is None else MarkFactors(domain.mark)
        self.further_marks = FurtherMarks(domain.traits) if domain.traits else None
        self.local_density = None
        self._table: Memo[Table] = Memo()
        self.register_buffer("drawn_values", None, persistent=False)
        """In a draw from the posterior, the table, in place of what the GPs give."""

    def grid_gp(
        self, spans: list[Span], settings: ResolvedSettings, lengthscales: list[float], amplitude: float
    ) -> GridGP:
        layout = zip(spans, settings.influence_grid, settings.kernels, lengthscales, self.knots, strict=True)
        return GridGP([Axis(*axis) for axis in layout], amplitude)

    @abstractmethod
    def exact(self, lags: Floats) -> Tensor:
        """The kernel by GP interpolation, without the table, its cut-offs or marks: (P, 3) -> (P,)."""

    @abstractmethod
    def on_knots(self) -> Tensor:
        """The values of the table."""

    def at(self, lags: Floats, marks: Floats | None) -> Tensor:
        """The model's kernel, without its cut-offs: (P, 3) -> (P,)."""
        return self.tabulated(lags, marks) if self.is_its_table else self.exact(lags)

    @property
    def by_marks(self) -> list[MarkFactors | FurtherMarks]:
        return [each for each in (self.marks, self.further_marks) if each is not None]

    @property
    def mark_knots(self) -> list[int]:
        """For each mark, the number of knots among which its pairs are counted."""
        return [size for each in self.by_marks for size in each.sizes]

    def levels(self, marks: Floats | None, count: int) -> Ints:
        return np.zeros(count, dtype=np.int64) if self.marks is None or marks is None else self.marks.levels(marks)

    def table(self) -> Table:
        return self._table.get(self.parameters(), self._tabulate)

    def fitted_values(self) -> Tensor:
        return self.table().values if self.drawn_values is None else self.on_knots()

    def tabulated(self, lags: Floats, marks: Floats | None) -> Tensor:
        """The kernel from its table, without its cut-offs: (P, 3) -> (P,)."""
        table, c, s = self.table(), self.support.lag_scale, self.support.offset_scale
        levels = torch.as_tensor(self.levels(marks, len(lags)), device=table.values.device)
        scaled = torch.as_tensor(lags / [c, s, s]).to(table.values)
        return table.strength[levels] * table.interpolate(scaled[:, 0], scaled[:, 1:] * table.shrink[levels, None])

    def _tabulate(self) -> Table:
        values = self.on_knots() if self.drawn_values is None else self.drawn_values
        productivity, stretch = (values.new_ones(1),) * 2 if self.marks is None else self.marks()
        return Table(values, productivity / stretch**2, 1 / stretch, self.lag_knots, self.offset_knots, self.ring_knots)


class EvenKernel(Influence):
    """The model is the GP itself. Its table serves only as a bound for thinning."""

    is_its_table = False

    def __init__(self, settings: ResolvedSettings, domain: Domain) -> None:
        reach, sides = settings.max_lag, domain.region.sides
        super().__init__(Support(reach, float(sides.max()), reach, reach, float(sides.max())), domain)
        spans = [Span(0, reach), *(Span(-side, side) for side in sides)]
        self.gp = self.grid_gp(spans, settings, _EVEN_LENGTHSCALES, _EVEN_AMPLITUDE)
        self.gp.amplitudes = _EVEN_AMPLITUDES

    def exact(self, lags: Floats) -> Tensor:
        return self.gp.at(lags)

    def on_knots(self) -> Tensor:
        return self.gp.on_knots()
