"""The spatio-temporal diffusion point process (Yuan et al. 2023).

Three self-attention encoders read the times, the places and both. A denoising diffusion, conditioned on them, draws
the next gap and location together. There is no intensity: the likelihood is a bound and predictions come from samples.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from pydantic import PositiveInt
from scipy.special import ndtri
from torch import Tensor, nn
from torch.nn import functional

from kstpp.arrays import Floats, Ints
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.integration.median import geometric_median
from kstpp.models.baselines.neural.attention import AttentionSettings, CausalTransformer, temporal_encoding
from kstpp.models.baselines.neural.diffusion import Denoiser, sample, variational_bound
from kstpp.models.baselines.neural.history import (
    LONG_TRAINING,
    PLACE_FEATURES,
    TIME_FEATURES,
    Batch,
    NeuralModel,
    Tokens,
)
from kstpp.models.baselines.neural.square import even_quantiles, from_plane, from_square, log_square_jacobian, to_plane
from kstpp.models.baselines.neural.tape import Tape
from kstpp.models.contract.model import Predictions, Terms, last_times, to_numpy

_SHORTEST_GAP = 1e-6
_TRAINING_DRAWS = 2
_SCORING_DRAWS = 16
_POINTS_A_BLOCK = 1 << 12
_TAIL_SAMPLES = 256
_LEVEL_FEATURES = 16
_DEPTH = 3
_TRIES = (1, 4, 16, 64, 256)


class DSTPPSettings(AttentionSettings):
    layers: PositiveInt = 1
    denoiser_width: PositiveInt = 48
    samples: PositiveInt = 64
    """Draws behind a prediction, rounded up to a power of two."""
    sampling_steps: PositiveInt = 10
    """Midpoint steps from noise to an event."""


class CoAttentionDenoiser(nn.Module):
    """A branch for the gap and one for the place. Each output attends to both, given history and noise level."""

    def __init__(self, hidden: int, width: int) -> None:
        super().__init__()
        self.inputs = nn.ModuleList(nn.Linear(size, width) for size in (1, 2))
        self.conditions = nn.ModuleList(nn.Linear(2 * hidden, _DEPTH * width) for _ in range(2))
        self.level = nn.Linear(_LEVEL_FEATURES, _DEPTH * width)
        self.branches = nn.ModuleList(nn.Linear(width, width) for _ in range(2 * (_DEPTH - 1)))
        self.attention_history = nn.Linear(3 * hidden, 2)
        self.attention_level = nn.Linear(_LEVEL_FEATURES, 2)
        self.outputs = nn.ModuleList(
            nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, size)) for size in (1, 2)
        )

    def given(self, states: Tensor) -> Denoiser:
        """The denoiser for histories (M, 3 hidden). What depends on them alone is computed once."""
        *own, joint = states[:, None].chunk(3, -1)
        conditions = [layer(torch.cat([part, joint], -1)) for layer, part in zip(self.conditions, own, strict=True)]
        return partial(self, conditions, self.attention_history(states[:, None]))

    def forward(self, conditions: list[Tensor], attention: Tensor, points: Tensor, levels: Tensor) -> Tensor:
        level = temporal_encoding(levels[..., 0], _LEVEL_FEATURES)
        shifts, features = self.level(level), []
        for index, part in enumerate(points.split([1, 2], -1)):
            layers = [self.inputs[index], *list(self.branches)[index::2]]
            values = 3 * part
            for layer, shift in zip(layers, (conditions[index] + shifts).chunk(_DEPTH, -1), strict=True):
                values = functional.silu(layer(values) + shift)
            features.append(values)
        # A softmax over two branches is a sigmoid.
        weights = torch.sigmoid(attention + self.attention_level(level)).split(1, -1)
        mixed = (torch.lerp(features[0], features[1], weight) for weight in weights)
        return torch.cat([output(part) for output, part in zip(self.outputs, mixed, strict=True)], -1)


class DSTPP(NeuralModel):
    name = "dstpp"
    settings_class = DSTPPSettings
    settings: DSTPPSettings
    likelihood = "bound"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": LONG_TRAINING
        | {"window": 512, "context": 128, "hidden": 64, "layers": 4, "heads": 4, "dropout": 0.1, "batch_size": 64}
        | {"denoiser_width": 64, "samples": 256, "sampling_steps": 100},
    }
    gap_scale: Tensor
    """The mean, the deviation and the largest of the training data's log gaps."""

    def __init__(self, settings: DSTPPSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.time_embedding = nn.Linear(TIME_FEATURES + self.phase_features, settings.hidden)
        self.place_embedding = nn.Linear(PLACE_FEATURES, settings.hidden)
        self.encoders = nn.ModuleList(CausalTransformer(settings) for _ in range(3))
        self.denoiser = CoAttentionDenoiser(settings.hidden, settings.denoiser_width)
        self.register_buffer("gap_scale", torch.tensor([0.0, 1.0, 5.0]))

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        model = super().for_events(train, settings)
        tape = model.tape(train)
        logs = np.log(tape.lags(tape.sources, tape.times[tape.targets]) + _SHORTEST_GAP)
        model.gap_scale = model.tensor([logs.mean(), max(logs.std(), 0.05), max(logs.max(), 0.0)])
        return model

    def encode(self, tokens: Tokens) -> Tensor:
        times = self.time_embedding(tokens.with_phases(tokens.time_features()))
        times = times + temporal_encoding(tokens.elapsed(), self.settings.hidden)
        places = self.place_embedding(2 * tokens.places)
        streams = times, places, times + places
        return torch.cat([encoder(stream) for encoder, stream in zip(self.encoders, streams, strict=True)], -1)

    def standardise(self, lags: Floats) -> tuple[Tensor, Tensor]:
        """Gaps as the diffusion sees them, and the log Jacobian of that map."""
        logs, (mean, deviation, _) = self.tensor(np.log(lags + _SHORTEST_GAP)), self.gap_scale
        return (logs - mean) / deviation, -logs - deviation.log()

    def bounds(
        self, states: Tensor, tape: Tape, events: tuple[Ints, Ints], draws: int, rng: np.random.Generator
    ) -> Tensor:
        """The gap's and the place's parts of the bound (M, 2) for `events`, which are targets and their sources."""
        targets, sources = events
        gaps, gap_jacobian = self.standardise(tape.lags(sources, tape.times[targets]))
        points, place_jacobian = to_plane(self.tensor(tape.places[targets]))
        parts = variational_bound(self.denoiser.given(states), torch.cat([gaps[:, None], points], 1), draws, rng)
        return torch.stack([parts[:, 0] + gap_jacobian, parts[:, 1:].sum(1) + place_jacobian], 1)

    def loss(self, batch: Batch, rng: np.random.Generator) -> Tensor:
        tokens, events = batch.tokens(), batch.events()
        states = self.pick(self.states(batch.tape, tokens), np.searchsorted(tokens, events[1]))
        draws = _TRAINING_DRAWS if self.training else _SCORING_DRAWS
        return -self.bounds(states, batch.tape, events, draws, rng).sum()

    def draw(self, states: Tensor, count: int) -> Tensor:
        """Standardised next events (M, S, 3), from evenly spread noise that is the same for every history."""
        noise = self.tensor(ndtri(even_quantiles(count, 3))).expand(len(states), -1, -1)
        return sample(self.denoiser.given(states), noise, self.settings.sampling_steps)

    def log_survival(self, state: Tensor, lag: float, rng: np.random.Generator) -> float:
        """The log chance that the gap after one history (1, D) is longer than `lag`."""
        if lag <= 0:
            return 0.0
        least = self.standardise(np.array([lag]))[0]
        longer = self.draw(state, _TAIL_SAMPLES)[0, :, 0] > least
        if int(longer.sum()) >= 4:
            return math.log(float(longer.float().mean()))
        # Too rare to count. By Jensen's inequality, the mean bound under any distribution of longer gaps, plus that
        # distribution's entropy, is a lower bound.
        scale = 0.3
        points = self.tensor(rng.standard_normal((_TAIL_SAMPLES, 3)))
        points[:, 0] = least + self.tensor(rng.exponential(scale, _TAIL_SAMPLES))
        bound = variational_bound(self.denoiser.given(state), points, _SCORING_DRAWS, rng).sum(1).mean()
        return min(float(bound) + math.log(math.e * scale) + math.log(2 * math.pi * math.e), 0.0)

    @torch.no_grad()
    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        """Only the sum of the temporal and the spatial term is a bound: the denoiser sees both coordinates."""
        tape, draws = self.tape([sequence]), _SCORING_DRAWS * effort
        # The first event keeps sequences from sharing their noise, which would add up instead of averaging out.
        salt = np.rint(1e4 * (tape.places[1:2] + 1)).astype(int).ravel().tolist()
        rng = np.random.default_rng([seed, *salt])
        halves = np.empty((2, len(tape.targets), 2))
        for rows, states in self.state_blocks(tape, tape.sources, _POINTS_A_BLOCK // draws):
            for half in halves:
                half[rows] = to_numpy(self.bounds(states, tape, (tape.targets[rows], tape.sources[rows]), draws, rng))
        temporal, spatial = halves.mean(axis=0).T
        tail = self.log_survival(self.states(tape, np.array([len(sequence)])), tape.high[-1], rng)
        discrepancy = (halves[0] - halves[1]).sum(axis=1) / 2
        spatial = spatial + log_square_jacobian(self.domain.region)
        return Terms(temporal - math.log(self.domain.gap), spatial, tail, None, discrepancy)

    @torch.no_grad()
    def predict(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Predictions:
        waits, (mean, median) = np.empty(len(seen)), np.empty((2, len(seen), 2))
        centre, deviation, largest = self.gap_scale
        count = self.settings.samples
        for rows, states in self.state_blocks(self.tape([sequence]), seen, _POINTS_A_BLOCK // count):
            drawn = self.draw(states, count)
            # One stray sample of a log gap would swamp the mean, so none may pass the longest gap of training.
            waits[rows] = to_numpy(torch.minimum(centre + deviation * drawn[..., 0], largest).exp().mean(1))
            locations = from_square(to_numpy(from_plane(drawn[..., 1:])), self.domain.region)
            mean[rows], median[rows] = locations.mean(axis=1), geometric_median(locations, np.ones(locations.shape[:2]))
        return Predictions(last_times(sequence, seen) + waits * self.domain.gap, mean, median)

    @torch.no_grad()
    def draw_next(self, histories: Sequence[EventSequence], until: float, rng: np.random.Generator) -> Floats:
        """Draw until an event comes after the quiet spell that is known, and within the region.

        After a spell longer than any of some 300 draws, the wait is exponential at the mean rate and the place uniform.
        """
        (states, last, known), (centre, deviation, _) = self.latest_states(histories), self.gap_scale
        region, gap, waiting = self.domain.region, self.domain.gap, np.arange(len(last))
        points = np.column_stack([known + rng.exponential(gap, len(last)), region.sample(len(last), rng)])
        for tries in _TRIES:
            noise = self.tensor(rng.standard_normal((len(waiting), tries, 3)))
            drawn = sample(self.denoiser.given(self.pick(states, waiting)), noise, self.settings.sampling_steps)
            times = last[waiting, None] + gap * to_numpy((centre + deviation * drawn[..., 0]).exp())
            locations = from_square(to_numpy(from_plane(drawn[..., 1:])), region)
            allowed = (times >= known[waiting, None]) & region.contains(locations)
            found, first = allowed.any(axis=1), allowed.argmax(axis=1)
            points[waiting[found]] = np.dstack([times, locations])[found, first[found]]
            if not len(waiting := waiting[~found]):
                break
        return points
