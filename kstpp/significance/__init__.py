"""The test for excitation and for inhibition. It needs no fitted model; docs/calibration.md has the method."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from kstpp.data.events import Events
from kstpp.significance.contrasts import Contrast, contrasts_of
from kstpp.significance.everywhere import bunching
from kstpp.significance.lags import Window, edges_of, lag_windows
from kstpp.significance.neighbours import Grid, grids, tally_pairs
from kstpp.significance.record import Record
from kstpp.significance.sensitivity import detectable
from kstpp.significance.spells import Spells

__all__ = ["FEWEST_EVENTS", "LEVEL", "Search", "Verdict", "search_influence"]

LEVEL = 0.05
FEWEST_EVENTS = 50
_MOST_LATER = 200_000
"""Beyond this many events, the pairs that end in a random part of them are counted."""
_EVERYWHERE = 0.15
"""The part of the level that is spent on influence that is the same everywhere."""
_DRIFT = 3.0
"""What the mean of many 1 / p comes to by chance, about the log of the number of independent ones."""
_SMALLEST_P = 1e-12
_PLACES_A_CELL, _MOST_HALVINGS, _ROOM = 8, 20, 2.0
Reason = Literal["few_events", "coarse_times", "coarse_places"]


@dataclass(frozen=True)
class Verdict:
    found: bool
    p_value: float
    """It allows for the search over scales. Values below 1e-12 are given as that."""
    lag: float
    distance: float
    """The evidence is strongest within this lag and distance, in the data's units. Never finer than the records."""
    detectable: float | None
    """Events triggered, or prevented, for each event that would be found four times in five at the search's `lag` and
    `distance`. None if nothing at those scales would be."""
    everywhere: bool = False
    """Found only in the times, for the region as a whole. A common cause, such as weather, would look the same."""


@dataclass(frozen=True)
class Search:
    excitation: Verdict
    inhibition: Verdict
    lag: float
    distance: float
    """The median lag and distance of the influence for which `detectable` is given."""
    longest_lag: float
    """Anything slower is taken for background."""
    unanswerable: Reason | None = None


@dataclass(frozen=True)
class _Evidence:
    deviate: float
    prior: float
    lag: float
    distance: float


def search_influence(events: Events, seed: int = 0) -> Search:
    """Test for both signs. The seed matters only above 200,000 events."""
    if sum(map(len, events)) < FEWEST_EVENTS or len(record := Record.of(events)) < FEWEST_EVENTS:
        return _unanswerable(events, "few_events")
    windows = {1: lag_windows(record), -1: lag_windows(record, skip_ties=not record.ties_kept)}
    if not windows[1]:
        return _unanswerable(events, "coarse_times")
    edges = edges_of(windows[1] + windows[-1])
    later = np.random.default_rng(seed).random(len(record)) * len(record) < _MOST_LATER
    every = tally_pairs(record, Grid.of(record, np.inf), np.ones(len(record)), edges, later)
    if not any(every.count(window.near).any() for window in windows[1]):
        return _unanswerable(events, "few_events")
    if record.sites.max() < 2:
        return _unanswerable(events, "coarse_places")
    finest = events.resolution[1]
    contrasts = contrasts_of(record, grids(record, finest), finest, every, later)
    longest = max(window.stop for window in windows[1])
    lag, distance = _usual_scales(events, record, longest)
    wide, diameter = list(bunching(record, Spells.of(events, record))), float(np.hypot(*events.region.sides))
    verdicts = []
    for sign, own in windows.items():
        local = local_evidence(contrasts, own, sign, record.tick, finest)
        deviates = [(part.excess if sign > 0 else part.deficit, part.lag * record.tick) for part in wide]
        regional = [_Evidence(deviate, _EVERYWHERE / len(wide), at, diameter) for deviate, at in deviates]
        # The best scale brings along about as much evidence again from those next to it.
        needed = -ndtri(2 * max((part.prior for part in local), default=0.0) / (1 / LEVEL + _DRIFT))
        least = detectable(contrasts, own, sign, int(later.sum()), lag, distance, needed)
        verdicts.append(replace(_verdict(local, regional, events), detectable=least))
    return Search(verdicts[0], verdicts[1], lag * record.tick, distance, (longest + 0.5) * record.tick)


def local_evidence(
    contrasts: list[Contrast], windows: list[Window], sign: int, tick: float, finest: float
) -> list[_Evidence]:
    total = len(contrasts) * sum(window.prior for window in windows)
    return [
        _Evidence(
            contrast.excess(window) if sign > 0 else contrast.deficit(window),
            (1 - _EVERYWHERE) * window.prior / total,
            max(window.stop, 1.0) * tick,
            max(contrast.reach, finest),
        )
        for contrast in contrasts
        for window in windows
    ]


def p_value_of(evidence: list[_Evidence]) -> float:
    """The weighted harmonic mean of the p-values, which holds however they depend on each other."""
    mean = sum(part.prior / max(float(ndtr(-part.deviate)), 1e-100) for part in evidence)
    return max(1 / max(mean - _DRIFT, 1.0), _SMALLEST_P)


def _verdict(local: list[_Evidence], regional: list[_Evidence], events: Events) -> Verdict:
    p_value = p_value_of(local + regional)
    everywhere = p_value <= LEVEL < p_value_of(local) and p_value_of(regional) < p_value_of(local)
    best = max(regional if everywhere else local, key=lambda part: part.deviate, default=None)
    lag, distance = events.resolution if best is None else (best.lag, best.distance)
    return Verdict(p_value <= LEVEL, p_value, lag, distance, None, everywhere)


def _usual_scales(events: Events, record: Record, longest: float) -> tuple[float, float]:
    """A lag in ticks and a distance: 3.5 days and 2% of the side for 5,000 events in four years, more for fewer."""
    spacing = min(float(np.median(np.repeat(record.sizes, record.sizes))), 5000) ** (-1 / 3)
    lag = max(min(record.span * spacing / 24, longest / 6), 1.0)
    area = min(float(events.region.area), _ROOM * _occupied_area(record))
    return lag, max(0.34 * spacing * area**0.5, events.resolution[1])


def _occupied_area(record: Record) -> float:
    """Of the smallest cells that still hold several places each. The land between two cities is no part of it."""
    places = np.unique(record.places, axis=0)
    places, area = places - places.min(axis=0), np.inf
    for side in float(places.max()) / 2.0 ** np.arange(_MOST_HALVINGS):
        cells = len(np.unique((places // side) @ [1, 2**_MOST_HALVINGS + 1]))
        if cells * _PLACES_A_CELL > len(places):
            break
        area = cells * side**2
    return area


def _unanswerable(events: Events, reason: Reason) -> Search:
    nothing = Verdict(False, 1.0, *events.resolution, None)
    return Search(nothing, nothing, *events.resolution, 0.0, reason)
