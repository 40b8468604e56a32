"""ZMAP: numbers in a fixed order, with no header."""

import re
from dataclasses import replace

import numpy as np

from kstpp.reading.formats import delimited
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable

_COLUMNS = ["longitude", "latitude", "year", "month", "day", "mag", "depth", "hour", "minute", "second"]
_BOUNDS = np.array([(-360, 360), (-90, 90), (0, 2200), (0, 12), (0, 31), (-9.9, 11), (-99, 1e6), (0, 24), (0, 60)])
_FEWEST = 7
"""Old catalogs end with the depth."""


def recognises(source: Source) -> bool:
    return _first_rows(source) is not None


def read(source: Source, options: ReadOptions) -> RawTable:
    separator, width = _first_rows(source) or (" ", len(_COLUMNS))
    source.check_lines()
    whole = decode(source.content, source.place, options.encoding)
    whole = whole._replace(text=re.sub(r"(?m)^[ \t]*[%#].*", "", whole.text))
    names = [*_COLUMNS, *(f"column {number + 1}" for number in range(len(_COLUMNS), width))][:width]
    return replace(delimited.under_names(source, whole, separator, names, 0), format="ZMAP", utc=True)


def _first_rows(source: Source) -> tuple[str, int] | None:
    """The separator and the width, if the first rows hold nothing but numbers that fit the columns."""
    lines = source.start.decode("latin-1").split("\n")[: None if len(source.content) <= 8192 else -1]
    lines = [line.strip() for line in lines if line.strip() and line.strip()[0] not in "%#"][:20]
    separator = next((sign for sign in ";," if lines and lines[0].count(sign) >= _FEWEST - 1), " ")
    separator = " " if lines and len(lines[0].split()) >= _FEWEST and ", " not in lines[0] else separator
    rows = [line.split(separator.strip() or None) for line in lines]
    if not rows or len(rows[0]) < _FEWEST or re.search(rb"(?im)^[%#].*\blat.*\blon", source.start):
        return None
    bounds = _BOUNDS[: len(rows[0])]
    try:
        whole = [row[: len(bounds)] for row in rows if len(row) >= len(bounds)]
        values = np.array([[float(cell.strip('" ').replace(",", ".") or "nan") for cell in row] for row in whole])
    except ValueError:
        return None
    within = np.isnan(values) | ((bounds[:, 0] <= values) & (values <= bounds[:, 1]))
    # Years of two digits prove nothing, so then the days must be whole dates, and the places fractions.
    short = len(values) >= 5 and (values[:, 3:5] >= 1).all() and (values[:, :2] % 1 > 0).mean() > 0.7
    dated = ((values[:, 2] > 100).any() or short) and not (
        np.nan_to_num(np.hstack([values[:, 3:5], values[:, 7:8]])) % 1
    ).any()
    return (separator, max(map(len, rows))) if within.all() and dated else None
