"""What covariates do to the background, and where it is higher than the exposure explains."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.covariates.checks import sampled_values
from kstpp.data.covariates.zones import centres_of
from kstpp.data.events import Events
from kstpp.evaluation.held_out import background_alone
from kstpp.inference.draws import each_draw
from kstpp.inference.estimates import Band, Estimate
from kstpp.models.contract.attribution import Measured
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.kstpp.background.random_effects import MOST_DISTRICTS

_PIXELS, _TIMES, _DRAWS = 160, 5, 30
_NOTABLE_REPEATS = 0.05
_ADDRESSES_A_CELL = 4


@dataclass(frozen=True)
class RateRatio:
    name: str
    log: Measured
    """Of the factor on the background for one unit more."""
    step: float
    """A telling change: 1 for a covariate of 0 and 1, and else its deviation over the region and the time."""

    def over(self, change: float) -> Estimate:
        return Estimate.of_log(Measured(self.log.value * change, self.log.deviation * change))


@dataclass(frozen=True)
class RelativeRisk:
    """The background for each unit of exposure, over that of the whole region. Arrays are maps of its rectangle."""

    name: str
    risks: Band
    shares: Floats
    """Of the exposure."""

    def clearly(self, sign: int) -> Bools:
        """Where the interval lies above 1, or below it."""
        if (ends := self.risks.ends) is None:
            return np.zeros(self.shares.shape, dtype=bool)
        return (ends[0] > 1 if sign > 0 else ends[1] < 1) & (self.shares > 0)

    def quantile(self, share: float) -> float:
        """That share of the exposure has a lower risk."""
        values, weights = self.risks.values.ravel(), self.shares.ravel()
        return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))

    def to_json(self) -> dict[str, Any]:
        spread = {"q05": self.quantile(0.05), "q50": self.quantile(0.5), "q95": self.quantile(0.95)}
        clear = {key: float(self.shares[self.clearly(sign)].sum()) for key, sign in (("above", 1), ("below", -1))}
        return {"exposure": self.name} | spread | clear


@dataclass(frozen=True)
class CovariateEffects:
    ratios: list[RateRatio] = field(default_factory=list)
    risk: RelativeRisk | None = None
    refitted: bool = False
    """Whether what varies by place comes from a second fit, with neither influence nor weights for addresses."""

    def to_json(self) -> dict[str, Any]:
        return {
            "covariates": {each.name: each.over(1.0).to_json() for each in self.ratios},
            "covariate_steps": {
                each.name: {"step": each.step} | each.over(each.step).to_json() for each in self.ratios
            },
            "relative_risk": self.risk and self.risk.to_json(),
        }


def covariate_effects(model: KernelModel, train: Events, seed: int = 0) -> CovariateEffects:
    """`train` are the events that the model was fitted on, or the best stand-in for them."""
    if (given := model.domain.covariates) is None or not model.uses_covariates:
        return CovariateEffects()
    # With weights for sites, the map and all that shapes it describe only where a new address turns up. A town has
    # far fewer addresses than cases, so it would seem safe.
    logs, ratios = model.log_ratios(), []
    if refitted := given.spatial and bool(getattr(model.settings, "sites", False)) and _repeats(train):
        model = _blind_to_addresses(model, train, seed)
        of_places = {own.name for own in given.fields if own.spatial}
        logs |= {name: log for name, log in model.log_ratios().items() if name in of_places}
    for own, values in zip(given.fields, sampled_values(given.fields, train)[1].T, strict=True):
        step = 1.0 if np.isin(own.values, (0, 1)).all() else float(values.std()) or 1.0
        ratios += [RateRatio(own.name, logs[own.name], step)] if logs else []
    if given.exposure is None or not given.exposure.given.spatial:
        return CovariateEffects(ratios, None, refitted)
    draws = list(each_draw(model, seed, _DRAWS))
    return CovariateEffects(ratios, _relative_risk(model, draws), refitted)


def _by_address(events: Events) -> Ints:
    """How many events each has."""
    return np.unique(np.concatenate([part.as_recorded[:, 1:] for part in events]), axis=0, return_counts=True)[1]


def _repeats(events: Events) -> bool:
    return len(_by_address(events)) < (1 - _NOTABLE_REPEATS) * sum(map(len, events))


def _blind_to_addresses(model: KernelModel, train: Events, seed: int) -> KernelModel:
    """Without sites, a kernel or a fine map would take up the repeats, most of all where the rate is high.

    Offspring then count as background. They fall near their parents, and so leave ratios between places as they are.
    The places are those recorded, since the jitter of an address would carry some of its events into the next district.
    """
    assert model.domain.covariates is not None
    region, own, counts = train.region, model.settings.model_dump(), _by_address(train)
    side = (_ADDRESSES_A_CELL * region.area / len(counts)) ** 0.5
    grid = np.clip(np.round(region.sides / side), 2, own["background_grid"]).astype(int).tolist()
    changes = {"sites": False, "slow_map": False, "background_grid": grid}
    if any(len(each.zones) > MOST_DISTRICTS for each in model.domain.covariates.fields):
        # No effect of a district takes up the chance of where an address lies, and its events all repeat that chance.
        # The weight is one over the design effect of such clusters.
        changes["data_weight"] = own["data_weight"] * float(counts.sum() / (counts @ counts))
    parts = (replace(part, points=np.column_stack([part.times, part.as_recorded[:, 1:]])) for part in train)
    again = background_alone(model, replace(train, sequences=tuple(parts)), seed, **changes)
    assert isinstance(again, KernelModel)
    return again


@torch.no_grad()
def _relative_risk(model: KernelModel, draws: Sequence[KernelModel]) -> RelativeRisk:
    assert model.domain.covariates is not None and model.domain.covariates.exposure is not None
    exposure, region = model.domain.covariates.exposure, model.domain.region
    places, (start, end) = centres_of(region, _PIXELS), exposure.period
    times = start + (np.arange(_TIMES) + 0.5) / _TIMES * (end - start)
    exposed = exposure.field.on_product(times, places)
    shares = exposed.mean(axis=0) * region.contains(places)
    shares /= max(shares.sum(), 1e-300)

    def risks(each: KernelModel) -> Floats:
        # Each time is compared within itself, so that a busy one weighs no more than the rest.
        own = each.background_on(times, places) / exposed
        return (own / (own @ shares)[:, None]).mean(axis=0).reshape(_PIXELS, _PIXELS)

    band = Band.of(risks(model), [risks(draw) for draw in draws], logarithmic=True)
    return RelativeRisk(exposure.given.name, band, shares.reshape(_PIXELS, _PIXELS))
