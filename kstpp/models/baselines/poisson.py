"""The homogeneous Poisson process: one constant rate, no influence."""

import numpy as np
from pydantic import Field, NonNegativeInt
from torch import Tensor

from kstpp.arrays import Floats, Ints
from kstpp.data.events import EventSequence
from kstpp.integration.gauss import region_rule
from kstpp.integration.median import geometric_median
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Predictions, last_times
from kstpp.models.contract.settings import ModelSettings


class PoissonSettings(ModelSettings):
    epochs: NonNegativeInt | None = 0
    holdout: float = Field(0.0, ge=0, le=0.5)


class Poisson(KernelModel):
    """The maximum-likelihood rate is the domain's mean intensity, so there is nothing left to train."""

    name = "poisson"
    settings_class = PoissonSettings
    likelihood = "exact"

    @property
    def reach(self) -> float:
        return 0.0

    def loss(self, batch: list[EventSequence], rng: np.random.Generator) -> Tensor:
        log_intensity = np.log(self.domain.mean_intensity)
        return self.tensor(
            sum((part.end - part.start) / self.domain.gap - part.count * log_intensity for part in batch)
        )

    def background_map(self, locations: Floats) -> Floats:
        return np.full(len(locations), self.domain.mean_intensity)

    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        return np.zeros(len(lags))

    def rates(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Floats:
        return np.full(times.shape, 1 / self.domain.gap)

    def compensators(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> tuple[Floats, None]:
        edges = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
        return np.diff(edges) / self.domain.gap, None

    def predict(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Predictions:
        rule = region_rule(self.domain.region, 64, 64)
        median = geometric_median(rule.locations[None], rule.weights[None])
        mean = np.tile(self.domain.region.centroid, (len(seen), 1))
        return Predictions(last_times(sequence, seen) + self.domain.gap, mean, np.tile(median, (len(seen), 1)))

    def draw_background(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        count = rng.poisson(copies * (end - start) / self.domain.gap)
        return np.column_stack([rng.uniform(start, end, count), self.domain.region.sample(count, rng)])

    def draw_offspring(
        self, low: Floats, high: Floats, marks: Floats | None, copies: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        return np.empty(0, dtype=np.int64), np.empty((0, 3))
