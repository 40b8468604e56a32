"""The four verdicts, and the rules that give them."""

import math
from collections.abc import Iterable, Sequence
from enum import StrEnum

from kstpp.evaluation.paired import Difference
from kstpp.report.page.wording import number


class Verdict(StrEnum):
    HOLDS = "holds"
    TIE = "tie"
    FAILS = "does not hold"
    NOT_COMPARABLE = "not comparable"


def lower(gap: Difference) -> Verdict:
    """On the claim that the difference is below zero."""
    return Verdict.HOLDS if gap.high < 0 else Verdict.FAILS if gap.low > 0 else Verdict.TIE


def small(gap: Difference, margin: float) -> Verdict:
    """On the claim that the difference is within `margin` of zero. A wide interval is no evidence for that."""
    if -margin < gap.low and gap.high < margin:
        return Verdict.HOLDS
    return Verdict.FAILS if gap.low > margin or gap.high < -margin else Verdict.TIE


def quicker(ours: float, theirs: float, factor: float) -> Verdict:
    """On the claim that our time is the shorter, where times are good to `factor`."""
    return Verdict.HOLDS if ours * factor < theirs else Verdict.FAILS if ours > theirs * factor else Verdict.TIE


def all_of(verdicts: Sequence[Verdict], but: int = 0) -> Verdict:
    """On the claim that all of these hold, with at most `but` exceptions."""
    if verdicts.count(Verdict.FAILS) > but:
        return Verdict.FAILS
    return Verdict.HOLDS if len(verdicts) - verdicts.count(Verdict.HOLDS) <= but else Verdict.TIE


def in_every_seed(passes: Iterable[bool]) -> Verdict:
    """For a property of the fit itself, which no test events blur. Seeds that disagree are a tie."""
    found = set(passes)
    return Verdict.TIE if len(found) > 1 else Verdict.HOLDS if found == {True} else Verdict.FAILS


def shown(gap: Difference) -> str:
    if math.isinf(gap.low):
        return f"{_signed(gap.mean)} (too few test data for an interval)"
    return f"{_signed(gap.mean)} ({_signed(gap.low)} to {_signed(gap.high)})"


def _signed(value: float) -> str:
    return "+" * (value > 0) + number(value)
