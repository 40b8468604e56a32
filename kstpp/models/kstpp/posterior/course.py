"""The background events that a fit expects, period by period."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from kstpp.models.contract.attribution import Course, Measured
from kstpp.models.kstpp.objective.softplus import Surrogate
from kstpp.models.kstpp.timeline import Windows

_PERIODS = 48


def course_of(
    surrogate: Surrogate, masses: Tensor, sample: Windows | None, measured: Callable[[Tensor, float], Measured]
) -> Course:
    """`masses` are the background events that each node stands for. `measured` takes a figure and a further variance.

    Where the nodes come from a `sample` of the windows, a period's share of them is a matter of chance. Its masses are
    then compared with those of a background that never changes, at the same nodes.
    """
    nodes = surrogate.spots[surrogate.events :]
    edges = np.linspace(nodes.times.min(), nodes.times.max(), int(np.clip(surrogate.events // 30, 6, _PERIODS)) + 1)
    period = torch.as_tensor(np.searchsorted(edges[1:-1], nodes.times), device=masses.device)
    members = [period == index for index in range(len(edges) - 1)]
    if sample is None:
        return Course(edges, [measured(masses[own].sum().clamp_min(1e-9).log(), 0.0) for own in members])
    with torch.no_grad():
        parts = surrogate.parts
        steady = parts.background.log_mean(nodes.places, parts.link).double().exp() * surrogate.weights
    exposure = np.sum([np.diff(edges.clip(part.start, part.end)) for part in sample.line.sequences], axis=0)
    counts, totals = float(steady.sum()) * exposure / (sample.end - sample.start).sum(), []
    for own, count in zip(members, counts, strict=True):
        total, usual = masses[own].sum().clamp_min(1e-9), steady[own].sum().clamp_min(1e-9)
        noise = float((masses[own] / total - steady[own] / usual).detach().square().sum()) if own.any() else 1.0
        totals.append(measured((total / usual * count).clamp_min(1e-9).log(), noise))
    return Course(edges, totals)
