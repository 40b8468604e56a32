"""The neural spatio-temporal point process (Chen, Amos and Nickel 2021), in its attentive variant.

Time: a latent state follows a neural ODE and jumps by a GRU at each event. Space: a continuous normalising flow in two
stages. The first carries the new location and the recent events alike through a learned field. In the second the new
location attends to those events, under the control of the latent state, which also gives the normal at the flow's end.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import NonNegativeInt, PositiveInt
from scipy.special import ndtri
from torch import Tensor, nn

from kstpp.arrays import Ints
from kstpp.data.domain import Domain
from kstpp.data.events import EventSequence
from kstpp.models.baselines.neural.dynamics import DynamicsSettings, JumpODEModel, clock, perceptron, solve
from kstpp.models.baselines.neural.flows import (
    AttentionControls,
    AttentiveDrift,
    FieldDrift,
    log_determinant,
    with_jacobian,
)
from kstpp.models.baselines.neural.history import LONG_TRAINING, PLACE_FEATURES, TIME_FEATURES, WHOLE_SEQUENCES
from kstpp.models.baselines.neural.square import even_quantiles, from_plane, log_standard_normal, to_plane
from kstpp.models.baselines.neural.tape import Tape
from kstpp.models.contract.model import Terms

_YOUNGEST = 0.02
"""Attention tells no ages apart below this many mean gaps."""
_STRONGEST_MATCH = 4.0
_AS_PUBLISHED = {"key_width": 8, "learned_base": True}


class NSTPPSettings(DynamicsSettings):
    neighbours: PositiveInt = 16
    """The latest events that the flow attends to."""
    heads: PositiveInt = 3
    key_width: NonNegativeInt = 0
    """The width of attention's learned queries and keys, 8 in both presets. 0 attends by distance and age alone."""
    learned_base: bool = False
    """The latent state gives the mean and deviation of the flow's normal, as in both presets."""
    flow_steps: PositiveInt = 3
    """Runge-Kutta steps in each stage of the flow in training. Scoring takes at least twice as many."""
    samples: PositiveInt = 64
    """Locations behind a prediction, rounded up to a power of two."""


class NSTPP(JumpODEModel):
    name = "nstpp"
    settings_class = NSTPPSettings
    settings: NSTPPSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": _AS_PUBLISHED,
        "paper": LONG_TRAINING
        | WHOLE_SEQUENCES
        | {"hidden": 64, "ode_steps": 8, "flow_steps": 12, "neighbours": 64, "heads": 4, "samples": 256}
        | {"batch_size": 8}
        | _AS_PUBLISHED,
    }

    def __init__(self, settings: NSTPPSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        width = settings.hidden
        self.dynamics = perceptron(width, width, width)
        self.gru = nn.GRUCell(TIME_FEATURES + PLACE_FEATURES + self.phase_features, width)
        self.field = FieldDrift(width)
        self.controls = AttentionControls(width + 1, width, settings.heads)
        keys = settings.key_width
        self.keys = nn.Linear(width, keys) if keys else None
        self.queries = nn.Linear(width + 1, settings.heads * keys) if keys else None
        self.base = perceptron(width + 1, width, 4) if settings.learned_base else None
        for weights in self.base[-1].parameters() if self.base else ():
            nn.init.zeros_(weights)

    def drift(self, latent: Tensor) -> Tensor:
        return self.dynamics(latent)

    def jump(self, latent: Tensor, features: Tensor) -> Tensor:
        return self.gru(features, latent)

    def flow_steps(self, effort: float = 1) -> int:
        return self.settings.flow_steps if self.training else math.ceil(2 * self.settings.flow_steps * effort**0.5)

    def states(self, tape: Tape, tokens: Ints) -> Tensor:
        """After the latent state come the recent events: where the field takes them, ages, which exist, and keys."""
        earlier, ages, exists = tape.recent(tokens, self.settings.neighbours)
        distinct, inverse = np.unique(earlier, return_inverse=True)
        points = to_plane(self.tensor(tape.places[distinct]))[0]
        carried = solve(self.field, points.T[:, None, None], self.flow_steps())[:, 0, 0].T
        anchors = self.pick(carried, inverse.reshape(earlier.shape)).mT.flatten(1)
        latents, positions = self.read(tape, tokens)
        parts = [self.pick(latents, positions), anchors, self.tensor(ages), self.tensor(exists)]
        if self.keys is not None:
            # An event from before the window's context takes the key of the first that was read.
            back = np.minimum(tokens[:, None] - earlier, (tokens - tape.begin[tape.window_of[tokens]])[:, None])
            parts.append(self.pick(self.keys(latents), positions[:, None] - back).flatten(1))
        return torch.cat(parts, 1)

    def advance(self, states: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
        count, heads, width = self.settings.neighbours, self.settings.heads, self.settings.key_width
        latent = self.latent_at(states, lags[:, None])[:, 0]
        _, anchors, ages, exists, keys = states.split([self.settings.hidden, 2 * count, count, count, count * width], 1)
        now = torch.cat([latent, clock(lags)[:, None]], 1)
        base = now.new_zeros(len(now), 4) if self.base is None else self.base(now).tanh()
        matches = now.new_zeros(len(now), heads, count)
        if self.queries is not None:
            products = self.queries(now).unflatten(1, (heads, width)) @ keys.unflatten(1, (count, width)).mT
            matches = _STRONGEST_MATCH * torch.tanh(products / (_STRONGEST_MATCH * width**0.5))
        log_ages = torch.log(ages + lags[:, None] + _YOUNGEST)
        parts = [base, self.controls(now).flatten(1), anchors, log_ages, exists, matches.flatten(1)]
        return self.log_rate_of(latent), torch.cat(parts, 1)

    def attention(self, conditions: Tensor) -> AttentiveDrift:
        count, heads = self.settings.neighbours, self.settings.heads
        sizes = [4, 5 * heads, 2 * count, count, count, heads * count]
        _, controls, anchors, log_ages, exists, matches = conditions.split(sizes, 1)
        controls, anchors = controls.unflatten(1, (5, heads)), anchors.unflatten(1, (2, count))
        return AttentiveDrift(controls, anchors, log_ages, exists, matches.unflatten(1, (heads, count)))

    @staticmethod
    def normal(conditions: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the log deviation at the flow's end, each (2, M)."""
        return 2 * conditions[:, :2].T, conditions[:, 2:4].T

    def log_densities(self, conditions: Tensor, places: Tensor, effort: float = 1) -> Tensor:
        points, log_jacobian = to_plane(places)
        state = with_jacobian(points)
        for drift in (self.field, self.attention(conditions)):
            state = solve(drift, state, self.flow_steps(effort))
        mean, log_deviation = self.normal(conditions)
        at_base = log_standard_normal((state[:, 0, 0] - mean) / log_deviation.exp()) - log_deviation
        return at_base.sum(0) + log_determinant(state)[0] + log_jacobian

    def nodes(self, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """Even quantiles of the normal, carried backwards through the flow."""
        state = self.tensor(ndtri(even_quantiles(self.settings.samples, 2)).T)[:, None, :, None]
        places = self._carried_back(conditions, state.expand(-1, -1, -1, len(conditions)))
        return places, torch.full_like(places[..., 0], 1 / places.shape[1])

    def draw_places(self, conditions: Tensor, rng: np.random.Generator) -> Tensor:
        return self._carried_back(conditions, self.tensor(rng.standard_normal((2, 1, 1, len(conditions)))))[:, 0]

    def _carried_back(self, conditions: Tensor, state: Tensor) -> Tensor:
        """Standard normal points (2, 1, S, M) as places (M, S, 2)."""
        mean, log_deviation = (part[:, None, None] for part in self.normal(conditions))
        state = mean + log_deviation.exp() * state
        for drift in (self.attention(conditions), self.field):
            state = solve(drift, state, self.flow_steps(), backwards=True)
        return from_plane(state[:, 0].permute(2, 1, 0))

    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        """The discrepancy also holds the change in each log density under a coarser solve."""
        terms = super().terms(sequence, seed, effort)
        assert terms.spatial is not None and terms.discrepancy is not None
        change = terms.spatial - self.spatial_terms(sequence, 0.4 * effort)
        return replace(terms, discrepancy=np.concatenate([terms.discrepancy, change]))
