"""Whether one model's errors are lower than another's by more than the luck of the test events and of the seeds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from kstpp.arrays import Floats, Ints
from kstpp.errors import KstppError
from kstpp.evaluation.comparison import MANY_SEQUENCES


@dataclass(frozen=True)
class Errors:
    """One fit's errors on a test split, summed in blocks that are taken to be independent."""

    sums: Floats
    sizes: Ints
    squared: bool = False
    """The errors are squares, and the score is the root of their mean."""
    distinct: float = 1.0
    """The share of the test events that are distinct. Sequences that overlap count for that much."""

    @classmethod
    def of_events(cls, sequences: Sequence[Floats], squared: bool, distinct: float) -> "Errors":
        """The blocks are whole sequences if there are many, and otherwise runs of about sqrt(n) events."""
        if len(sequences) < MANY_SEQUENCES:
            values = np.concatenate(sequences)
            sequences = np.array_split(values, math.isqrt(len(values)))
        return cls(np.array([part.sum() for part in sequences]), np.array([*map(len, sequences)]), squared, distinct)

    @property
    def score(self) -> float:
        return float(self.sums.sum() / self.sizes.sum()) ** (0.5 if self.squared else 1)

    def pulls(self) -> Floats:
        """To first order, how far each block moves the score."""
        count = self.sizes.sum()
        slope = 0.5 / (self.score or 1.0) if self.squared else 1.0
        return (self.sums - self.sizes * self.sums.sum() / count) * slope / count


@dataclass(frozen=True)
class Difference:
    """With a 95% interval, which is unbounded if nothing shows the noise."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, mean: float, noises: Sequence[tuple[float, float]], rounding: float = 0.0) -> "Difference":
        """Welch's interval, from the variance and the degrees of freedom of each independent source of noise."""
        variance, half = sum(part for part, _ in noises), 0.0
        if variance > 0:
            freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in noises)
            half = float(stats.t.ppf(0.975, freedom)) * variance**0.5
        return cls(mean, mean - half - rounding, mean + half + rounding)


def seed_noise(scores: Sequence[float]) -> list[tuple[float, float]]:
    """That of the mean over seeds, as `Difference.of` takes it. One seed shows none."""
    return [(float(np.var(scores, ddof=1)) / len(scores), len(scores) - 1)] if len(scores) > 1 else []


def difference(ours: Sequence[Errors], theirs: Sequence[Errors]) -> Difference:
    """Our score less theirs, each a mean over seeds, paired block by block."""
    first = ours[0]
    if not all(np.array_equal(each.sizes, first.sizes) for each in (*ours, *theirs)):
        raise KstppError("Two fits were scored on different events. Evaluate both on one test split.")
    scores = [[each.score for each in seeds] for seeds in (ours, theirs)]
    mean, blocks = float(np.mean(scores[0]) - np.mean(scores[1])), len(first.sizes)
    if (freedom := blocks * first.distinct - 1) < 1:
        return Difference(mean, -math.inf, math.inf)
    pulls = np.mean([each.pulls() for each in ours], axis=0) - np.mean([each.pulls() for each in theirs], axis=0)
    luck = float(pulls @ pulls) * blocks / freedom
    return Difference.of(mean, [(luck, freedom), *seed_noise(scores[0]), *seed_noise(scores[1])])
