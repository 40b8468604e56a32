"""The transformer Hawkes process (Zuo et al. 2020), without marks.

A causal transformer reads the temporally encoded events into a state h, and the rate at a lag after the last event
is softplus(w.h + b + alpha lag), with a learned softness.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from kstpp.data.domain import Domain
from kstpp.models.baselines.neural.attention import AttentionSettings, CausalTransformer, temporal_encoding
from kstpp.models.baselines.neural.history import LONG_TRAINING, TIME_FEATURES, WHOLE_SEQUENCES, Tokens
from kstpp.models.baselines.neural.temporal import UNIT_SOFTPLUS, NeuralRateModel, log_softplus


class THP(NeuralRateModel):
    name = "thp"
    settings_class = AttentionSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {"weight_decay": 1.0},
        "paper": LONG_TRAINING
        | WHOLE_SEQUENCES
        | {"hidden": 512, "layers": 4, "heads": 4, "dropout": 0.1, "learning_rate": 1e-4, "batch_size": 16},
    }

    def __init__(self, settings: AttentionSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.embedding = nn.Linear(TIME_FEATURES + self.phase_features, settings.hidden)
        self.transformer = CausalTransformer(settings)
        self.history = nn.Linear(settings.hidden, 1)
        self.current = nn.Parameter(torch.zeros(()))
        self.log_softness = nn.Parameter(torch.zeros(()))
        nn.init.constant_(self.history.bias, UNIT_SOFTPLUS)

    def encode(self, tokens: Tokens) -> Tensor:
        """The state is w.h + b."""
        inputs = self.embedding(tokens.with_phases(tokens.time_features()))
        return self.history(self.transformer(inputs + temporal_encoding(tokens.elapsed(), self.settings.hidden)))

    def log_rates(self, states: Tensor, lags: Tensor) -> Tensor:
        return self.log_softness + log_softplus((states + self.current * lags) / self.log_softness.exp())
