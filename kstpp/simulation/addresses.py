"""From the model's places back to those that a record would give."""

import numpy as np
from scipy.spatial import KDTree

from kstpp.arrays import Floats
from kstpp.data.events import EventSequence

_INNER = 0.9


def as_recorded(places: Floats, history: EventSequence) -> Floats:
    """Reading spreads the events of an address, or of a rounded place, over a box. What falls in one goes back there.

    Otherwise a small cell would lose to its neighbours a part of the events that will be recorded in it.
    """
    moves = np.abs(history.locations - history.as_recorded[:, 1:])
    if not len(places) or not (moved := moves.all(axis=1)).any():
        return places
    half = np.quantile(moves[moved], _INNER, axis=0) / _INNER
    known = np.unique(history.as_recorded[slice(None) if history.inside is None else history.inside, 1:], axis=0)
    nearest = KDTree(known / half).query(places / half, p=np.inf, distance_upper_bound=1)[1]
    return np.where((nearest < len(known))[:, None], known[nearest.clip(max=len(known) - 1)], places)
