"""Models whose intensity is a link of a background and a sum of influences, so that each pair of events has a part.

These are the models that can be explained and simulated. The link never exceeds background + max(influence, 0),
so the linear process with the positive part of the kernel is a valid envelope for thinning.
"""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike

from kstpp.arrays import Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.data.detection import Detection
from kstpp.data.events import Events, EventSequence
from kstpp.errors import KstppError
from kstpp.models.contract.attribution import Attribution, Measured
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.model import as_rows

_PAIRS_A_BLOCK = 1 << 18
NEIGHBOURS = 128
"""An event's local density depends on so many events before it."""
Masses = tuple[Floats, Floats]
"""Points (K, 3), and the expected events (K,) that each stands for."""


class KernelModel(IntensityModel):
    detection: Detection | None = None
    """With one, the intensity is the link's value times the share of the events that are recorded."""
    additive = False
    """Whether the intensity is the background plus influences that are never negative."""
    largest_snapping = 1.0
    """A bound on `snapping_at`."""

    @property
    def reach(self) -> float:
        """The lag beyond which the influence is zero."""
        return np.inf

    @abstractmethod
    def background_map(self, locations: Floats) -> Floats:
        """The intensity with no history, averaged over the time of training: (P, 2) -> (P,)."""

    def rhythm(self, times: Floats) -> Floats:
        """The periodic factor on the background: (P,) -> (P,)."""
        return np.ones(len(times))

    @abstractmethod
    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        """The influence at `lags` (P, 3), with dt >= 0, of events with `marks` (P,), in units of intensity."""

    def local_density(self, points: Floats, rows: Ints, first: Ints, before: Floats) -> Ints | None:
        """A code for the local density at each of the events `rows`, if influence depends on that.

        The events before row i are `before` (B, 3) and then `points[first[i]:rows[i]]`, in time order.
        """
        return None

    def local_density_of(self, sequence: EventSequence) -> Ints | None:
        rows = np.arange(len(sequence))
        return self.local_density(sequence.points, rows, np.zeros_like(rows), np.empty((0, 3)))

    def missed(self, marks: Floats | None, incompleteness: Floats | None) -> Ints | int:
        """What to add to the codes of events of an incomplete period, which also stand for those that were missed."""
        return 0

    def stands_for(self, local_density: Ints) -> Floats:
        """About how many events each of these codes stands for."""
        return np.ones(len(local_density))

    def with_densities(self, local_density: Ints | None) -> Self:
        """For one call of `kernel` or `draw_offspring`, with each row's local density. None is the usual one."""
        return self

    def mark_factors(self, sequence: EventSequence) -> Floats | None:
        """By which its further marks multiply each event's kernel; None if the kernel knows no such marks."""
        return None

    def draw_mark_factors(self, count: int, rng: np.random.Generator) -> Floats | None:
        """The same for simulated events."""
        return None

    def link(self, background: Floats, influence: Floats) -> Floats:
        """The intensity, from the background intensity and the summed influence."""
        return np.maximum(background + influence, 0.0)

    @abstractmethod
    def draw_background(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        """A Poisson draw in the region at `copies` times the background intensity, in any order: (K, 3)."""

    @abstractmethod
    def draw_offspring(
        self, low: Floats, high: Floats, marks: Floats | None, copies: Any, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """For each parent, a Poisson draw at `copies` times the positive part of its kernel, with low <= dt < high.

        Returns the parents (K,) and the lags (K, 3). The caller drops those that land outside the region.
        `copies` is a number; only a model with `mark_factors` gets one for each parent.
        """

    def background(self, locations: ArrayLike) -> Floats:
        """The intensity that the model expects with no earlier events: (P, 2) -> (P,)."""
        with torch.no_grad():
            return self.background_map(as_rows(locations, "locations", (2,)))

    def influence(self, lags: ArrayLike, marks: ArrayLike | None = None) -> Floats:
        """What one event adds to the intensity before the link: (P, 3) of dt, dx, dy -> (P,). Negative inhibits.

        A model with marks takes those of the earlier events, one or (P,); the default is the median mark.
        """
        lags = as_rows(lags, "lags", (3,))
        later = lags[:, 0] >= 0
        known = None
        if self.domain.mark is not None:
            known = as_rows(np.reshape(self.domain.mark.median if marks is None else marks, (-1, 1)), "marks", (1,))
            if len(known) not in (1, len(lags)):
                raise KstppError(f"marks: {len(known)} values for {len(lags)} lags. Give one, or one for each lag.")
            known = np.broadcast_to(known[:, 0], len(lags))[later]
        values = np.zeros(len(lags))
        if later.any():
            with torch.no_grad():
                values[later] = self.kernel(lags[later], known)
        return values

    def summed_influence(self, sequence: EventSequence, points: Floats, seen: Ints, positive: bool = False) -> Floats:
        """The kernel, or its positive part, summed over the first `seen[i]` events at each of `points` (P, 3)."""
        first = np.minimum(np.searchsorted(sequence.times, points[:, 0] - self.reach), seen)
        total = np.zeros(len(points))
        for rows in blocks_by_cost(seen - first, _PAIRS_A_BLOCK):
            point, source = expand_ranges(first[rows], seen[rows])
            marks = None if sequence.marks is None else sequence.marks[source]
            values = self.kernel(points[rows][point] - sequence.points[source], marks)
            total[rows] = np.bincount(point, np.maximum(values, 0) if positive else values, len(total[rows]))
        return total

    def background_at(self, points: Floats) -> Floats:
        """The background intensity at (P, 3) points. Call it on `after(history)`, or it knows no history."""
        return self.background_map(points[:, 1:]) * self.rhythm(points[:, 0])

    def snapping_at(self, points: Floats) -> Floats:
        """The factor that gathers the summed influence on addresses. Call it on `after(history)` too."""
        return np.ones(len(points))

    def background_on(self, times: Floats, locations: Floats) -> Floats:
        """The same with no history, at every time (T,) and every location (S, 2): (T, S)."""
        return np.outer(self.rhythm(times), self.background_map(locations))

    def integral(self, sequence: EventSequence, samples: float, rng: np.random.Generator) -> Masses | None:
        """An unbiased rule for the intensity's integral over the window, with about `samples` nodes an event.

        None if draws from the envelope serve, as they do where it is tight.
        """
        return None

    def attribution(self, events: Events, seed: int = 0) -> Attribution | None:
        """What it puts down to influence among `events`; None without a posterior."""
        return None

    def log_ratios(self) -> dict[str, Measured]:
        """By covariate, the log of the factor on the background for one unit more."""
        return {}

    def log_mark_factors(self) -> list[Measured]:
        """For each column of the further marks' design, the log of its factor on an event's influence."""
        return []

    def intensities(self, sequence: EventSequence, points: Floats, seen: Ints) -> Floats:
        return self.link(self.background_at(points), self.summed_influence(sequence, points, seen))
