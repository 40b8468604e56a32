"""Cells that state a range of times, such as 2020-06-26/29 or 3 May 2021 to 5 May 2021."""

import re

import numpy as np
import pandas as pd

from kstpp.arrays import Bools
from kstpp.reading.raw import TEXT

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?"
_ZONE = r"(?:Z|[+-]\d\d:?\d\d)?"
_TO = "(?: (?:to|bis|-) | ?(?:--|[\u2013\u2014]|\\.\\.) ?)"
_DATED = r".*(?:\d{4}|\d[-/.]\d+[-/.]\d).*"
_SUSPECT = rf"\d{_TO}\w|[MZ]{_TO}\w|[-:]\d\dZ?/\d|^\d{{4}}[-/]\d{{4}}|^\d{{4}}/\d{{4}}-|\d{{3}}Z?/\d\d:|^\d\d?-\d\d? \w"
_SLASHED = r"\d{1,4}[/.]\d\d?[/.]\d{1,4}"
_SUSPECT += rf"|^{_SLASHED}-\d|^\d{{4}}(?::\d\d){{3}}$"
_DASHED = rf"^(.*?)({_CLOCK})-({_CLOCK})$"
_FORMS = [
    (re.compile(pattern, re.ASCII), first, second)
    for pattern, first, second in (
        (rf"((?:.*\d[ T])?)({_CLOCK}{_ZONE})(?:/|{_TO})({_CLOCK}{_ZONE})", r"\1\2", r"\1\3"),
        (r"(\d{4}-\d\d-)(\d\d(?:T[^/]+)?)/(\d\d(?:T[^/]+)?)", r"\1\2", r"\1\3"),
        (r"(\d{4}-)(\d\d-\d\d(?:T[^/]+)?)/(\d\d-\d\d(?:T[^/]+)?)", r"\1\2", r"\1\3"),
        (r"(\d{4}-)(\d\d)/(\d\d)", r"\1\2", r"\1\3"),
        (r"(\d{4}(?:-[^/]+)?)/(\d{4}(?:-[^/]+)?)", r"\1", r"\2"),
        (r"(\d{4})-(\d{4})", r"\1", r"\2"),
        (rf"(\d\d?)(?:-|{_TO})(\d\d?)( [A-Za-z]+\.? \d{{4}})", r"\1\3", r"\2\3"),
        (rf"({_SLASHED})-({_SLASHED})", r"\1", r"\2"),
        (r"(\d{4}:\d\d:\d\d):(\d\d)", r"\1 \2:00", r"\1 \2:59:59.999999"),  # An hour, in a date with colons.
        (rf"({_DATED}?){_TO}({_DATED})", r"\1", r"\2"),
    )
]
"""Each with how to write its two ends in full. The first is a range of clock times within a day."""


def split_ranges(cells: pd.Series) -> tuple[pd.Series, pd.Series, Bools, Bools]:
    """Each cell up to its range's first end; the second ends; which cells are ranges; which of those, of clocks."""
    if _dashes_are_ranges(cells):
        cells = cells.str.replace(_DASHED, r"\1\2/\3", regex=True)
    ranged = cells.str.contains(_SUSPECT, na=False).to_numpy(dtype=bool).copy()
    known = {text: _ends(text) for text in cells[ranged].unique()}
    ends = [known[text] for text in cells[ranged]]
    ranged[ranged] = [found is not None for found in ends]
    found = [one for one in ends if one is not None]
    firsts = cells.copy()
    if found:
        firsts[ranged] = [first for first, _, _ in found]
    seconds = pd.Series([second for _, second, _ in found], index=cells.index[ranged], dtype=TEXT)
    return firsts, seconds, ranged, np.array([clock for _, _, clock in found], dtype=bool)


def _ends(text: str) -> tuple[str, str, bool] | None:
    for index, (pattern, first, second) in enumerate(_FORMS if len(text) < 90 else ()):
        if match := pattern.fullmatch(text):
            return match.expand(first), match.expand(second), index == 0
    return None


def _dashes_are_ranges(cells: pd.Series) -> bool:
    """08:00-09:00 could end in an offset from UTC. It does not if the second time keeps a step ahead of the first."""
    sample = cells.iloc[:: max(1, len(cells) // 300)]
    found = sample.str.extract(r"(?:^|[ T])(\d\d?):(\d\d)(?::\d\d)?-(\d\d?):(\d\d)(?::\d\d)?$").dropna().astype(float)
    first, second = (60 * found[hour] + found[hour + 1] for hour in (0, 2))
    return second.nunique() >= 3 and (second > first).mean() > 0.8 and (second.max() > 720 or second.nunique() > 6)
