"""The neural Hawkes process (Mei and Eisner 2017): an LSTM whose cells decay towards targets between events."""

from typing import Any, ClassVar

import torch
from pydantic import PositiveFloat
from torch import Tensor, nn
from torch.nn import functional

from kstpp.data.domain import Domain
from kstpp.models.baselines.neural.history import LONG_TRAINING, WHOLE_SEQUENCES, NeuralSettings, Tokens
from kstpp.models.baselines.neural.temporal import UNIT_SOFTPLUS, NeuralRateModel, log_softplus

_GATES = 7
_READOUT_GAIN = 3.0
"""The hidden state is bounded, and a burst can run at many times the mean rate."""


class NHPSettings(NeuralSettings):
    learning_rate: PositiveFloat = 1e-2


def decayed_cells(cells: Tensor, targets: Tensor, decay: Tensor, lags: Tensor) -> Tensor:
    """c(t) = target + (c - target) exp(-decay lag)"""
    return torch.lerp(targets, cells, torch.exp(-decay * lags))


class NHP(NeuralRateModel):
    name = "nhp"
    settings_class = NHPSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": LONG_TRAINING | WHOLE_SEQUENCES | {"hidden": 256},
    }

    def __init__(self, settings: NHPSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        width = settings.hidden
        self.gates = nn.Linear(width, _GATES * width)
        self.opening = nn.Parameter(torch.zeros(_GATES * width))
        """With one type of event, the input is the gates' bias, plus this at the start of a sequence."""
        self.phased = nn.Linear(self.phase_features, _GATES * width, bias=False) if self.phase_features else None
        self.readout = nn.Linear(width, 1)
        self.log_softness = nn.Parameter(torch.zeros(()))
        with torch.no_grad():
            # Each cell starts as a fading count of events, on a time scale from thirty mean gaps to a thirtieth of one.
            decay = torch.logspace(-1.5, 1.5, width)
            admit, keep, admit_target, keep_target, _, candidate, raw_decay = self.gates.bias.view(_GATES, width)
            admit.copy_(decay.log().clamp(max=0))
            keep.fill_(3.0)
            admit_target.fill_(-3.0)
            keep_target.fill_(0.0)
            candidate.fill_(1.0)
            raw_decay.copy_(decay.expm1().log())
            self.readout.weight.zero_()
            self.readout.bias.fill_(UNIT_SOFTPLUS)

    def encode(self, tokens: Tokens) -> Tensor:
        """The state is the cells, their targets, their decay rates and the output gate."""
        width, weights = self.settings.hidden, self.gates.weight.T
        cells = targets = decay = output = tokens.gaps.new_zeros(len(tokens.gaps), width)
        inputs, states = self.gates.bias + tokens.opening[..., None] * self.opening, []
        if self.phased is not None:
            inputs = inputs + self.phased(tokens.phases)
        for gaps, bias in zip(tokens.gaps.T[..., None], inputs.unbind(1), strict=True):
            cells = decayed_cells(cells, targets, decay, gaps)
            gates, candidate, decay = torch.addmm(bias, output * cells.tanh(), weights).split(
                [5 * width, width, width], 1
            )
            admit, keep, admit_target, keep_target, output = gates.sigmoid().chunk(5, 1)
            candidate, decay = candidate.tanh(), functional.softplus(decay)
            cells = torch.addcmul(keep * cells, admit, candidate)
            targets = torch.addcmul(keep_target * targets, admit_target, candidate)
            states.append(torch.cat([cells, targets, decay, output], 1))
        return torch.stack(states, 1)

    def log_rates(self, states: Tensor, lags: Tensor) -> Tensor:
        """s softplus(w.h(t) / s)"""
        cells, targets, decay, output = states[:, None].chunk(4, -1)
        hidden = output * decayed_cells(cells, targets, decay, lags[..., None]).tanh()
        return self.log_softness + log_softplus(self.readout(_READOUT_GAIN * hidden)[..., 0] / self.log_softness.exp())
