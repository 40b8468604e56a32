"""Neural models with a rate in time. A subclass gives the log rate as a function of its state and the lag."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.events import EventSequence
from kstpp.models.baselines.neural.arrivals import first_arrivals
from kstpp.models.baselines.neural.history import Batch, NeuralModel
from kstpp.models.contract.model import Terms, last_times, to_numpy
from kstpp.models.contract.rate import RateModel

VALUES_A_BLOCK = 1 << 13
UNIT_SOFTPLUS = float(np.log(np.expm1(1)))
"""Where softplus is 1: the bias at which a model starts at the mean rate."""
_LARGEST_LOG_RATE = 300.0
_STEEPEST = {torch.float32: 20.0, torch.float64: 300.0}
_SAMPLING_LAG = 0.1
_WAIT_EDGES = 0.01 * np.expm1(np.linspace(0, np.log1p(1000 / 0.01), 97))


def log_softplus(values: Tensor) -> Tensor:
    """Finite, and with a gradient, where softplus itself underflows."""
    floor = values.clamp(min=-20)
    return functional.softplus(floor).log() + (values - floor)


def log_mean_exp(slopes: Tensor) -> Tensor:
    """log((exp(x) - 1) / x), the log mean of exp over 0..x, with a gradient at zero and no overflow."""
    small = slopes.abs() < 1e-2
    size = torch.where(small, 1.0, slopes.abs())
    return torch.where(small, slopes / 2 + slopes**2 / 24, slopes.relu() + torch.log(-torch.expm1(-size) / size))


def tame_exp(exponent: Tensor) -> Tensor:
    """Past any plausible value exp continues as its tangent, so that one long gap cannot overflow a training step."""
    capped = exponent.clamp(max=_STEEPEST[exponent.dtype])
    return capped.exp() * (1 + (exponent - capped))


def mean_wait(edges: Floats, rates: Floats) -> Floats:
    """The mean wait under a rate (T, K) that is constant between `edges` (K + 1,), given that the wait ends there.

    The condition matters for a rate that fades to zero: its next event may never come, so its plain mean is infinite.
    """
    widths = np.diff(edges)
    steps = np.clip(rates * widths, 1e-300, 700)
    chances = np.exp(steps - np.cumsum(steps, axis=1)) * -np.expm1(-steps)
    safe = np.maximum(rates * widths, 1e-4)
    waits = edges[:-1] + widths * (1 / safe + np.exp(-safe) / np.expm1(-safe))
    return (chances * waits).sum(axis=1) / chances.sum(axis=1)


class NeuralRateModel(NeuralModel, RateModel):
    training_nodes = 4
    """Random nodes an interval in the training integral."""

    @abstractmethod
    def log_rates(self, states: Tensor, lags: Tensor) -> Tensor:
        """In events per mean gap: (M, D), (M, K) -> (M, K)."""

    def log_events(self, states: Tensor, lags: Tensor, places: Tensor) -> Tensor:
        """The log intensity at one event for each state: (M, D), (M,), (M, 2) -> (M,)."""
        return self.log_rates(states, lags[:, None])[:, 0]

    def training_integrals(self, states: Tensor, low: Floats, high: Floats, rng: np.random.Generator) -> Tensor:
        """An unbiased estimate of the rate's integral over the lags `low..high`, stratified in log lag: (M,)."""
        begin, end = (np.log1p(edge / _SAMPLING_LAG)[:, None] for edge in (low, high))
        count = self.training_nodes
        lags = _SAMPLING_LAG * np.expm1(begin + (end - begin) * (np.arange(count) + rng.random(begin.shape)) / count)
        weights = (lags + _SAMPLING_LAG) * (end - begin) / count
        return (self.log_rates(states, self.tensor(lags)).exp() * self.tensor(weights)).sum(1)

    def loss(self, batch: Batch, rng: np.random.Generator) -> Tensor:
        return self.negative_log_likelihood(batch, self.states(batch.tape, batch.tokens()), rng)

    def negative_log_likelihood(self, batch: Batch, states: Tensor, rng: np.random.Generator) -> Tensor:
        """Given the states of `batch.tokens()`."""
        tape, tokens = batch.tape, batch.tokens()
        scored = np.flatnonzero(tape.high[tokens] > tape.low[tokens])
        low, high = tape.low[tokens[scored]], tape.high[tokens[scored]]
        targets, sources = batch.events()
        lags, places = self.tensor(tape.lags(sources, tape.times[targets])), self.tensor(tape.places[targets])
        events = self.log_events(self.pick(states, np.searchsorted(tokens, sources)), lags, places)
        return self.training_integrals(self.pick(states, scored), low, high, rng).sum() - events.sum()

    @property
    def quickest_lag(self) -> float:
        return self.domain.gap / 100

    @torch.no_grad()
    def log_rates_at(self, sequence: EventSequence, times: Floats, seen: Ints) -> Floats:
        """The logarithm of `rates`, which stays finite where the rate underflows."""
        tape, values = self.tape([sequence]), np.empty(times.shape)
        for rows, states in self.state_blocks(tape, seen, VALUES_A_BLOCK // times.shape[1]):
            values[rows] = to_numpy(self.log_rates(states, self.tensor(tape.lags(seen[rows], times[rows]))))
        return values - np.log(self.domain.gap)

    def rates(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Floats:
        return np.exp(np.minimum(self.log_rates_at(sequence, times, seen), _LARGEST_LOG_RATE))

    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        compensators, discrepancy = self.compensators(sequence, seed, effort)
        times = sequence.times[sequence.first :]
        log_rates = self.log_rates_at(sequence, times[:, None], sequence.seen_before(times))[:, 0]
        return Terms(log_rates - compensators[:-1], None, -compensators[-1], compensators[:-1], discrepancy)

    def mean_waits(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Floats:
        edges, last = _WAIT_EDGES * self.domain.gap, last_times(sequence, seen)
        waits = np.empty(len(seen))
        for rows in blocks(len(seen), VALUES_A_BLOCK):
            middles = last[rows, None] + (edges[:-1] + edges[1:]) / 2
            waits[rows] = mean_wait(edges, self.rates(sequence, middles, seen[rows]))
        return waits

    @torch.no_grad()
    def draw_next(self, histories: Sequence[EventSequence], until: float, rng: np.random.Generator) -> Floats:
        (states, last, known), gap = self.latest_states(histories), self.domain.gap

        def rates(lags: Floats) -> Floats:
            return np.exp(np.minimum(to_numpy(self.log_rates(states, self.tensor(lags))), _LARGEST_LOG_RATE))

        lags = first_arrivals(rates, (known - last) / gap, (until - last) / gap, self.quickest_lag / gap, rng)
        locations, some = np.tile(self.domain.region.centroid, (len(lags), 1)), np.flatnonzero(np.isfinite(lags))
        if len(some):
            locations[some] = self.draw_locations(self.pick(states, some), self.tensor(lags[some]), rng)
        return np.column_stack([np.maximum(last + gap * lags, known), locations])

    def draw_locations(self, states: Tensor, lags: Tensor, rng: np.random.Generator) -> Floats:
        """Where the events at `lags` (M,) happen: (M, 2). A model of time alone does not say."""
        return np.tile(self.domain.region.centroid, (len(lags), 1))


class ClosedFormModel(NeuralRateModel):
    """A rate whose integral is known, so that neither training nor scoring needs a rule."""

    likelihood = "exact"

    @abstractmethod
    def integrals(self, states: Tensor, low: Tensor, width: Tensor) -> Tensor:
        """The rate's integral over the lags `low..low + width`: (M, D), (M,), (M,) -> (M,)."""

    def training_integrals(self, states: Tensor, low: Floats, high: Floats, rng: np.random.Generator) -> Tensor:
        return self.integrals(states, self.tensor(low), self.tensor(high - low))

    @torch.no_grad()
    def compensators(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> tuple[Floats, None]:
        tape, tokens = self.tape([sequence]), np.arange(sequence.first, len(sequence) + 1)
        low, width = tape.low[tokens], np.maximum(tape.high - tape.low, 0)[tokens]
        values = np.empty(len(tokens))
        for rows, states in self.state_blocks(tape, tokens, VALUES_A_BLOCK):
            values[rows] = to_numpy(self.integrals(states.double(), self.tensor(low[rows]), self.tensor(width[rows])))
        return values, None
