"""The base of the neural models: each reads a history into a state, one window at a time."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks, expand_ranges
from kstpp.data.events import Events, EventSequence
from kstpp.data.periods import Periods
from kstpp.models.baselines.neural.phases import FEATURES_A_PERIOD, phases, usual_periods
from kstpp.models.baselines.neural.tape import Tape
from kstpp.models.contract.model import Model
from kstpp.models.contract.settings import ModelSettings

TIME_FEATURES = 3
PLACE_FEATURES = 2
_TOKENS_A_BLOCK = 1 << 12


class NeuralSettings(ModelSettings):
    epochs: NonNegativeInt | None = 40
    patience: PositiveInt = 15
    learning_rate: PositiveFloat = 5e-3
    schedule: Literal["constant", "cosine", "plateau"] = "cosine"
    clip: PositiveFloat | None = 1.0
    hidden: PositiveInt = 32
    """The width of the state and of the layers."""
    window: PositiveInt = 96
    """Events whose states are read in one pass."""
    context: NonNegativeInt = 32
    """Earlier events that are read before each window. A state knows nothing older."""
    rhythm: Periods = None
    """Periods within which the encoder sees each event's phase. A fit takes None from the data."""
    weight_decay: NonNegativeFloat = 0.0
    """Each step shrinks the weight matrices by this share of its learning rate."""


LONG_TRAINING = {"epochs": 500, "patience": 30, "learning_rate": 1e-3, "schedule": "plateau"}
WHOLE_SEQUENCES = {"window": 1024, "context": 256}
"""With `LONG_TRAINING`, the common part of the `paper` presets."""


@dataclass(frozen=True)
class Tokens:
    """Rows of consecutive tokens, (B, L, ...)."""

    gaps: Tensor
    opening: Tensor
    """1 for the token that opens a sequence, 0 for an event."""
    places: Tensor
    phases: Tensor | None = None

    def time_features(self) -> Tensor:
        """Logarithms keep gaps from a millionth to thousands of the mean in a range that a network can use."""
        return torch.stack([torch.log(self.gaps + 1e-4) / 3 + 0.5, torch.log1p(self.gaps) - 0.5, self.opening], -1)

    def features(self) -> Tensor:
        return torch.cat([self.time_features(), 2 * self.places], -1)

    def with_phases(self, features: Tensor) -> Tensor:
        return features if self.phases is None else torch.cat([features, self.phases], -1)

    def elapsed(self) -> Tensor:
        """The time since the first token of the row."""
        return self.gaps.cumsum(1) - self.gaps[:, :1]


@dataclass(frozen=True)
class Batch:
    tape: Tape
    windows: Ints

    def tokens(self) -> Ints:
        """In rising order."""
        windows = np.sort(self.windows)
        return expand_ranges(self.tape.first[windows], self.tape.stop[windows])[1]

    def events(self) -> tuple[Ints, Ints]:
        """The scored events that these windows predict: their tokens, and the tokens that they are predicted from."""
        tape = self.tape
        ends = (np.searchsorted(tape.sources, edge[self.windows]) for edge in (tape.first, tape.stop))
        chosen = expand_ranges(*ends)[1]
        return tape.targets[chosen], tape.sources[chosen]


class NeuralModel(Model):
    settings: NeuralSettings

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        if settings.rhythm is None:
            settings = settings.model_copy(update={"rhythm": usual_periods(train)})
        return super().for_events(train, settings)

    @property
    def phase_features(self) -> int:
        """How many `Tokens.with_phases` adds."""
        return FEATURES_A_PERIOD * len(self.settings.rhythm or ())

    def optimiser(self) -> torch.optim.Optimizer:
        if not self.settings.weight_decay:
            return super().optimiser()
        matrices = {layer.weight for layer in self.modules() if isinstance(layer, torch.nn.Linear)}
        groups = [
            {"params": [each for each in self.parameters() if (each in matrices) == decays], "weight_decay": decay}
            for decays, decay in ((True, self.settings.weight_decay), (False, 0.0))
        ]
        return torch.optim.AdamW(groups, lr=self.settings.learning_rate)

    @abstractmethod
    def encode(self, tokens: Tokens) -> Tensor:
        """The state just after each token, from that token and earlier ones only: (B, L, D)."""

    def tape(self, sequences: Events | Sequence[EventSequence]) -> Tape:
        return Tape(sequences, self.domain, self.settings.window, self.settings.context)

    def batches(self, events: Events, rng: np.random.Generator) -> Sequence[Batch]:
        """Windows of roughly equal length share a batch, which saves most of the padding."""
        tape = self.tape(events)
        windows = tape.scored_windows()
        lengths = (tape.stop - tape.begin)[windows]
        windows = windows[np.argsort(lengths * rng.uniform(0.85, 1.15, len(windows)))]
        parts = blocks(len(windows), self.settings.batch_size)
        return [Batch(tape, windows[parts[index]]) for index in rng.permutation(len(parts))]

    def states(self, tape: Tape, tokens: Ints) -> Tensor:
        """All that the model keeps of the history at each of `tokens`: (M,) -> (M, D)."""
        return self.pick(*self.read(tape, tokens))

    def read(self, tape: Tape, tokens: Ints) -> tuple[Tensor, Ints]:
        """The states of the windows that hold `tokens`, row after row, and where each of `tokens` lies in them."""
        rows, positions = tape.layout(tokens)
        parts = [tape.gaps[rows], tape.rank[rows] == 0, tape.places[rows]]
        if self.settings.rhythm:
            parts.append(
                phases(tape.times[rows].ravel(), self.settings.rhythm, self.domain.frame).reshape(*rows.shape, -1)
            )
        return self.encode(Tokens(*map(self.tensor, parts))).flatten(0, 1), positions

    def state_blocks(self, tape: Tape, tokens: Ints, size: int) -> Iterator[tuple[Ints, Tensor]]:
        """The states of any number of tokens in bounded memory: (indices into `tokens`, states), `size` at a time."""
        distinct, inverse = np.unique(tokens, return_inverse=True)
        order = np.argsort(inverse, kind="stable")
        window = np.unique(tape.window_of[distinct], return_inverse=True)[1]
        group = window // max(1, _TOKENS_A_BLOCK // (self.settings.window + self.settings.context))
        edges = np.flatnonzero(np.diff(group, prepend=-1, append=-1))
        cuts = np.searchsorted(inverse[order], edges)
        for index in range(len(edges) - 1):
            states = self.states(tape, distinct[edges[index] : edges[index + 1]])
            asking = order[cuts[index] : cuts[index + 1]]
            for block in blocks(len(asking), size):
                yield asking[block], self.pick(states, inverse[asking[block]] - edges[index])

    def remembered(self, history: EventSequence) -> EventSequence:
        """The end of `history` that gives the same states from now on. Whole windows go, so the rest stay in place."""
        window = self.settings.window
        needed = max(self.settings.context, getattr(self.settings, "neighbours", 0)) + 2
        dropped = max(len(history) // window - -(-needed // window), 0) * window
        if not dropped:
            return history
        return replace(history.select(slice(dropped, None)), start=float(history.times[dropped]))

    def draw_next(self, histories: Sequence[EventSequence], until: float, rng: np.random.Generator) -> Floats:
        """A random first event after the end of each history's window: (M, 3). From `until` on, the time says none."""
        raise NotImplementedError

    def latest_states(self, histories: Sequence[EventSequence]) -> tuple[Tensor, Floats, Floats]:
        """The state at the end of each history, the time of its last event, and the end of its window."""
        distinct = {history: index for index, history in enumerate(dict.fromkeys(histories))}
        tape, lasts = self.tape(list(distinct)), np.cumsum([len(history) + 1 for history in distinct]) - 1
        tokens = lasts[[distinct[history] for history in histories]]
        rows, states = zip(*self.state_blocks(tape, tokens, len(tokens)), strict=True)
        ends = np.array([history.end for history in histories])
        return self.pick(torch.cat(states), np.argsort(np.concatenate(rows))), tape.times[tokens], ends

    @staticmethod
    def pick(values: Tensor, rows: ArrayLike) -> Tensor:
        """`values[rows]` for NumPy indices of any shape, with a backward pass that is fast and repeatable."""
        index = torch.as_tensor(np.ravel(rows), device=values.device)
        return values.index_select(0, index).reshape(*np.shape(rows), *values.shape[1:])
