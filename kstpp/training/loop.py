"""The one training loop: seeded, resumable, stopped early on validation data."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kstpp.data.events import Events
from kstpp.data.fingerprint import row_sums
from kstpp.errors import KstppError
from kstpp.models.contract.model import Model
from kstpp.training.callbacks import Callback, Epoch
from kstpp.training.checkpoints import Checkpoint, fingerprint

_LEVEL = 0.005
"""Nats an event. A schedule whose last epoch still gains more was too short."""


@dataclass
class _Progress:
    epochs: list[Epoch] = field(default_factory=list)
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    best_loss: float = math.inf
    best_epoch: int = 0
    stalled: int = 0
    halvings: int = 0

    @property
    def seconds(self) -> float:
        return sum(epoch["seconds"] for epoch in self.epochs)


class Trainer:
    def __init__(self, model: Model, train: Events, val: Events | None, seed: int) -> None:
        self.model, self.train, self.val, self.seed = model, train, val, seed
        self.settings = model.settings
        self.count = train.count
        self.most_epochs = (self.settings.epochs or 0) if list(model.parameters()) else 0
        self.progress = _Progress()
        self.stepped = bool(self.most_epochs) and not model.solves
        if self.stepped:
            self.optimiser = model.optimiser()
            self.base_rates = [group["lr"] for group in self.optimiser.param_groups]

    def run(self, checkpoints: Path | None = None, callbacks: Sequence[Callback] = ()) -> None:
        """Train, leave the best weights in the model, and describe the fit in `model.record`."""
        identity = fingerprint(self.model, self.train, self.val, self.seed)
        checkpoint = None if checkpoints is None else Checkpoint(checkpoints, identity)
        if checkpoint and (state := checkpoint.read()):
            self.model.load_state_dict(state["weights"])
            if self.stepped:
                self.optimiser.load_state_dict(state["optimiser"])
            self.progress = _Progress(**state["progress"])
        with ExitStack() as stack:
            for callback in callbacks:
                callback.on_start(self.model, identity, list(self.progress.epochs))
                stack.callback(callback.on_end)
            while not (stopped := self._reason_to_stop()):
                try:
                    epoch = self.run_epoch()
                except FloatingPointError as error:
                    raise self._divergence(error, checkpoint) from None
                if checkpoint:
                    state = {
                        "weights": self.model.state_dict(),
                        "optimiser": self.stepped and self.optimiser.state_dict(),
                    }
                    checkpoint.write(state | {"progress": vars(self.progress)})
                for callback in callbacks:
                    callback.on_epoch(epoch)
        self._conclude(stopped)

    def run_epoch(self) -> Epoch:
        """One pass over the data. Its random numbers depend on the seed and its number alone, so it can be redone."""
        began, number = time.perf_counter(), len(self.progress.epochs) + 1
        rng = np.random.default_rng([self.seed, number])
        torch.manual_seed(int(rng.integers(1 << 62)))
        self.model.train()
        if self.stepped:
            total, settled = self.take_steps(self.model.batches(self.train, rng), number, rng), False
        else:
            total, settled = self.model.solve(self.train, number, rng)
        self.model.eval()
        epoch = {"epoch": number, "train_loss": total / self.count}
        if self.val is not None:
            with torch.no_grad():
                epoch["val_loss"] = _finite(self.model.validation_loss(self.val), "validation loss")
        epoch["seconds"] = time.perf_counter() - began
        self._judge(epoch, settled)
        return epoch

    def take_steps(self, batches: Sequence[Any], number: int, rng: np.random.Generator) -> float:
        """Those of epoch `number`. Returns the sum of their losses."""
        whole = isinstance(self.optimiser, torch.optim.LBFGS)
        steps, total = 1 if whole else len(batches), 0.0
        self._parameters = list(self.model.parameters())
        self._unread: list[tuple[str, Tensor]] | None = [] if self.model.queues_steps else None
        try:
            for index in range(steps):
                self._set_learning_rate((number - 1 + index / steps) / self.most_epochs)
                step = batches if whole else [batches[index]]
                self.optimiser.step(partial(self._objective, step, steps, int(rng.integers(1 << 62))))
                total += self._step_loss
        except torch.linalg.LinAlgError:
            self._read_queued()  # A loss that was not finite is the likelier cause.
            raise
        return total + self._read_queued()

    def _read(self, value: Tensor, what: str) -> float:
        """Zero for now, if the model queues its steps: reading a number would wait for the device."""
        if self._unread is None:
            return _finite(value.item(), what)
        self._unread.append((what, value.detach()))
        return 0.0

    def _read_queued(self) -> float:
        """Check the numbers that were put off, and return the sum of the losses among them."""
        if not self._unread:
            return 0.0
        names, tensors = zip(*self._unread, strict=True)
        values = list(map(_finite, torch.stack(tensors).tolist(), names))
        return sum(value for name, value in zip(names, values, strict=True) if name == "loss")

    def _objective(self, batches: Sequence[Any], steps: int, seed: int) -> Any:
        """An unbiased estimate of the negative log posterior per event, from one of `steps` parts of the data."""
        self.optimiser.zero_grad()
        rng = np.random.default_rng(seed)
        self._step_loss = 0.0
        for batch in batches:
            loss = self.model.loss(batch, rng)
            self._step_loss += self._read(loss, "loss")
            (loss * (steps / self.count)).backward()
        penalty = self.model.penalty()
        if penalty.requires_grad:
            (penalty / self.count).backward()
        self._read(torch.nn.utils.clip_grad_norm_(self._parameters, self.settings.clip or 1e30), "gradient")
        return (self._step_loss * steps + self._read(penalty, "prior")) / self.count

    def _set_learning_rate(self, elapsed: float) -> None:
        factor = 0.5**self.progress.halvings
        if self.settings.schedule == "cosine":
            factor = (1 + math.cos(math.pi * elapsed)) / 2
        for group, rate in zip(self.optimiser.param_groups, self.base_rates, strict=True):
            group["lr"] = rate * factor

    def _judge(self, epoch: Epoch, settled: bool) -> None:
        """Keep the best weights. A full-batch fit is judged on its own objective, so that it runs to convergence."""
        progress = self.progress
        progress.epochs.append(epoch)
        loss = None
        if self.stepped:
            loss = epoch["train_loss"] if isinstance(self.optimiser, torch.optim.LBFGS) else epoch.get("val_loss")
        better = loss is None or loss < progress.best_loss - self.settings.tolerance
        progress.stalled = self.settings.patience if settled else 0 if better else progress.stalled + 1
        # Late in a cosine schedule the weights are calmer, so they win a tie.
        slack = self.settings.tolerance if self.settings.schedule == "cosine" else 0.0
        if loss is None or loss < progress.best_loss + slack:
            progress.best_loss = min(progress.best_loss, math.inf if loss is None else loss)
            progress.best_epoch = len(progress.epochs)
            progress.best_weights = {key: value.cpu().clone() for key, value in self.model.state_dict().items()}
        if self.settings.schedule == "plateau" and not better:
            progress.halvings += progress.stalled % max(1, self.settings.patience // 3) == 0

    def _reason_to_stop(self) -> str | None:
        progress, settings = self.progress, self.settings
        if not self.most_epochs or progress.stalled >= settings.patience:
            return "converged"
        if len(progress.epochs) >= self.most_epochs:
            return "schedule" if self.stepped and settings.schedule == "cosine" else "epochs"
        if settings.max_minutes is not None and progress.seconds >= 60 * settings.max_minutes:
            return "budget"
        return None

    def _has_levelled(self) -> bool:
        losses = [epoch.get("val_loss", epoch["train_loss"]) for epoch in self.progress.epochs]
        return len(losses) > 1 and min(losses[:-1]) - losses[-1] < max(self.settings.tolerance, _LEVEL)

    def _divergence(self, error: FloatingPointError, checkpoint: Checkpoint | None) -> KstppError:
        done = len(self.progress.epochs)
        kept = f" The checkpoint of epoch {done} is kept in {checkpoint.path}." if checkpoint and done else ""
        return KstppError(f"{self.model.name}, epoch {done + 1}: {error}.{kept} Try a lower learning_rate.")

    def _conclude(self, stopped: str) -> None:
        if self.progress.best_weights:
            self.model.load_state_dict(self.progress.best_weights)
        began = time.perf_counter()
        torch.manual_seed(self.seed)
        self.model.eval().finish(self.train, self.val)
        self.model.record = {
            "seed": self.seed,
            "events": self.count,
            "trained_until": max(sequence.end for sequence in self.train),
            "validated_until": None if self.val is None else max(sequence.end for sequence in self.val),
            "data_hash": self.train.digest(),
            "rows": row_sums(self.train, self.model.domain),
            "validation_events": 0 if self.val is None else self.val.count,
            "validation_hash": None if self.val is None else self.val.digest(),
            "stopped": stopped,
            "converged": stopped == "converged" or (stopped == "schedule" and self._has_levelled()),
            "best_epoch": self.progress.best_epoch,
            "seconds": self.progress.seconds + time.perf_counter() - began,
            "epochs": self.progress.epochs,
        }


def _finite(value: float, what: str) -> float:
    if not math.isfinite(value):
        raise FloatingPointError(f"the {what} is {value}")
    return value
