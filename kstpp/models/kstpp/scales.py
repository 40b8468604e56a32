"""KSTPP's reach, warps and grid sizes, taken from the training data.

Pairs of events are counted by lag and distance, and compared with the counts that independent events would give.
Where the two differ lies the influence. Everything is measured in mean gaps and in the region's size, so the choices
follow a change of units.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kstpp.arrays import Floats, expand_ranges
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.models.kstpp.settings import KSTPPSettings, ResolvedSettings, resolved
from kstpp.models.kstpp.timeline import Timeline

log = logging.getLogger(__name__)

_SHORTEST_REACH_GAPS = 40
_EVEN_REACH_GAPS = 20
_RECENT_EVENTS = 192
_OLD_EVENTS = 384
_PAIRS_COUNTED = 3_000_000
_STEPS_AN_OCTAVE = 2
_SIGNIFICANT = 6.0
_FINEST_BACKGROUND = 256
_MANY_EVENTS = 200_000
_FEWEST_FOR_HEAD = 10_000


def resolve(settings: KSTPPSettings, train: Events, domain: Domain) -> ResolvedSettings:
    """Fill in every setting that was left to the data."""
    reach = min(_EVEN_REACH_GAPS * domain.gap, domain.span)
    choices: dict[str, Any] = {"max_lag": reach, "influence_grid": (32, 32, 32), "background_grid": (12, 12)}
    line = Timeline(train.sequences, domain.span)
    if settings.grids == "warped":
        choices = _choose_warped(settings, train, domain, line)
    # Short windows spread a cluster over many batches, so that the noise of a batch measures the curvature.
    choices["window"] = 4 if train.count < _MANY_EVENTS else 16
    steps = np.clip(train.count // 4096, 16, 32)
    choices["batch_size"] = max(1, round(len(line.windows(settings.window or choices["window"])) / steps))
    choices["epochs"] = 30 if train.count < _MANY_EVENTS else 16
    chosen = {key: value for key, value in choices.items() if getattr(settings, key) is None}
    if chosen:
        log.info("kstpp chose from the data: %s", " ".join(f"{key}={_shown(value)}" for key, value in chosen.items()))
    return resolved(settings.model_dump() | chosen)


def _shown(value: Any) -> str:
    """As `--set` takes it."""
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "[]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _choose_warped(settings: KSTPPSettings, train: Events, domain: Domain, line: Timeline) -> dict[str, Any]:
    extent = float(domain.region.sides.max())
    origins = np.repeat([part.origin for part in train] - line.shifts, [len(part) for part in train])
    shortest = min(_SHORTEST_REACH_GAPS * domain.gap, domain.span)
    affordable = _affordable_lag(line, shortest, domain.span)
    counts = PairCounts.of(line, origins, affordable, extent)
    lasting = counts.last_influence()
    needed = domain.span if lasting >= affordable else min(max(2 * lasting, shortest), affordable)
    max_lag = settings.max_lag or needed
    earlier = np.mean(np.arange(len(origins)) - line.before(np.maximum(origins, line.times - max_lag)))
    wide_lag = max_lag if earlier <= _RECENT_EVENTS + _OLD_EVENTS else min(affordable, max_lag)
    lag_scale, offset_scale = counts.core() or (shortest / 4, extent / 4)
    lag_scale = settings.lag_scale or max(lag_scale, train.resolution[0])
    offset_scale = settings.offset_scale or max(offset_scale, train.resolution[1])
    along, across = np.log1p(max_lag / lag_scale), np.arcsinh(extent / offset_scale)
    around = int(np.clip(4 * across, 13, 25)) | 1
    periods = (("daily", 1), ("weekly", 7)) if domain.frame.dated else ()
    return {
        "max_lag": float(max_lag),
        "wide_lag": float(wide_lag),
        "core_radius": float(np.interp(_OLD_EVENTS / max(earlier, 1), counts.nearer, counts.radii)),
        "lag_scale": float(lag_scale),
        "offset_scale": float(offset_scale),
        "influence_grid": (int(np.clip(2 * along, 12, 24)), around, around),
        "radial_grid": (48, 32),
        "background_grid": _background_grid(train),
        "data_weight": _distinct_share(train),
        # The head mends what is lost where a sequence begins and ends, which matters if they are many and short.
        "time_head": "relu" if len(train) >= 50 and _FEWEST_FOR_HEAD <= train.count < 200 * len(train) else "off",
        "samples": 4.0 if train.count < _MANY_EVENTS else 2.0,
        "rhythm": tuple(name for name, days in periods if 4 * train.resolution[0] < days < train.exposure / 4),
    }


def _affordable_lag(line: Timeline, lag: float, span: float) -> float:
    """The longest lag, from `lag` up, within which the median event has few enough predecessors."""
    events = np.arange(len(line.times))[:: len(line.times) // 4096 + 1]
    while lag < span and np.median(events - line.before(line.times[events] - lag * 2**0.5)) <= _RECENT_EVENTS:
        lag *= 2**0.5
    return min(lag, span)


@dataclass(frozen=True)
class PairCounts:
    """Pairs up to each lag (rows) and within each distance (columns): those seen, and those that chance would give."""

    lags: Floats
    radii: Floats
    observed: Floats
    expected: Floats
    nearer: Floats
    """The share of unrelated pairs within each distance."""

    @classmethod
    def of(cls, line: Timeline, origins: Floats, longest: float, extent: float) -> "PairCounts":
        steps = 2.0 ** (np.arange(-20 * _STEPS_AN_OCTAVE, 1) / _STEPS_AN_OCTAVE)
        lags, radii = longest * steps, 1.5 * extent * steps
        first = line.before(line.times - longest)
        stride = int((np.arange(len(first)) - first).sum()) // _PAIRS_COUNTED + 1
        later = np.arange(len(first))[::stride]
        owner, earlier = expand_ranges(first[later], later)
        rows = np.searchsorted(lags[:-1], line.times[later[owner]] - line.times[earlier])
        columns = np.searchsorted(radii[:-1], _distances(line, later[owner], earlier))
        observed = np.bincount(rows * len(radii) + columns, minlength=len(lags) * len(radii)).reshape(len(lags), -1)
        # Unrelated pairs: the same later events, each with events from anywhere in the data.
        ones = np.resize(later, _PAIRS_COUNTED // 2)
        others = (ones + np.random.default_rng(0).integers(1, max(len(first), 2), len(ones))) % len(first)
        rings = np.searchsorted(radii[:-1], _distances(line, ones, others))
        nearer = np.cumsum(np.bincount(rings, minlength=len(radii))) / len(ones)
        ages = line.times - origins
        rate = len(ages) / max(np.sum(ages[np.append(np.diff(origins) != 0, True)]), longest)
        exposure = np.array([np.minimum(ages[later], lag).sum() for lag in lags])
        return cls(lags, radii, observed.cumsum(axis=0).cumsum(axis=1), rate * np.outer(exposure, nearer), nearer)

    def last_influence(self) -> float:
        """The longest lag at which pairs within some distance are clearly too many or too few; 0 if there is none."""
        observed, expected = (
            part[_STEPS_AN_OCTAVE:] - part[:-_STEPS_AN_OCTAVE] for part in (self.observed, self.expected)
        )
        # Clustering makes counts vary more than Poisson's, so a difference must also be large in proportion.
        clear = (_surprise(observed, expected) > 1.5 * _SIGNIFICANT) & (np.abs(observed - expected) > 0.1 * expected)
        return float(self.lags[_STEPS_AN_OCTAVE:][clear.any(axis=1)].max(initial=0))

    def core(self) -> tuple[float, float] | None:
        """The lag and the distance below which the excess density of pairs stops rising; None without an excess."""
        surprise, excess = _surprise(self.observed, self.expected), np.abs(self.observed - self.expected)
        row, column = np.unravel_index(surprise.argmax(), surprise.shape)
        if surprise[row, column] <= _SIGNIFICANT:
            return None
        lag = _plateau(self.lags, excess[:, column] / self.lags, surprise[:, column])
        return lag / 2, _plateau(self.radii, excess[row] / self.radii**2, surprise[row]) / 2


def _distances(line: Timeline, ones: np.ndarray, others: np.ndarray) -> Floats:
    x, y = line.locations.T
    return np.sqrt((x[ones] - x[others]) ** 2 + (y[ones] - y[others]) ** 2)


def _surprise(observed: Floats, expected: Floats) -> Floats:
    """The difference in standard deviations, on the scale where Poisson counts have a constant one."""
    return 2 * np.abs(np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375))


def _plateau(sizes: Floats, density: Floats, surprise: Floats) -> float:
    clear = surprise >= min(2 * _SIGNIFICANT, surprise.max())
    return float(sizes[clear & (density >= 0.7 * density[clear].max())].max())


def _background_grid(train: Events) -> tuple[int, int]:
    """Halve a histogram's cells while that helps each half of the events to predict the other; then once more."""
    sides, places = train.region.sides, train.scored_points()[:, 1:]
    places = np.clip((places - train.region.corner) / sides.max(), 0, 1 - 1e-9)
    finest = min(_FINEST_BACKGROUND, sides.max() / train.resolution[1] if train.resolution[1] else np.inf)
    halves, size, best = np.array_split(places, 2), 1, 4
    while (size := 2 * size) <= finest:
        counts = np.array([np.histogramdd(half, size, [(0, 1), (0, 1)])[0] for half in halves])
        parents = counts.reshape(2, size // 2, 2, size // 2, 2).sum(axis=(2, 4)).repeat(2, axis=1).repeat(2, axis=2)
        gains = [
            (np.log(4 * (counts + prior) / (parents + 4 * prior)) * counts[::-1]).sum() for prior in (1, 4, 16, 64)
        ]
        if max(gains) > max(0.002 * len(places), 10):
            best = 2 * size
    x, y = np.maximum(np.round(max(min(best, finest), 6) * sides / sides.max()), 3)
    return int(x), int(y)


def _distinct_share(train: Events) -> float:
    """Below one if sequences are overlapping windows of one record, so that the same two events recur in them."""
    places = train.scored_points()[:, 1:]
    steps = pd.DataFrame(np.column_stack([places[1:], places[:-1]]))
    return 1.0 if len(train) == 1 else round(max(1 - float(steps.duplicated().sum()) / len(places), 0.1), 2)
