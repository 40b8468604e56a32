"""steps(t): sudden changes of the whole region's rate, and gaps in the record. A smooth trend cannot follow them."""

from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.changes import MOST_GAPS, find_gaps, find_steps
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.gp.natural import Block
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Factors, Spots, Term
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline

_MOST_STEPS = 8
_DEVIATIONS = np.repeat([1.0, 5.0], [_MOST_STEPS, MOST_GAPS])
_UNUSED = float(np.finfo(np.float32).max)


class Steps(Term):
    """The dates come from the event times alone. The heights are learned beside all else, and may come out as zero."""

    name, varies = "steps", "time"

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("stretches", torch.full((len(_DEVIATIONS), 2), _UNUSED, dtype=torch.float64))
        self.heights = nn.Parameter(torch.zeros(len(_DEVIATIONS)))

    @classmethod
    def of(cls, settings: Spec, domain: Domain) -> Self | None:
        return cls() if settings.trend else None

    def prime(self, train: Events) -> None:
        self.extend(train, -np.inf)

    def extend(self, events: Events, since: float) -> None:
        gaps, stretches = find_gaps(events, MOST_GAPS), self.get_buffer("stretches")
        steps = find_steps(events, gaps, _MOST_STEPS)
        steps = np.column_stack([steps, np.full(len(steps), _UNUSED)])
        for found, places in ((steps, stretches[:_MOST_STEPS]), (gaps, stretches[_MOST_STEPS:])):
            used = int((places[:, 0] < _UNUSED).sum())
            found = found[found[:, 0] >= since][: len(places) - used]
            places[used : used + len(found)] = as_tensor(found, places)

    def dates(self) -> Floats:
        return np.unique(np.append(to_numpy(self.get_buffer("stretches")), -np.inf))

    def prepare(self, spots: Spots) -> tuple[Tensor, Tensor]:
        """Which heights hold between each two dates, and between which two each point lies."""
        stretches, dates = to_numpy(self.get_buffer("stretches")), self.dates()
        held = (dates[:, None] >= stretches[:, 0]) & (dates[:, None] < stretches[:, 1])
        pieces = torch.as_tensor(np.searchsorted(dates, spots.times) - 1, device=self.heights.device)
        return as_tensor(held * _DEVIATIONS, self.heights), pieces

    def log_value(self, prepared: tuple[Tensor, Tensor], beneath: Tensor) -> Tensor:
        return (prepared[0] @ self.heights).index_select(0, prepared[1])

    def log_ceiling(self, start: float, end: float, history: Timeline | None, beneath: Floats) -> float:
        held, (first, last) = self.prepare(Spots(np.array([start, end]), np.zeros((2, 2))))
        return float((held[first : last + 1] @ self.heights).max())

    def blocks(self) -> list[Block]:
        return [Block(self.heights, rotated=True)]

    def wander(self, places: Floats) -> Floats:
        """A level that has jumped may jump again. A gap in the record is no change of the level."""
        jumps = (to_numpy(self.heights) * _DEVIATIONS)[:_MOST_STEPS]
        return np.full((len(places),) * 2, jumps @ jumps)

    def slopes(self, prepared: tuple[Tensor, Tensor], beneath: Tensor) -> list[Factors]:
        return [[prepared[0][prepared[1]]]]
