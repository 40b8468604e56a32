"""The strongest predecessors under a model with types. The intensity is that of the event's type."""

from dataclasses import replace

import numpy as np
import torch

from kstpp.arrays import blocks, blocks_by_cost, expand_ranges
from kstpp.data.events import EventSequence
from kstpp.inference.pairs import histories
from kstpp.inference.predecessors import Links, Predecessors, Strongest, runners_up
from kstpp.models.kstpp.triggering.types.layer import Rates
from kstpp.models.kstpp.triggering.types.model import TypedKSTPP

_PAIRS_A_BLOCK, _POINTS_A_BLOCK = 1 << 16, 1 << 13


@torch.no_grad()
def typed_predecessors(model: TypedKSTPP, sequence: EventSequence, most: int | None = None) -> Predecessors:
    """`most` limits the search for the strongest; the intensity always has the whole history."""
    targets, senders, layer = np.arange(sequence.first, len(sequence)), model.senders(sequence), model.fitted.layer
    (first, seen), kinds = histories(model, sequence, targets), senders.kinds[targets]
    first = first if most is None else np.maximum(first, seen - most)
    peaks, own, sources = np.zeros((2, len(targets))), np.zeros((3, len(targets))), np.full((2, len(targets)), -1)
    snapped = model.after(sequence).snapping_at(sequence.points[targets])
    seconds = [(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))]
    offspring = np.zeros(len(sequence))
    for rows in blocks(len(targets), _POINTS_A_BLOCK):
        rates = model.typed_rates(sequence, sequence.points[targets[rows]], seen[rows])
        at = np.arange(rows.stop - rows.start), kinds[rows]
        own[:, rows] = rates.background[at], rates.excitation[at], rates.inhibition[at]
    rates = Rates(layer.prevalence[kinds], layer.sharpness, *own)
    own_share = np.minimum(rates.background / rates.excited, 1.0)
    weights = (1 - own_share) / (rates.excitation * rates.prevalence).clip(1e-300)
    for rows in blocks_by_cost(seen - first + 8, _PAIRS_A_BLOCK):
        later, source = expand_ranges(first[rows], seen[rows])
        lags = sequence.points[targets[rows]].repeat(seen[rows] - first[rows], axis=0) - sequence.points.take(source, 0)
        held = np.flatnonzero(model.fitted.shapes.support.holds(lags))
        later, source = later[held] + rows.start, source[held]
        pieces = model.fitted.shapes.at(lags.take(held, 0), senders.shrink[source])
        pulls = np.vecdot(pieces, layer.weights[kinds[later], senders.kinds[source]]).T * senders.strength[source]
        pulls[0] *= snapped[later]
        np.add.at(offspring, source, pulls[0] * weights[later])
        groups, places = runners_up(np.bincount(later - rows.start, minlength=rows.stop - rows.start), pulls[0])
        seconds.append((source[places], rows.start + groups, pulls[0, places]))
        for peak, strongest, pull in zip(peaks, sources, pulls, strict=True):
            np.maximum.at(peak, later, pull)
            top = (pull == peak[later]) & (pull > 0)
            np.maximum.at(strongest, later[top], source[top])
    intensity, peaks = model.parts.unit * rates.intensities, peaks / rates.prevalence
    without = (
        replace(rates, excitation=(rates.excitation - peaks[0]).clip(0)),
        replace(rates, inhibition=(rates.inhibition - peaks[1]).clip(0)),
    )
    changes = [intensity - model.parts.unit * each.intensities for each in without]
    exciting, inhibiting = (Strongest(*each, each[1] / intensity) for each in zip(sources, changes, strict=True))
    source, later, pull = map(np.concatenate, zip(*seconds, strict=True))
    shares, (background, excitation, inhibition) = rates.prevalence[later], own[:, later]
    rest = Rates(shares, layer.sharpness, background, (excitation - pull / shares).clip(0), inhibition)
    others = Links(source, targets[later], 1 - rest.intensities / rates.intensities[later])
    return Predecessors(intensity, own_share, exciting, inhibiting, others, offspring)
