"""Dates that are written as one run of digits, such as 20210304, 202103 or 04032021."""

from datetime import date

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats
from kstpp.reading.columns import names
from kstpp.reading.columns.calendars import DOTTED_MONTH
from kstpp.reading.raw import TEXT, Column

_YEAR_DOT_MONTH = r"(?:1[89]|20)\d\d\.(?:0[1-9]|1[0-2])"
_CALENDAR_WORDS = names.TIME | names.PARTS["day"] | {"period", "periode", "periodo", "when"}
_FEWEST_TO_TELL = 4
"""So many different numbers are hardly all dates by chance."""


def is_dotted_month(column: Column) -> bool:
    """Whether cells such as 03.2021 and 2021.03, which pass for numbers, are months."""
    monthly = names.period(column.name) == "month"
    if not column.is_text or not (monthly or names.says(column.name, names.DATE - {"dt"})):
        return False
    if (sample := column.sample()).str.fullmatch(DOTTED_MONTH).astype(float).mean() > 0.9:
        return True
    # A decimal year looks the same, but over a year's end it also passes through .13 to .99.
    enough = monthly or sample.str[:4].nunique() > 1 < sample.str[5:].nunique()
    return (
        enough
        and not sample.empty
        and all(own.str.fullmatch(_YEAR_DOT_MONTH).all() for own in (sample, column.cells.dropna()))
    )


def may_hold_digits(name: str) -> bool:
    """Whether a name that does not say date still admits one, if all the digits do."""
    return names.says(name, _CALENDAR_WORDS)


def dates_in_digits(name: str, values: Floats, has_clock: bool = False) -> pd.Series | None:
    """The numbers as text that reads as dates, if both the name of their column and their digits say so."""
    period = names.period(name)
    dated = has_clock or names.says(name, names.DATE - {"dt"}) or period in ("week", "month")
    if not (dated or may_hold_digits(name)) or names.says(name, names.ELAPSED):
        return None
    if not ((values % 1 == 0) & (values >= 0) & (values < 1e14)).all():
        return None
    latest = date.today().year + 1

    def day(numbers: Floats) -> Bools:
        return (numbers > 1000e4) & (numbers < 2200e4) & (numbers // 100 % 100 <= 12) & (numbers % 100 <= 31)

    def pair(first: Floats, second: Floats) -> Bools:
        return (np.minimum(first, second) >= 1) & (np.minimum(first, second) <= 12) & (np.maximum(first, second) <= 31)

    def year(numbers: Floats) -> Bools:
        return (numbers >= 1800) & (numbers <= latest)

    def text(width: int = 0, pattern: str = "^$", usual: str = "") -> pd.Series:
        return pd.Series(values.astype(np.int64)).astype(TEXT).str.zfill(width).str.replace(pattern, usual, regex=True)

    if any((day(days) & (days > 1800e4)).mean() > 0.9 for days in (values // 1e4, values // 1e6)):
        return text(0, r"^(\d{8})(\d{4,6})$", r"\1T\2")
    month = year(values // 100) & (values % 100 >= 1) & (values % 100 <= (53 if period == "week" else 12))
    if not dated:
        whole = day(values) & year(values // 1e4) & pair(values // 100 % 100, values % 100)
        return text() if (whole.all() or month.all()) and len(np.unique(values)) >= _FEWEST_TO_TELL else None
    if (day(values) | month).any() and (day(values) | month | year(values)).mean() > (
        0.9 if day(values).any() else 0.99
    ):
        return text()
    if (year(values // 1000) & (values % 1000 >= 1) & (values % 1000 <= 366)).all():
        return text(0, r"(\d{3})$", r"-\1")
    if (year(values % 1e4) & pair(values // 1e6, values // 1e4 % 100)).all():
        return text(8, r"^(\d\d)(\d\d)", r"\1/\2/")
    short = pair(values // 100 % 100, values % 100).all() or pair(values // 1e4, values // 100 % 100).all()
    if short and 1e5 <= values.max() < 1e6:
        return text(6, r"^(\d\d)(\d\d)", r"\1-\2-")
    return None
