"""Which type excites or inhibits which, and what each further mark does to an event's influence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.traits import Category, Trait, all_types
from kstpp.inference.estimates import NORMAL_95, Estimate
from kstpp.models.contract.attribution import Measured
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.models.kstpp.triggering.types.model import TypedKSTPP
from kstpp.significance import FEWEST_EVENTS, LEVEL
from kstpp.significance.links import LinkTest

_SMALLEST_P = 1e-12


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    offspring: Estimate
    """Events of the target's type that one of the source's adds, less those that it prevents."""
    p_value: float
    """It allows for the number of links."""
    sign: int

    @property
    def found(self) -> bool:
        return self.p_value <= LEVEL

    def to_json(self) -> dict[str, Any]:
        effect = ("excitation" if self.sign > 0 else "inhibition") if self.found else None
        return {"found": self.found, "effect": effect, "p_value": self.p_value}


@dataclass(frozen=True)
class MarkEffect:
    trait: Trait
    factors: dict[str, Estimate]
    """On an event's influence: of each label against the commonest, or under "" of one unit more."""

    def to_json(self) -> dict[str, Any]:
        if isinstance(self.trait, Category):
            return {"against": self.trait.usual, "factors": {key: each.to_json() for key, each in self.factors.items()}}
        return {"factor": self.factors[""].to_json()}


def find_links(model: Model, events: Events) -> list[Link]:
    """For each ordered pair of types, by source and then by target. The sizes are those of the fit.

    A link must pass two tests. The model's, with Holm's correction, tells a direct link from one through a third type.
    That on the pairs of `events` needs no model, and so does not take a flaw in a type's background for influence.
    """
    if not isinstance(model, TypedKSTPP) or model.domain.types is None or not model.reach:
        return []
    names, (pooled, own, deviations, deviates) = model.domain.types.levels, model.fitted.uncertainty.offspring
    corrected, labels = holm(2 * ndtr(-np.abs(deviates.ravel()))).reshape(deviates.shape), all_types(events)
    test, links = LinkTest(events) if len(labels) >= FEWEST_EVENTS else None, []
    for at in np.ndindex(deviates.shape):
        source, target = (names[each] for each in at)
        p_value, sign = float(corrected[at]), 1 if deviates[at] > 0 else -1
        if p_value <= LEVEL:
            p_value = max(p_value, test.p_value(labels == source, labels == target, sign)) if test else 1.0
        ends = own[at] - NORMAL_95 * deviations[at], own[at] + NORMAL_95 * deviations[at]
        if p_value > LEVEL:  # As for the events as a whole, a size that the tests do not bear out only widens it.
            ends = min(ends[0], 0.0), max(ends[1], 0.0)
        else:  # Doubt about the common shape scales a link, and cannot turn its sign.
            ends = (max(ends[0], 0.0), ends[1]) if sign > 0 else (ends[0], min(ends[1], 0.0))
        links.append(Link(source, target, Estimate.between(pooled[at], *ends), max(p_value, _SMALLEST_P), sign))
    return links


def holm(p_values: Floats) -> Floats:
    """Adjusted so that the chance of any false claim at a level is at most that level."""
    order, adjusted = np.argsort(p_values), np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def links_to_json(links: list[Link]) -> dict[str, Any]:
    found: dict[str, Any] = {"offspring": {}, "links": {}}
    for link in links:
        found["offspring"].setdefault(link.source, {})[link.target] = link.offspring.to_json()
        found["links"].setdefault(link.source, {})[link.target] = link.to_json()
    return found


def mark_effects(model: Model) -> list[MarkEffect]:
    if not isinstance(model, KernelModel) or not model.reach or not (measured := model.log_mark_factors()):
        return []
    logs, effects = iter(measured), []
    for trait in model.domain.traits:
        keys, unit = (trait.others, 1.0) if isinstance(trait, Category) else ([""], trait.deviation)
        own = zip(keys, logs, strict=False)
        factors = {key: Estimate.of_log(Measured(log.value / unit, log.deviation / unit)) for key, log in own}
        effects.append(MarkEffect(trait, factors))
    return effects
