"""What a fit puts down to influence, with the uncertainty that its posterior gives each figure."""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.gp.laplace import Curvature
from kstpp.gp.natural import Block
from kstpp.models.contract.attribution import Attribution, Effects, Measured
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.objective.linked import Surrogate
from kstpp.models.kstpp.posterior.course import course_of
from kstpp.models.kstpp.timeline import Windows

SHARES = (0.1, 0.5, 0.9)
_MOST_VARIANCE = 0.5
_STEP_TAKEN, _STEP_DOUBT = 0.5, 0.3
"""A background as rough as its prior calls for the whole step, and one that the prior smooths too much for less."""
_NODE_NOISE = 1.3
"""The nodes of the integral add about this factor to the variance that the events leave."""
_SHAPE_DOUBT, _SCALE_DOUBT = {1: 0.04, -1: 0.15}, 0.03
"""Relative errors that the fixed reach, link and amplitudes leave: in each sign's size, and in a lag or distance."""


def attribute(
    surrogate: Surrogate, blocks: list[Block], posterior: tuple[Curvature, Tensor], windows: Windows, part: float
) -> Attribution:
    """The surrogate's `windows` hold a share `part` of the events. Deviations are by the delta method.

    Each figure is moved along one Newton step, from the best fit towards the best on average over the background.
    """
    curvature, factor = posterior

    def slope_of(value: Tensor) -> Tensor:
        weights = [each.weights for each in blocks]
        gradients = torch.autograd.grad(value, weights, retain_graph=True, materialize_grads=True)
        return torch.cat([each.flatten() for each in gradients]).double()

    def measured(value: Tensor, more_variance: float = 0.0) -> Measured:
        slope = slope_of(value)
        shift = float(slope @ step)
        variance = _NODE_NOISE * float(slope @ curvature.solve(factor, slope)) + (_STEP_DOUBT * shift) ** 2
        return Measured(float(value.detach()) + _STEP_TAKEN * shift, (variance + more_variance) ** 0.5)

    counted, count = surrogate.counted, surrogate.events
    assert counted is not None
    with torch.enable_grad():
        log_background, influence = surrogate.log_background().double(), surrogate.influence()
        logs = surrogate.log_intensity(log_background, influence)
        step = -curvature.solve(factor, slope_of(_cost_of_doubt(surrogate, curvature, log_background, logs))) / part
        # Triggered events are counted where they happened. Prevented ones did not happen, and need the integral.
        triggered = -torch.expm1((log_background - logs)[:count].clamp_max(0))
        prevented = (log_background.exp() - logs.exp())[count:].clamp_min(0) * surrogate.weights

        def effects(amounts: Tensor, rows: slice, sign: int) -> Effects:
            """Each point's amount is divided among the knots of the kernel, as its influence is."""
            shape = (sign * counted.shape()).clamp_min(0)
            own = counted.radial[rows] @ shape.flatten()
            masses = ((amounts.to(own) / own.clamp_min(1e-9)) @ counted.radial[rows]).view_as(shape) * shape
            chance = float((amounts * (1 - amounts)).sum().detach().clamp_min(0)) if sign > 0 else 0.0
            sampling = (1 - part) * count * float(amounts.detach().var().nan_to_num())
            fixed = (_SHAPE_DOUBT[sign] * float(amounts.detach().sum())) ** 2
            size = measured(amounts.sum() / count, (chance + sampling + fixed) / count**2)
            quantiles = [
                {
                    share: measured(_log_quantile(masses.sum(dim=1 - axis), knots, share), _SCALE_DOUBT**2)
                    for share in SHARES
                }
                for axis, knots in enumerate((counted.lags, counted.radii))
            ]
            return Effects(size, *quantiles)

        excitation, inhibition = effects(triggered, slice(count), 1), effects(prevented, slice(count, None), -1)
        masses = log_background[count:].exp() * surrogate.weights
        course = course_of(surrogate, masses, windows if part < 1 else None, measured)
    return Attribution(excitation, inhibition, course)


def _cost_of_doubt(surrogate: Surrogate, curvature: Curvature, log_background: Tensor, logs: Tensor) -> Tensor:
    """What the loss gains, to second order, when it is averaged over the background's posterior.

    A fitted background rises at each event, and so takes a part of that event's offspring. The best fit alone has too
    little excitation, by about one event for each direction of the background that the data sets.
    """
    link, count = surrogate.parts.link, surrogate.events
    follows = (link.log_slope(logs[:count]) - link.log_slope(log_background[:count])).clamp_max(1).exp()
    return follows.square() @ surrogate.background_variances(curvature).clamp_max(_MOST_VARIANCE) / 2


def _log_quantile(masses: Tensor, knots: Floats, share: float) -> Tensor:
    """Each knot's mass is spread over the half cells beside it. The result is smooth in the masses."""
    middles = np.concatenate([[0.0], (knots[1:] + knots[:-1]) / 2, knots[-1:]])
    running = torch.cat([masses.new_zeros(1), (masses + 1e-12).cumsum(0)])
    running = running / running[-1]
    cell = min(int(np.searchsorted(to_numpy(running), share)), len(knots)) - 1
    within = (share - running[cell]) / (running[cell + 1] - running[cell])
    # Evenly on the scale on which the knots are even.
    scale = knots[1]
    low, high = np.log1p(middles[cell : cell + 2] / scale)
    return torch.log(scale * torch.expm1(low + within * (high - low)))
