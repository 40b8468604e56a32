"""The covariates' coefficients, with deviations that allow for all else that could explain the same."""

import torch

from kstpp.models.contract.attribution import Measured
from kstpp.models.kstpp.background.covariates import Regression
from kstpp.models.kstpp.posterior.laplace import Posterior
from kstpp.models.kstpp.solvers.evidence import Evidence


def log_ratios(learning: Evidence, posterior: Posterior) -> dict[str, Measured]:
    """For one unit more of each covariate."""
    if posterior.empty:
        return {}
    spread, found, first = posterior.spread(learning.blocks(), learning.node_noise), {}, 0
    terms = {id(term.weights): term for term in learning.parts.modules() if isinstance(term, Regression)}
    for block in learning.blocks():
        if (term := terms.get(id(block.weights))) is not None:
            units = term.get_buffer("units").tolist()
            for index, (field, weight, unit) in enumerate(zip(term.fields, term.weights.tolist(), units, strict=True)):
                own = torch.zeros_like(spread.curvature.diagonal)
                own[first + index] = 1 / unit
                found[field.name] = Measured(weight / unit, spread.variance(own) ** 0.5)
        first += block.weights.numel()
    return found
