"""Addresses whose places never repeat exactly, because masking or a GPS has spread each into a clump.

No map is fine enough for a clump. A kernel is, and would call the clump influence. So each clump becomes a site, and a
fit sees its events spread evenly over the site's box, where the kernel has nothing to gain.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from kstpp.arrays import Floats
from kstpp.data.events import Events

_SHARES = 2.0 ** np.arange(-13, -5.5, 0.5)
"""Distances to look at, as shares of the region's side."""
_FEWEST_PAIRS, _MOST_PLACES = 60, 5000
_PLATEAU, _WIDTH, _ALIGNED = 1.8, 4.5, 0.01
_STEPS, _INNER, _CLEAR = range(1, 17), np.append(0, 2.0 ** np.arange(-9, -2)), 4.0


def clump_width(events: Events) -> float:
    """The side of a box that holds a clump, if centred on any of its events; 0 if there are no clumps.

    Pairs of an early and a late event owe nothing to influence. Twice the distance holds four times as many of them on
    a smooth map, twice as many along streets, and hardly more once it spans a clump.
    """
    places = np.concatenate([part.locations for part in events])
    size, radii = int(0.45 * len(places)), events.region.sides.max() * _SHARES
    early, late = (KDTree(part[:: 1 + size // _MOST_PLACES]) for part in (places[:size], places[len(places) - size :]))
    pairs = early.count_neighbors(late, radii)
    level = (pairs[:-2] >= _FEWEST_PAIRS) & (pairs[2:] < _PLATEAU * pairs[:-2])
    width = float(_WIDTH * radii[level.argmax()])
    return width if level.any() and not _interact_within(places, width) else 0.0


def _interact_within(places: Floats, width: float) -> bool:
    """Whether a clump's events lie closer when they follow each other, as they do in the towns of a country.

    Some maskings move each event a step along an axis from the last. So pairs that share a coordinate do not count.
    """
    clumps = np.unique(founders(places, width), axis=0, return_inverse=True)[1]

    def close_pairs(ranks: Floats) -> Floats:
        order = np.lexsort((ranks, clumps))
        ours, own = places[order] @ [1, 1j], clumps[order]
        offsets = np.concatenate([(ours[step:] - ours[:-step])[own[step:] == own[:-step]] for step in _STEPS])
        aslant = np.minimum(np.abs(offsets.real), np.abs(offsets.imag)) > _ALIGNED * np.abs(offsets)
        return np.histogram(np.abs(offsets[aslant]), width * _INNER)[0].cumsum()

    seen, chance = map(close_pairs, (np.arange(len(places), dtype=float), np.random.default_rng(0).random(len(places))))
    return bool((seen - chance > _CLEAR * np.sqrt(seen + chance + 1)).any())


def founders(places: Floats, width: float) -> Floats:
    """For each place, the first of its clump. A place that no earlier founder's box holds founds a clump."""
    tree, founder = KDTree(places), np.full(len(places), -1)
    for index, place in enumerate(places):
        if founder[index] < 0:
            held = np.array(tree.query_ball_point(place, width / 2, p=np.inf))
            founder[held[founder[held] < 0]] = index
    return places[founder]


def evened(events: Events, width: float) -> Events:
    """The events with each clump spread over its box. Founders stay, and so does what would leave the region."""
    places = np.concatenate([part.locations for part in events])
    centres = founders(places, width)
    moved = centres + width * (np.random.default_rng(0).random(places.shape) - 0.5)
    places = np.where(((centres != places).any(axis=1) & events.region.contains(moved))[:, None], moved, places)
    parts = np.split(places, np.cumsum([len(part) for part in events])[:-1])
    return events.with_sequences(
        replace(part, points=np.column_stack([part.times, own])) for part, own in zip(events, parts, strict=True)
    )
