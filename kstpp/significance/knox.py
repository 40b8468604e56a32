"""Knox's table: pairs of events by distance and lag, against what shuffling their times gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kstpp.arrays import Floats, Ints, round_number
from kstpp.data.events import Events

_BANDS, _FEWEST_EVENTS = 4, 50
_MOST_PAIRS, _SHUFFLES, _SHUFFLED_PAIRS = 200_000, 999, 4e7
_REPEATS = 0.01


@dataclass(frozen=True)
class Knox:
    distances: Floats
    """The upper ends of the bands, which they include. The first is zero: the same place."""
    lags: Floats
    """The upper ends of the bands, which they leave out."""
    observed: Ints
    """(distances, lags)"""
    expected: Floats
    p_values: Floats
    """Of as many pairs or more. They allow neither for the number of cells, nor for hot spots that move."""
    manhattan: bool
    events: int
    """The latest so many were counted."""

    def to_json(self) -> dict[str, Any]:
        cells = {
            name: getattr(self, name).tolist() for name in ("distances", "lags", "observed", "expected", "p_values")
        }
        return cells | {"metric": "manhattan" if self.manhattan else "euclidean", "events": self.events}


def knox_table(events: Events, seed: int = 0) -> Knox | None:
    """Of one record, as it was recorded. Addresses lie along streets, so their distances are Manhattan's."""
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    if len(events) != 1 or events.count < _FEWEST_EVENTS:
        return None
    points = events[0].as_recorded[events[0].first :]
    sites, span = np.unique(points[:, 1:], axis=0), float(np.ptp(points[:, 0]))
    if len(sites) < 2 or not span:
        return None
    norm = 1 if len(sites) < (1 - _REPEATS) * len(points) else 2
    distances = round_number(float(np.median(KDTree(sites).query(sites, 2, p=norm)[0][:, 1]))) * np.arange(_BANDS + 1)
    step = 7.0 if events.frame.dated and span >= 7 * _BANDS else round_number(span / 20)
    lags = max(step, events.resolution[0]) * np.arange(1, _BANDS + 1)
    while (tree := KDTree(points[:, 1:])).count_neighbors(tree, distances[-1], norm) > 2 * _MOST_PAIRS + len(points):
        points = points[len(points) // 3 :]
    first, second = tree.query_pairs(distances[-1], norm, output_type="ndarray").T
    bands = np.searchsorted(distances, np.linalg.norm(points[first, 1:] - points[second, 1:], norm, axis=1))
    # A change of the clocks must not move a pair of dates into another band.
    times = events.frame.wall_times(points[:, 0]) if events.frame.dated else points[:, 0]

    def count(times: Floats) -> Ints:
        late = np.minimum(np.abs(times[first] - times[second]) / lags[0] + 1e-9, _BANDS).astype(np.int64)
        cells = np.bincount(bands.clip(max=_BANDS) * (_BANDS + 1) + late, minlength=(_BANDS + 1) ** 2)
        return cells.reshape(_BANDS + 1, -1)[:, :-1]

    rng, observed = np.random.default_rng(seed), count(times)
    shuffles = int(min(_SHUFFLES, _SHUFFLED_PAIRS / max(len(first) + len(times), 1)))
    shuffled = np.array([count(rng.permutation(times)) for _ in range(shuffles)])
    p_values = ((shuffled >= observed).sum(axis=0) + 1) / (shuffles + 1)
    return Knox(
        distances.astype(float), lags.astype(float), observed, shuffled.mean(axis=0), p_values, norm == 1, len(points)
    )
