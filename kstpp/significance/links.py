"""The same test for one ordered pair of types: do events of the one follow those of the other, nearby and soon?

It cannot tell a direct link from one through a third type. But a type's own map, addresses, trend and season cancel.
"""

import numpy as np

from kstpp.arrays import Bools
from kstpp.data.events import Events
from kstpp.significance import local_evidence, p_value_of
from kstpp.significance.contrasts import contrasts_of
from kstpp.significance.lags import edges_of, lag_windows
from kstpp.significance.neighbours import Grid, grids, tally_pairs
from kstpp.significance.record import Record


class LinkTest:
    def __init__(self, events: Events) -> None:
        self._record, self._finest = Record.of(events), events.resolution[1]
        self._grids = list(grids(self._record, self._finest))

    def p_value(self, earlier: Bools, later: Bools, sign: int) -> float:
        """The masks run over all events of all sequences. `sign` is 1 for excitation, and -1 for inhibition."""
        record = self._record
        earlier, later = earlier[record.events], later[record.events]
        # Within one tick, nothing says which of two types came first.
        windows = lag_windows(record, skip_ties=(earlier != later).any() or (sign < 0 and not record.ties_kept))
        if not windows or not earlier.any() or not later.any():
            return 1.0
        edges = edges_of(windows)
        every = tally_pairs(record, Grid.of(record, np.inf), np.ones(len(record)), edges, later, earlier)
        contrasts = contrasts_of(record, self._grids, self._finest, every, later, earlier)
        return p_value_of(local_evidence(contrasts, windows, sign, record.tick, self._finest))
