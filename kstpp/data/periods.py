"""The periods of rhythms, as the settings of any model name them."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PositiveFloat

from kstpp.data.events import Events

Period = Literal["daily", "weekly", "yearly"] | PositiveFloat
NAMED_PERIODS = {"daily": 1.0, "weekly": 7.0, "yearly": 365.2425}


def _accept_one(value: Any) -> Any:
    return (value,) if isinstance(value, str | int | float) else value


Periods = Annotated[tuple[Period, ...] | None, BeforeValidator(_accept_one)]


def lengths_of(periods: Iterable[Period]) -> list[float]:
    return [NAMED_PERIODS[period] if isinstance(period, str) else period for period in periods]


def calendar_periods(events: Events) -> tuple[Period, ...]:
    """The day and the week, if the events have dates that resolve and repeat them."""
    names: tuple[Literal["daily", "weekly"], ...] = ("daily", "weekly") if events.frame.dated else ()
    return tuple(name for name in names if 4 * events.resolution[0] < NAMED_PERIODS[name] < events.exposure / 4)
