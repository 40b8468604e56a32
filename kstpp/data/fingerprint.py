"""A few numbers by which to tell later whether the rows that a model learned from have changed.

A hash would not do: the jitter and the last digits of a projection differ when a file has grown.
"""

import zlib
from typing import Any

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.events import Events

_TOLERANCE = 1e-4
_TURNS = 1000
"""Radians across the region."""


def row_sums(events: Events, domain: Domain) -> dict[str, Any]:
    """Of the events whose whole step of rounding lies within the record."""
    end, tick = max(part.end for part in events), events.resolution[0]
    span = [min(part.origin for part in events) - tick, end - tick + 1e-6 * (tick or domain.gap)]
    return {"span": span, "sums": _sums(events, domain, span).tolist()}


def changed_rows(earlier: dict[str, Any], events: Events, domain: Domain) -> int | None:
    """None if `events` hold the same rows as they did then; else how many more they hold."""
    change = _sums(events, domain, earlier["span"]) - earlier["sums"]
    return None if np.abs(change).max() < _TOLERANCE else round(change[0])


def _sums(events: Events, domain: Domain, span: list[float]) -> Floats:
    sums, scales = np.zeros(3), np.append(1 / domain.gap, _TURNS / domain.region.sides * (1, 2**0.5))
    for part in events:
        phases = (part.as_recorded - [span[1], *domain.region.corner]) @ scales
        if domain.mark is not None and part.marks is not None:
            phases = phases + part.marks / (domain.mark.deviation or 1)
        if domain.types is not None and part.types is not None:
            levels, codes = np.unique(part.types.astype(str), return_inverse=True)
            phases = phases + np.array([zlib.crc32(level.encode()) % 1000 for level in levels])[codes]
        phases = phases[part.as_recorded[:, 0] <= span[1]]
        sums += [len(phases), np.cos(phases).sum(), np.sin(phases).sum()]
    return sums
