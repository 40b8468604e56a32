"""What a fit puts down to influence, with the uncertainty that its posterior gives each figure."""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.models.contract.attribution import NORMAL_95, Attribution, Effects, Measured
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.objective.marginal import background_variances, laplace_correction
from kstpp.models.kstpp.objective.softplus import Surrogate
from kstpp.models.kstpp.posterior.course import course_of
from kstpp.models.kstpp.posterior.laplace import Spread
from kstpp.models.kstpp.timeline import Windows

SHARES = (0.1, 0.5, 0.9)
_CALENDAR_HORIZONS = (1 / 24, 1.0, 7.0, 30.0, 365.0)


def horizons(domain: Domain, finest: float, reach: float) -> list[float]:
    """The lags within which the share is given: an hour to a year, or powers of ten. The last holds the whole reach."""
    if domain.frame.dated:
        lags = [lag for lag in _CALENDAR_HORIZONS if lag <= 30 or reach > 30]
    else:
        lags = [10.0**power for power in np.ceil(np.log10(reach)) + np.arange(-3, 1)]
    lags = [float(lag) for lag in lags if lag >= 0.999 * finest]
    return lags if lags and lags[-1] >= reach else [*lags, reach]


def attribute(surrogate: Surrogate, spread: Spread, windows: Windows, part: float, lags: list[float]) -> Attribution:
    """The surrogate's `windows` hold a share `part` of the events. `lags` are the horizons."""

    def measured(value: Tensor, more_variance: float = 0.0) -> Measured:
        slope = spread.slope_of(value)
        # The joint mode and the marginal one are two approximations, so a 95% interval reaches from one to the other.
        variance = spread.variance(slope) + (float(slope @ between_modes) / NORMAL_95) ** 2
        return Measured(float(value.detach()), (variance + more_variance) ** 0.5)

    counted, count = surrogate.counted, surrogate.events
    assert counted is not None
    with torch.enable_grad():
        log_background, influence = surrogate.log_background().double(), surrogate.influence()
        logs = surrogate.log_intensity(log_background, influence)
        at_events, rng = (log_background[:count], logs[:count]), np.random.default_rng(0)
        variances = background_variances(surrogate.parts, surrogate.spots[:count], at_events, spread.curvature, rng)
        correction = laplace_correction(*at_events, variances, surrogate.parts.link)
        between_modes = spread.curvature.solve(spread.factor, spread.slope_of(correction)) / part
        # Triggered events are counted where they happened. Prevented ones did not happen, and need the integral.
        triggered = chance_of_triggering(log_background[:count], logs[:count])
        prevented = (log_background.exp() - logs.exp())[count:].clamp_min(0) * surrogate.weights

        def effects(amounts: Tensor, rows: slice, sign: int) -> Effects:
            """Each point's amount is divided among the knots of the kernel, as its influence is."""
            shape = (sign * counted.shape()).clamp_min(0)
            own = counted.radial[rows] @ shape.flatten()
            log_ranges, shares = counted.by_range(rows)
            weights = shares.T * (amounts.to(own) / own.clamp_min(1e-9))
            masses = (weights @ counted.radial[rows]).view(-1, *shape.shape) * shape
            by_distance = _unscaled(masses.sum(dim=1), counted.radii, log_ranges)
            # Given the model, each event was triggered or not by chance; and a part of the events stands for all.
            chance = part * float((amounts * (1 - amounts)).sum().detach().clamp_min(0)) if sign > 0 else 0.0
            noise = (chance + (1 - part) * count * float(amounts.detach().var().nan_to_num())) / count**2
            size, by_lag = amounts.sum() / count, masses.sum(dim=(0, 2))
            quantiles = [
                {share: measured(_log_quantile(own, knots, share)) for share in SHARES}
                for own, knots in ((by_lag, counted.lags), (by_distance, counted.radii))
            ]
            parts = {lag: _part_within(by_lag, counted.lags, lag) for lag in lags}
            within = {lag: measured(size * each, noise * float(each.detach())) for lag, each in parts.items()}
            return Effects(measured(size, noise), quantiles[0], quantiles[1], within)

        excitation, inhibition = effects(triggered, slice(count), 1), effects(prevented, slice(count, None), -1)
        masses = log_background[count:].exp() * surrogate.weights
        course = course_of(surrogate, masses, windows if part < 1 else None, measured)
    return Attribution(excitation, inhibition, course)


def chance_of_triggering(log_background: Tensor, log_intensity: Tensor) -> Tensor:
    """1 - background / intensity, and no less than zero. Its mean over the events is the triggered share."""
    return -torch.expm1((log_background - log_intensity).clamp_max(0))


def _edges(knots: Floats) -> Floats:
    """Each knot's mass is spread over the half cells beside it, evenly on the scale on which the knots are even."""
    return np.log1p(np.concatenate([[0.0], (knots[1:] + knots[:-1]) / 2, knots[-1:]]) / knots[1])


def _unscaled(masses: Tensor, knots: Floats, log_ranges: Tensor) -> Tensor:
    """From masses (R, knots) by distance in units of each of R ranges, to their sum by the distance itself."""
    edges = torch.as_tensor(_edges(knots)).to(masses)
    inner = torch.log1p(torch.expm1(edges[1:-1]) * torch.exp(-log_ranges.to(masses))[:, None])
    held = ((inner[..., None] - edges[:-1]) / edges.diff()).clamp(0, 1)
    running = torch.einsum("rek,rk->e", held, masses)
    return running.diff(prepend=masses.new_zeros(1), append=masses.sum()[None]).clamp_min(0)


def _part_within(masses: Tensor, knots: Floats, lag: float) -> Tensor:
    edges = _edges(knots)
    held = ((np.log1p(lag / knots[1]) - edges[:-1]) / np.diff(edges)).clip(0, 1)
    return (masses + 1e-12) @ torch.as_tensor(held).to(masses) / (masses + 1e-12).sum()


def _log_quantile(masses: Tensor, knots: Floats, share: float) -> Tensor:
    running = torch.cat([masses.new_zeros(1), (masses + 1e-12).cumsum(0)])
    running = running / running[-1]
    cell = min(int(np.searchsorted(to_numpy(running), share)), len(knots)) - 1
    within = (share - running[cell]) / (running[cell + 1] - running[cell])
    low, high = _edges(knots)[cell : cell + 2]
    return torch.log(knots[1] * torch.expm1(low + within * (high - low)))
