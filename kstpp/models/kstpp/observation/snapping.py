"""Where places are recorded as addresses, offspring too are moved to an address near where they happened.

A smooth kernel would spend most of its mass between the sites' boxes, where no event is recorded, and its share would
come out far too low. So the kernel is multiplied by a factor that gathers its mass on the known sites. The factor
averages about one over each neighbourhood, so it says which address is hit, and not how many offspring there are.
"""

import numpy as np

from kstpp.arrays import Floats
from kstpp.models.kstpp.background.sites import Sites
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.background.urn import Urn
from kstpp.models.kstpp.timeline import Timeline

_BOXES_A_SIDE = 5
"""Of a neighbourhood. A box is as wide as sites are apart, so this holds a handful of them."""
LARGEST_FACTOR = float(_BOXES_A_SIDE**2)


class Snapping:
    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._wide: dict[Urn, Urn] = {}

    def factors(self, spots: Spots) -> Floats:
        """fresh + (1 - fresh) * (the density of earlier events in the box here, over that in the neighbourhood)."""
        if spots.line is None or spots.known is None:
            return np.ones(len(spots))
        urn = self._sites.peaks(spots.line)
        here, fresh = urn.around(spots.places, spots.known)[0], urn.totals(spots.known)[2]
        on_site, gathered = np.flatnonzero(here), np.zeros(len(spots))
        nearby = self._neighbourhoods(urn, spots.line).around(spots.places[on_site], spots.known[on_site])[0]
        gathered[on_site] = LARGEST_FACTOR * here[on_site] / nearby
        return fresh + (1 - fresh) * gathered

    def _neighbourhoods(self, urn: Urn, line: Timeline) -> Urn:
        if urn not in self._wide:
            self._wide = dict([*self._wide.items()][-1:]) | {urn: Urn(line, _BOXES_A_SIDE * urn.box, urn.recorded)}
        return self._wide[urn]
