"""L-BFGS from a given inverse curvature. From a good one it needs a few steps in place of hundreds."""

import math
from collections.abc import Callable

from torch import Tensor

_SUFFICIENT = 1e-4
_MOST_HALVINGS = 12


def minimise(
    objective: Callable[[Tensor], tuple[float, Tensor]],
    start: Tensor,
    precondition: Callable[[Tensor], Tensor],
    scales: Tensor,
    steps: int,
    tolerance: float,
) -> tuple[Tensor, float]:
    """The best point found and its value. It stops when a step promises less than `tolerance`.

    No step changes a coordinate by more than the inverse of its entry in `scales`.
    """
    point, (value, gradient) = start, objective(start)
    if not math.isfinite(value):
        raise FloatingPointError(f"the loss is {value}")
    memory: list[tuple[Tensor, Tensor]] = []
    for _ in range(steps):
        direction = -_inverse_hessian_times(gradient, memory, precondition)
        slope, length = float(direction @ gradient), 1 / max(1.0, float((direction * scales).abs().max()))
        if not -slope / 2 > tolerance:
            break
        for _ in range(_MOST_HALVINGS):
            reached, new_gradient = objective(point + length * direction)
            if reached <= value + _SUFFICIENT * length * slope and bool(new_gradient.isfinite().all()):
                break
            # The least of the parabola through what is known, within safe bounds.
            rise = reached - value - length * slope
            length *= min(max(-slope * length / (2 * rise), 0.1), 0.5) if 0 < rise < math.inf else 0.1
        else:
            break
        move, change = length * direction, new_gradient - gradient
        if float(move @ change) > 1e-10:
            memory.append((move, change))
        point, value, gradient = point + move, reached, new_gradient
    return point, value


def _inverse_hessian_times(
    vector: Tensor, memory: list[tuple[Tensor, Tensor]], precondition: Callable[[Tensor], Tensor]
) -> Tensor:
    shares = []
    for move, change in reversed(memory):
        shares.append((move @ vector) / (move @ change))
        vector = vector - shares[-1] * change
    vector = precondition(vector)
    for (move, change), share in zip(memory, reversed(shares), strict=True):
        vector = vector + move * (share - (change @ vector) / (move @ change))
    return vector
