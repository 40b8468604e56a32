"""A figure with its 95% interval, and the scales on which intervals are taken."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats
from kstpp.models.contract.attribution import NORMAL_95, Measured


@dataclass(frozen=True)
class Estimate:
    """The interval always holds the estimate. Its ends are None where the model has no posterior."""

    estimate: float
    low: float | None = None
    high: float | None = None

    @classmethod
    def between(cls, estimate: float, low: float, high: float) -> "Estimate":
        return cls(float(estimate), float(min(low, estimate)), float(max(high, estimate)))

    @classmethod
    def of_log(cls, log: Measured, most: float = math.inf) -> "Estimate":
        """Normal on the scale of logarithms, and nowhere above `most`."""
        ends = (log.value + side * NORMAL_95 * log.deviation for side in (0, -1, 1))
        return cls.between(*(min(math.exp(min(end, 700)), most) for end in ends))

    @classmethod
    def of_amount(cls, amount: Measured, most: float = math.inf) -> "Estimate":
        """Normal on the scale of square roots: an amount near zero can be much larger, but not much smaller."""
        root = max(amount.value, 0.0) ** 0.5
        margin = NORMAL_95 * amount.deviation / max(2 * root, amount.deviation**0.5, 1e-300)
        return cls.between(*(min(max(root + side * margin, 0.0) ** 2, most) for side in (0, -1, 1)))

    def no_finer_than(self, finest: float) -> "Estimate":
        """The records say nothing below `finest`, so an interval that reaches below it starts at zero."""
        if self.low is None or self.high is None:
            return Estimate(max(self.estimate, finest))
        return Estimate.between(max(self.estimate, finest), self.low * (self.low >= finest), self.high)

    def times(self, factor: float) -> "Estimate":
        low, high = (None if end is None else end * factor for end in (self.low, self.high))
        return Estimate(self.estimate * factor, low, high)

    def to_json(self) -> dict[str, float | None]:
        return {"estimate": self.estimate, "low": self.low, "high": self.high}


def as_json(estimate: Estimate | None) -> dict[str, float | None] | None:
    return None if estimate is None else estimate.to_json()


@dataclass(frozen=True)
class Band:
    """A curve with a 95% interval at each point. Without a posterior it has no deviations."""

    values: Floats
    deviations: Floats | None
    logarithmic: bool = False
    """Whether the deviations are those of the logarithms."""
    amounts: bool = False
    """Whether its intervals are those of `Estimate.of_amount`."""

    @classmethod
    def of(cls, values: Floats, draws: Sequence[Floats], logarithmic: bool = False, amounts: bool = False) -> "Band":
        if not len(draws):
            return cls(values, None, logarithmic)
        scaled = np.log(np.maximum(draws, 1e-300)) if logarithmic else np.asarray(draws)
        return cls(values, scaled.std(axis=0, ddof=1), logarithmic, amounts)

    @property
    def ends(self) -> tuple[Floats, Floats] | None:
        if self.deviations is None:
            return None
        if self.amounts:
            each = [Estimate.of_amount(Measured(*pair)) for pair in zip(self.values, self.deviations, strict=True)]
            return np.array([own.low for own in each]), np.array([own.high for own in each])
        margins = NORMAL_95 * self.deviations
        if not self.logarithmic:
            return self.values - margins, self.values + margins
        factors = np.exp(np.minimum(margins, 100))
        return self.values / factors, self.values * factors

    def at(self, index: int) -> Estimate:
        if (ends := self.ends) is None:
            return Estimate(float(self.values[index]))
        return Estimate.between(self.values[index], ends[0][index], ends[1][index])
