"""KSTPP behind the model contract."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.gp.memo import Memo
from kstpp.gp.natural import NaturalGradient
from kstpp.integration.gauss import GridRule, region_rule
from kstpp.integration.rings import Rings
from kstpp.integration.waiting import WaitingRule, rational_waits
from kstpp.models.contract.intensity import NODES_A_BLOCK, Slices
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import last_times, to_numpy
from kstpp.models.contract.rate import SINGLE_TIME_EFFORT
from kstpp.models.kstpp.draws import BackgroundCeiling, draw_under_rings
from kstpp.models.kstpp.influence.rings import ceiling
from kstpp.models.kstpp.likelihood import quadrature
from kstpp.models.kstpp.likelihood.sampled import Sampled
from kstpp.models.kstpp.likelihood.timeline import Timeline, Windows
from kstpp.models.kstpp.parts import Parts
from kstpp.models.kstpp.scales import resolve
from kstpp.models.kstpp.settings import PAPER, KSTPPSettings
from kstpp.models.kstpp.time_head import TimeHead, head_inputs

_VALIDATION_POINTS = 1 << 16
_SMOOTH_ORDERS = [14.0, 14.0]
_POINTS_A_SLICE = 64
_HEAD_EVENTS = 20_000
_WORRYING_SHORTFALL = 0.5

log = logging.getLogger(__name__)


class KSTPP(KernelModel):
    name = "kstpp"
    settings_class = KSTPPSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": PAPER}
    uses_marks = True
    settings: KSTPPSettings

    def __init__(self, settings: KSTPPSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        assert settings.background_grid
        self.parts = Parts(settings, domain)
        self.sampled = Sampled(domain, settings.background_grid) if settings.grids == "warped" else None
        headed = settings.time_head in ("relu", "gelu")
        self.head = TimeHead(len(self.waiting_rule().waits), settings.time_head == "gelu") if headed else None
        self._lines: dict[Events | EventSequence, Timeline] = {}
        self._ceiling: Memo[Rings] = Memo()
        self._background_ceiling: Memo[BackgroundCeiling] = Memo()
        self._training_size = (1, 1)
        self._data_weight = settings.data_weight or 1.0
        for gp in self.parts.gps():
            for parameter in gp.hyperparameters():
                # On warped grids the optimiser sets them by the evidence, not by their gradient.
                parameter.requires_grad_(self.sampled is None)

    @classmethod
    def for_events(cls, train: Events, settings: KSTPPSettings) -> Self:
        domain = Domain.of(train)
        if not (settings.marks and settings.grids == "warped" and domain.mark and domain.mark.deviation > 1e-12):
            domain = replace(domain, mark=None)
        model = cls(resolve(settings, train, domain), domain)
        model._training_size = train.count, len(model.batches(train, np.random.default_rng(0)))
        if model.sampled is not None:
            model.sampled.map_events(train.scored_points()[:, 1:])
        return model

    # Training

    def batches(self, events: Events, rng: np.random.Generator) -> Sequence[Windows]:
        assert self.settings.window and self.settings.batch_size
        windows = self._line(events).windows(self.settings.window)
        order = rng.permutation(len(windows))
        return [windows[np.sort(part)] for part in np.array_split(order, -(-len(order) // self.settings.batch_size))]

    def loss(self, batch: Windows, rng: np.random.Generator, samples: float = 0.0) -> Tensor:
        """Given `samples`, the rule is finer than training's: at least that many points an event, or a finer grid."""
        if self.sampled is not None:
            return self.sampled.loss(self.parts, batch, max(samples, self.settings.samples or 1), rng)
        # A model can gain on a fixed rule by putting its mass between the nodes. Validation must not reward that.
        rule = self.grid_rule(0, 1) if samples else region_rule(self.domain.region, *self.settings.quadrature[1:])
        return quadrature.loss(self.parts, batch, self.settings.quadrature[0], rule)

    def penalty(self) -> Tensor:
        if self.sampled is None:
            return -torch.stack([gp.log_prior() for gp in self.parts.gps()]).sum()
        return torch.stack([weights.square().sum() for weights in self.parts.trained()]).sum() / (2 * self._data_weight)

    def optimiser(self) -> torch.optim.Optimizer:
        rate = self.settings.learning_rate
        if self.sampled is None:
            return torch.optim.Adam(self.parts.groups(rate, self.settings.hyperparameter_rate))
        return NaturalGradient(self.parts.blocks(), rate, *self._training_size, self._data_weight)

    def validation_loss(self, events: Events) -> float:
        rng, samples = np.random.default_rng(0), min(_VALIDATION_POINTS / events.count, 64)
        return sum(float(self.loss(batch, rng, samples)) for batch in self.batches(events, rng)) / events.count

    def finish(self, train: Events, val: Events | None) -> None:
        with torch.no_grad():
            shortfall = self.validation_loss(val or train) - self._constant_rate_loss(val or train)
        if shortfall > _WORRYING_SHORTFALL:
            log.warning(
                "kstpp fits %.2f nats an event worse than a constant rate. Try more epochs or a lower learning_rate.",
                shortfall,
            )
        if self.head is not None:
            examples, checks = self._head_examples(train), None if val is None else self._head_examples(val)
            if examples is not None:
                self.head.fit(examples, checks or examples)

    def _constant_rate_loss(self, events: Events) -> float:
        return events.exposure / (events.count * self.domain.gap) - np.log(self.domain.mean_intensity)

    def _head_examples(self, events: Events) -> tuple[Tensor, Tensor] | None:
        share, rng = _HEAD_EVENTS / events.count, np.random.default_rng(0)
        inputs, waits = [], []
        for sequence in events:
            seen = np.arange(max(sequence.first, 1), len(sequence))
            if len(seen := seen[rng.random(len(seen)) < share]):
                with torch.no_grad():
                    inputs.append(self._head_inputs(sequence, seen, 0))
                waits.append((sequence.times[seen] - sequence.times[seen - 1]) / self.domain.gap)
        return (self.tensor(np.concatenate(inputs)), self.tensor(np.concatenate(waits))) if waits else None

    def _line(self, data: Events | EventSequence) -> Timeline:
        """The two latest time lines are kept: those of the training and the validation data."""
        if data not in self._lines:
            line = Timeline(data.sequences if isinstance(data, Events) else [data], self.reach)
            self._lines = dict([*self._lines.items()][-1:]) | {data: line}
        return self._lines[data]

    # The intensity

    @property
    def reach(self) -> float:
        return self.parts.influence.support.max_lag

    @property
    def quickest_lag(self) -> float:
        return min(self.parts.influence.support.lag_scale, self.domain.gap)

    def background_map(self, locations: Floats) -> Floats:
        return self.parts.unit * np.exp(to_numpy(self.parts.background.log_map(locations, self.parts.link)))

    def rhythm(self, times: Floats) -> Floats:
        return np.exp(sum(map(to_numpy, self.parts.rhythm.log_factors(times)), np.zeros(len(times))))

    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        influence = self.parts.influence
        values = influence.exact(lags) if self.sampled is None else influence.tabulated(lags, marks)
        return self.parts.unit * to_numpy(values) * influence.support.holds(lags)

    def link(self, background: Floats, influence: Floats) -> Floats:
        both = torch.as_tensor(np.array([background, influence]) / self.parts.unit, device=self.tensor(0).device)
        return self.parts.intensity(self.parts.link.inverse(both[0]) + both[1])

    def summed_influence(self, sequence: EventSequence, points: Floats, seen: Ints, positive: bool = False) -> Floats:
        line, totals = self._line(sequence), [np.zeros(0)]
        for rows in blocks(len(points), NODES_A_BLOCK):
            if self.sampled is None:
                times = points[rows, 0] - line.shifts[0]
                total = quadrature.summed(self.parts, line, times, points[rows, 1:], seen[rows], positive)
            else:
                total = self.sampled.summed(self.parts, line, points[rows], seen[rows], positive)
            totals.append(to_numpy(total))
        return self.parts.unit * np.concatenate(totals)

    # Rules for scores and predictions

    def grid_rule(self, seed: int, effort: int) -> GridRule:
        orders = [1.5 * order for order in self.settings.quadrature[1:]] if self.sampled is None else _SMOOTH_ORDERS
        x, y = (round(order * effort ** (1 / 6)) + 1 + seed % 2 for order in orders)
        return region_rule(self.domain.region, x, y)

    def slices(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Slices:
        line = self._line(sequence)
        if self.sampled is None:
            rule = self.grid_rule(seed, effort)
            background = quadrature.background_on_grid(self.parts, rule)
            for rows in blocks(len(times), 8 * NODES_A_BLOCK // (times.shape[1] * len(rule.weights))):
                total = quadrature.summed_on_grid(self.parts, line, times[rows] - line.shifts[0], seen[rows], rule)
                yield rows, rule.locations[None, None], self.parts.intensity(background + total) * rule.weights
        elif effort >= SINGLE_TIME_EFFORT and self._smooth():
            yield from super().slices(sequence, times, seen, seed, effort)
        else:
            size = effort * _POINTS_A_SLICE // (2 if self._smooth() else 1)
            yield from self.sampled.slices(self.parts, line, times, seen, seed, size)

    def _smooth(self) -> bool:
        """Whether a grid resolves the intensity. It is then far more accurate than as many sampled points."""
        region, settings = self.domain.region, self.settings
        assert settings.background_grid and settings.offset_scale
        wide = settings.offset_scale >= region.sides.max() / 16 and self.domain.mark is None
        return wide and max(settings.background_grid) <= 12 and region.polygon is None

    def waiting_rule(self) -> WaitingRule:
        return rational_waits(self.domain.gap, 32) if self.sampled is None else super().waiting_rule()

    def mean_waits(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Floats:
        if self.head is None:
            return super().mean_waits(sequence, seen, seed)
        inputs = self._head_inputs(sequence, seen, seed)
        # The head never saw an empty history, nor one longer than the training sequences.
        ages = last_times(sequence, seen) - last_times(sequence, np.minimum(seen, 1))
        familiar = (seen > 0) & (ages <= self.domain.span)
        return self.domain.gap * np.where(familiar, to_numpy(self.head(self.tensor(inputs))), inputs[:, -1])

    def _head_inputs(self, sequence: EventSequence, seen: Ints, seed: int) -> Floats:
        rule = self.waiting_rule()
        rates = self.rates(sequence, last_times(sequence, seen)[:, None] + rule.waits, seen, seed)
        return head_inputs(rule, rates, sequence.times, seen, self.domain.gap)

    # Simulation

    @torch.no_grad()
    def draw_background(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        region = self.domain.region
        bound = self._background_ceiling.get(self.parameters(), lambda: BackgroundCeiling(region, self.background_map))
        rate = bound.rate * self.parts.rhythm.highest()
        count = rng.poisson(copies * (end - start) * rate)
        points = np.column_stack([rng.uniform(start, end, count), bound.raster.draw(rng.random((count, 2)))])
        points = points[region.contains(points[:, 1:])]
        return points[rng.random(len(points)) * rate * bound.raster.density(points[:, 1:]) < self.background_at(points)]

    @torch.no_grad()
    def draw_offspring(
        self, low: Floats, high: Floats, marks: Floats | None, copies: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        influence, exact = self.parts.influence, self.sampled is None
        table, levels = influence.table(), influence.levels(marks, len(low))
        rings = self._ceiling.get(self.parameters(), lambda: ceiling(influence, table, self.parts.unit, exact))
        strength, shrink = to_numpy(table.strength)[levels], to_numpy(table.shrink)[levels]
        weights = copies * strength / shrink**2
        parents, lags, heights = draw_under_rings(rings, low, np.minimum(high, self.reach), weights, rng)
        lags[:, 1:] /= shrink[parents, None]
        values = self.kernel(lags, None if marks is None else marks[parents])
        kept = rng.random(len(parents)) * heights * strength[parents] < values
        return parents[kept], lags[kept]
