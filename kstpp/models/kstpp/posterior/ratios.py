"""The covariates' coefficients, with deviations that allow for all else that could explain the same."""

import torch

from kstpp.models.contract.attribution import Measured
from kstpp.models.kstpp.background.covariates import Regression
from kstpp.models.kstpp.posterior.laplace import Posterior
from kstpp.models.kstpp.solvers.evidence import Evidence

_NODE_NOISE = 1.3
"""The nodes of the integral add about this factor to the variance that the events leave."""


def log_ratios(learning: Evidence, posterior: Posterior) -> dict[str, Measured]:
    """For one unit more of each covariate."""
    if posterior.empty:
        return {}
    (curvature, factor), found, first = posterior.curvature(), {}, 0
    terms = {id(term.weights): term for term in learning.parts.modules() if isinstance(term, Regression)}
    for block in learning.blocks():
        if (term := terms.get(id(block.weights))) is not None:
            units = term.get_buffer("units").tolist()
            for index, (field, weight, unit) in enumerate(zip(term.fields, term.weights.tolist(), units, strict=True)):
                own = torch.zeros_like(curvature.diagonal)
                own[first + index] = 1 / unit
                variance = _NODE_NOISE * float(own @ curvature.solve(factor, own))
                found[field.name] = Measured(weight / unit, variance**0.5)
        first += block.weights.numel()
    return found
