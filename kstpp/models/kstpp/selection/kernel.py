"""The kernel's reach, the scales of its warps, and its grids."""

import numpy as np

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.models.kstpp.selection.clustering import RECENT_EVENTS, Clustering
from kstpp.models.kstpp.selection.ledger import Ledger
from kstpp.models.kstpp.timeline import Timeline

_OLD_EVENTS, _RADIUS_MARGIN, _LOCAL_PAIRS = 384, 3.0, 0.25
_COARSEST_LAG_GAPS, _NEAR_PAIRS, _SHORT_WAITS = 2.0, 0.004, 0.05
_NO_LAG = 1e-6
_SLOW_SHARE, _DEFICIT_MARGIN = 1 / 30, 3.0
_FREE_HARMONICS, _MOST_HARMONICS = (2, 6), 2


def choose_kernel(ledger: Ledger, clustering: Clustering, train: Events, domain: Domain) -> None:
    if not ledger.given.influence:
        ledger.choose_all(
            "There is no kernel.", **dict.fromkeys(("max_lag", "wide_lag", "lag_scale"), _NO_LAG * domain.gap)
        )
        ledger.choose_all("There is no kernel.", harmonics=0, local_density=False, snapping=False)
    omori = ledger["additive"] and clustering.aftershocks
    ledger.choose("local_density", omori, "It is for an additive kernel that fades as a power of the lag.")
    _choose_reach(ledger, clustering, domain)
    _choose_scales(ledger, clustering, train, domain)
    harmonics, reason = clustering.pairs.harmonics(), "The multiples of the angle on which close pairs depend."
    if ledger["shape"] == "free":
        along = np.log1p(ledger["max_lag"] / ledger["lag_scale"])
        around = int(np.clip(4 * np.arcsinh(domain.region.sides.max() / ledger["offset_scale"]), 13, 25)) | 1
        grids = (int(np.clip(2 * along, 12, 24)), around, around), (48, 32)
        # Many events determine more directions than their pairs show.
        harmonics = _FREE_HARMONICS[bool(harmonics)]
    else:
        grids = (6, 7, 7), (20, 14)
        if not (clustering.repeats or ledger["local_density"]):
            # A hot spot that moves also lines its pairs up.
            harmonics = min(harmonics, _MOST_HARMONICS) * clustering.excess
        radius = 0.0 if ledger["additive"] else _DEFICIT_MARGIN * clustering.deficit_radius
        ledger.choose("inhibition_radius", radius, "A few times the distance within which pairs are too few.")
        ledger.choose("slow_lag", train.exposure * _SLOW_SHARE, "A thirtieth of the record.")
    ledger.choose("harmonics", harmonics, reason)
    ledger.choose_all("The usual size for the kernel's shape.", influence_grid=grids[0], radial_grid=grids[1])


def _choose_reach(ledger: Ledger, clustering: Clustering, domain: Domain) -> None:
    reason = "It covers the lags at which close pairs are too many or too few."
    reach, line, pairs = ledger.choose("max_lag", clustering.reach, reason), clustering.line, clustering.pairs
    earlier = np.mean(np.arange(len(line.times)) - line.before(np.maximum(clustering.origins, line.times - reach)))
    affordable, local = np.interp([_OLD_EVENTS / max(earlier, 1), _LOCAL_PAIRS], pairs.nearer, pairs.radii).tolist()
    radius = max(affordable, _RADIUS_MARGIN * clustering.radius)
    if ledger["additive"] and not (clustering.aftershocks or clustering.repeats):
        reason = "Influence is local: a wider one cannot be told from a burst of the whole region."
        ledger.choose_all(reason, wide_lag=_NO_LAG * domain.gap, core_radius=min(radius, local))
    wide_lag = reach if earlier <= RECENT_EVENTS + _OLD_EVENTS else min(clustering.affordable, reach)
    ledger.choose_all("A point then meets a few hundred events.", wide_lag=float(wide_lag), core_radius=radius)


def _choose_scales(ledger: Ledger, clustering: Clustering, train: Events, domain: Domain) -> None:
    extent, pairs, floors = float(domain.region.sides.max()), clustering.pairs, np.array(train.resolution)
    lag, offset = pairs.core() or (clustering.shortest / 4, extent / 4)
    if ledger["shape"] == "product":
        # The pairs that stand out most may be those of a trend. Influence must find room below them.
        lag = min(lag, _COARSEST_LAG_GAPS * domain.gap)
        offset, floors = min(offset, float(np.interp(_NEAR_PAIRS, pairs.nearer, pairs.radii))), floors / 2
    if ledger["additive"] and is_magnitude(domain.mark):
        # Swarms hold most pairs, and last for hours. They hide what happens within seconds of each event.
        lag = min(lag, _short_wait(clustering.line))
    ledger.choose_all(
        "Below it the excess of pairs stops rising, or the records are too coarse.",
        lag_scale=float(max(lag, floors[0])),
        offset_scale=float(max(offset, floors[1], clustering.clump_width / 2, 1e-7 * extent)),
    )


def _short_wait(line: Timeline) -> float:
    waits = np.diff(line.times)
    return float(np.quantile(waits[waits > 0], _SHORT_WAITS)) if (waits > 0).any() else np.inf
