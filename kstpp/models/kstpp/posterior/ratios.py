"""The coefficients of covariates and further marks, with deviations that allow for all else that explains the same."""

import torch
from torch import Tensor

from kstpp.models.contract.attribution import Measured
from kstpp.models.kstpp.background.covariates import Regression
from kstpp.models.kstpp.posterior.laplace import Posterior
from kstpp.models.kstpp.solvers.evidence import Evidence


def log_ratios(learning: Evidence, posterior: Posterior) -> dict[str, Measured]:
    """For one unit more of each covariate."""
    found = {}
    for term in (module for module in learning.parts.modules() if isinstance(module, Regression)):
        measured, units = _measure(term.weights, learning, posterior), term.get_buffer("units").tolist()
        for field, own, unit in zip(term.fields, measured, units, strict=False):
            found[field.name] = Measured(own.value / unit, own.deviation / unit)
    return found


def log_mark_factors(learning: Evidence, posterior: Posterior) -> list[Measured]:
    further = learning.parts.influence.further_marks
    return [] if further is None else _measure(further.coefficients, learning, posterior)


@torch.enable_grad()
def _measure(weights: Tensor, learning: Evidence, posterior: Posterior) -> list[Measured]:
    if posterior.empty or not any(block.weights is weights for block in learning.blocks()):
        return []
    spread = posterior.spread(learning.blocks(), learning.node_noise)
    return [Measured(float(each.detach()), spread.variance(spread.slope_of(each)) ** 0.5) for each in weights]
