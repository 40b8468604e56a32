"""The paper's synthetic processes, as models whose intensity and kernel are the truth.

All have a background of 2 on [-1, 1]^2 and 0 <= t < 50, and an intensity that is clipped at zero.
"""

from abc import abstractmethod

import numpy as np
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError, suggestion
from kstpp.integration.gauss import GridRule, region_rule
from kstpp.models.baselines.hawkes.grids import as_grid, separable_sum
from kstpp.models.contract.intensity import NODES_A_BLOCK, Slices
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.settings import ModelSettings
from kstpp.simulation.thinning import thin

HORIZON = 50.0
REGION = Region(-1.0, 1.0, -1.0, 1.0)
BACKGROUND = 2.0

_SEQUENCES_A_BLOCK = 500
_CAP = 100_000


class TrueProcess(KernelModel):
    """A kernel is cut off at a reach where it has fallen below a millionth of its peak."""

    grid_order: int
    """Gauss-Legendre nodes an axis that give the rate to 1e-3."""

    def __init__(self) -> None:
        domain = Domain(REGION, Frame(), 1 / (BACKGROUND * REGION.area), HORIZON)
        super().__init__(ModelSettings.parse({}, self.name), domain)

    @abstractmethod
    def grid_influence(self, sequence: EventSequence, times: Floats, seen: Ints, locations: Floats) -> Floats:
        """The summed influence at each of `times` (T,) and each of `locations` (S, 2): (T, S)."""

    @abstractmethod
    def draw_lags(self, parents: int, copies: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """A Poisson draw from a density that equals the kernel wherever the kernel is positive."""

    def loss(self, batch: list[EventSequence], rng: np.random.Generator) -> Tensor:
        raise KstppError(f"{self.name} is a known process, with nothing to fit. Choose a model such as kstpp.")

    def background_map(self, locations: Floats) -> Floats:
        return np.full(len(locations), BACKGROUND)

    def summed_influence(self, sequence: EventSequence, points: Floats, seen: Ints, positive: bool = False) -> Floats:
        if not positive and (grid := as_grid(points, seen)):
            return self.grid_influence(sequence, *grid).ravel()
        return super().summed_influence(sequence, points, seen, positive)

    def grid_rule(self, seed: int, effort: int) -> GridRule:
        return region_rule(REGION, self.grid_order + seed % 2, self.grid_order + seed % 2)

    def slices(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Slices:
        rule, nodes = self.grid_rule(seed, effort), times.shape[1]
        for rows in blocks(len(times), 4 * NODES_A_BLOCK // (nodes * len(rule.weights))):
            influence = self.grid_influence(sequence, times[rows].ravel(), seen[rows].repeat(nodes), rule.locations)
            masses = np.maximum(BACKGROUND + influence, 0) * rule.weights
            yield rows, rule.locations[None, None], masses.reshape(*times[rows].shape, -1)

    def draw_background(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        count = rng.poisson(copies * (end - start) * BACKGROUND * REGION.area)
        return np.column_stack([rng.uniform(start, end, count), REGION.sample(count, rng)])

    def draw_offspring(
        self, low: Floats, high: Floats, marks: Floats | None, copies: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        parent, lags = self.draw_lags(len(low), copies, rng)
        keep = (lags[:, 0] >= low[parent]) & (lags[:, 0] < high[parent]) & (self.kernel(lags, None) > 0)
        return parent[keep], lags[keep]


class _ExponentialGaussian(TrueProcess):
    """c exp(-decay dt) N(dx, dy | 0, spread^2 I), where c is 1 wherever it is positive."""

    decay: float
    spread: float

    @property
    def reach(self) -> float:
        return 15 / self.decay

    def in_time(self, lags: Floats) -> Floats:
        return np.exp(-self.decay * lags)

    def in_space(self, squares: Floats) -> Floats:
        """The factor at squared distances."""
        return np.exp(squares / (-2 * self.spread**2)) / (2 * np.pi * self.spread**2)

    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        return self.in_time(lags[:, 0]) * self.in_space(lags[:, 1] ** 2 + lags[:, 2] ** 2) * (lags[:, 0] <= self.reach)

    def grid_influence(self, sequence: EventSequence, times: Floats, seen: Ints, locations: Floats) -> Floats:
        def in_space(events: slice) -> Floats:
            x, y = sequence.locations[events].T[..., None]
            return self.in_space((locations[:, 0] - x) ** 2 + (locations[:, 1] - y) ** 2)

        return separable_sum(sequence, times, seen, self.reach, self.in_time, in_space, len(locations))

    def draw_lags(self, parents: int, copies: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
        parent = np.repeat(np.arange(parents), rng.poisson(copies / self.decay, parents))
        offsets = rng.normal(0, self.spread, (len(parent), 2))
        return parent, np.column_stack([rng.exponential(1 / self.decay, len(parent)), offsets])


class Syn1(_ExponentialGaussian):
    """Excitation for one unit of time, then inhibition."""

    name = "syn1"
    decay, spread, grid_order = 2.0, 0.3, 24

    def in_time(self, lags: Floats) -> Floats:
        return np.where(lags < 1, 1.0, -2.0) * super().in_time(lags)


class Syn2(_ExponentialGaussian):
    """Inhibition within a distance of one, and excitation beyond it."""

    name = "syn2"
    decay, spread, grid_order = 1.5, 0.5, 40

    def in_space(self, squares: Floats) -> Floats:
        return np.where(squares > 1, 1.0, -0.3) * super().in_space(squares)


class Nonseparable(TrueProcess):
    """A normal density in (dt, dx, dy). Half its mass has dt > 0, so the branching ratio is at most 1/2."""

    name = "nonseparable"
    grid_order = 12
    covariance = np.array([[0.08, 0.04, 0.02], [0.04, 0.20, 0.05], [0.02, 0.05, 0.20]])
    precision = np.linalg.inv(covariance)
    peak = float(np.linalg.det(2 * np.pi * covariance)) ** -0.5

    @property
    def reach(self) -> float:
        return 1.5

    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        return self.peak * np.exp(-0.5 * np.vecdot(lags @ self.precision, lags)) * (lags[:, 0] <= self.reach)

    def grid_influence(self, sequence: EventSequence, times: Floats, seen: Ints, locations: Floats) -> Floats:
        # The exponent is quadratic, so it splits into terms in (time, event), (event, location) and (time, location).
        # Short spans of time, each measured from its own start, keep those terms small.
        total = np.zeros((len(times), len(locations)))
        sharpness, coupling, spatial = self.precision[0, 0], self.precision[0, 1:], self.precision[1:, 1:]
        spans = np.floor(times / (4 * self.reach))
        for span in np.unique(spans):
            rows, zero = np.flatnonzero(spans == span), span * 4 * self.reach
            sources = np.arange(np.searchsorted(sequence.times, zero - self.reach), seen[rows].max())
            then, there = sequence.times[sources] - zero, sequence.locations[sources]
            now = times[rows, None] - zero
            lags, offsets = now - then, locations - there[:, None]
            known = (sources < seen[rows, None]) & (lags <= self.reach)
            by_time = np.exp(lags * (there @ coupling - 0.5 * sharpness * lags)) * known
            by_place = np.exp(then[:, None] * (locations @ coupling) - 0.5 * np.vecdot(offsets @ spatial, offsets))
            total[rows] = by_time @ by_place * (self.peak * np.exp(-now * (locations @ coupling)))
        return total

    def draw_lags(self, parents: int, copies: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
        parent = np.repeat(np.arange(parents), rng.poisson(copies, parents))
        return parent, rng.standard_normal((len(parent), 3)) @ np.linalg.cholesky(self.covariance).T


PROCESSES: dict[str, type[TrueProcess]] = {"syn1": Syn1, "syn2": Syn2, "nonseparable": Nonseparable}


def true_process(name: str) -> KernelModel:
    if name not in PROCESSES:
        raise KstppError(f"There is no synthetic process {name!r}. {suggestion(name, PROCESSES)}")
    return PROCESSES[name]()


def simulate(name: str, sequences: int, seed: int = 0) -> Events:
    """Independent sequences of a synthetic process, each started with no history."""
    process = true_process(name)
    if sequences < 1:
        raise KstppError(f"sequences: {sequences} is too few. Give a whole number from 1.")
    if seed < 0:
        raise KstppError(f"seed: {seed} is negative. Give a whole number from 0.")
    rng, empty = np.random.default_rng(seed), EventSequence(np.empty((0, 3)), 0.0, 0.0)
    drawn: list[Floats] = []
    for block in blocks(sequences, _SEQUENCES_A_BLOCK):
        runs = thin(process, empty, 0.0, HORIZON, block.stop - block.start, rng, _CAP)
        drawn += np.split(runs.points, np.cumsum(runs.counts)[:-1])
    parts = (EventSequence(points, 0.0, HORIZON, name=str(number)) for number, points in enumerate(drawn))
    return Events(tuple(parts), REGION)
