"""KSTPP behind the model contract: its process, how that is fitted, and the posterior."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.magnitudes import is_magnitude
from kstpp.errors import KstppError
from kstpp.gp.memo import Memo
from kstpp.models.contract.attribution import Attribution, Measured
from kstpp.models.kstpp.legacy.weights import rename_weights
from kstpp.models.kstpp.observation.incompleteness import with_detection
from kstpp.models.kstpp.posterior.attribution import attribute, horizons
from kstpp.models.kstpp.posterior.laplace import Posterior, move_to_draw
from kstpp.models.kstpp.posterior.ratios import log_mark_factors, log_ratios
from kstpp.models.kstpp.process import Process
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.selection.choices import has_whole_passes, select
from kstpp.models.kstpp.selection.clustering import are_repeats
from kstpp.models.kstpp.selection.validation import trend_or_none, with_sequence_effects
from kstpp.models.kstpp.settings import PAPER, KSTPPSettings
from kstpp.models.kstpp.solvers.evidence import Evidence, posterior_windows
from kstpp.models.kstpp.solvers.online import make_room, take_in
from kstpp.models.kstpp.time_head import TimeHead
from kstpp.models.kstpp.timeline import Timeline, Windows
from kstpp.models.kstpp.torch_backend import serves
from kstpp.models.kstpp.torch_backend.steps import DeviceSampler, Step, Steps
from kstpp.models.kstpp.triggering.further_marks import check_marks

_VALIDATION_POINTS = 1 << 16
_WORRYING_SHORTFALL = 0.5

log = logging.getLogger(__name__)


class KSTPP(Process):
    name = "kstpp"
    settings_class = KSTPPSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": PAPER}
    uses_marks = uses_types = uses_covariates = uses_exposure = True

    def __init__(self, settings: KSTPPSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.sampled, self.posterior = self.integrator.state, Posterior()
        headed = settings.time_head in ("relu", "gelu")
        self.head = TimeHead(len(self.waiting_rule().waits), settings.time_head == "gelu") if headed else None
        self._samplers: dict[Timeline, Memo[DeviceSampler]] = {}
        self._training_size = (1, 1)
        self.register_load_state_dict_pre_hook(rename_weights)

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

    # What the posterior and the time head add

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

    def mean_waits(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Floats:
        if self.head is None:
            return super().mean_waits(sequence, seen, seed)
        return self.head.mean_waits(self, sequence, seen, seed)
