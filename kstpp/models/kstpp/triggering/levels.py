"""Pair sums look up a source's strength and range by its level. This says what the levels of one time line mean.

With one mark, a level is a step of that mark. With further marks, each event is a level of its own.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from kstpp.arrays import Ints, Values
from kstpp.gp.memo import Constant, Memo
from kstpp.models.kstpp.pairs.table import Table
from kstpp.models.kstpp.timeline import Timeline
from kstpp.models.kstpp.triggering.kernel import Influence


class MarkLevels:
    def __init__(self, kernel: Influence, line: Timeline) -> None:
        self._kernel, self._line, count = kernel, line, len(line.times)
        self.of_events: Ints = kernel.levels(line.marks, count)
        if kernel.further_marks is not None:
            # One more level keeps the table of an empty line from being empty.
            self._steps, self.of_events = np.append(self.of_events, 0), np.arange(count)
            self._design = Constant(np.pad(kernel.further_marks.design(line.sequences), ((0, 1), (0, 0))))
            self._table: Memo[Table] = Memo()

    def table(self) -> Table:
        kernel = self._kernel
        if (further := kernel.further_marks) is None:
            return kernel.table()

        def by_event() -> Table:
            table = kernel.table()
            steps = torch.as_tensor(self._steps, device=table.values.device)
            strength, shrink = (part.index_select(0, steps) for part in (table.strength, table.shrink))
            return replace(table, strength=strength * further(self._design.like(strength)), shrink=shrink)

        return self._table.get(kernel.parameters(), by_event)

    @cached_property
    def positions(self) -> Values:
        """(levels, marks) float32: where each level stands among the knots of all marks, laid end to end."""
        first, further = self._kernel.marks, self._kernel.further_marks
        positions = np.empty((1, 0)) if first is None else first.positions()[:, None]
        if further is not None:
            own = np.pad(further.positions(self._line.sequences), ((0, 1), (0, 0)))
            positions = np.hstack([positions[self._steps], own.clip(max=np.array(further.sizes) - 1.001)])
        return (positions + np.cumsum([0, *self._kernel.mark_knots])[:-1]).astype(np.float32)
