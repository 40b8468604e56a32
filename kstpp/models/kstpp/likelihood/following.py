"""The slow background after the training period, which a Kalman filter lets follow the events.

A level that stood still would lose to a kernel that tracks it, and the gain would pass for influence. The state is a
correction to the log background on a lattice. It moves every few events, and is a function of those events alone.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.region import Region
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.timeline import Timeline

_UPDATES_A_PERIOD = 512
_FEWEST_EVENTS = 4
_FIRST_AGE = 1 / 16
"""The end of a smoothed curve is about as uncertain as this much of a period's wandering."""
_LARGEST_STATE = 10.0
"""Far beyond the training period, a knot that no event holds in place could wander until its factor overflows."""
_LARGEST_MOVE = 1.0
_MEMORY, _JUMP_SIGNAL, _JUMP_VARIANCE = 24, 4.0, 0.1
"""Where the latest updates all pull one way by so many deviations, the level has jumped, and is learned anew."""


@dataclass(frozen=True)
class Stretch:
    """For each of n events: the event itself, then the nodes of a rule over the wait before it."""

    places: Floats
    """(n, 1 + K, 2)"""
    background: Floats
    """(n, 1 + K), as `influence` in the model's unit."""
    influence: Floats
    weights: Floats
    """(n, K)"""


class Lattice:
    def __init__(self, region: Region, size: int) -> None:
        self._region, self.size = region, size
        steps = np.linspace(0, 1, size)
        self.places = (
            region.corner + np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2) * region.sides
        )

    def corners(self, places: Floats) -> tuple[Ints, Floats]:
        """The four knots around each place and their bilinear weights: two of (P, 4)."""
        position = ((places - self._region.corner) / self._region.sides).clip(0, 1 - 1e-9) * (self.size - 1)
        low, (across, up) = position.astype(np.int64), (position % 1).T
        weights = np.column_stack([(1 - across) * (1 - up), (1 - across) * up, across * (1 - up), across * up])
        return (low[:, :1] * self.size + low[:, 1:]) + [0, 1, self.size, self.size + 1], weights


@dataclass(frozen=True)
class Levels:
    """State k holds once a point knows the events `firsts[k]:stops[k]` of the line. State 0 is no correction."""

    lattice: Lattice
    firsts: Ints
    stops: Ints
    states: Floats
    kalman: "_Kalman | None" = None
    """After the last state, from where a longer record of the same events can go on."""

    def at(self, spots: Spots) -> Floats:
        assert spots.known is not None
        state = np.searchsorted(self.stops, spots.known[:, 1], side="right") - 1
        state *= self.firsts[state] == spots.known[:, 0]
        knots, weights = self.lattice.corners(spots.places)
        return np.vecdot(self.states[state[:, None], knots], weights)

    def highest(self, seen: Ints) -> Floats:
        """On the lattice, for one sequence of which from `seen[0]` to `seen[1]` events are known."""
        first, last = np.searchsorted(self.stops, seen, side="right") - 1
        return self.states[first : last + 1].max(axis=0).reshape(self.lattice.size, -1)


def follow(
    line: Timeline,
    period: tuple[float, float],
    gap: float,
    lattice: Lattice,
    wander: Floats,
    sharpness: float,
    stretch: Callable[[int, Ints, Floats], Stretch],
    earlier: Levels | None = None,
) -> Levels:
    """`wander` is the covariance that the lattice gains in the length of the training `period`.

    `stretch(sequence, events, since)` gives the rule for events of the line, each from a time in line time. `earlier`
    are the levels of a line that this one continues.
    """
    length = period[1] - period[0]
    every = max(_FEWEST_EVENTS, int(length / gap / _UPDATES_A_PERIOD))
    firsts, stops, states = [-1], [0], [np.zeros(len(wander))]
    kalman = None
    for index, (sequence, shift) in enumerate(zip(line.sequences, line.shifts, strict=True)):
        first = int(line.firsts[index])
        events = first + np.flatnonzero(sequence.times > period[1])
        events = events[: len(events) // every * every]
        if not len(events):
            continue
        times, clock = line.times[events], period[1] - shift
        since = np.append(max(clock, sequence.origin - shift), times[:-1])
        kalman = _Kalman(wander * _FIRST_AGE, lattice, sharpness)
        if earlier is not None and earlier.kalman is not None:
            firsts, stops, states = earlier.firsts.tolist(), earlier.stops.tolist(), list(earlier.states)
            kalman, clock, later = deepcopy(earlier.kalman), line.times[stops[-1] - 1], events >= stops[-1]
            events, times, since = events[later], times[later], since[later]
        for block in blocks(len(events), 64 * every):
            found = stretch(index, events[block], since[block])
            for rows in blocks(block.stop - block.start, every):
                now = times[block][rows][-1]
                kalman.covariance += wander * ((now - clock) / length)
                kalman.update(Stretch(*(part[rows] for part in vars(found).values())))
                clock = now
                firsts.append(first)
                stops.append(int(events[block][rows][-1]) + 1)
                states.append(kalman.state)
    return Levels(lattice, np.array(firsts), np.array(stops), np.array(states), kalman)


class _Kalman:
    def __init__(self, covariance: Floats, lattice: Lattice, sharpness: float) -> None:
        self.state, self.covariance = np.zeros(len(covariance)), covariance.copy()
        self._lattice, self._sharpness = lattice, sharpness
        self._pulls: list[tuple[float, float]] = []

    def update(self, stretch: Stretch) -> None:
        """One step of Fisher scoring on the likelihood of the stretch."""
        knots, shares = self._lattice.corners(stretch.places.reshape(-1, 2))
        correction = np.vecdot(self.state[knots], shares).reshape(stretch.background.shape)
        scaled = self._sharpness * np.maximum(stretch.background * np.exp(correction), 1e-12)
        latent = scaled + np.log(-np.expm1(-scaled)) + self._sharpness * stretch.influence
        intensity = np.maximum(np.logaddexp(0, latent), 1e-300)
        # The derivative of the log intensity by the log background.
        slope = np.minimum(expit(latent) * scaled / -np.expm1(-scaled) / intensity, 3.0)
        masses = np.column_stack([np.zeros(len(slope)), stretch.weights]) * intensity / self._sharpness
        scores, information = -masses * slope, (masses * slope**2).ravel()
        scores[:, 0] = slope[:, 0]
        self._watch_for_jump(float(scores.sum()), float(information.sum()))
        size, live = len(self.state), information > 0
        narrower: np.ndarray
        if live.sum() < size:
            rows = np.zeros((live.sum(), size))
            np.put_along_axis(rows, knots[live], shares[live] * np.sqrt(information[live, None]), axis=1)
            gain = rows @ self.covariance
            narrower = self.covariance - gain.T @ np.linalg.solve(np.eye(len(rows)) + gain @ rows.T, gain)
        else:
            # The same update, at a cost that does not grow with the events.
            cells, products = knots[:, :, None] * size + knots[:, None], shares[:, :, None] * shares[:, None]
            fisher = np.bincount(cells.ravel(), (products * information[:, None, None]).ravel(), size**2)
            narrower = np.linalg.solve(np.eye(size) + self.covariance @ fisher.reshape(size, size), self.covariance)
        # Rounding leaves a part that is not symmetric, which later updates would amplify without bound.
        self.covariance[:] = (narrower + narrower.T) / 2
        pull = np.bincount(knots.ravel(), (shares * scores.reshape(-1, 1)).ravel(), size)
        move = (self.covariance @ pull).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
        self.state = (self.state + move).clip(-_LARGEST_STATE, _LARGEST_STATE)

    def _watch_for_jump(self, score: float, information: float) -> None:
        self._pulls = [(score, information), *self._pulls[: _MEMORY - 1]]
        scores, informations = np.cumsum(self._pulls, axis=0).T
        # On the scale of square roots, where a count's deviation is the same at any size.
        signals = 2 * np.abs(np.sqrt(np.maximum(informations + scores, 0)) - np.sqrt(informations))
        if signals.max() > _JUMP_SIGNAL:
            self.covariance += _JUMP_VARIANCE
            self._pulls = []
