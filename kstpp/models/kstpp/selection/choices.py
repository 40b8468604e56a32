"""KSTPP's reach, warps and grid sizes, taken from the training data.

Everything is measured in mean gaps and in the region's size, so the choices follow a change of units.
"""

import logging
from functools import partial
from typing import Any

import numpy as np

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.data.overlap import distinct_share
from kstpp.data.periods import calendar_periods
from kstpp.data.splits import ENOUGH_SEQUENCES
from kstpp.models.kstpp.background.sites import has_sites
from kstpp.models.kstpp.background.trend import share_a_trend
from kstpp.models.kstpp.link import MEDIUM, SHARP, SOFT
from kstpp.models.kstpp.observation.clumps import clump_width
from kstpp.models.kstpp.paper.selection import choose_even, without_stalling_rate
from kstpp.models.kstpp.selection.pair_correlation import PairCounts
from kstpp.models.kstpp.selection.reach import USUAL_REACH_SHARE, select_reach
from kstpp.models.kstpp.settings import KSTPPSettings, ResolvedSettings, resolved
from kstpp.models.kstpp.solvers.branching import PASSES
from kstpp.models.kstpp.solvers.newton import MOST_NODES
from kstpp.models.kstpp.timeline import Timeline
from kstpp.significance import search_influence

log = logging.getLogger(__name__)

_SHORTEST_REACH_GAPS = 40
_RECENT_EVENTS = 192
_OLD_EVENTS = 384
_FINEST_BACKGROUND = 256
_MANY_EVENTS = 200_000
_FEWEST_FOR_HEAD = 10_000
_MOST_FOR_NEWTON = 100_000
_BATCH_SETTINGS = ("learning_rate", "schedule", "batch_size", "clip")
_ROUNDS, _MARKED_ROUNDS = 6, 12
_NODES, _NODES_AN_EVENT = 16_000, (2.5, 40.0)
_COARSEST_LAG_GAPS = 2.0
_SLOW_SHARE = 1 / 30
_LEAST_REACH_GAPS = 10
_DEFICIT_MARGIN = 3.0
_STOCHASTIC_HARMONICS, _MOST_NEWTON_HARMONICS = (2, 6), 2
_NEAR_PAIRS, _SHORT_WAITS = 0.004, 0.05
_SHORTEST_FOR_SEASON = 730.0


def resolve(settings: KSTPPSettings, train: Events, domain: Domain) -> ResolvedSettings:
    """Fill in every setting that was left to the data."""
    settings = without_stalling_rate(settings)
    choices: dict[str, Any] = {}
    line = Timeline(train.sequences, domain.span)
    # Short windows spread a cluster over many batches, so that the noise of a batch measures the curvature.
    choices["window"] = 4 if train.count < _MANY_EVENTS else 16
    steps = np.clip(train.count // 4096, 16, 32)
    choices["batch_size"] = max(1, round(len(line.windows(settings.window or choices["window"])) / steps))
    choices["epochs"] = 30 if train.count < _MANY_EVENTS else 16
    choices |= (_choose_warped if settings.grids == "warped" else choose_even)(settings, train, domain, line)
    chosen = {key: value for key, value in choices.items() if getattr(settings, key) is None and value is not None}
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
    repeats = _are_repeats(train)
    sites, clumps, sharpness, aftershocks = has_sites(train), settings.clump_width, None, False
    if clumps is None:
        clumps = 0.0 if sites or repeats or settings.sites is False or is_magnitude(domain.mark) else clump_width(train)
    sites = sites or bool(clumps)
    if repeats:
        lasting, deficit, excitation = counts.last_influence(), counts.deficit_radius(), True
        needed = domain.span if lasting >= affordable else min(max(2 * lasting, shortest), affordable)
    else:
        found = select_reach(line, domain.span, np.abs(counts.unrelated), partial(_deficit_p, train))
        needed = min(max(found.lag or USUAL_REACH_SHARE * domain.span, _LEAST_REACH_GAPS * domain.gap), domain.span)
        # Beside an inhibition, an excitation that nothing shows would only stand in for the map.
        deficit, excitation = found.deficit_radius or 0.0, found.excess or not found.deficit_radius
        # A kernel that lasts the whole record would stand in for the map under any but a sharp link.
        sharp = found.lag == domain.span or not (deficit or sites)
        sharpness = (SHARP if sharp else MEDIUM if excitation else SOFT) / domain.mean_intensity
        # Among earthquakes, a deficit is a gap in detection, and repeated places come from rounding.
        aftershocks = found.lag == domain.span and (is_magnitude(domain.mark) or not (deficit or sites))
    max_lag = settings.max_lag or needed
    earlier = np.mean(np.arange(len(origins)) - line.before(np.maximum(origins, line.times - max_lag)))
    wide_lag = max_lag if earlier <= _RECENT_EVENTS + _OLD_EVENTS else min(affordable, max_lag)
    lag_scale, offset_scale = counts.core() or (shortest / 4, extent / 4)
    solver, floors = choose_solver(settings, train.count, repeats), np.array(train.resolution)
    additive = aftershocks and _may_add(settings) if settings.additive is None else settings.additive
    solver = "newton" if additive else solver
    harmonics = counts.harmonics()
    if solver == "stochastic":
        # Many events determine more directions than their pairs show.
        harmonics = _STOCHASTIC_HARMONICS[bool(harmonics)]
    if solver == "newton" and not (repeats or additive):
        # A hot spot that moves also lines its pairs up, and a kernel with narrow lobes learns where nodes are missing.
        harmonics = min(harmonics, _MOST_NEWTON_HARMONICS) * found.excess
    if solver == "newton":
        # The pairs that stand out most may be those of a trend. Influence must find room below them.
        lag_scale = min(lag_scale, _COARSEST_LAG_GAPS * domain.gap)
        offset_scale = min(offset_scale, float(np.interp(_NEAR_PAIRS, counts.nearer, counts.radii)))
        floors = floors / 2
    if additive and is_magnitude(domain.mark):
        # Swarms hold most pairs, and last for hours. They hide what happens within seconds of each event.
        lag_scale = min(lag_scale, _short_wait(line))
    lag_scale = settings.lag_scale or max(lag_scale, floors[0])
    offset_scale = settings.offset_scale or max(offset_scale, floors[1], clumps / 2, 1e-7 * extent)
    along, across = np.log1p(max_lag / lag_scale), np.arcsinh(extent / offset_scale)
    around = int(np.clip(4 * across, 13, 25)) | 1
    record = max(part.end for part in train) - min(part.start for part in train)
    choices = {
        "max_lag": float(max_lag),
        "wide_lag": float(wide_lag),
        "core_radius": float(np.interp(_OLD_EVENTS / max(earlier, 1), counts.nearer, counts.radii)),
        "lag_scale": float(lag_scale),
        "offset_scale": float(offset_scale),
        "influence_grid": (int(np.clip(2 * along, 12, 24)), around, around),
        "radial_grid": (48, 32),
        "background_grid": _background_grid(train, max(train.resolution[1], clumps), sites),
        "data_weight": distinct_share(train),
        # The head mends what is lost where a sequence begins and ends, which matters if they are many and short.
        "time_head": "relu" if len(train) >= 50 and _FEWEST_FOR_HEAD <= train.count < 200 * len(train) else "off",
        "samples": 4.0 if train.count < _MANY_EVENTS else 2.0,
        "rhythm": calendar_periods(train),
        "local_clock": True,
        "trend": not repeats or share_a_trend(train),
        "season": domain.frame.dated and record >= _SHORTEST_FOR_SEASON and "yearly" not in (settings.rhythm or ()),
        "drift": not repeats,
        "sites": sites,
        "clump_width": clumps or None,
        "harmonics": harmonics,
        "solver": solver,
        "sharpness": sharpness if solver == "newton" or sites else None,
    }
    if solver == "newton":
        choices |= {
            "epochs": _MARKED_ROUNDS if domain.mark else _ROUNDS,
            "samples": _fixed_nodes_an_event(train.count),
            "influence_grid": (6, 7, 7),
            "radial_grid": (20, 14),
            "slow_lag": train.exposure * _SLOW_SHARE,
            "inhibition_radius": _DEFICIT_MARGIN * deficit,
            "excitation": excitation,
        }
    if additive:
        choices |= {"additive": True, "epochs": PASSES, "inhibition_radius": 0.0, "excitation": True}
        choices |= {"sharpness": None, "drift": False}
    if not settings.influence:
        choices |= dict.fromkeys(("max_lag", "wide_lag", "lag_scale"), 1e-6 * domain.gap) | {"harmonics": 0}
    return choices


def _are_repeats(train: Events) -> bool:
    """Many undated sequences are repeats of one experiment.

    They have no common calendar for hot spots to move on, and each starts afresh, so their kernel cannot stand in for
    the map.
    """
    return len(train) >= ENOUGH_SEQUENCES and not train.frame.dated


def _short_wait(line: Timeline) -> float:
    waits = np.diff(line.times)
    return float(np.quantile(waits[waits > 0], _SHORT_WAITS)) if (waits > 0).any() else np.inf


def _deficit_p(train: Events) -> float:
    search = search_influence(train)
    return 0.0 if search.unanswerable else search.inhibition.p_value


def _fixed_nodes_an_event(events: int) -> float:
    affordable = max(MOST_NODES / events, 1.0)
    return float(np.minimum(np.clip(_NODES / events, *_NODES_AN_EVENT), affordable).round(1))


def choose_solver(settings: KSTPPSettings, events: int, repeats: bool = False) -> str:
    """Newton's passes hold a table for each node, which limits their size. Settings for batches ask for batches.

    Repeats tell the kernel from the background by themselves, and batches fit a kernel of any shape.
    """
    batched = any(getattr(settings, key) != KSTPPSettings.model_fields[key].default for key in _BATCH_SETTINGS)
    return settings.solver or ("stochastic" if batched or repeats or events > _MOST_FOR_NEWTON else "newton")


def has_whole_passes(settings: KSTPPSettings, train: Events) -> bool:
    if choose_solver(settings, train.count, _are_repeats(train)) == "newton":
        return True
    domain = Domain.of(train)
    return "additive" in _choose_warped(settings, train, domain, Timeline(train.sequences, domain.span))


def _may_add(settings: KSTPPSettings) -> bool:
    signed = settings.sharpness or settings.inhibition_radius or settings.excitation is False
    return settings.influence and not signed and choose_solver(settings, 0) == "newton"


def _affordable_lag(line: Timeline, lag: float, span: float) -> float:
    """The longest lag, from `lag` up, within which the median event has few enough predecessors."""
    events = np.arange(len(line.times))[:: len(line.times) // 4096 + 1]
    while lag < span and np.median(events - line.before(line.times[events] - lag * 2**0.5)) <= _RECENT_EVENTS:
        lag *= 2**0.5
    return min(lag, span)


def _background_grid(train: Events, resolution: float, sites: bool) -> tuple[int, int]:
    """Halve a histogram's cells while that helps each half of the events to predict the other; then once more.

    With `sites`, only the first event at each place falls on the map.
    """
    sides, places = train.region.sides, train.scored_points()[:, 1:]
    if sites:
        recorded = np.concatenate([part.as_recorded[part.first :, 1:] for part in train])
        places = places[np.sort(np.unique(recorded, axis=0, return_index=True)[1])]
    places = np.clip((places - train.region.corner) / sides.max(), 0, 1 - 1e-9)
    finest = min(_FINEST_BACKGROUND, sides.max() / resolution if resolution else np.inf)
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
