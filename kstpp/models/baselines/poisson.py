"""The homogeneous Poisson process: one constant rate, times any exposure, and no influence."""

import numpy as np
from pydantic import Field, NonNegativeInt
from torch import Tensor

from kstpp.arrays import Floats, Ints
from kstpp.data.events import EventSequence
from kstpp.integration.gauss import region_rule
from kstpp.integration.median import geometric_median
from kstpp.models.baselines.exposed import Exposed
from kstpp.models.contract.model import Predictions, last_times
from kstpp.models.contract.settings import ModelSettings


class PoissonSettings(ModelSettings):
    epochs: NonNegativeInt | None = 0
    holdout: float = Field(0.0, ge=0, le=0.5)


class Poisson(Exposed):
    """The maximum-likelihood rate is the domain's mean intensity, so there is nothing left to train."""

    name = "poisson"
    settings_class = PoissonSettings
    likelihood = "exact"

    @property
    def reach(self) -> float:
        return 0.0

    @property
    def background_rate(self) -> float:
        return 1 / self.domain.gap

    def loss(self, batch: list[EventSequence], rng: np.random.Generator) -> Tensor:
        log_intensity = np.log(self.domain.mean_intensity)
        lengths = self.exposed_time(*np.reshape([(part.start, part.end) for part in batch], (-1, 2)).T)
        exposed = sum(np.log(self.exposure_at(part.points[part.first :])).sum() for part in batch)
        parts = zip(lengths.tolist(), batch, strict=True)
        return self.tensor(
            sum(length / self.domain.gap - part.count * log_intensity for length, part in parts) - exposed
        )

    def background_map(self, locations: Floats) -> Floats:
        return np.full(len(locations), self.domain.mean_intensity) * self.usual_exposure(locations)

    def kernel(self, lags: Floats, marks: Floats | None) -> Floats:
        return np.zeros(len(lags))

    def rates(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Floats:
        return self.background_rates(times)

    def compensators(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> tuple[Floats, None]:
        edges = np.concatenate([[sequence.start], sequence.times[sequence.first :], [sequence.end]])
        return self.exposed_time(edges[:-1], edges[1:]) / self.domain.gap, None

    def predict(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Predictions:
        if self.exposure is not None:
            (places, shares), last = self.exposed_nodes(), last_times(sequence, seen)
            mean, median = (
                np.tile(each, (len(seen), 1))
                for each in (shares @ places, geometric_median(places[None], shares[None]))
            )
            waits = self.mean_waits(sequence, seen) if self.exposure.given.dated else self.domain.gap
            return Predictions(last + waits, mean, median)
        rule = region_rule(self.domain.region, 64, 64)
        median = geometric_median(rule.locations[None], rule.weights[None])
        mean = np.tile(self.domain.region.centroid, (len(seen), 1))
        return Predictions(last_times(sequence, seen) + self.domain.gap, mean, np.tile(median, (len(seen), 1)))

    def draw_background(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Floats:
        if self.exposure is not None:
            return self.draw_exposed(start, end, copies, rng)
        count = rng.poisson(copies * (end - start) / self.domain.gap)
        return np.column_stack([rng.uniform(start, end, count), self.domain.region.sample(count, rng)])

    def draw_offspring(
        self, low: Floats, high: Floats, marks: Floats | None, copies: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        return np.empty(0, dtype=np.int64), np.empty((0, 3))
