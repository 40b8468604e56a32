"""The likelihood of times, places and types on fixed nodes, with its gradient and curvature by the layer."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from kstpp.arrays import Floats, Ints, Values
from kstpp.compiling import compiled
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.triggering.further_marks import LARGEST_LOG
from kstpp.models.kstpp.triggering.types.layer import Layer, Rates
from kstpp.models.kstpp.triggering.types.shapes import Senders, Shapes


@dataclass
class Sample:
    """Its points are the scored events, followed by the nodes of the integral."""

    kinds: Ints
    """Of the scored events."""
    weights: Floats
    """Of the nodes."""
    data_weight: float
    background: Floats
    basis: csr_array
    shapes: Shapes
    pairs: Pairs
    senders: Senders
    """Before the factors of the further marks."""
    design: Floats
    """(senders, Q) their further marks."""
    snapped: Floats
    """The factor on the excitation at each point."""
    _latest: tuple[bytes, Values] | None = field(default=None, init=False)

    def sums(self, layer: Layer, mark: int | None = None) -> Values:
        """With `mark`, their derivative by its log factor."""
        key = layer.common[1:].tobytes()
        if mark is None and self._latest is not None and self._latest[0] == key:
            return self._latest[1]
        strength = self.senders.strength * factors(self.design, layer) * (1 if mark is None else self.design[:, mark])
        sums = self.shapes.sums(self.pairs, replace(self.senders, strength=strength), len(layer.prevalence))
        sums[:, :, 0] *= self.snapped[:, None, None]
        if mark is None:
            self._latest = key, sums
        return sums

    def rates(self, layer: Layer) -> Rates:
        return layer.rates(self.background, self.basis @ layer.departures.T, layer.pulls(self.sums(layer)))

    def log_likelihood(self, rates: Rates) -> float:
        values, count = rates.intensities, len(self.kinds)
        logs = np.log(values[np.arange(count), self.kinds])
        return self.data_weight * float(logs.sum() - (self.weights @ values[count:]).sum())

    def derivatives(self, layer: Layer, rates: Rates) -> list[tuple[Floats, Floats]]:
        """For each type, the gradient and the curvature by its departures, its links and the common coefficients.

        The curvature is the mean of two estimates of the information. That from the events is the exact one for
        influences that add, and that from the nodes for the background.
        """
        count, (by_background, by_excitation, by_sharpness) = len(self.kinds), rates.slopes()
        by_pulls = np.stack([by_excitation, -np.ones_like(by_excitation)])
        marks = range(self.design.shape[1])
        by_common = [by_sharpness, *((layer.pulls(self.sums(layer, mark)) * by_pulls).sum(axis=0) for mark in marks)]
        sums, slopes, found = self.sums(layer).transpose(1, 2, 0, 3), layer.slopes().astype(np.float32), []
        entries = [part.reshape(len(self.background), -1) for part in (self.basis.indices, self.basis.data)]
        for kind, share in enumerate(layer.prevalence):
            masses = self.data_weight * np.append(self.kinds == kind, self.weights * rates.intensities[count:, kind])
            signed, own = np.append(masses[:count], -masses[count:]), by_background[:, kind]
            by_links = (sums @ slopes[kind]).mT * (by_pulls[:, None, :, kind] / share)
            dense = np.vstack([by_links.reshape(-1, len(own)), *(each[:, kind] for each in by_common)])
            gram = np.zeros((self.basis.shape[1],) * 2)
            _upper_gram(*entries, masses * own**2, gram)
            across, rooted = self.basis.T @ (dense * (masses * own)).T, dense * np.sqrt(masses)
            curvature = np.block([[gram + np.triu(gram, 1).T, across], [across.T, rooted @ rooted.T]]) / 2
            found.append((np.append(self.basis.T @ (signed * own), dense @ signed), curvature))
        return found

    def effects(self, layer: Layer, rates: Rates) -> Floats:
        """Events added, and prevented, by one event, for each unit of a link's size: (to, from, SIGNS).

        What the link adds at a point is divided among the earlier events as their influences are.
        """
        count, tiny = len(self.kinds), 1e-9
        added = (rates.excited - rates.background) / np.maximum(rates.excitation, tiny)
        added = np.where(rates.excitation > tiny, added, rates.slopes()[1] * rates.excited)
        inhibition = np.maximum(rates.inhibition, tiny)
        rises = np.stack([added, rates.excited * -np.expm1(-inhibition) / inhibition])[:, count:]
        sums = self.sums(layer)[count:].transpose(1, 2, 0, 3)
        totals = (rises * self.weights[:, None]).mT.astype(np.float32) @ sums
        return np.einsum("jskm,kjsm->kjs", totals, layer.pieces) / self.counts(layer)[:, None]

    def counts(self, layer: Layer) -> Ints:
        return np.maximum(np.bincount(self.kinds, minlength=len(layer.prevalence)), 1)


def factors(design: Floats, layer: Layer) -> Floats:
    """By which the further marks multiply each event's influence."""
    return np.exp((design @ layer.common[1:]).clip(-LARGEST_LOG, LARGEST_LOG))


@compiled(fast=True, error_model="numpy")
def _upper_gram(columns: Any, values: Any, weights: Any, out: Any) -> None:
    for p in range(len(weights)):
        if weights[p] > 0:
            for i in range(columns.shape[1]):
                row, weight = np.uint64(columns[p, i]), weights[p] * values[p, i]
                for j in range(i, columns.shape[1]):
                    out[row, np.uint64(columns[p, j])] += weight * values[p, j]
