"""The checks of a fit, and the verdict that they give. A check reports; it never changes the model.

The tolerances were fixed on simulated towns, where the model is right, so that 19 such fits in 20 pass every check.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.stats import chi2

from kstpp.evaluation.comparison import NEGLIGIBLE_GAIN
from kstpp.evaluation.diagnostics import Counts, Rescaling
from kstpp.evaluation.held_out import FEWEST_TO_JUDGE, Trial, headline
from kstpp.inference.estimates import Estimate

_DEVIATIONS = 3.0
_LEVEL = 0.003
_DRAW_FACTOR = 2.0
_PLAIN_LOSS = 0.5
"""Nats an event. A model that runs away loses most at a few events, so its interval may reach zero all the same."""
_ROUNDING = 0.005
"""Of a share, which is shown in whole percent."""


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str
    touches: str | None = None
    """The findings that a miss puts in doubt. None if a miss fails the whole fit."""

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name, "passed": bool(self.passed), "detail": self.detail}


@dataclass(frozen=True)
class Trust:
    checks: list[Check]

    @property
    def missed(self) -> list[Check]:
        """Those that fail the fit come first."""
        return sorted((check for check in self.checks if not check.passed), key=lambda check: bool(check.touches))

    @property
    def verdict(self) -> Literal["sound", "doubtful", "failed"]:
        return "sound" if not self.missed else "doubtful" if self.missed[0].touches else "failed"

    def to_json(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "checks": [check.to_json() for check in self.checks]}


@dataclass(frozen=True)
class Total:
    """The events of the training window."""

    observed: int
    expected: float
    noise: float
    """The variance of `expected` that comes from its nodes."""

    def to_json(self) -> dict[str, Any]:
        return {"observed": self.observed, "expected": self.expected}


def count_check(total: Total) -> Check:
    # Nodes that disagree wildly show a broken fit, and must not excuse it.
    margin = _DEVIATIONS * (total.observed + min(total.noise, total.observed)) ** 0.5
    detail = (
        f"In the training window the model expects {total.expected:,.0f} events, and there were {total.observed:,}; "
        f"chance allows a difference of {margin:,.0f}."
    )
    return Check("count", abs(total.expected - total.observed) <= margin, detail)


def share_check(chance: float, share: Estimate) -> Check:
    assert share.low is not None and share.high is not None
    passed = share.low - _ROUNDING <= chance <= share.high + _ROUNDING
    detail = f"The events' chances of being triggered average {chance:.1%}, "
    detail += (
        f"{'within' if passed else 'outside'} the triggered share's interval of {share.low:.1%} to {share.high:.1%}."
    )
    return Check("triggered_share", passed, detail)


def draws_check(ratios: Sequence[float]) -> Check:
    """By the mean, which a forecast takes, and by the median, which one large draw cannot hold up."""
    mean, median = float(np.mean(ratios)), float(np.median(ratios))
    detail = f"Posterior draws expect on average {mean:.3g} times as many events as the fit."
    return Check("posterior_draws", all(1 / _DRAW_FACTOR <= each <= _DRAW_FACTOR for each in (mean, median)), detail)


def convergence_check(record: dict[str, Any]) -> Check:
    converged = bool(record.get("converged", True))
    detail = "Training converged." if converged else "Training ran out of time or epochs before it converged."
    return Check("convergence", converged, detail, "every figure, which another seed may move")


def rival_checks(trial: Trial, has_background: bool) -> list[Check]:
    """`has_background` says whether the rival with no influence is the model's own background."""
    count, seen = trial.events.count, trial.division.standing == "training"
    detail = f"It was tested on {count:,} events that it was not trained on."
    if seen:
        detail = "No event was held out to test it on."
    if count < FEWEST_TO_JUDGE:
        detail = f"Only {count:,} event{'s' * (count != 1)} could test it, and so few say little."
    checks = [Check("held_out", not seen and count >= FEWEST_TO_JUDGE, detail, "the gains and the forecast")]
    rivals: list[tuple[str, str, str, str | None]] = [("poisson", "poisson", "a constant rate", None)]
    rivals += [
        ("background", "no_influence", "its background alone", "the size and reach of influence")
    ] * has_background
    for name, rival, words, touches in rivals:
        if (gain := headline(trial.gains.get(rival, {}))) is not None:
            loses = gain.high < -NEGLIGIBLE_GAIN or not gain.mean > -_PLAIN_LOSS
            detail = f"Over {words} it gains {gain.mean:+.3f} nats an event ({gain.low:+.3f} to {gain.high:+.3f})."
            checks.append(Check(name, not loses, detail, touches))
    return checks


def residual_checks(periods: Counts | None, cells: Counts | None, rescaling: Rescaling | None) -> list[Check]:
    checks = []
    for name, counts, bins, touches in (
        ("counts_by_period", periods, "periods", "the level, the cycles and the forecast's count"),
        ("counts_by_area", cells, "map cells", "the background's map, the distances and the forecast's map"),
    ):
        if counts is not None and len(residuals := counts.pooled().residuals) > 1:
            p_value = float(chi2.sf(residuals @ residuals, len(residuals)))
            detail = f"In {len(residuals):,} {bins} the counts lie {np.sqrt(np.mean(residuals**2)):.2f} times as far "
            detail += f"from the model's as chance would put them ({_p(p_value)})."
            checks.append(Check(name, p_value >= _LEVEL, detail, touches))
    if rescaling is not None and len(rescaling.uniforms) >= FEWEST_TO_JUDGE:
        detail = "Rescaled in time, the waits between events depart from the model's by up to "
        detail += f"{100 * rescaling.distance:.1f} percentage points ({_p(rescaling.p_value)})."
        checks.append(Check("time_rescaling", rescaling.p_value >= _LEVEL, detail, "the lags and the forecast's range"))
    return checks


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
