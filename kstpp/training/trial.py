"""A little of a fit, by which `device: auto` compares the devices."""

from collections.abc import Callable

import numpy as np
import torch

from kstpp.data.events import Events
from kstpp.data.splits import hold_out
from kstpp.models.contract.model import Model
from kstpp.models.devices import scoring_trial
from kstpp.training.loop import Trainer

_STEPS = 3
_EVENTS_A_PASS = 4000


def training_trial(train: Events, model: Model) -> Callable[[], object]:
    """A few real steps. A model that makes whole passes makes its first, on the latest events."""
    trainer, rng = Trainer(model.train(), train, None, seed=0), np.random.default_rng(0)
    if not trainer.most_epochs:
        return scoring_trial(model)
    if trainer.stepped and isinstance(trainer.optimiser, torch.optim.LBFGS):
        # One of its steps evaluates the loss many times.
        return lambda: model.loss(model.batches(train, rng)[0], rng).backward()
    if trainer.stepped:
        return lambda: trainer.take_steps(model.batches(train, rng)[:_STEPS], 1, rng)
    part = hold_out(train, _EVENTS_A_PASS / train.count)[1] if train.count > 2 * _EVENTS_A_PASS else train
    return lambda: model.solve(part if part.count else train, 1, rng)
