"""The envelope of a `KernelModel`, for many simulations side by side: its candidates, and the chance that each is kept.

The envelope is the background plus the positive parts of the influences of the events so far. It bounds the intensity
at every place and time, also where an inhibition is wearing off. An event is a row of t, x, y, mark, strength, local
density, and the factor of its further marks. That factor and the strength multiply its whole kernel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from kstpp.arrays import Bools, Floats, Ints, blocks_by_cost, expand_ranges
from kstpp.data.events import EventSequence
from kstpp.models.contract.kernel import KernelModel
from kstpp.simulation.neighbours import Neighbours
from kstpp.simulation.offspring import ExpectedOffspring
from kstpp.simulation.recording import Recording
from kstpp.simulation.runs import Simulations

MARK, STRENGTH, DENSITY, FACTOR, COLUMNS = 3, 4, 5, 6, 7
_PAIRS_A_BLOCK, _PARENTS_A_BLOCK = 1 << 16, 1 << 13
_OFFSPRING_A_PARENT = 4
"""A more fertile event counts as several parents of a block, since a model refuses to draw too many at once."""
_WAITING_A_CAP = 20
_CANDIDATES_A_CAP = 2.5
"""A simulation's horizon is drawn in until one round of offspring is expected to be at most this many caps."""


def as_rows(sequence: EventSequence) -> Floats:
    marks = np.zeros(len(sequence)) if sequence.marks is None else sequence.marks
    return np.column_stack([sequence.points, marks, np.tile([1, 0, 1], (len(sequence), 1))])


@dataclass
class DominatingProcess:
    model: KernelModel
    history: EventSequence
    copies: int
    start: float
    end: float
    cap: int
    rng: np.random.Generator
    draw_marks: Callable[[Ints, Floats | None], Floats] | None = None
    """The marks of new events, given their simulations and any incompleteness."""
    draw_strengths: Callable[[Floats], Floats] | None = None
    """The strengths of new events, given their marks."""
    expected_offspring: ExpectedOffspring | None = None
    under_way: tuple[EventSequence, Floats] | None = None
    """More earlier events, apart from `history`, and their common strength in each simulation."""
    recording: Recording | None = None
    """Without it, every event is recorded."""
    neighbours: Neighbours | None = None
    """Of `history` followed by the events under way. A model that needs one gets that of `history` by default."""
    horizons: Floats = field(init=False)
    """The time up to which each simulation is complete. It comes before the end in one that runs away."""
    steady: float = field(init=False, default=0.0)
    """The background's candidates in a simulation."""

    def __post_init__(self) -> None:
        self.horizons = np.full(self.copies, self.end)
        if self.neighbours is None and (earlier := self.model.local_density_of(self.history)) is not None:
            self.neighbours = Neighbours(self.model, self.history, earlier, self.end)

    @property
    def branches(self) -> bool:
        """Whether an event's offspring depend on no other simulated event, so that they may be drawn in any order."""
        alone = self.neighbours is None and self.recording is None
        return alone and (self.model.additive or self.model.reach == 0)

    @property
    def most_waiting(self) -> int:
        """So many waiting candidates also stop a simulation. If few are kept, it might never reach its cap."""
        return _WAITING_A_CAP * self.cap

    def first_candidates(self) -> tuple[Ints, Floats]:
        """What the background and the earlier events propose: simulations (K,) and points (K, 3)."""
        recent, horizon = self._within_reach(self.history, 0), self.horizons[:1]
        self._draw_in(np.zeros(len(recent), dtype=np.int64), recent, horizon)
        self.horizons[:] = horizon[0]
        background = self.model.draw_background(self.start, float(horizon[0]), self.copies, self.rng)
        if self.recording:
            background = background[self.recording.sift(background[:, 0], self.rng)]
        points = np.concatenate([background, self.children(recent, horizon, self.copies)[1]])
        self.steady, owners = len(background) / self.copies, self.rng.integers(self.copies, size=len(points))
        if self.under_way is None:
            return owners, points
        others, more = self._aftershocks(self._within_reach(self.under_way[0], len(self.history)), self.under_way[1])
        return np.concatenate([owners, others]), np.concatenate([points, more])

    def _aftershocks(self, events: Floats, strengths: Floats) -> tuple[Ints, Floats]:
        """One draw at the summed strength is dealt out in proportion. Those that it would swamp get one apart."""
        most, parts = _CANDIDATES_A_CAP * self.cap, []
        lags = self.start - events[:, 0], self.end - events[:, 0]
        swamped = (
            strengths
            * (self.expected_offspring.between(events[:, MARK], *lags).sum() if self.expected_offspring else 0)
            > most
        )
        for group in (np.flatnonzero(~swamped), *np.flatnonzero(swamped)[:, None]):
            horizon, total = self.horizons[group[:1]], strengths[group].sum()
            if not len(group):
                continue
            if swamped[group[0]]:
                scaled = np.column_stack([events[:, :STRENGTH], np.full(len(events), total)])
                self._draw_in(np.zeros(len(events), dtype=np.int64), scaled, horizon)
                self.horizons[group] = horizon
            points = self.children(events, horizon, math.ceil(total))[1]
            dealt = np.searchsorted(np.cumsum(strengths[group]), self.rng.uniform(0, math.ceil(total), len(points)))
            parts.append((group[dealt[dealt < len(group)]], points[dealt < len(group)]))
        return np.concatenate([owners for owners, _ in parts]), np.concatenate([points for _, points in parts])

    def _within_reach(self, earlier: EventSequence, first: int) -> Floats:
        rows = as_rows(earlier)
        if self.neighbours:
            rows[:, DENSITY] = self.neighbours.earlier[first : first + len(rows)]
        if (factors := self.model.mark_factors(earlier)) is not None:
            rows[:, FACTOR] = factors
        return rows[earlier.times > self.start - self.model.reach]

    def events_at(self, owners: Ints, points: Floats) -> Floats:
        """Make events of candidates that were kept."""
        incompleteness = self.recording.incompleteness(owners, points[:, 0]) if self.recording else None
        marks = self.draw_marks(owners, incompleteness) if self.draw_marks else np.zeros(len(owners))
        if self.recording:
            self.recording.add(owners, points[:, 0], marks)
        strengths = self.draw_strengths(marks) if self.draw_strengths else np.ones(len(owners))
        local_density = (
            self.neighbours.add(owners, points) + self.model.missed(marks, incompleteness)
            if self.neighbours
            else np.zeros(len(owners))
        )
        factors = self.model.draw_mark_factors(len(owners), self.rng)
        return np.column_stack(
            [points, marks, strengths, local_density, np.ones(len(owners)) if factors is None else factors]
        )

    def recorded(self, owners: Ints, points: Floats) -> Floats:
        """The chance that a candidate is not lost in the incompleteness of its own simulation's events."""
        return self.recording.chances(owners, points[:, 0]) if self.recording else np.ones(len(owners))

    def offspring(self, owners: Ints, events: Floats) -> tuple[Ints, Floats]:
        """The candidates that `events` propose, with their simulations."""
        weighted = events.copy()
        weighted[:, STRENGTH] *= events[:, FACTOR] * self.model.stands_for(events[:, DENSITY].astype(np.int64))
        self._draw_in(owners, weighted, self.horizons)
        loads = (
            weighted[:, STRENGTH] * self.expected_offspring.total(events[:, MARK])
            if self.expected_offspring
            else np.zeros(len(events))
        )
        cuts = blocks_by_cost(np.ceil(loads / _OFFSPRING_A_PARENT).clip(1).astype(np.int64), _PARENTS_A_BLOCK)
        parts = [self._offspring(owners[rows], events[rows]) for rows in cuts or [slice(0)]]
        return np.concatenate([own for own, _ in parts]), np.concatenate([points for _, points in parts])

    def _offspring(self, owners: Ints, events: Floats) -> tuple[Ints, Floats]:
        # A strength of 2.4 is three events of strength 1, of whose candidates 80% are kept.
        repeats = np.ceil(events[:, STRENGTH]).astype(np.int64)
        source = np.arange(len(events)).repeat(repeats)
        parent, points = self.children(events[source], self.horizons[owners[source]], 1)
        parent = source[parent]
        if (events[:, STRENGTH] != 1).any():
            kept = self.rng.random(len(parent)) * repeats[parent] < events[parent, STRENGTH]
            parent, points = parent[kept], points[kept]
        return owners[parent], points

    def children(self, parents: Floats, ends: Floats, copies: int) -> tuple[Ints, Floats]:
        """The candidates of `parents` at strength 1, each with the row of its parent."""
        ends, times = np.broadcast_to(ends, len(parents)), parents[:, 0]
        stretches = self.recording.stretches if self.recording else [(self.start, np.inf, 1.0)]
        found = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
        for begin, until, share in stretches:
            low = np.maximum(begin - times, 0)
            high = np.minimum(np.minimum(ends, until) - times, self.model.reach)
            if len(rows := np.flatnonzero(low < high)):
                parent, children = self._draw(parents[rows], low[rows], high[rows], copies * share)
                inside = self.model.domain.region.contains(children[:, 1:]) & (children[:, 0] < ends[rows[parent]])
                if self.recording:
                    inside &= self.recording.sift(children[:, 0], self.rng, share)
                found.append((rows[parent[inside]], children[inside]))
        return np.concatenate([parent for parent, _ in found]), np.concatenate([points for _, points in found])

    def _draw(self, parents: Floats, low: Floats, high: Floats, copies: float) -> tuple[Ints, Floats]:
        model = self.model.with_densities(parents[:, DENSITY].astype(np.int64)) if self.neighbours else self.model
        most = model.largest_snapping
        each = most * copies * (parents[:, FACTOR] if (parents[:, FACTOR] != 1).any() else 1)
        parent, lags = model.draw_offspring(low, high, self._marks(parents[:, MARK]), each, self.rng)
        children = parents[parent, :3] + lags
        kept = self.rng.random(len(parent)) * most < model.snapping_at(children) if most > 1 else slice(None)
        return parent[kept], children[kept]

    def _draw_in(self, owners: Ints, events: Floats, horizons: Floats) -> None:
        """Halve the time left to those simulations in which `events` would propose far more than the cap."""
        if self.expected_offspring is None:
            return
        most, times = _CANDIDATES_A_CAP * self.cap, events[:, 0]
        over = (
            np.bincount(owners, events[:, STRENGTH] * self.expected_offspring.total(events[:, MARK]), len(horizons))
            > most
        )
        while over.any():
            expected = self.expected_offspring.between(events[:, MARK], self.start - times, horizons[owners] - times)
            over = np.bincount(owners, events[:, STRENGTH] * expected, len(horizons)) > most
            earliest = horizons.copy()
            np.minimum.at(earliest, owners, np.maximum(times, self.start))
            halved = np.minimum((earliest + horizons) / 2, np.nextafter(horizons, -np.inf))
            horizons[over] = halved[over]

    def chances(self, owners: Ints, points: Floats, events: Floats, first: Ints, stop: Ints) -> Floats:
        """Intensity / envelope at `points`, where point i follows the earlier events and `events[first[i]:stop[i]]`."""
        sums = np.zeros((2, len(points)))
        for rows in blocks_by_cost(stop - first, _PAIRS_A_BLOCK):
            point, source = expand_ranges(first[rows], stop[rows])
            if len(point):
                sources = events[source]
                values = self.model.kernel(points[rows][point] - sources[:, :3], self._marks(sources[:, MARK]))
                values = values * sources[:, STRENGTH] * sources[:, FACTOR]
                sums[:, rows] = [np.bincount(point, part, len(first[rows])) for part in (values, values.clip(0))]
        for earlier, strengths in filter(None, [(self.history, np.ones(self.copies)), self.under_way]):
            if len(earlier):
                seen = np.full(len(points), len(earlier))
                for total, positive_only in zip(sums, (False, True), strict=True):
                    total += strengths[owners] * self.model.summed_influence(earlier, points, seen, positive_only)
        influence, positive = sums
        background = self.model.background_at(points)
        return self.model.link(background, influence) / np.maximum(background + positive, 1e-300)

    def _marks(self, marks: Floats) -> Floats | None:
        return np.ascontiguousarray(marks) if self.draw_marks or self.model.domain.mark else None

    def finish(self, owners: Ints, events: Floats, leapt: Bools) -> Simulations:
        stopped = np.where(self.horizons < self.end, self.horizons, np.inf)
        runs = Simulations.of(owners, events, self.draw_marks is not None, stopped, leapt, self.cap)
        return (
            replace(runs, incompleteness=self.recording.incompleteness(runs.owner, runs.points[:, 0]))
            if self.recording
            else runs
        )
