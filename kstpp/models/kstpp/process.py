"""The point process that KSTPP's parts define: its intensity, the rules that integrate it, and draws from it."""

from copy import copy
from functools import partial
from typing import Self

import numpy as np
import torch

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.clumps import evened
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.gp.memo import Memo
from kstpp.integration.gauss import GridRule
from kstpp.integration.rings import Rings
from kstpp.integration.waiting import WaitingRule
from kstpp.models.contract.intensity import NODES_A_BLOCK, Slices
from kstpp.models.contract.kernel import Masses
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.assembly import assemble
from kstpp.models.kstpp.background.term import Spots, spots_of
from kstpp.models.kstpp.draws import background_ceiling, draw_under_ceilings, draw_under_pieces, draw_under_rings
from kstpp.models.kstpp.filters.background import Levels
from kstpp.models.kstpp.legacy.spec import as_spec
from kstpp.models.kstpp.observation.incompleteness import detection_of
from kstpp.models.kstpp.observation.outside import WithOutside
from kstpp.models.kstpp.observation.snapping import LARGEST_FACTOR
from kstpp.models.kstpp.quadrature.rings import ceiling
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.models.kstpp.spec import ResolvedSettings, resolved
from kstpp.models.kstpp.timeline import Timeline


class Process(WithOutside):
    settings: ResolvedSettings

    def __init__(self, settings: KSTPPSettings, domain: Domain) -> None:
        super().__init__(resolved(as_spec(settings)), domain)
        assembly = assemble(self.settings, self._domain_of_kernel())
        self.parts, self.integrator, self.learning = assembly.parts, assembly.integrator, assembly.learning
        self.detection = detection_of(self.settings, self.domain)
        self.additive = self.settings.family == "additive"
        self.largest_snapping = LARGEST_FACTOR if self.settings.snapping else 1.0
        self._history: Timeline | None = None
        self._levels: Levels | None = None
        self._local_density: Ints | None = None
        self._lines: dict[Events | EventSequence, Timeline] = {}
        self._ceiling: Memo[Rings] = Memo()

    def _domain_of_kernel(self) -> Domain:
        return self.domain

    def _line(self, data: Events | EventSequence) -> Timeline:
        """The two latest time lines are kept: those of the training and the validation data."""
        if (data := data if isinstance(data, Events) else self.sources(data)) not in self._lines:
            width = self.settings.clump_width
            parts = (evened(data, width) if width else data).sequences if isinstance(data, Events) else [data]
            line = Timeline([self.sources(part) for part in parts], self.settings.max_lag)
            self._lines = dict([*self._lines.items()][-1:]) | {data: line}
        return self._lines[data]

    # The intensity

    @property
    def reach(self) -> float:
        return self.parts.influence.support.max_lag * self.parts.influence.acts

    @property
    def quickest_lag(self) -> float:
        return min(self.parts.influence.support.lag_scale, self.domain.gap)

    def background_map(self, locations: Floats) -> Floats:
        return self.parts.unit * np.exp(to_numpy(self.parts.background.log_mean(locations, self.parts.link)))

    def background_at(self, points: Floats) -> Floats:
        line = self._history
        if line is None:
            return self._background(Spots(points[:, 0], points[:, 1:]), None)
        seen = line.sequences[0].seen_before(points[:, 0])
        return self._background(spots_of(line, points[:, 0], points[:, 1:], seen), self._levels)

    def background_on(self, times: Floats, locations: Floats) -> Floats:
        return self.parts.unit * np.exp(to_numpy(self.parts.background.on_product(times, locations, self.parts.link)))

    def intensities(self, sequence: EventSequence, points: Floats, seen: Ints) -> Floats:
        sequence, seen = self._known(sequence, points[:, 0], seen)
        line = self._line(sequence)
        spots = spots_of(line, points[:, 0], points[:, 1:], seen)
        background = self._background(spots, self.integrator.levels(line))
        factors = self.integrator.strengths(line, seen) * self.integrator.snapped(spots)
        influence = self.summed_influence(sequence, points, seen) * factors
        return self.link(background, influence) * self.integrator.detected(spots)

    def snapping_at(self, points: Floats) -> Floats:
        if (line := self._history) is None:
            return super().snapping_at(points)
        seen = line.sequences[0].seen_before(points[:, 0])
        return self.integrator.snapped(spots_of(line, points[:, 0], points[:, 1:], seen))

    def _background(self, spots: Spots, levels: Levels | None) -> Floats:
        logs = to_numpy(self.parts.background.log_value(spots, self.parts.link))
        return self.parts.unit * np.exp(logs if levels is None else logs + levels.at(spots))

    def after(self, history: EventSequence) -> Self:
        follower, line = copy(self), self._line(history)
        follower._history, follower._levels = line, self.integrator.levels_ahead(line)
        if detection := detection_of(self.settings, self.domain):
            follower.detection = detection.scaled(self.integrator.severity(line, np.array([len(line.times)])).item())
        return follower

    def as_draw(self, draw: Self, history: EventSequence) -> Self:
        twin = copy(draw)
        twin._history, twin._levels = self._history, self._levels
        return twin

    def mark_factors(self, sequence: EventSequence) -> Floats | None:
        further = self.parts.influence.further_marks
        return None if further is None else to_numpy(further(self.tensor(further.design([sequence]))))

    def draw_mark_factors(self, count: int, rng: np.random.Generator) -> Floats | None:
        further = self.parts.influence.further_marks
        return None if further is None else rng.choice(to_numpy(further(further.get_buffer("examples"))), count)

    def rhythm(self, times: Floats) -> Floats:
        return self.parts.background.cycles(times)

    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        influence = self.parts.influence
        values = self.parts.unit * to_numpy(influence.at(lags, marks)) * influence.support.holds(lags)
        return (
            values * to_numpy(influence.local_density.at(lags, self._local_density, marks))
            if influence.local_density
            else values
        )

    def local_density(self, points: Floats, rows: Ints, first: Ints, before: Floats) -> Ints | None:
        local_density = self.parts.influence.local_density
        return None if local_density is None else local_density.codes(points, rows, first, before)

    def local_density_of(self, sequence: EventSequence) -> Ints | None:
        if (codes := super().local_density_of(every := self.sources(sequence))) is None:
            return None
        codes = codes + self.missed(every.marks, self.integrator.incompleteness_at_events(self._line(every)))
        return codes if every is sequence else codes[every.inside]

    def missed(self, marks: Floats | None, incompleteness: Floats | None) -> Ints | int:
        local_density = self.parts.influence.local_density
        return 0 if local_density is None else local_density.missed_codes(marks, incompleteness)

    def stands_for(self, local_density: Ints) -> Floats:
        own = self.parts.influence.local_density
        return (
            own.weights(own.traits(local_density, None, len(local_density)))
            if own
            else super().stands_for(local_density)
        )

    def with_densities(self, local_density: Ints | None) -> Self:
        twin = copy(self)
        twin._local_density = local_density
        return twin

    def link(self, background: Floats, influence: Floats) -> Floats:
        both = torch.as_tensor(np.array([background, influence]) / self.parts.unit, device=self.tensor(0).device)
        return self.parts.intensity(self.parts.link.inverse(both[0]) + both[1])

    def summed_influence(self, sequence: EventSequence, points: Floats, seen: Ints, positive: bool = False) -> Floats:
        sequence, seen = self._known(sequence, points[:, 0], seen)
        line, totals = self._line(sequence), [np.zeros(0)]
        for rows in blocks(len(points), NODES_A_BLOCK):
            totals.append(to_numpy(self.integrator.summed(line, points[rows], seen[rows], positive)))
        return self.parts.unit * np.concatenate(totals)

    # Rules for scores and predictions

    def grid_rule(self, seed: int, effort: int) -> GridRule:
        return self.integrator.grid_rule(seed, effort)

    def slices(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Slices:
        sequence, seen = self._known(sequence, times[:, 0], seen)
        own = self.integrator.slices(self._line(sequence), times, seen, seed, effort)
        return own or super().slices(sequence, times, seen, seed, effort)

    def integral(self, sequence: EventSequence, samples: float, rng: np.random.Generator) -> Masses | None:
        return self.integrator.integral(self._line(sequence), samples, rng)

    def waiting_rule(self) -> WaitingRule:
        return self.integrator.waiting_rule() or super().waiting_rule()

    # Simulation

    @torch.no_grad()
    def draw_background(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        bound = partial(background_ceiling, self.parts, self.domain.region, self._history, self._levels)
        return draw_under_ceilings(bound, self.background_at, (start, end), copies, rng)

    @torch.no_grad()
    def draw_offspring(
        self, low: Floats, high: Floats, marks: Floats | None, copies: Floats | float, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        influence = self.parts.influence
        table, levels = influence.table(), influence.levels(marks, len(low))
        rings = self._ceiling.get(self.parameters(), lambda: ceiling(influence, table, self.parts.unit))
        strength, shrink = to_numpy(table.strength)[levels], to_numpy(table.shrink)[levels]
        high, weights = np.minimum(high, self.reach), copies * strength / shrink**2
        if influence.local_density:
            pieces = influence.local_density.pieces(low, high, self._local_density, marks)
            candidates = draw_under_pieces(rings, pieces, weights, 1 / (shrink * influence.support.offset_scale), rng)
        else:
            candidates = draw_under_rings(rings, low, high, weights, rng)
        found = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
        for parents, lags, heights in candidates:
            lags[:, 1:] /= shrink[parents, None]
            crowded = self.with_densities(None if self._local_density is None else self._local_density[parents])
            values = crowded.kernel(lags, None if marks is None else marks[parents])
            kept = rng.random(len(parents)) * heights * strength[parents] < values
            found.append((parents[kept], lags[kept]))
        return np.concatenate([parents for parents, _ in found]), np.concatenate([lags for _, lags in found])
