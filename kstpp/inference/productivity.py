"""How the number of events that one triggers, and their distance, grow with its mark."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.inference.estimates import NORMAL_95, Band
from kstpp.inference.influences import Influence
from kstpp.inference.reach import offspring_by_mark
from kstpp.models.contract.kernel import KernelModel

_MARKS = 10
_BEYOND = 3.0
"""The kernel is summed up to this many times the lag and the distance that hold 90% of its effect."""


@dataclass(frozen=True)
class Productivity:
    name: str
    marks: Floats
    median: int
    """The place of the median among `marks`."""
    offspring: Band
    halves: Band
    """The distance that holds half of the offspring."""
    lag: float
    distance: float

    def to_json(self) -> dict[str, Any]:
        return {
            key: {"mark": float(self.marks[index]), "offspring": self.offspring.at(index).to_json()}
            for key, index in (("median", self.median), ("highest", -1))
        }


def productivity(
    model: KernelModel, draws: Sequence[KernelModel], events: Events, excitation: Influence
) -> Productivity | None:
    """None without marks or excitation.

    Under a soft link the kernel's integral is no count of events, so each curve is scaled to the triggered share.
    """
    mark, share = model.domain.mark, excitation.size
    if mark is None or mark.quantiles[0] == mark.quantiles[-1] or share is None or not excitation.lags:
        return None
    marks = np.union1d(np.linspace(mark.quantiles[0], mark.quantiles[-1], _MARKS), [mark.median])
    lag = min(_BEYOND * excitation.lags[0.9].estimate, model.reach)
    radius = min(_BEYOND * excitation.distances[0.9].estimate, float(np.hypot(*events.region.sides)))
    totals, halves = np.array([offspring_by_mark(each, marks, lag, radius) for each in (model, *draws)]).swapaxes(0, 1)
    seen = np.concatenate([np.asarray(part.marks) for part in events])
    usual = np.array([np.interp(seen, marks, row).mean() for row in totals])
    if usual[0] <= 0:
        return None
    curves = np.maximum(totals / np.where(usual > 0, usual, usual[0])[:, None], 1e-6) * share.estimate
    offspring = Band.of(curves[0], list(curves[1:]), logarithmic=True)
    if offspring.deviations is not None and share.high is not None:
        of_share = np.log(share.high / share.estimate) / NORMAL_95
        offspring = Band(offspring.values, np.hypot(offspring.deviations, of_share), logarithmic=True)
    halves = np.maximum(halves, events.resolution[1])
    reaches = Band.of(halves[0], list(halves[1:]), logarithmic=True)
    return Productivity(mark.name, marks, int(np.searchsorted(marks, mark.median)), offspring, reaches, lag, radius)
