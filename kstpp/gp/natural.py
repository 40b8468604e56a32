"""Natural-gradient descent for whitened coefficients, with the curvature taken from the noise of mini-batches.

The variance of a likelihood's gradient is its Fisher information. With it, every direction converges at one pace,
however well the data determines it, and the evidence for the hyperparameters comes at no further cost.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from kstpp.gp.evidence import retune
from kstpp.gp.grid import GridGP
from kstpp.gp.kronecker import mode_products, unfold
from kstpp.gp.uncompiled import Uncompiled

_MOMENTUM = 0.8
_STEPS_A_ROUND = 12
_ROUNDS_BEFORE_RETUNING = 6
_LARGEST_STEP = 0.1
_LARGEST_DIVERGENCE = 1e-3
_LONGEST_GRADIENT = 5.0
_MOST_INFORMATION = 100.0


@dataclass(frozen=True)
class Block:
    """Coefficients with a standard normal prior, and how to treat them."""

    weights: nn.Parameter
    gp: GridGP | None = None
    """The GP whose hyperparameters follow the evidence."""
    rotated: bool = False
    """Keep the curvature in the eigenvectors of its Kronecker factors, as a GP needs if its values overlap widely."""
    delay: int = 0
    """Rounds to wait, so that a simpler block first takes what both could explain."""
    anchor: float = 0.0
    """The pull on the amplitude towards its first value, in coefficients. At 0 it may vanish; infinity fixes it."""
    noise: float = 0.0
    """The share by which its gradient is noisier than the Fisher information says, lest noise pass for signal."""


class NaturalGradient(Uncompiled):
    """Minimises (negative log-likelihood + |W|^2 / (2 weight)) / count, seeing one of `batches` parts in a step."""

    def __init__(self, blocks: Sequence[Block], lr: float, count: int, batches: int, weight: float = 1.0) -> None:
        super().__init__([block.weights for block in blocks], {"lr": lr})
        self._blocks = blocks
        self._count = count * weight
        self._noise_scale = (2 * batches * weight) ** 0.5
        self._memory = max(2 * batches, 48)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for block in self._blocks:
                if block.weights.grad is not None:
                    self._update(block, block.weights.grad * self._count)
        return loss

    def _update(self, block: Block, gradient: Tensor) -> None:
        state = self.state[block.weights]
        if not state:
            zeros = torch.zeros_like(gradient)
            factors = [gradient.new_zeros(size, size) for size in gradient.shape] if block.rotated else []
            state.update(steps=0, last=gradient, momentum=zeros, information=zeros.clone(), factors=factors)
            state.update(rotations=None, norm=gradient.norm())
            return
        state["steps"] += 1
        gradient = _tame(state, gradient)
        self._observe(state, gradient)
        state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        rounds, within = divmod(state["steps"], _STEPS_A_ROUND)
        # The first round only measures the curvature, and the second gathers speed.
        pace = min(state["steps"] / _STEPS_A_ROUND - 1 - block.delay, 1.0)
        if pace > 0:
            block.weights.sub_(self._step(state, pace * self.param_groups[0]["lr"]))
        if block.rotated and (within == 0 or state["steps"] == _STEPS_A_ROUND // 3):
            _realign(state)
        if within == 0 and rounds >= _ROUNDS_BEFORE_RETUNING + block.delay and block.gp is not None:
            state["information"] = retune(block.gp, state["information"], state["rotations"], block.noise)

    def _step(self, state: dict[str, Any], lr: float) -> Tensor:
        rotations = state["rotations"]
        # Far from the optimum the noise overstates the curvature without limit, and would freeze the fit.
        curvature = 1 + state["information"].clamp_max(_MOST_INFORMATION * self._count)
        step = (lr * _rotate(state["momentum"], rotations) / curvature).clamp_(-_LARGEST_STEP, _LARGEST_STEP)
        divergence = (curvature * step.square()).sum() / self._count
        step *= (_LARGEST_DIVERGENCE / divergence.clamp_min(_LARGEST_DIVERGENCE)).sqrt()
        return step if rotations is None else mode_products(step, rotations)

    def _observe(self, state: dict[str, Any], gradient: Tensor) -> None:
        # The difference of successive gradients keeps their noise and drops their mean.
        noise = (gradient - state["last"]) / self._noise_scale
        state["last"] = gradient
        weight = 1 / min((1 + state["steps"]) / 2, self._memory)
        state["information"].lerp_(_rotate(noise, state["rotations"]).square(), weight)
        for mode, factor in enumerate(state["factors"]):
            rows = unfold(noise, mode)
            factor.lerp_(rows @ rows.T, weight)


def _tame(state: dict[str, Any], gradient: Tensor) -> Tensor:
    """Shorten a gradient far longer than the usual: one such would throw the weights and then freeze them."""
    norm = gradient.norm()
    allowed = torch.minimum(norm, _LONGEST_GRADIENT * state["norm"] + 1)
    state["norm"] = torch.lerp(state["norm"], allowed, 0.1)
    return gradient * (allowed / norm.clamp_min(1e-20))


def _rotate(tensor: Tensor, rotations: list[Tensor] | None) -> Tensor:
    return tensor if rotations is None else mode_products(tensor, [rotation.T for rotation in rotations])


def _realign(state: dict[str, Any]) -> None:
    """Turn to the current eigenvectors, and carry the curvature over by the squared overlaps of new and old."""
    new = [torch.linalg.eigh(factor.double())[1].to(factor.dtype) for factor in state["factors"]]
    old = state["rotations"]
    overlaps = [now.T if old is None else now.T @ old[mode] for mode, now in enumerate(new)]
    state["information"] = mode_products(state["information"], [overlap.square() for overlap in overlaps])
    state["rotations"] = new
