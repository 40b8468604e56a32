"""Rows with a time and no place. To leave many out would lower the rate, or pass for a fall."""

from dataclasses import replace

import numpy as np

from kstpp.arrays import Bools
from kstpp.reading.columns.records import FEWEST_UNPLACED, Records

_MANY, _MANY_IN_A_STRETCH, _NEIGHBOURS, _ADDRESSES = 0.05, 0.3, 4, 0.01


def matter_in_time(unplaced: Bools) -> bool:
    """Whether they are many, in all or in some stretch of the records, which are in order of time."""
    at, run = np.flatnonzero(unplaced), FEWEST_UNPLACED
    if len(at) < run or (~unplaced).sum() < run:
        return False
    shortest = (at[run - 1 :] - at[: len(at) - run + 1] + 1).min()
    return bool(unplaced.mean() >= _MANY or run / shortest >= _MANY_IN_A_STRETCH)


def with_drawn_places(records: Records, unplaced: Bools, rng: np.random.Generator) -> Records:
    """Each gets the place of a random other record; or, unless places repeat anyway, a point towards its neighbour."""
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    placed = np.flatnonzero(~unplaced)
    donors, part = rng.choice(placed, unplaced.sum()), rng.random((unplaced.sum(), 1))
    nearest = KDTree(records.places[placed]).query(records.places[donors], _NEIGHBOURS + 1)[1]
    neighbours = placed[nearest[np.arange(len(donors)), rng.integers(1, _NEIGHBOURS + 1, len(donors))]]
    part *= len(np.unique(records.places[placed] @ [1, 1j])) > (1 - _ADDRESSES) * len(placed)
    filled = {
        name: getattr(records, name).copy() for name in ("places", "native") if getattr(records, name) is not None
    }
    for places in filled.values():
        places[unplaced] = places[donors] + part * (places[neighbours] - places[donors])
    return replace(records, **filled).in_order()
