"""An estimate and its 95% interval as words."""

from collections.abc import Callable

from kstpp.inference.estimates import Estimate
from kstpp.report.page.wording import number

Say = Callable[[float], str]


def interval(value: Estimate, say: Say = number) -> str:
    """'1 to 2 km'; empty without a posterior."""
    if value.low is None or value.high is None:
        return ""
    low, high = say(value.low), say(value.high)
    if value.low == 0:
        return f"0 to {high}"
    (first, _, unit), other = low.partition(" "), high.partition(" ")[2]
    return f"{first if unit.rstrip('s') == other.rstrip('s') else low} to {high}"


def with_interval(value: Estimate, say: Say = number) -> str:
    ends = interval(value, say)
    return say(value.estimate) + (f" ({ends})" if ends else "")


def scale(value: Estimate, finest: float, say: Say) -> str:
    """A lag or a distance, which may be as fine as the records."""
    if value.estimate > finest:
        return with_interval(value, say)
    upper = f"; at most {say(value.high)}" if value.high is not None and value.high > finest else ""
    return f"{say(finest)} (the finest that the records show{upper})"


def share(value: float) -> str:
    return "under 0.1%" if 0 < value < 0.001 else f"{number(100 * value, 2 if value >= 0.01 else 1)}%"


def p_value(value: float) -> str:
    # Two digits would show a value just above the level as the level itself.
    return "p < 0.001" if value < 0.001 else f"p = {number(value, 3 if 0.049 < value < 0.051 else 2)}"
