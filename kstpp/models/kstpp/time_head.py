"""The paper's optional correction of the predicted time: a small network on the integrand of the mean wait."""

from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss, softplus

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events, EventSequence
from kstpp.integration.waiting import WaitingRule
from kstpp.models.contract.model import last_times, to_numpy
from kstpp.models.contract.rate import RateModel

_LOOKS_BACK = 2 ** np.arange(9)
_WIDTH = 32
_MOST_EXAMPLES = 20_000
_STEPS = 600
_BATCH = 1024
_STEPS_A_CHECK = 20


def head_inputs(rule: WaitingRule, rates: Floats, times: Floats, seen: Ints, gap: float) -> Floats:
    """The recent pace, the age of the history, the survival at each node, and last the mean wait in mean gaps.

    A young history lacks the events before its start, and the intensity cannot know; pace and age let the head see it.
    """
    last = np.maximum(seen - 1, 0)[:, None]
    earlier = np.maximum(last - _LOOKS_BACK, 0)
    known = np.append(times, 0.0) / gap
    pace = np.log((known[last] - known[earlier] + 1) / (last - earlier + 1))
    age = np.log1p(known[last] - known[0]) / 4
    return np.column_stack([pace / 2, age, rule.survival(rates), rule.mean(rates) / gap])


def _inputs(model: RateModel, sequence: EventSequence, seen: Ints, seed: int) -> Floats:
    rule = model.waiting_rule()
    rates = model.rates(sequence, last_times(sequence, seen)[:, None] + rule.waits, seen, seed)
    return head_inputs(rule, rates, sequence.times, seen, model.domain.gap)


def _examples(model: RateModel, events: Events) -> tuple[Tensor, Tensor] | None:
    share, rng = _MOST_EXAMPLES / events.count, np.random.default_rng(0)
    inputs, waits = [], []
    for sequence in events:
        seen = np.arange(max(sequence.first, 1), len(sequence))
        if len(seen := seen[rng.random(len(seen)) < share]):
            with torch.no_grad():
                inputs.append(_inputs(model, sequence, seen, 0))
            waits.append((sequence.times[seen] - sequence.times[seen - 1]) / model.domain.gap)
    return (model.tensor(np.concatenate(inputs)), model.tensor(np.concatenate(waits))) if waits else None


class TimeHead(nn.Module):
    """Gives the wait in mean gaps. Untrained, it returns the quadrature's own answer."""

    def __init__(self, order: int, smooth: bool) -> None:
        super().__init__()
        output = nn.Linear(_WIDTH, 1)
        nn.init.zeros_(output.weight)
        nn.init.zeros_(output.bias)
        self.layers = nn.Sequential(
            nn.Linear(len(_LOOKS_BACK) + order + 2, _WIDTH), nn.GELU() if smooth else nn.ReLU(), output
        )

    def forward(self, inputs: Tensor) -> Tensor:
        wait = inputs[:, -1]
        return softplus(wait + torch.log(-torch.expm1(-wait)) + self.layers(inputs)[:, 0])

    def mean_waits(self, model: RateModel, sequence: EventSequence, seen: Ints, seed: int) -> Floats:
        """The model's, corrected, in the data's units."""
        inputs = _inputs(model, sequence, seen, seed)
        # The head never saw an empty history, nor one longer than the training sequences.
        ages = last_times(sequence, seen) - last_times(sequence, np.minimum(seen, 1))
        familiar = (seen > 0) & (ages <= model.domain.span)
        return model.domain.gap * np.where(familiar, to_numpy(self(model.tensor(inputs))), inputs[:, -1])

    def learn(self, model: RateModel, train: Events, val: Events | None) -> None:
        examples, checks = _examples(model, train), None if val is None else _examples(model, val)
        if examples is not None:
            self.fit(examples, checks or examples)

    def fit(self, train: tuple[Tensor, Tensor], val: tuple[Tensor, Tensor]) -> None:
        """Least squares on (inputs, waits). Keeps the weights that do best on `val`, even the untrained ones."""
        optimiser = torch.optim.Adam(self.parameters(), lr=3e-3)
        best_loss, best_weights = np.inf, deepcopy(self.state_dict())
        for step in range(_STEPS + 1):
            if step % _STEPS_A_CHECK == 0 and (loss := mse_loss(self(val[0]), val[1]).item()) < best_loss:
                best_loss, best_weights = loss, deepcopy(self.state_dict())
            rows = torch.randint(len(train[1]), (_BATCH,), device=train[1].device)
            optimiser.zero_grad()
            mse_loss(self(train[0][rows]), train[1][rows]).backward()
            optimiser.step()
        self.load_state_dict(best_weights)
