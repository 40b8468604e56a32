"""Whether one model beats another by more than the luck of the test events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from kstpp.arrays import Floats, Ints, blocks
from kstpp.errors import KstppError
from kstpp.models.contract.model import Terms

Part = Literal["joint", "temporal", "spatial"]
MANY_SEQUENCES = 20
NEGLIGIBLE_GAIN = 0.005
"""Nats an event. Two fits of one model differ by about this, which no interval over events can see."""
_RESAMPLES = 4000


@dataclass(frozen=True)
class EventScores:
    """The log-likelihood of each scored event. The means are those that `score` reports."""

    temporal: Floats
    spatial: Floats | None
    sizes: Ints
    """The number of events in each sequence that has any."""

    @classmethod
    def of(cls, terms: Sequence[Terms]) -> "EventScores":
        """The quiet end of each window, and a sequence with no event, count towards the event before."""
        sizes = np.array([len(part.temporal) for part in terms], dtype=np.int64)
        temporal = np.concatenate([part.temporal for part in terms]).astype(float)
        np.add.at(temporal, np.maximum(np.cumsum(sizes) - 1, 0), [part.tail for part in terms])
        places = [part.spatial for part in terms if part.spatial is not None]
        return cls(temporal, np.concatenate(places) if places else None, sizes[sizes > 0])

    @classmethod
    def mean(cls, runs: Sequence["EventScores"]) -> "EventScores":
        """Average several fits of one model, event by event."""
        for run in runs:
            _check_same_events(runs[0], run)
        places = [run.spatial for run in runs if run.spatial is not None]
        temporal = np.mean([run.temporal for run in runs], axis=0)
        return cls(temporal, np.mean(places, axis=0) if places else None, runs[0].sizes)

    def mean_joint(self) -> float:
        return float(self.temporal.mean() + (0.0 if self.spatial is None else self.spatial.mean()))

    def values(self, part: Part) -> Floats | None:
        if part == "temporal":
            return self.temporal
        if self.spatial is None:
            return None
        return self.spatial if part == "spatial" else self.temporal + self.spatial


@dataclass(frozen=True)
class Gain:
    """Nats an event, with a 95% interval."""

    mean: float
    low: float
    high: float


def gain(model: EventScores, rival: EventScores, part: Part = "joint", seed: int = 0) -> Gain | None:
    """The gain of `model` over `rival` on the same events; None if either does not score that part.

    Neighbouring events are not independent, so the bootstrap draws blocks: whole sequences if there are many, and
    otherwise runs of sqrt(n) consecutive events, wrapping round at the end.
    """
    _check_same_events(model, rival)
    ours, theirs = model.values(part), rival.values(part)
    if ours is None or theirs is None:
        return None
    gains = ours - theirs
    if len(model.sizes) >= MANY_SEQUENCES:
        sums, sizes, draws = np.add.reduceat(gains, np.cumsum(model.sizes) - model.sizes), model.sizes, len(model.sizes)
    else:
        length = int(len(gains) ** 0.5)
        running = np.cumsum(np.concatenate([[0.0], gains, gains[: length - 1]]))
        sums, sizes, draws = running[length:] - running[:-length], np.full(len(gains), length), len(gains) // length
    rng = np.random.default_rng(seed)
    means = np.empty(_RESAMPLES)
    for rows in blocks(_RESAMPLES, (1 << 20) // draws):
        chosen = rng.integers(len(sums), size=(len(means[rows]), draws))
        means[rows] = sums[chosen].sum(axis=1) / sizes[chosen].sum(axis=1)
    low, high = np.quantile(means, [0.025, 0.975])
    return Gain(float(gains.mean()), float(low), float(high))


def _check_same_events(first: EventScores, second: EventScores) -> None:
    if not np.array_equal(first.sizes, second.sizes):
        counts = f"{first.sizes.sum():,} and {second.sizes.sum():,}"
        raise KstppError(f"Two fits were scored on different events ({counts}). Evaluate both on one test split.")
