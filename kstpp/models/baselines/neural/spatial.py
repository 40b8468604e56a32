"""Neural models with an intensity: a rate in time, times a density of the location given the time."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.events import EventSequence
from kstpp.models.baselines.neural.arrivals import pick_by_weight
from kstpp.models.baselines.neural.square import from_square, log_square_jacobian, to_square
from kstpp.models.baselines.neural.temporal import NeuralRateModel
from kstpp.models.contract.intensity import IntensityModel, Slices
from kstpp.models.contract.model import Terms, to_numpy

_POINTS_A_BLOCK = 1 << 11
_SLICES_A_BLOCK = 1 << 10
_SLICES_A_STEP = 1 << 5
_PLACES_TRIED = 512
_REDRAWS = 32


class NeuralIntensityModel(NeuralRateModel, IntensityModel):
    spatial = True

    @abstractmethod
    def advance(self, states: Tensor, lags: Tensor) -> tuple[Tensor, Tensor]:
        """The log rate (M,) at `lags` (M,), and the conditions (M, C) that fix the density of the location then."""

    @abstractmethod
    def log_densities(self, conditions: Tensor, places: Tensor, effort: float = 1) -> Tensor:
        """On the square: (M, C), (M, 2) -> (M,). A numerical density is more accurate at a higher `effort`."""

    @abstractmethod
    def nodes(self, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """Places (M, S, 2) that follow the density, and their shares (M, S), which sum to one."""

    def draw_places(self, conditions: Tensor, rng: np.random.Generator) -> Tensor:
        """A random place on the square for each row: (M, 2). This picks among uniform ones; override it to be exact."""
        places = self.tensor(rng.uniform(-1, 1, (len(conditions) * _PLACES_TRIED, 2)))
        logs = self.log_densities(conditions.repeat_interleave(_PLACES_TRIED, 0), places).view(-1, _PLACES_TRIED)
        return self.pick(places, _PLACES_TRIED * np.arange(len(logs)) + pick_by_weight(to_numpy(logs.softmax(1)), rng))

    def draw_locations(self, states: Tensor, lags: Tensor, rng: np.random.Generator) -> Floats:
        """The rate was fitted to the events in the region, so a place outside it is drawn again."""
        conditions, region = self.advance(states, lags)[1], self.domain.region
        locations, waiting = region.sample(len(lags), rng), np.arange(len(lags))
        for _ in range(_REDRAWS):
            drawn = from_square(to_numpy(self.draw_places(self.pick(conditions, waiting), rng)), region)
            inside = region.contains(drawn)
            locations[waiting[inside]], waiting = drawn[inside], waiting[~inside]
            if not len(waiting):
                break
        return locations

    def log_events(self, states: Tensor, lags: Tensor, places: Tensor) -> Tensor:
        log_rates, conditions = self.advance(states, lags)
        return log_rates + self.log_densities(conditions, places)

    @torch.no_grad()
    def log_factors(self, sequence: EventSequence, points: Floats, seen: Ints, effort: float = 1) -> Floats:
        """The log rate and the log density of the location, in the data's units: (P, 3) -> (2, P)."""
        tape, region = self.tape([sequence]), self.domain.region
        values = np.empty((2, len(points)))
        for rows, states in self.state_blocks(tape, seen, _POINTS_A_BLOCK):
            # The points of a map share their time and history, and so their conditions.
            _, first, inverse = np.unique(seen[rows] + 1j * points[rows, 0], return_index=True, return_inverse=True)
            lags = self.tensor(tape.lags(seen[rows[first]], points[rows[first], 0]))
            log_rates, conditions = self.advance(self.pick(states, first), lags)
            places = self.tensor(to_square(points[rows, 1:], region).clip(-1, 1))
            values[0, rows] = to_numpy(log_rates)[inverse]
            values[1, rows] = to_numpy(self.log_densities(self.pick(conditions, inverse), places, effort))
        return values + np.array([[-np.log(self.domain.gap)], [log_square_jacobian(region)]])

    def intensities(self, sequence: EventSequence, points: Floats, seen: Ints) -> Floats:
        inside = (np.abs(to_square(points[:, 1:], self.domain.region)) <= 1 + 1e-9).all(axis=1)
        return np.exp(self.log_factors(sequence, points, seen).sum(axis=0)) * inside

    def spatial_terms(self, sequence: EventSequence, effort: float) -> Floats:
        points = sequence.points[sequence.first :]
        return self.log_factors(sequence, points, sequence.seen_before(points[:, 0]), effort)[1]

    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        return replace(super().terms(sequence, seed, effort), spatial=self.spatial_terms(sequence, effort))

    @torch.no_grad()
    def slices(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Slices:
        """The nodes follow the density, so they find its peaks however narrow."""
        tape, columns = self.tape([sequence]), times.shape[1]
        for rows in blocks(len(times), _SLICES_A_BLOCK // columns):
            tokens = np.repeat(seen[rows], columns)
            lags = tape.lags(tokens, times[rows].ravel())
            parts = []
            for chosen, states in self.state_blocks(tape, tokens, _SLICES_A_STEP):
                log_rates, conditions = self.advance(states, self.tensor(lags[chosen]))
                places, shares = self.nodes(conditions)
                parts.append((chosen, to_numpy(places), to_numpy(shares) * np.exp(to_numpy(log_rates))[:, None]))
            order, nodes, masses = (np.concatenate(part) for part in zip(*parts, strict=True))
            back = np.argsort(order).reshape(-1, columns)
            yield rows, from_square(nodes[back], self.domain.region), masses[back] / self.domain.gap
