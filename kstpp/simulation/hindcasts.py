"""How a model fared in the first minutes after a catalog's earlier large events.

A fit credits most of a sequence to the aftershocks themselves, since they show where it lies. Before they are recorded,
a simulation grows too few. So the same forecast is made after the earlier events, and its error is carried over.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.detection import Detection, recorded_share
from kstpp.data.events import EventSequence

_ENOUGH_AFTERSHOCKS, _DEAF = 30, 0.1
_MOST, _FEWEST = 10, 3
_PRIOR = np.array([1.0, 1.0])
"""Deviations of the log error at the hindcasts' mean magnitude, and of its growth with a unit of magnitude."""
_SCATTER = 1.0
"""Of one sequence's log error."""
_GREATEST_ERROR = 4.5


@dataclass(frozen=True)
class Hindcasts:
    count: int
    mean: float = 0.0
    """Of the log of the factor by which the forecast at hand would be too low."""
    deviation: float = 0.0

    def factors(self, count: int, rng: np.random.Generator) -> Floats:
        return np.exp(rng.normal(self.mean, self.deviation, count).clip(-_GREATEST_ERROR, _GREATEST_ERROR))


def is_early(detection: Detection, history: EventSequence, main: int) -> bool:
    """Whether the catalog still misses nearly all that follows the event `main`, and holds few events since."""
    assert history.marks is not None
    own = slice(main, main + 1)
    incompleteness = detection.incompleteness(
        np.array([history.end + detection.delay]), history.times[own], history.marks[own]
    )
    return len(history) - main <= _ENOUGH_AFTERSHOCKS and recorded_share(incompleteness).item() <= _DEAF


def hindcast_correction(
    history: EventSequence, main: int, length: float, least: float, hindcast: Callable[[float], Ints]
) -> Hindcasts:
    """`hindcast` gives simulated counts for the window of `length` from an earlier time."""
    assert history.marks is not None
    times, age = history.times, history.end - history.times[main]
    earlier = _main_shocks(times, history.marks, least, age + length)
    earlier = earlier[times[earlier] + age + length <= times[main]]
    earlier = earlier[np.argsort(np.abs(history.marks[earlier] - history.marks[main]), kind="stable")[:_MOST]]
    if len(earlier) < _FEWEST:
        return Hindcasts(0)
    starts = times[earlier] + age
    scored = times if history.inside is None else times[history.inside]
    observed = np.searchsorted(scored, starts + length) - np.searchsorted(scored, starts)
    errors = np.log1p(observed) - [np.log1p(hindcast(start)).mean() for start in starts]
    marks = history.marks[[*earlier, main]]
    design = np.column_stack([np.ones(len(marks)), marks - marks[:-1].mean()])
    known, wanted = design[:-1] / _SCATTER, design[-1]
    gain = np.linalg.solve(known.T @ known + np.diag(_PRIOR**-2), wanted)
    return Hindcasts(len(earlier), float(gain @ known.T @ errors / _SCATTER), float(np.sqrt(gain @ wanted)))


def _main_shocks(times: Floats, marks: Floats, least: float, span: float) -> Ints:
    """The events above `least` that are the first of the largest within `span` of them."""
    large = np.flatnonzero(marks > least)
    near = np.searchsorted(times[large], times[large, None] + [-span, span])
    return large[np.arange(len(large)) == [low + marks[large[low:high]].argmax() for low, high in near]]
