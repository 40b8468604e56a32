"""KSTPP behind the model contract."""

import logging
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.clumps import evened
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.magnitudes import is_magnitude
from kstpp.errors import KstppError
from kstpp.gp.memo import Memo
from kstpp.integration.gauss import GridRule
from kstpp.integration.rings import Rings
from kstpp.integration.waiting import WaitingRule
from kstpp.models.contract.attribution import Attribution, Measured
from kstpp.models.contract.intensity import NODES_A_BLOCK, Slices
from kstpp.models.contract.kernel import Masses
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.assembly import assemble
from kstpp.models.kstpp.background.term import Spots, spots_of
from kstpp.models.kstpp.draws import background_ceiling, draw_under_ceilings, draw_under_pieces, draw_under_rings
from kstpp.models.kstpp.filters.background import Levels
from kstpp.models.kstpp.legacy.spec import as_spec
from kstpp.models.kstpp.legacy.weights import rename_weights
from kstpp.models.kstpp.observation.incompleteness import detection_of, with_detection
from kstpp.models.kstpp.observation.outside import WithOutside
from kstpp.models.kstpp.observation.snapping import LARGEST_FACTOR
from kstpp.models.kstpp.posterior.attribution import attribute, horizons
from kstpp.models.kstpp.posterior.laplace import Posterior, move_to_draw
from kstpp.models.kstpp.posterior.ratios import log_mark_factors, log_ratios
from kstpp.models.kstpp.quadrature.rings import ceiling
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.selection.choices import has_whole_passes, select
from kstpp.models.kstpp.selection.clustering import are_repeats
from kstpp.models.kstpp.selection.validation import trend_or_none, with_sequence_effects
from kstpp.models.kstpp.settings import PAPER, KSTPPSettings
from kstpp.models.kstpp.solvers.evidence import Evidence, posterior_windows
from kstpp.models.kstpp.solvers.online import make_room, take_in
from kstpp.models.kstpp.spec import ResolvedSettings, resolved
from kstpp.models.kstpp.time_head import TimeHead
from kstpp.models.kstpp.timeline import Timeline, Windows
from kstpp.models.kstpp.torch_backend import serves
from kstpp.models.kstpp.torch_backend.steps import DeviceSampler, Step, Steps
from kstpp.models.kstpp.triggering.further_marks import check_marks

_VALIDATION_POINTS = 1 << 16
_WORRYING_SHORTFALL = 0.5

log = logging.getLogger(__name__)


class KSTPP(WithOutside):
    name = "kstpp"
    settings_class = KSTPPSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": PAPER}
    uses_marks = uses_types = uses_covariates = uses_exposure = True
    settings: ResolvedSettings

    def __init__(self, settings: KSTPPSettings, domain: Domain) -> None:
        super().__init__(resolved(as_spec(settings)), domain)
        assembly = assemble(self.settings, self._domain_of_kernel())
        self.parts, self.integrator, self.learning = assembly.parts, assembly.integrator, assembly.learning
        self.sampled, self.posterior = self.integrator.state, Posterior()
        self.detection = detection_of(self.settings, self.domain)
        self.additive = self.settings.family == "additive"
        self.largest_snapping = LARGEST_FACTOR if self.settings.snapping else 1.0
        self._history: Timeline | None = None
        self._levels: Levels | None = None
        self._local_density: Ints | None = None
        headed = settings.time_head in ("relu", "gelu")
        self.head = TimeHead(len(self.waiting_rule().waits), settings.time_head == "gelu") if headed else None
        self._lines: dict[Events | EventSequence, Timeline] = {}
        self._samplers: dict[Timeline, Memo[DeviceSampler]] = {}
        self._ceiling: Memo[Rings] = Memo()
        self._training_size = (1, 1)
        self.register_load_state_dict_pre_hook(rename_weights)

    def _domain_of_kernel(self) -> Domain:
        return self.domain

    @classmethod
    def for_events(cls, train: Events, settings: KSTPPSettings) -> Self:
        if train.traits and settings.grids == "even":
            raise KstppError("The paper preset knows no further marks. Use the default preset.")
        if train.traits:
            check_marks(train)
        domain = Domain.of(train)
        if not (settings.marks and settings.grids == "warped" and domain.mark and domain.mark.deviation > 1e-12):
            domain = replace(domain, mark=None)
        settings, domain = with_detection(settings, train, domain)
        model = cls(select(settings, train, domain), domain)
        windows = model._line(train).windows(model.settings.window)
        model._training_size = train.count, -(-len(windows) // model.settings.batch_size)
        model.parts.background.prime(train)
        model.integrator.prime(train)
        if (further := model.parts.influence.further_marks) is not None:
            further.prime(train)
        if model.additive and model.parts.influence.marks is not None and is_magnitude(domain.mark):
            model.parts.influence.marks.start_as_earthquakes()
        return model

    @classmethod
    def holdout(cls, train: Events, settings: KSTPPSettings) -> float:
        """Whole passes run until they settle, and the evidence guards them, so they need no validation data."""
        unneeded = settings.grids == "warped" and has_whole_passes(settings, train)
        return 0.0 if unneeded and "holdout" not in settings.model_fields_set else settings.holdout

    def alternatives(self, given: KSTPPSettings, train: Events) -> Sequence[KSTPPSettings]:
        return trend_or_none(given, self.settings, train)

    # Training

    def batches(self, events: Events, rng: np.random.Generator) -> Sequence[Windows] | Steps:
        windows = self._line(events).windows(self.settings.window)
        order = rng.permutation(len(windows))
        parts = [windows[np.sort(part)] for part in np.array_split(order, -(-len(order) // self.settings.batch_size))]
        return Steps(self._sampler(windows.line), parts, rng.random((len(parts), 3))) if self.queues_steps else parts

    def loss(self, batch: Windows | Step, rng: np.random.Generator, samples: float = 0.0) -> Tensor:
        return batch.loss() if isinstance(batch, Step) else self.integrator.loss(batch, rng, samples)

    @property
    def queues_steps(self) -> bool:
        # The device knows no nodes for the slow map, no snapping, no further marks and no events outside the region.
        plain = not (self.settings.slow_map or self.settings.snapping or self.settings.outside or self.domain.traits)
        stochastic = isinstance(self.learning, Evidence) and not self.solves and plain
        return self.training and stochastic and serves(self.parts.link.whitened)

    def _sampler(self, line: Timeline) -> DeviceSampler:
        assert isinstance(self.learning, Evidence)
        prevalence = self.sampled.get_buffer("prevalence")
        if line not in self._samplers:
            self._samplers = {line: Memo()}
        build = partial(DeviceSampler, self.learning.parts, self.learning.settings, self.domain, prevalence, line)
        return self._samplers[line].get([prevalence], build)

    def penalty(self) -> Tensor:
        return self.learning.penalty()

    def optimiser(self) -> torch.optim.Optimizer:
        return self.learning.optimiser(*self._training_size)

    @property
    def solves(self) -> bool:
        return self.learning.whole_passes

    def solve(self, train: Events, number: int, rng: np.random.Generator) -> tuple[float, bool]:
        if self.additive and number == 1 and self.device.type != "cpu":
            log.info("An additive kernel's pairs are summed on the CPU. Only its algebra runs on %s.", self.device)
        return self.learning.solve(self._line(train), number, rng)

    def validation_loss(self, events: Events) -> float:
        rng, samples = np.random.default_rng(0), min(_VALIDATION_POINTS / events.count, 64)
        return sum(float(self.loss(batch, rng, samples)) for batch in self.batches(events, rng)) / events.count

    def finish(self, train: Events, val: Events | None) -> None:
        self._samplers = {}
        if curvature := self.learning.conclude(self._line(train), np.random.default_rng(0)):
            self.posterior.keep(curvature)
        with torch.no_grad():
            shortfall = (
                0 if self.solves else self.validation_loss(val or train) - self._constant_rate_loss(val or train)
            )
        if shortfall > _WORRYING_SHORTFALL:
            log.warning(
                "kstpp fits %.2f nats an event worse than a constant rate. Try more epochs or a lower learning_rate.",
                shortfall,
            )
        undecided = self.settings.sequence_effects is None and self.settings.filters and are_repeats(train)
        if undecided and val is not None and isinstance(self.integrator, Sampled):
            self.settings = with_sequence_effects(self.settings, val, self._loss_with_effects)
            self.integrator.allow_sequence_effects(self.settings.sequence_effects or 0.0)
        if self.head is not None:
            self.head.learn(self, train, val)

    @torch.no_grad()
    def _loss_with_effects(self, deviation: float, events: Events) -> float:
        assert isinstance(self.integrator, Sampled)
        self.integrator.allow_sequence_effects(deviation)
        return self.validation_loss(events)

    def updated(self, newer: Events, rng: np.random.Generator) -> Self | None:
        if self.posterior.empty:
            return None
        twin = type(self)(self.settings, self.domain).to(self.tensor(0))
        twin.load_state_dict(self.state_dict())
        assert isinstance(twin.learning, Evidence)
        whole = newer.with_sequences(replace(part, start=part.origin) for part in newer)
        since = min(part.start for part in newer)
        earlier, slope = make_room(twin.learning, self.posterior.curvature()[0], whole, since)
        twin.posterior.keep(take_in(twin.learning, earlier, slope, twin._line(newer), rng))
        return twin.eval()

    def _constant_rate_loss(self, events: Events) -> float:
        return events.exposure / (events.count * self.domain.gap) - np.log(self.domain.mean_intensity)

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

    @torch.no_grad()
    def drawn(self, rng: np.random.Generator) -> Self:
        if self.posterior.empty:
            return self
        twin = type(self)(self.settings.model_copy(update={"time_head": "off"}), self.domain).to(self.tensor(0))
        twin.parts.load_state_dict(self.parts.state_dict())
        twin.sampled.load_state_dict(self.sampled.state_dict())
        assert isinstance(twin.learning, Evidence) and isinstance(self.learning, Evidence)
        deviation = self.posterior.deviation(rng, self.learning.blocks(), twin.learning.drawn_coefficients())
        move_to_draw(twin.parts, self.parts, twin.learning.blocks(), deviation)
        twin.learning.parts.background.mark_as_draw(self.learning.parts.background)
        twin.record, twin._history, twin._levels = self.record, self._history, self._levels
        return twin.eval()

    def attribution(self, events: Events, seed: int = 0) -> Attribution | None:
        if self.posterior.empty or not self.reach:
            return None
        assert isinstance(self.learning, Evidence)
        rng = np.random.default_rng(seed)
        windows, part = posterior_windows(self._line(events), rng)
        surrogate = self.learning.surrogate(windows, rng).anchor()
        spread = self.posterior.spread(self.learning.blocks(), self.learning.node_noise)
        return attribute(surrogate, spread, windows, part, horizons(self.domain, events.resolution[0], self.reach))

    def log_ratios(self) -> dict[str, Measured]:
        return log_ratios(self.learning, self.posterior) if isinstance(self.learning, Evidence) else {}

    def log_mark_factors(self) -> list[Measured]:
        return log_mark_factors(self.learning, self.posterior) if isinstance(self.learning, Evidence) else []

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

    def mean_waits(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Floats:
        if self.head is None:
            return super().mean_waits(sequence, seen, seed)
        return self.head.mean_waits(self, sequence, seen, seed)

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
