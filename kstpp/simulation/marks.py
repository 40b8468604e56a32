"""The distribution from which simulated events take their marks, fitted to the training marks."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.detection import recorded_ranks, recorded_share
from kstpp.data.domain import MarkSummary
from kstpp.data.magnitudes import is_magnitude
from kstpp.errors import KstppError
from kstpp.simulation.runs import Simulations

_HEADROOM, _LEAST_HEADROOM, _LARGEST_EVER = 1.5, 0.5, 9.5
_WIDEST = 15.0
_ROUNDING = 1e-9
_PRIOR_EVENTS = 30
"""The prior of b has a mean of one and counts for so many events, which gives the spread among real sequences."""
_CLOSE_FIT = 0.05
_HIGHER, _STEEPER, _FEWEST_QUANTILES = 0.5, 0.1, 6


def mark_distribution(
    mark: MarkSummary | None, largest: float | None = None, seen: float = -np.inf, events: float = np.inf
) -> "MarkLaw | None":
    """Magnitudes end at `largest`; by default well above both the training data's largest and `seen`."""
    law = GutenbergRichter.fit(np.array(mark.quantiles), seen, events) if mark and is_magnitude(mark) else None
    if largest is None:
        return law or (None if mark is None else Empirical(np.array(mark.quantiles)))
    if law is None:
        cause = "the model's magnitudes follow no law" if is_magnitude(mark) else "the model has no magnitudes"
        raise KstppError(f"--max-magnitude: {cause}. Leave it out, or fit kstpp or etas with --mark magnitude.")
    if not law.completeness < largest <= law.completeness + _WIDEST:
        bounds = f"above {law.completeness:g} and at most {law.completeness + _WIDEST:g}"
        raise KstppError(f"--max-magnitude: {largest:g} is outside the catalog's scale. Give a magnitude {bounds}.")
    return replace(law, largest=largest)


@dataclass(frozen=True)
class Empirical:
    quantiles: Floats

    def __call__(self, count: int, rng: np.random.Generator) -> Floats:
        return self.at(rng.random(count))

    @property
    def largest(self) -> float:
        return float(self.quantiles[-1])

    def at(self, shares: Floats) -> Floats:
        return np.interp(shares, np.linspace(0, 1, len(self.quantiles)), self.quantiles)

    def varied(self, simulations: int, events: int, rng: np.random.Generator) -> Self:
        return self

    def among(self, simulations: slice) -> Self:
        return self

    def draw(self, owners: Ints, rng: np.random.Generator, incompleteness: Floats | None = None) -> Floats:
        return self.at(_shares(len(owners), rng, incompleteness))

    def exceedance(self, mark: float) -> Floats:
        """The chance that a draw is at least `mark`: (1,)."""
        after = int(np.searchsorted(self.quantiles, mark - _ROUNDING))
        if after in (0, len(self.quantiles)):
            return np.array([float(after == 0)])
        low, high = self.quantiles[after - 1 : after + 1]
        return np.array([1 - (after - 1 + min((mark - low) / (high - low), 1)) / (len(self.quantiles) - 1)])


@dataclass(frozen=True)
class GutenbergRichter:
    """Exponential magnitudes from the magnitude of completeness to `largest`. Below it, the catalog's own."""

    below: Empirical
    incomplete: float
    """The share of the catalog below completeness."""
    completeness: float
    b: float
    largest: float
    step: float
    """The catalog's rounding of magnitudes, which the draws share; 0 if none shows."""
    slopes: Floats | None = None
    """The b of each simulation, if they differ."""

    @classmethod
    def fit(cls, quantiles: Floats, seen: float = -np.inf, events: float = np.inf) -> "GutenbergRichter | None":
        """Aki's estimate of b, above the lowest magnitude from which the law fits. None if there is no such tail.

        The fewer `events` the quantiles stand for, the more misfit is put down to chance.
        """
        values, repeats = np.unique(quantiles, return_counts=True)
        step = float(np.diff(values[repeats > 1]).min()) if (repeats > 1).sum() > 1 else 0.0
        fits = []
        for threshold in np.unique(quantiles[: -2 * _FEWEST_QUANTILES]):
            tail, higher = (quantiles[quantiles >= least - _ROUNDING] for least in (threshold, threshold + _HIGHER))
            if (tail := tail - threshold + step / 2)[-2] <= tail[0]:
                continue
            scale, observed = _mean_excess(tail), np.searchsorted(tail, tail, side="right") / len(tail)
            noise = np.sqrt(len(quantiles) / events / np.array([len(tail), max(len(higher), 1)]))
            misfit = np.abs(observed + np.expm1(-(tail + step / 2) / scale)).max() - max(_CLOSE_FIT, noise[0])
            # A heap of small magnitudes can fit the law, with a b that is far too steep for the large ones.
            most = scale * (1 + max(_STEEPER, 2.5 * noise[1]))
            steep = len(higher) >= _FEWEST_QUANTILES and _mean_excess(higher - higher[0] + step / 2) > most
            fits.append((max(misfit, 0) + steep, float(threshold), 1 - len(tail) / len(quantiles), scale))
        if not fits:
            return None
        _, completeness, incomplete, scale = min(fits)
        b = 1 / (scale * np.log(10))
        seen = max(float(quantiles[-1]), seen)
        largest = max(min(seen + _HEADROOM, _LARGEST_EVER), seen + _LEAST_HEADROOM)
        return cls(Empirical(quantiles), incomplete, completeness, b, round(largest, 1), step)

    def __call__(self, count: int, rng: np.random.Generator) -> Floats:
        return self._at(rng.random(count), np.array([self.b]))

    def varied(self, simulations: int, events: int, rng: np.random.Generator) -> Self:
        """With a b for each simulation, from its posterior after a catalog of `events`. Far up, that matters much."""
        b, weight = self.posterior(events)
        return replace(self, b=b, slopes=rng.gamma(weight, b / weight, simulations))

    def posterior(self, events: int) -> tuple[float, float]:
        """The mean and the shape of b's gamma distribution."""
        complete = events * (1 - self.incomplete)
        return (complete + _PRIOR_EVENTS) / (complete / self.b + _PRIOR_EVENTS), complete + _PRIOR_EVENTS

    def among(self, simulations: slice) -> Self:
        return self if self.slopes is None else replace(self, slopes=self.slopes[simulations])

    def draw(self, owners: Ints, rng: np.random.Generator, incompleteness: Floats | None = None) -> Floats:
        """A magnitude for an event in each of the simulations `owners`, recorded at that `incompleteness`."""
        return self._at(
            _shares(len(owners), rng, incompleteness),
            np.array([self.b]) if self.slopes is None else self.slopes[owners],
        )

    def exceedance(self, mark: float) -> Floats:
        """The chance that a draw is at least `mark`, in each simulation or, as (1,), in all."""
        excess = mark - self.completeness
        if excess < -_ROUNDING:
            return np.maximum(self.below.exceedance(mark), 1 - self.incomplete)
        excess = self.step * np.ceil(excess / self.step - 1e-6) if self.step else excess
        beta = np.log(10) * (np.array([self.b]) if self.slopes is None else self.slopes)
        return (1 - self.incomplete) * (1 - np.expm1(-beta * excess) / np.expm1(-beta * self._range)).clip(0, 1)

    @property
    def _range(self) -> float:
        """Rounded magnitudes fill whole steps, of which the last is at or below `largest`."""
        excess = self.largest - self.completeness
        return self.step * (np.floor(excess / self.step + 1e-6) + 1) if self.step else excess

    def _at(self, shares: Floats, slopes: Floats) -> Floats:
        within, beta = (shares - self.incomplete).clip(0) / (1 - self.incomplete), slopes * np.log(10)
        excess = -np.log1p(within * np.expm1(-beta * self._range)) / beta
        if self.step:
            excess = self.step * np.floor(excess / self.step)
        return np.where(shares < self.incomplete, self.below.at(shares), self.completeness + excess).round(10)


MarkLaw = Empirical | GutenbergRichter


def _mean_excess(tail: Floats) -> float:
    """The last quantile is the largest event. The law itself stands in for the slice that ends there."""
    return float(np.trapezoid(tail[:-1]) + tail[-2]) / (len(tail) - 2)


def _shares(count: int, rng: np.random.Generator, incompleteness: Floats | None) -> Floats:
    uniforms = rng.random(count)
    return (
        uniforms if incompleteness is None else np.clip(1 - recorded_ranks(incompleteness, 1 - uniforms), 0, 1 - 1e-16)
    )


def reaching(law: MarkLaw, magnitude: float, runs: Simulations) -> Floats:
    """The chance that each simulated event had of reaching `magnitude`."""
    share = np.broadcast_to(law.exceedance(magnitude), len(runs))[runs.owner]
    return (
        share
        if runs.incompleteness is None
        else share * recorded_share(runs.incompleteness * share) / recorded_share(runs.incompleteness)
    )


def check_above(law: MarkLaw | None, magnitude: float) -> MarkLaw:
    """The law, if it can say how often `magnitude` is reached."""
    if law is None:
        raise KstppError("--above: the model has no magnitudes. Fit kstpp or etas with --mark magnitude.")
    if not -np.inf < magnitude <= law.largest:
        remedy = "a lower one, or a higher --max-magnitude" if isinstance(law, GutenbergRichter) else "a lower one"
        raise KstppError(
            f"--above: {magnitude:g} is not below the largest that is simulated, {law.largest:g}. Give {remedy}."
        )
    return law
