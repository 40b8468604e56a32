"""Where a model runs: on the device that was named, or on CUDA if a trial there works and beats the CPU."""

import copy
import logging
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
import torch

from kstpp.errors import KstppError
from kstpp.models.contract.model import Model

Trial = Callable[[Model], Callable[[], object]]
"""Given a spare copy of the model, some work that is typical of what it will do."""

_CPU = torch.device("cpu")
_TRIAL_EVENTS = 64
_in_place_of_auto = ContextVar("device", default="auto")
log = logging.getLogger(__name__)


@contextmanager
def default_device(name: str) -> Iterator[None]:
    """Within this block, `auto` stands for `name`."""
    if name != "auto":
        choose_device(name)
    token = _in_place_of_auto.set(name)
    try:
        yield
    finally:
        _in_place_of_auto.reset(token)


def choose_device(name: str) -> torch.device:
    """The device of this name, if it can be used. With no model to try, `auto` is the CPU."""
    name = _meant(name)
    if name in ("auto", "cpu"):
        return _CPU
    if name.partition(":")[0] == "mps":
        cause = "Apple's GPUs have no float64, which times and factorisations need"
    elif name.partition(":")[0] == "cuda" and not torch.cuda.is_available():
        cause = _why_no_cuda()
    else:
        try:
            with warnings.catch_warnings(action="ignore"):
                probe = torch.ones(1, dtype=torch.float64, device=name)
            probe.sum().item()
            return probe.device
        except Exception as error:  # Each backend has its own way to be absent.
            cause = "torch knows no such device" if "device string" in str(error) else _first_sentence(error)
    raise KstppError(f"device: {name!r} cannot be used here ({cause}). Use 'auto', 'cpu', or 'cuda' with a GPU.")


def place(model: Model, name: str, trial: Trial) -> str:
    """Move a model from the CPU to its device. Returns the reason for that device."""
    if (name := _meant(name)) != "auto":
        model.to(choose_device(name))
        return "it was asked for"
    if (candidate := _accelerator()) is None:
        device, reason = _CPU, _why_no_cuda()
    else:
        device, reason = _race(model, candidate, trial)
    # On a machine with no sign of a GPU, this is not news.
    level = logging.INFO if candidate or shutil.which("nvidia-smi") else logging.DEBUG
    log.log(level, "Running on %s: %s. Choose for yourself with --device.", device, reason)
    model.to(device)
    return reason


def scoring_trial(model: Model) -> Callable[[], object]:
    """Score made-up events, at the pace of the training events and before the end of those."""
    domain, rng = model.domain, np.random.default_rng(0)
    length = min(_TRIAL_EVENTS * domain.gap, domain.span)
    count = max(round(length / domain.gap), 2)
    columns = [model.record.get("trained_until", length) - length * rng.random(count), domain.region.sample(count, rng)]
    columns += [] if domain.mark is None else [np.full(count, domain.mark.median)]
    sequence = model.eval().as_sequence(np.column_stack(columns))
    types = None if domain.types is None else domain.types.typical(count)
    sequence = replace(sequence, types=types, traits={trait.name: trait.typical(count) for trait in domain.traits})
    return torch.no_grad()(lambda: model.terms(sequence))


def wait_for(device: torch.device) -> None:
    """Until it has done all the work that is queued on it."""
    torch.zeros((), device=device).item()


def _meant(name: str) -> str:
    return _in_place_of_auto.get() if name == "auto" else str(name)


def _accelerator() -> torch.device | None:
    return torch.device("cuda") if torch.cuda.is_available() else None


def _why_no_cuda() -> str:
    return "torch finds no GPU" if torch.backends.cuda.is_built() else "this build of torch has no CUDA"


def _race(model: Model, candidate: torch.device, trial: Trial) -> tuple[torch.device, str]:
    try:
        there = _seconds(model, candidate, trial)
    except Exception as error:  # A driver, a missing operator, memory: the CPU is the answer to each.
        return _CPU, f"a trial step on {candidate} failed ({_first_sentence(error)})"
    here = _seconds(model, _CPU, trial)
    reason = f"a trial took {there:.3g} s on {candidate} and {here:.3g} s on the CPU"
    return candidate if there < here else _CPU, reason


def _seconds(model: Model, device: torch.device, trial: Trial) -> float:
    """Of the second run; the first loads code and fills caches. The model and the random numbers stay as they are."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        work = trial(copy.deepcopy(model).to(device))
        work()
        wait_for(device)
        began = time.perf_counter()
        work()
        wait_for(device)
        return time.perf_counter() - began


def _first_sentence(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0].split(". ")[0].rstrip(".")
