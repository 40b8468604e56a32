"""The recurrent marked temporal point process (Du et al. 2016), without marks.

A recurrent network reads the gaps into a state h, and the rate at a lag after the last event is exp(v.h + b + w lag).
"""

from itertools import pairwise
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from kstpp.data.domain import Domain
from kstpp.models.baselines.neural.history import LONG_TRAINING, TIME_FEATURES, WHOLE_SEQUENCES, NeuralSettings, Tokens
from kstpp.models.baselines.neural.temporal import ClosedFormModel, log_mean_exp, tame_exp


class ReluRecurrence(torch.autograd.Function):
    """h[t] = relu(drive[t] + W h[t - 1]) for drives (L, B, D).

    On a CPU, recording a small step for autograd costs more than the step, so the backward pass is written out.
    """

    @staticmethod
    def forward(context: Any, drives: Tensor, weight: Tensor) -> Tensor:
        states, transposed = drives.clone(memory_format=torch.contiguous_format), weight.T
        states[0].relu_()
        for previous, state in pairwise(states):
            state.addmm_(previous, transposed).relu_()
        context.save_for_backward(states, weight)
        return states

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor, Tensor]:
        states, weight = context.saved_tensors
        active = states.sign()
        inner = outer[0].clone(memory_format=torch.contiguous_format)
        inner[-1].mul_(active[-1])
        for (later, _), (gradient, mask) in pairwise(reversed(list(zip(inner, active, strict=True)))):
            gradient.addmm_(later, weight).mul_(mask)
        return inner, inner[1:].flatten(0, 1).T @ states[:-1].flatten(0, 1)


class RMTPP(ClosedFormModel):
    name = "rmtpp"
    settings_class = NeuralSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": LONG_TRAINING | WHOLE_SEQUENCES | {"hidden": 256, "batch_size": 64},
    }

    def __init__(self, settings: NeuralSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.recurrence = nn.RNN(TIME_FEATURES + self.phase_features, settings.hidden, nonlinearity="relu")
        self.past_influence = nn.Linear(settings.hidden, 1)
        self.current_influence = nn.Parameter(torch.zeros(()))

    def encode(self, tokens: Tokens) -> Tensor:
        """The state is v.h + b, the log rate at lag zero."""
        features = tokens.with_phases(tokens.time_features()).transpose(0, 1)
        if features.is_cpu:
            input_weight, weight, input_bias, bias = self.recurrence.parameters()
            states = ReluRecurrence.apply(functional.linear(features, input_weight, input_bias + bias), weight)
        else:
            states = self.recurrence(features)[0]
        return self.past_influence(states).transpose(0, 1)

    def log_rates(self, states: Tensor, lags: Tensor) -> Tensor:
        return states + self.current_influence * lags

    def integrals(self, states: Tensor, low: Tensor, width: Tensor) -> Tensor:
        exponent = states[:, 0] + self.current_influence * low + log_mean_exp(self.current_influence * width)
        return width * tame_exp(exponent)
