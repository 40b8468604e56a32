"""Integrating the background out, where a plain fit would maximise over it."""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import blocks
from kstpp.gp.laplace import Curvature
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.parts import WarpedParts

_MOST_EVENTS, _EVENTS_A_PART = 12_000, 3000
_MOST_VARIANCE = 0.5
"""Of the log background. Beyond it, an expansion to second order means nothing."""


def laplace_correction(log_background: Tensor, log_intensity: Tensor, variances: Tensor, link: Link) -> Tensor:
    """What integrating the background out adds to the log posterior: minus half the log determinant of its curvature.

    To first order that is -sum(v r^2) / 2 over the events, where v is the posterior variance of the log background,
    and r the derivative of the log intensity by it. Without it, a background that rises at each event takes a part of
    that event's offspring: about one event for each direction that the data determines.
    """
    log_slopes = link.log_slope(log_intensity) - link.log_slope(log_background)
    return -(2 * log_slopes.clamp_max(1)).exp() @ variances / 2


@torch.no_grad()
def background_variances(
    parts: WarpedParts, events: Spots, logs: tuple[Tensor, Tensor], curvature: Curvature, rng: np.random.Generator
) -> Tensor:
    """Of the log background at each event. Among many, a random part stands for all, and the rest get zero.

    `logs` are of the background and of the intensity there. The sum of v r^2 is the trace of the posterior covariance
    times the information, which is at most the number of directions that the data determines. Among many events the
    curvature too is of a small part, and overstates v at the others. So their variances are held to that bound.
    """
    chosen = np.sort(rng.permutation(len(events))[:_MOST_EVENTS])
    slopes = (parts.background.slopes(events[chosen[rows]])[1] for rows in blocks(len(chosen), _EVENTS_A_PART))
    found = torch.cat([curvature.variances(each) for each in slopes]).double().clamp_max(_MOST_VARIANCE)
    if len(chosen) == len(events):
        return found
    rows = torch.as_tensor(chosen, device=found.device)
    variances = found.new_zeros(len(events)).index_copy(0, rows, found * (len(events) / len(found)))
    trace = -2 * laplace_correction(*logs, variances, parts.link)
    return variances / (trace / curvature.determined(curvature.factor()).sum().clamp_min(1e-9)).clamp_min(1)
