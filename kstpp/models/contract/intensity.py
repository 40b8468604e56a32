"""Models with a conditional intensity in space and time. Their rate and location predictions follow from it."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import ArrayLike

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.events import EventSequence
from kstpp.integration.gauss import GridRule, region_rule
from kstpp.integration.median import geometric_median, weighted_mean
from kstpp.models.contract.model import History, Predictions, Terms, as_rows
from kstpp.models.contract.rate import SINGLE_TIME_EFFORT, RateModel

NODES_A_BLOCK = 1 << 18

Slices = Iterator[tuple[slice, Floats, Floats]]
"""Blocks of (rows, locations, masses): nodes (R or 1, K or 1, S, 2) and intensity times weight at them (R, K, S)."""


class IntensityModel(RateModel):
    spatial = True

    @abstractmethod
    def intensities(self, sequence: EventSequence, points: Floats, seen: Ints) -> Floats:
        """The intensity at `points` (P, 3), where point i knows the first `seen[i]` events only."""

    def intensity(self, history: History, points: ArrayLike) -> Floats:
        """The intensity given the history strictly before each point: (N, 3), (P, 3) of t, x, y -> (P,)."""
        sequence, points = self.as_sequence(history), as_rows(points, "points", (3,))
        if not len(points):
            return np.empty(0)
        with torch.no_grad():
            return self.intensities(sequence, points, sequence.seen_before(points[:, 0]))

    def grid_rule(self, seed: int, effort: int) -> GridRule:
        """The rule of `slices`. Its order moves with the seed, so that two seeds show the rule's error."""
        order = round(20 * effort ** (1 / 6)) + seed % 2
        return region_rule(self.domain.region, order, order)

    def slices(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Slices:
        """A spatial rule at each of `times` (T, K). This one is a grid: override it if the intensity has peaks."""
        rule = self.grid_rule(seed, effort)
        locations = rule.locations[None, None]
        for rows in blocks(len(times), NODES_A_BLOCK // (times.shape[1] * len(rule.weights))):
            points = np.empty((*times[rows].shape, len(rule.weights), 3))
            points[..., 0], points[..., 1:] = times[rows, :, None], locations
            known = np.repeat(seen[rows], points[0, ..., 0].size)
            values = self.intensities(sequence, points.reshape(-1, 3), known)
            yield rows, locations, values.reshape(points.shape[:-1]) * rule.weights

    def rates(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Floats:
        return np.concatenate([masses.sum(axis=-1) for *_, masses in self.slices(sequence, times, seen, seed, effort)])

    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        terms = super().terms(sequence, seed, effort)
        assert terms.compensator is not None
        joint = np.log(self.intensity(sequence, sequence.points[sequence.first :]))
        return replace(terms, spatial=joint - (terms.temporal + terms.compensator))

    def predict(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Predictions:
        times = super().predict(sequence, seen, seed).time
        mean, median = np.empty((2, len(seen), 2))
        for rows, locations, masses in self.slices(sequence, times[:, None], seen, seed, 2 * SINGLE_TIME_EFFORT):
            mean[rows] = weighted_mean(locations[:, 0], masses[:, 0])
            median[rows] = geometric_median(locations[:, 0], masses[:, 0])
        return Predictions(times, mean, median)
