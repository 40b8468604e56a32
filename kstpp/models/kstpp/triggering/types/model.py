"""KSTPP for events with types.

What it inherits describes the pooled fit, to which all events are alike: `kernel`, `background`, `attribution`. Its
intensity, and so every score and prediction, is the layer's. So are the factors of the further marks, which must be
told from those of the types. Released models with further marks and no types also have a layer.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.magnitudes import is_magnitude
from kstpp.data.periods import NAMED_PERIODS
from kstpp.errors import KstppError
from kstpp.models.contract.attribution import Measured
from kstpp.models.contract.intensity import Slices
from kstpp.models.contract.kernel import Masses
from kstpp.models.contract.model import History, Terms, as_rows, to_numpy
from kstpp.models.contract.rate import SINGLE_TIME_EFFORT
from kstpp.models.kstpp.background.term import spots_of
from kstpp.models.kstpp.link import SHARP
from kstpp.models.kstpp.model import KSTPP
from kstpp.models.kstpp.pairs.sources import Sources
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline
from kstpp.models.kstpp.triggering.further_marks import design_of
from kstpp.models.kstpp.triggering.types.columns import kinds_of, layered_settings
from kstpp.models.kstpp.triggering.types.fitting import Uncertainty, fit_layer, start
from kstpp.models.kstpp.triggering.types.layer import Layer, Rates
from kstpp.models.kstpp.triggering.types.likelihood import Sample, factors
from kstpp.models.kstpp.triggering.types.shapes import Senders, Shapes
from kstpp.models.kstpp.triggering.types.shares import Shares

_MOST_EVENTS = 30_000
"""Of more, the layer learns from an even part."""
_LEAST_SAMPLES = 4.0
_POINTS_A_BLOCK = 1 << 15
_FACTORS = 64

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fitted:
    layer: Layer
    shapes: Shapes
    shares: Shares
    uncertainty: Uncertainty
    factors: Floats
    """(K, quantiles) of the factor that the further marks give an event of each type."""


class TypedKSTPP(KSTPP):
    settings: Spec
    integrator: Sampled

    def __init__(self, settings: KSTPPSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.typed = nn.Module()
        self.register_load_state_dict_pre_hook(_take_arrays)
        self._indexes: dict[Timeline, tuple[Sources, Senders]] = {}

    @classmethod
    def for_events(cls, train: Events, settings: KSTPPSettings) -> Self:
        model = super().for_events(train, layered_settings(settings))
        if model.additive and is_magnitude(model.domain.mark):
            log.warning(
                "With types, kstpp allows neither for local density nor for events missed after large ones. For "
                "aftershock forecasts, give that column as a further --mark."
            )
        return model

    @classmethod
    def holdout(cls, train: Events, settings: KSTPPSettings) -> float:
        return super().holdout(train, layered_settings(settings))

    def _domain_of_kernel(self) -> Domain:
        return replace(self.domain, traits=())

    def log_mark_factors(self) -> list[Measured]:
        return list(map(Measured, self.fitted.layer.common[1:], self.fitted.uncertainty.marks))

    @cached_property
    def fitted(self) -> Fitted:
        arrays = {name: values.cpu().numpy() for name, values in self.typed.named_buffers()}
        layer, uncertainty = (
            {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}
            for prefix in ("layer_", "uncertainty_")
        )
        shapes, shares = Shapes(self.parts.influence.support, arrays["table"]), self._shares(*arrays["period"])
        return Fitted(Layer(**layer), shapes, shares, Uncertainty(**uncertainty), arrays["factors"])

    # Training

    def finish(self, train: Events, val: Events | None) -> None:
        super().finish(train, val)
        try:
            self._fit_layer(train, np.random.default_rng(0))
        except FloatingPointError as error:
            raise KstppError(f"The fit of the types and marks failed: {error}. Try fewer of them.") from None

    def updated(self, newer: Events, rng: np.random.Generator) -> Self | None:
        if sum(part.first for part in newer) < 0.9 * min(self.record["events"], _MOST_EVENTS):
            raise KstppError(
                "An update learns types and further marks anew, from the earlier events too. Give the whole catalog. "
                "If it consists of separate sequences, fit it again."
            )
        if (twin := super().updated(newer, rng)) is not None:
            twin._fit_layer(newer.with_sequences(replace(part, start=part.origin) for part in newer), rng)
        return twin

    @torch.no_grad()
    def _fit_layer(self, train: Events, rng: np.random.Generator) -> None:
        domain, line, pooled = self.domain, self._line(train), self.attribution(train)
        windows, part = line.windows(4), min(_MOST_EVENTS / train.count, 1.0)
        windows = line.windows(32) if part == 1 else windows[np.flatnonzero(rng.random(len(windows)) < part)]
        nodes = Sampled.nodes(self.integrator, windows, max(self.settings.samples, _LEAST_SAMPLES), rng)
        spots, senders, design = nodes.spots, self._plain_senders(line), design_of(domain.traits, line.sequences)
        shares = self._shares(min(each.start for each in train), max(each.end for each in train))
        sample = Sample(
            senders.kinds[np.concatenate([np.arange(*ends) for ends in zip(windows.first, windows.stop, strict=True)])],
            nodes.weights,
            self.settings.data_weight,
            self._background(spots, self.integrator.levels(line)) / self.parts.unit,
            shares.basis(spots.times, spots.places),
            Shapes.of(self.parts.influence, pooled, domain),
            _numbered(nodes.pairs, self._sources(line)),
            senders,
            design,
            nodes.snapped,
        )
        counts, link = np.array(domain.types.counts if domain.types else [1]), self.parts.link
        triggered = 0.0 if pooled is None else max(pooled.excitation.size.value, 0.0)
        # The layer inhibits by a factor under any link, so it has no use for one that is soft for that purpose.
        sharpness = float(link.sharpness()) if self.settings.excitation else SHARP
        sample, layer = start(sample, counts / counts.sum(), sharpness, to_numpy(nodes.influence), triggered)
        layer, uncertainty = fit_layer(sample, layer, shares.groups, link.whitened.requires_grad, pooled)
        own, levels = factors(design, layer), (np.arange(_FACTORS) + 0.5) / _FACTORS
        by_type = [own[senders.kinds == kind] for kind in range(len(counts))]
        arrays = {"table": sample.shapes.table, "period": np.array(shares.period)}
        arrays["factors"] = np.array([np.quantile(each if len(each) else own, levels) for each in by_type])
        for prefix, kept in (("layer", layer), ("uncertainty", uncertainty)):
            arrays |= {f"{prefix}_{name}": getattr(kept, name) for name in kept.__dataclass_fields__}
        for name, values in arrays.items():
            self.typed.register_buffer(name, torch.tensor(values))
        vars(self).pop("fitted", None)

    def _shares(self, start: float, end: float) -> Shares:
        cycles = (*self.settings.periods, *[NAMED_PERIODS["yearly"]] * self.settings.season)
        return Shares(
            self.domain.region, (start, end), cycles, max(self.domain.types.counts if self.domain.types else [0])
        )

    # The intensity

    def senders(self, sequence: EventSequence) -> Senders:
        return self._index(self._own_line(sequence))[1]

    def new_senders(self, kinds: Ints, marks: Floats | None, factors: Floats | float) -> Senders:
        """Of events with these types, first marks, and factors from their further marks."""
        table, levels = self.parts.influence.table(), self.parts.influence.levels(marks, len(kinds))
        return Senders(kinds, to_numpy(table.strength)[levels] * factors, to_numpy(table.shrink)[levels])

    def _plain_senders(self, line: Timeline) -> Senders:
        return self.new_senders(kinds_of(self.domain, line.sequences), line.marks, 1.0)

    def _sources(self, line: Timeline) -> Sources:
        """Each source's level is its number on the line."""
        numbers = np.arange(len(line.times))
        return Sources(line, self.parts.influence.support, numbers, numbers[:, None][:, :0], self.domain.region)

    def _index(self, line: Timeline) -> tuple[Sources, Senders]:
        if line not in self._indexes:
            own = factors(design_of(self.domain.traits, line.sequences), self.fitted.layer)
            senders = self.new_senders(kinds_of(self.domain, line.sequences), line.marks, own)
            self._indexes = {line: (self._sources(line), senders)}
        return self._indexes[line]

    def typed_rates(self, sequence: EventSequence, points: Floats, seen: Ints) -> Rates:
        """At `points`, of which point i knows the first `seen[i]` events."""
        fitted, (times, places) = self.fitted, (points[:, 0], points[:, 1:])
        line, layer = self._own_line(sequence), fitted.layer
        (sources, senders), levels = (
            self._index(line),
            self._levels if line is self._history else self.integrator.levels(line),
        )
        sums = fitted.shapes.sums(sources.pairs(times - line.shifts[0], places, seen), senders, len(fitted.factors))
        background = self._background(spots := spots_of(line, times, places, seen), levels) / self.parts.unit
        sums[:, :, 0] *= self.integrator.snapped(spots)[:, None, None]
        departures = fitted.shares.basis(times, places) @ layer.departures.T
        return layer.rates(background, departures, layer.pulls(sums))

    def _own_line(self, sequence: EventSequence) -> Timeline:
        """A draw from the posterior keeps the history that it was given, with the levels that followed it."""
        taken_in = self._history
        return taken_in if taken_in is not None and taken_in.sequences[0] is sequence else self._line(sequence)

    def _by_type(self, sequence: EventSequence, points: Floats, seen: Ints) -> Floats:
        parts = [
            self.typed_rates(sequence, points[at], seen[at]).intensities for at in blocks(len(seen), _POINTS_A_BLOCK)
        ]
        return self.parts.unit * np.concatenate([np.empty((0, len(self.fitted.factors))), *parts])

    def intensities(self, sequence: EventSequence, points: Floats, seen: Ints) -> Floats:
        return self._by_type(sequence, points, seen).sum(axis=1)

    def intensity_by_type(self, history: History, points: ArrayLike) -> Floats:
        """As `intensity`, with a column for each of `domain.types.levels`: (P, types)."""
        sequence, points = self.as_sequence(history), as_rows(points, "points", (3,))
        with torch.no_grad():
            return self._by_type(sequence, points, sequence.seen_before(points[:, 0]))

    def slices(self, sequence: EventSequence, times: Floats, seen: Ints, seed: int = 0, effort: int = 1) -> Slices:
        line = self._line(sequence)
        return self.integrator.slices_of(partial(self.intensities, sequence), line, times, seen, seed, effort)

    def integral(self, sequence: EventSequence, samples: float, rng: np.random.Generator) -> Masses:
        return self.integrator.integral_of(partial(self.intensities, sequence), self._line(sequence), samples, rng)

    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        terms = super().terms(sequence, seed, effort)
        if self.domain.types is None:
            return terms
        values = self.intensity_by_type(sequence, sequence.points[sequence.first :])
        own = values[np.arange(len(values)), self.senders(sequence).kinds[sequence.first :]]
        return replace(terms, typed=np.log(own / values.sum(axis=1)))

    def next_type(self, sequence: EventSequence, time: float) -> Floats:
        """The chance of each type for an event at `time`, after all those of `sequence`, wherever it falls."""
        seen = np.array([len(sequence)])
        with torch.no_grad():
            _, places, masses = next(self.slices(sequence, np.array([[time]]), seen, 0, 4 * SINGLE_TIME_EFFORT))
            points = np.column_stack([np.full(masses.size, time), places.reshape(-1, 2)])
            values = self._by_type(sequence, points, seen.repeat(len(points)))
        return masses.ravel() @ (values / values.sum(axis=1, keepdims=True)) / masses.sum()

    def drawn(self, rng: np.random.Generator) -> Self:
        """The layer's links and levels are drawn apart from the pooled fit."""
        if (twin := super().drawn(rng)) is self:
            return self
        layer, spread = self.fitted.layer, self.fitted.uncertainty.sizes
        links, departures = layer.links.copy(), layer.departures.copy()
        shapes = (np.maximum(links[..., 0], 1e-9) / np.maximum(spread, 1e-9)) ** 2
        links[..., 0] *= rng.gamma(shapes) / shapes
        if self.domain.types is not None:
            noise = rng.standard_normal(len(departures)) / np.sqrt(self.domain.types.counts)
            departures[:, 0] += noise - np.log(layer.prevalence @ np.exp(noise))
        twin.fitted = replace(self.fitted, layer=replace(layer, links=links, departures=departures))
        return twin


def _numbered(pairs: Pairs, sources: Sources) -> Pairs:
    nothing = sources.pairs(np.empty(0), np.empty((0, 2)), np.empty(0, dtype=np.int64))
    return replace(pairs, source_levels=nothing.source_levels)


def _take_arrays(model: TypedKSTPP, weights: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """The layer exists only once it is fitted."""
    vars(model).pop("fitted", None)
    for name, values in weights.items():
        if name.startswith(own := f"{prefix}typed."):
            model.typed.register_buffer(name.removeprefix(own), torch.empty_like(values))
