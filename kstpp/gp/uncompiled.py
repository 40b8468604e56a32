"""Optimisers that do not import torch's compiler, which takes longer than a small fit."""

import inspect
from typing import Any

import torch

_BASE = torch.optim.Optimizer


class Uncompiled(_BASE):
    """torch wraps these methods only to hide them from the compiler, and imports it to do so."""

    add_param_group: Any = inspect.unwrap(_BASE.add_param_group)
    zero_grad: Any = inspect.unwrap(_BASE.zero_grad)
    state_dict: Any = inspect.unwrap(_BASE.state_dict)
    load_state_dict: Any = inspect.unwrap(_BASE.load_state_dict)


class LBFGS(Uncompiled, torch.optim.LBFGS):
    pass
