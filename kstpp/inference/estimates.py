"""A figure with its 95% interval, and the scales on which intervals are taken."""

import math
from dataclasses import dataclass

from kstpp.models.contract.attribution import Measured

NORMAL_95 = 1.96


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
