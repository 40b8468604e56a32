"""The slow background after the training period, which a Kalman filter lets follow the events.

A level that stood still would lose to a kernel that tracks it, and the gain would pass for influence. The state is a
correction to the log background on a lattice. It moves at events, and is a function of earlier events alone.
Among many undated sequences, the same filter can learn how each departs from the rest.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, kl_div

from kstpp.arrays import Bools, Floats, Ints, blocks
from kstpp.data.region import Region
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.timeline import Timeline

UPDATES_A_PERIOD = 512
_EFFECT_KNOTS, _EFFECT_WIDTH = 7, 0.4
_NODES_A_WAIT, _NODES_AN_UPDATE = 6, 96
"""An event raises the knots around it, and only nodes there can hold them down."""
_UPDATES_A_BLOCK, _WAITS_A_BLOCK = 64, 16_384
_FIRST_AGE = 1 / 16
"""The end of a smoothed curve is about as uncertain as this much of a period's wandering."""
_LARGEST_STATE = 10.0
"""Far beyond the training period, a knot that no event holds in place could wander until its factor overflows."""
_LARGEST_STEP, _LAST_STEP, _MOST_STEPS = 1.0, 0.3, 20
_MEMORY, _JUMP_SIGNAL = 96, 4.0
"""Where the latest updates all pull one way by so many deviations, the level has jumped, and is learned anew."""


@dataclass(frozen=True)
class Stretch:
    """For each of n waits: the event that ended it, then the nodes of a rule over the wait."""

    places: Floats
    """(n, 1 + K, 2)"""
    background: Floats
    """(n, 1 + K), as `influence` in the model's unit."""
    influence: Floats
    weights: Floats
    """(n, K)"""
    scored: Bools
    """(n,) An event outside the region ends a wait, and says nothing of the background."""


Stretches = Callable[[int, Ints, Floats, Floats, int], Stretch]
"""Of a sequence, for the waits before some events of the line, between two line times, with so many nodes each."""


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
    kalman: "Kalman"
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
    line: Timeline, since: float, every: int, kalman: "Kalman", stretch: Stretches, earlier: Levels | None = None
) -> Levels:
    """`kalman` is the filter at the time `since`, or at the start of each sequence if that is minus infinity.

    It moves after `every` so many events. `earlier` are the levels of a shorter line.
    """
    size = max(_NODES_A_WAIT, _NODES_AN_UPDATE // every)
    firsts, stops, states, own = [-1], [0], [kalman.state], kalman
    for index, (sequence, shift) in enumerate(zip(line.sequences, line.shifts, strict=True)):
        first = int(line.firsts[index])
        events = first + np.flatnonzero(sequence.times > since)
        events = events[: len(events) // every * every]
        if not len(events):
            continue
        times, own = line.times[events], deepcopy(kalman)
        clock = (since if np.isfinite(since) else sequence.origin) - shift
        starts = np.append(max(clock, sequence.origin - shift), times[:-1])
        if earlier is not None and len(earlier.stops) > 1:
            firsts, stops, states = earlier.firsts.tolist(), earlier.stops.tolist(), list(earlier.states)
            own, clock, later = deepcopy(earlier.kalman), line.times[stops[-1] - 1], events >= stops[-1]
            events, times, starts = events[later], times[later], starts[later]
        for block in blocks(len(events), every * int(np.clip(_WAITS_A_BLOCK // every, 1, _UPDATES_A_BLOCK))):
            found = stretch(index, events[block], starts[block], times[block], size)
            for rows in blocks(block.stop - block.start, every):
                now = times[block][rows][-1]
                own.update(Stretch(*(part[rows] for part in vars(found).values())), now - clock)
                clock = now
                firsts.append(first)
                stops.append(int(events[block][rows][-1]) + 1)
                states.append(own.state)
    return Levels(kalman.lattice, np.array(firsts), np.array(stops), np.array(states), own)


def follow_to_end(line: Timeline, trained_until: float, levels: Levels, stretch: Stretches) -> Levels:
    """With a last state, for what comes after the window of a line of one sequence. It takes in the quiet end too."""
    (sequence,), (shift,), count = line.sequences, line.shifts, len(line.times)
    taken = max(int(levels.stops[-1]), int(np.searchsorted(sequence.times, trained_until, side="right")))
    clock = max(trained_until - shift, line.times[taken - 1] if taken else sequence.origin - shift)
    edges = np.concatenate([[clock], line.times[taken:], [sequence.end - shift]])
    if edges[-1] <= clock:
        return levels
    size = max(_NODES_A_WAIT, _NODES_AN_UPDATE // (len(edges) - 1))
    kalman = deepcopy(levels.kalman)
    kalman.update(stretch(0, np.arange(taken, count + 1), edges[:-1], edges[1:], size), edges[-1] - clock, quiet=True)
    states = np.vstack([levels.states, kalman.state])
    return Levels(levels.lattice, np.append(levels.firsts, 0), np.append(levels.stops, count), states, kalman)


class Kalman:
    def __init__(self, covariance: Floats, growth: Floats, lattice: Lattice, sharpness: float) -> None:
        """`growth` is the covariance that the lattice gains in a unit of time."""
        self.state, self.covariance, self.lattice = np.zeros(len(covariance)), covariance, lattice
        self._growth, self._sharpness = growth, sharpness
        self._pulls: list[tuple[float, float]] = []

    @classmethod
    def after_training(cls, wander: Floats, length: float, lattice: Lattice, sharpness: float) -> Self:
        """`wander` is the covariance that the lattice gains in the `length` of the training period."""
        return cls(wander * _FIRST_AGE, wander / length, lattice, sharpness)

    @classmethod
    def of_a_sequence(cls, deviation: float, region: Region, sharpness: float) -> Self:
        """The prior of a sequence's random effects: a level and a broad map, each with this `deviation`."""
        lattice = Lattice(region, _EFFECT_KNOTS)
        squares = (((lattice.places[:, None] - lattice.places) / (_EFFECT_WIDTH * region.sides)) ** 2).sum(axis=2)
        return cls(deviation**2 * (1 + np.exp(-squares / 2)), np.zeros_like(squares), lattice, sharpness)

    def update(self, stretch: Stretch, elapsed: float, quiet: bool = False) -> None:
        """Fisher scoring to the mode of the posterior. If `quiet`, the last wait did not end in an event."""
        knots, shares = self.lattice.corners(stretch.places.reshape(-1, 2))
        start, self.covariance = self.state, self.covariance + self._growth * elapsed
        for count in range(_MOST_STEPS):
            scores, information = self._scores(stretch, np.vecdot(self.state[knots], shares), quiet)
            if not count:
                self._watch_for_jump(float(scores.sum()), float(information.sum()))
            covariance = self._narrowed(knots, shares, information)
            pulls = scores + information * np.vecdot((self.state - start)[knots], shares)
            step = start + covariance @ np.bincount(knots.ravel(), (shares * pulls[:, None]).ravel(), len(start))
            step = step.clip(-_LARGEST_STATE, _LARGEST_STATE) - self.state
            self.state = self.state + step / max(np.abs(step).max() / _LARGEST_STEP, 1)
            if np.abs(step).max() < _LAST_STEP:
                break
        self.covariance = covariance

    def _scores(self, stretch: Stretch, correction: Floats, quiet: bool) -> tuple[Floats, Floats]:
        """At each point, the first derivative of the log-likelihood by the correction, and its information."""
        background = stretch.background * np.exp(correction.reshape(stretch.background.shape))
        scaled = self._sharpness * np.maximum(background, 1e-12)
        latent = scaled + np.log(-np.expm1(-scaled)) + self._sharpness * stretch.influence
        intensity = np.maximum(np.logaddexp(0, latent), 1e-300)
        # The derivative of the log intensity by the log background.
        slope = np.minimum(expit(latent) * scaled / -np.expm1(-scaled) / intensity, 3.0)
        masses = np.column_stack([np.zeros(len(slope)), stretch.weights]) * intensity / self._sharpness
        scores, ended = -masses * slope, slice(len(slope) - quiet)
        scores[ended, 0] = (slope[:, 0] * stretch.scored)[ended]
        return scores.ravel(), (masses * slope**2).ravel()

    def _narrowed(self, knots: Ints, shares: Floats, information: Floats) -> Floats:
        size, live = len(self.state), information > 0
        if (count := int(live.sum())) < size:
            entries = (shares[live] * np.sqrt(information[live, None])).ravel()
            rows = csr_array((entries, knots[live].ravel(), knots.shape[1] * np.arange(count + 1)), (count, size))
            gain = rows @ self.covariance
            narrower = self.covariance - gain.T @ (np.linalg.inv(np.eye(count) + rows @ gain.T) @ gain)
        else:
            # The same update, at a cost that does not grow with the events.
            cells, products = knots[:, :, None] * size + knots[:, None], shares[:, :, None] * shares[:, None]
            fisher = np.bincount(cells.ravel(), (products * information[:, None, None]).ravel(), size**2)
            narrower = np.linalg.solve(np.eye(size) + self.covariance @ fisher.reshape(size, size), self.covariance)
        # Rounding leaves a part that is not symmetric, which later updates would amplify without bound.
        return (narrower + narrower.T) / 2

    def _watch_for_jump(self, score: float, information: float) -> None:
        self._pulls = [(score, information), *self._pulls[: _MEMORY - 1]]
        scores, expected = np.cumsum(self._pulls, axis=0).T
        observed = np.maximum(expected + scores, 0)
        # The root of the deviance is about standard normal, even for a count of zero.
        signals = np.sqrt(2 * kl_div(observed, np.maximum(expected, 1e-12)).clip(0))
        if signals[at := signals.argmax()] > _JUMP_SIGNAL:
            self.covariance += np.log((observed[at] + 1) / (expected[at] + 1)) ** 2
            self._pulls = []
