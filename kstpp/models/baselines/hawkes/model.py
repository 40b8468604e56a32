"""Linear Hawkes processes with a few parameters, fitted by maximum likelihood. `sthp` and `etas` give the form."""

import math
from abc import abstractmethod
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.detection import Detection
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.gp.uncompiled import LBFGS
from kstpp.integration.gauss import region_rule
from kstpp.models.baselines.exposed import Exposed
from kstpp.models.baselines.hawkes.boundary import boundary_radii, boundary_weights, diameter
from kstpp.models.baselines.hawkes.decay import pending
from kstpp.models.baselines.hawkes.grids import as_grid, separable_sum
from kstpp.models.baselines.hawkes.missed import Missed
from kstpp.models.baselines.hawkes.pairs import Sources, draw_parents
from kstpp.models.baselines.hawkes.sampling import draw_offspring, offspring_nodes
from kstpp.models.baselines.hawkes.triggering import Triggering, floored_exp
from kstpp.models.contract.intensity import NODES_A_BLOCK, Slices
from kstpp.models.contract.model import to_numpy
from kstpp.models.contract.settings import ModelSettings

_KEPT_PAIRS = 600_000
_SEARCHED_PAIRS = 400_000_000
_EVENTS_A_BATCH = 1 << 13
_OFFSPRING_NODES, _LAG_CELLS = 256, 64
_FINEST = 1e-6
"""The least time and distance that a kernel resolves, as shares of the mean gap and of the region's diameter."""


class HawkesSettings(ModelSettings):
    epochs: NonNegativeInt | None = 40
    """Most rounds of L-BFGS, each on freshly drawn pairs."""
    patience: PositiveInt = 2
    tolerance: float = Field(1e-4, ge=0)
    learning_rate: PositiveFloat = 1.0
    holdout: float = Field(0.0, ge=0, le=0.5)


@dataclass(frozen=True)
class Range:
    """The bounds and first value of a parameter without units. A positive one is searched on a log scale."""

    low: float
    first: float
    high: float

    def value(self, raw: Tensor) -> Tensor:
        if self.low > 0:
            return self.low * torch.exp(math.log(self.high / self.low) * torch.sigmoid(raw / self._slope))
        return self.low + (self.high - self.low) * torch.sigmoid(raw / self._slope)

    def raw(self, value: float) -> float:
        low, value, high = map(math.log if self.low > 0 else float, (self.low, value, self.high))
        return self._slope * math.log((value - low) / (high - value))

    @property
    def _slope(self) -> float:
        return (math.log(self.high / self.low) if self.low > 0 else self.high - self.low) / 4


@dataclass(frozen=True)
class Batch:
    parents: Floats
    """(4, n, K) lags, squared distances, marks and weights of the parents of scored events."""
    density: Floats
    """(n,) the background's density at those events."""
    sources: Floats
    """(5, N) of any events: x, y, mark, and the lags at which their window starts and ends."""
    boundary: np.ndarray | None
    exposure: float
    missed: Floats | None
    """(N, cells) the share of each source's offspring that the catalog misses, in the cells of `lag_edges`."""


class Hawkes(Exposed):
    likelihood = "exact"
    additive = True
    ranges: ClassVar[dict[str, Range]]
    """The parameters. `background` is the background's rate, as a share of the mean rate."""
    floors: Tensor
    _detection: Detection | None = None
    """As fitted. After a history, `detection` has the severity that the history shows."""
    _missed: Missed | None = None

    def __init__(self, settings: ModelSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.double()
        self.raw = nn.Parameter(self.tensor([bounds.raw(bounds.first) for bounds in self.ranges.values()]))
        self.register_buffer("floors", self.tensor([_FINEST * domain.gap, _FINEST * diameter(domain.region)]))

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        model = super().for_events(train, settings)
        # A kernel finer than the rounding of the records would fit the rounding.
        model.floors = torch.maximum(model.floors, model.tensor(train.resolution) / 2)
        return model

    @abstractmethod
    def triggering(self) -> Triggering:
        """The influence at the current parameters."""

    def value(self, name: str) -> Tensor:
        return self.ranges[name].value(self.raw[list(self.ranges).index(name)])

    @property
    def reach(self) -> float:
        return self.triggering().reach

    # The background

    @property
    def background_rate(self) -> float:
        return self.value("background").item() / self.domain.gap

    def background_density(self, locations: Floats) -> Floats:
        return np.full(len(locations), 1 / self.domain.region.area)

    def training_density(self, events: Events, triggered: Floats) -> Floats:
        """The background's density at the scored events, whose summed influences are `triggered`."""
        points = events.scored_points()
        return self.background_density(points[:, 1:]) * self.exposure_at(points)

    def background_nodes(self) -> tuple[Floats, Floats]:
        """Locations (S, 2) and shares (S,) that stand for the background's density."""
        if self.exposure is not None:
            return self.exposed_nodes()
        rule = region_rule(self.domain.region, 14, 14)
        return rule.locations, rule.weights / rule.weights.sum()

    def background_sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.domain.region.sample(count, rng)

    def background_map(self, locations: Floats) -> Floats:
        return self.background_rate * self.background_density(locations) * self.usual_exposure(locations)

    def draw_background(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        if self.exposure is not None:
            return self.draw_exposed(start, end, copies, rng)
        count = rng.poisson(copies * (end - start) * self.background_rate)
        return np.column_stack([rng.uniform(start, end, count), self.background_sample(count, rng)])

    # The share of an event's influence that stays in the region

    def boundary(self, sequence: EventSequence) -> np.ndarray | None:
        """What `inside` needs to know of where the events lie."""
        region, weights = _BOUNDARIES.get(sequence, (None, None))
        if region is not self.domain.region:
            weights = boundary_weights(self.domain.region, sequence.locations)
            _BOUNDARIES[sequence] = self.domain.region, weights
        return weights

    def inside(self, triggering: Triggering, x: Tensor, y: Tensor, marks: Tensor, boundary: Any) -> Tensor:
        ratios = self.tensor(boundary_radii(self.domain.region) ** 2) / triggering.spread(marks)[:, None]
        return torch.linalg.vecdot(self.tensor(boundary), triggering.radial_share(ratios))

    # The events that the catalog misses

    @property
    def lag_edges(self) -> Floats:
        assert self.detection is not None
        return np.append(0, np.geomspace(self.detection.delay / 4, self.domain.span, _LAG_CELLS))

    def missed_in(self, sequence: EventSequence) -> Missed:
        if self._missed is None or self._missed.sequence is not sequence:
            assert self._detection is not None and self.domain.mark is not None
            self._missed = Missed(self._detection, self.domain.mark, sequence)
        return self._missed

    def _recorded(self, sequence: EventSequence, times: Floats, seen: Ints) -> Floats:
        return np.ones(times.shape) if self.detection is None else self.missed_in(sequence).recorded(times, seen)

    def after(self, history: EventSequence) -> Self:
        if self._detection is None:
            return super().after(history)
        follower = copy(self)
        follower.detection = self._detection.scaled(self.missed_in(history).factors[-1])
        return follower

    # Training

    def optimiser(self) -> torch.optim.Optimizer:
        rate = self.settings.learning_rate
        return LBFGS(self.parameters(), rate, 12, tolerance_change=1e-6, line_search_fn="strong_wolfe")

    @torch.no_grad()
    def batches(self, events: Events, rng: np.random.Generator) -> list[Batch]:
        """Draw the epoch's pairs. The loss on them is the true one here, and estimates it at nearby parameters."""
        triggering, scored = self.triggering(), max(events.count, 1)
        count, depth = int(np.clip(_KEPT_PAIRS // scored, 4, 64)), max(_SEARCHED_PAIRS // scored, 256)
        drawn = [draw_parents(Sources(part, triggering, self.tensor), count, depth) for part in events]
        parents = np.concatenate([[part.lags, part.squares, part.marks, part.weights] for part in drawn], axis=1)
        density = self.training_density(events, np.concatenate([part.total for part in drawn]))
        sources = np.concatenate([_as_sources(part) for part in events], axis=1)
        known = [weights for part in events if (weights := self.boundary(part)) is not None]
        boundary = np.concatenate(known) if known else None
        cuts = blocks(max(sources.shape[1], 1), _EVENTS_A_BATCH)
        windows = np.reshape([(part.start, part.end) for part in events], (-1, 2)).T
        exposure, missed = events.exposure if self.exposure is None else self.exposed_time(*windows).sum(), None
        if self.detection is not None:
            shares, lost = zip(*(self.missed_in(part).shares_by_lag(self.lag_edges) for part in events), strict=True)
            exposure, missed = exposure * (1 - sum(lost) / events.exposure), np.concatenate(shares)

        def batch(cut: slice) -> Batch:
            near, unseen = (None if each is None else each[cut] for each in (boundary, missed))
            return Batch(parents[:, cut], density[cut], sources[:, cut], near, exposure / len(cuts), unseen)

        return [batch(cut) for cut in cuts]

    def loss(self, batch: Batch, rng: np.random.Generator) -> Tensor:
        triggering, background = self.triggering(), self.value("background") / self.domain.gap
        lags, squares, marks, weights = self.tensor(batch.parents)
        triggered = (triggering.influence(lags, squares, marks) * weights).sum(dim=1)
        x, y, marks, opening, closing = self.tensor(batch.sources)
        # Only history has offspring before its window opens.
        history = np.flatnonzero(batch.sources[3] > 0)
        later = torch.ones_like(opening)
        later[history] = triggering.share_after(opening[history])
        offspring = triggering.strength(marks) * self.inside(triggering, x, y, marks, batch.boundary)
        recorded = later - triggering.share_after(closing)
        if batch.missed is not None:
            recorded = recorded + self.tensor(batch.missed) @ triggering.share_after(self.tensor(self.lag_edges)).diff()
        compensator = background * batch.exposure + offspring @ recorded
        return compensator - torch.log(background * self.tensor(batch.density) + triggered).sum()

    # Scoring and prediction

    @torch.no_grad()
    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        t, x, y = self.tensor(lags.T)
        triggering, known = self.triggering(), self.tensor([0.0] if marks is None else marks)
        return to_numpy(triggering.influence(t, x**2 + y**2, known) * (t <= triggering.reach))

    @torch.no_grad()
    def summed_influence(self, sequence: EventSequence, points: Floats, seen: Ints, positive: bool = False) -> Floats:
        triggering = self.triggering()
        sources = Sources(sequence, triggering, self.tensor)
        if (grid := as_grid(points, seen)) is None:
            return sources.summed(points, seen)
        times, known, locations = grid
        x, y = self.tensor(locations.T)

        def in_time(lags: Floats) -> Floats:
            return to_numpy(floored_exp(triggering.log_decay(self.tensor(lags))))

        def in_space(events: slice) -> Floats:
            spread, strength = triggering.spread(sources.marks[events]), triggering.strength(sources.marks[events])
            ratios = ((x - sources.x[events, None]) ** 2 + (y - sources.y[events, None]) ** 2) / spread[:, None]
            return to_numpy(floored_exp(triggering.log_radial(ratios)) * (strength / spread)[:, None])

        return separable_sum(sequence, times, known, triggering.reach, in_time, in_space, len(locations)).ravel()

    @torch.no_grad()
    def _offspring_counts(self, sequence: EventSequence) -> tuple[Floats, Floats, Floats]:
        """Each event's expected offspring in the region, and the shares and rates of their exponential decays."""
        triggering, boundary = self.triggering(), self.boundary(sequence)
        sources, counts = Sources(sequence, triggering, self.tensor), np.empty(len(sequence))
        for cut in blocks(len(sequence), _EVENTS_A_BATCH):
            marks, weights = sources.marks[cut], None if boundary is None else boundary[cut]
            inside = self.inside(triggering, sources.x[cut], sources.y[cut], marks, weights)
            counts[cut] = to_numpy(triggering.strength(marks) * inside.clamp(min=0))
        shares, rates = triggering.exponentials()
        return counts, to_numpy(shares), to_numpy(rates)

    def intensities(self, sequence: EventSequence, points: Floats, seen: Ints) -> Floats:
        return super().intensities(sequence, points, seen) * self._recorded(sequence, points[:, 0], seen)

    def rates(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Floats:
        return self._whole_rates(sequence, times, seen) * self._recorded(sequence, times, seen)

    def _whole_rates(self, sequence: EventSequence, times: Floats, seen: Ints) -> Floats:
        counts, shares, rates = self._offspring_counts(sequence)
        return self.background_rates(times) + pending(sequence.times, counts, shares * rates, rates, times, seen)

    def compensators(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> tuple[Floats, None]:
        edges = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
        ends, seen = np.column_stack([edges[:-1], edges[1:]]), np.arange(sequence.first, len(sequence) + 1)
        to_come = pending(sequence.times, *self._offspring_counts(sequence), ends, seen)
        totals = self.background_rate * self.exposed_time(*ends.T) + (to_come[:, 0] - to_come[:, 1])
        if self.detection is not None and len((waits := self.missed_in(sequence).waits()).rows):
            totals[waits.rows] -= np.vecdot(self._whole_rates(sequence, waits.times, seen[waits.rows]), waits.weights)
        return totals, None

    @property
    def quickest_lag(self) -> float:
        return self.domain.gap / 100

    def slices(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Slices:
        """Fixed nodes for the background, and a lattice of offspring of the likeliest parents for the influence."""
        triggered = self._whole_rates(sequence, times, seen) - self.background_rates(times)
        recorded = self._recorded(sequence, times, seen)[..., None]
        places, shares = self.background_nodes()
        with torch.no_grad():
            sources = Sources(sequence, self.triggering(), self.tensor)
        for rows in blocks(len(times), NODES_A_BLOCK // (times.shape[1] * (len(shares) + _OFFSPRING_NODES))):
            shape, known = times[rows].shape, seen[rows].repeat(times.shape[1])
            nodes, weights = offspring_nodes(sources, self.domain.region, times[rows].ravel(), known, _OFFSPRING_NODES)
            locations = np.concatenate([np.broadcast_to(places, (len(nodes), *places.shape)), nodes], axis=1)
            steady = self.background_rates(times[rows].reshape(-1, 1)) * shares
            masses = np.concatenate([steady, weights * triggered[rows].reshape(-1, 1)], axis=1)
            yield rows, locations.reshape(*shape, -1, 2), masses.reshape(*shape, -1) * recorded[rows]

    @torch.no_grad()
    def draw_offspring(
        self, low: Floats, high: Floats, marks: Floats | None, copies: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        known = self.tensor(np.zeros(len(low)) if marks is None else marks)
        return draw_offspring(self.triggering(), low, high, known, copies, diameter(self.domain.region), rng)


_BOUNDARIES: WeakKeyDictionary[EventSequence, tuple[Any, Any]] = WeakKeyDictionary()


def _as_sources(sequence: EventSequence) -> Floats:
    marks = np.zeros(len(sequence)) if sequence.marks is None else sequence.marks
    lags = np.maximum(sequence.start - sequence.times, 0), sequence.end - sequence.times
    return np.stack([*sequence.locations.T, marks, *lags])
