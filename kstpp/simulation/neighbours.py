"""The local density at each simulated event, for a model whose influence depends on that."""

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.events import EventSequence
from kstpp.models.contract.kernel import NEIGHBOURS, KernelModel


class Neighbours:
    """The events of all simulations so far, in order of simulation and time."""

    def __init__(self, model: KernelModel, history: EventSequence, earlier: Ints, end: float) -> None:
        """`earlier` is the local density of the events of `history`."""
        self.model, self.earlier, self._before = model, earlier, history.points[-NEIGHBOURS:]
        self._start, self._apart = history.end, 2 * (end - history.end)
        self._keys, self._points = np.empty(0), np.empty((0, 3))

    def add(self, owners: Ints, points: Floats) -> Ints:
        """Take in new events, and return their local density among those known so far."""
        keys = owners + (points[:, 0] - self._start) / self._apart
        order = np.argsort(keys, kind="stable")
        places = np.searchsorted(self._keys, keys[order], side="right")
        self._keys = np.insert(self._keys, places, keys[order])
        self._points = np.insert(self._points, places, points[order], axis=0)
        rows, first = places + np.arange(len(order)), np.searchsorted(self._keys, owners[order])
        codes = self.model.local_density(self._points, rows, first, self._before)
        assert codes is not None
        return codes[np.argsort(order)]
