"""The two ways in which KSTPP is put together: the paper's, on even grids, and the default, on warped ones."""

import math
from dataclasses import dataclass

from kstpp.data.domain import Domain
from kstpp.models.kstpp.background.total import TermSum
from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.paper.background import LatentBackground
from kstpp.models.kstpp.paper.learning import EvenEvidence, JointDensity
from kstpp.models.kstpp.paper.quadrature import Quadrature
from kstpp.models.kstpp.parts import EvenParts, Parts, WarpedParts
from kstpp.models.kstpp.quadrature.additive import Additive
from kstpp.models.kstpp.quadrature.integrator import Integrator
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.solvers.evidence import Evidence
from kstpp.models.kstpp.solvers.learning import Learning
from kstpp.models.kstpp.spec import ResolvedSettings, Spec
from kstpp.models.kstpp.triggering.kernel import EvenKernel
from kstpp.models.kstpp.triggering.warped import WarpedKernel

_ADDING = 1e7
"""So sharp a link is a sum."""


@dataclass(frozen=True)
class Assembly:
    parts: Parts
    integrator: Integrator
    learning: Learning


def assemble(settings: ResolvedSettings, domain: Domain) -> Assembly:
    return _warped(settings, domain) if isinstance(settings, Spec) else _even(settings, domain)


def _even(settings: ResolvedSettings, domain: Domain) -> Assembly:
    """The unit is the mean intensity over the link's slope there, so that the priors mean the same under any link."""
    mean, beta = domain.mean_intensity, settings.sharpness
    unit = mean / -math.expm1(-beta * mean) if beta else mean
    background = LatentBackground(settings, domain.region, mean / unit)
    parts = EvenParts(unit, Link(beta and beta * unit), EvenKernel(settings, domain), background)
    learning = JointDensity if settings.hyperparameter_rate else EvenEvidence
    return Assembly(parts, Quadrature(parts, settings, domain), learning(parts, settings))


def _warped(settings: Spec, domain: Domain) -> Assembly:
    """Counting in mean intensities frees the model from the data's units."""
    unit = domain.mean_intensity
    # Without influence, the link changes nothing.
    link = Link(settings.sharpness * unit if settings.sharpness else None if settings.influence else 1.0)
    link = Link(_ADDING) if settings.additive else link
    parts = WarpedParts(unit, link, WarpedKernel(settings, domain, unit), TermSum(settings, domain))
    integrator = (Additive if settings.additive else Sampled)(parts, settings, domain)
    return Assembly(parts, integrator, Evidence(parts, integrator, settings))
