"""Simulation of models without a kernel: draw the next event, add it to the history, and ask again."""

import numpy as np
import torch

from kstpp.arrays import Floats
from kstpp.data.events import EventSequence
from kstpp.models.baselines.neural.arrivals import first_arrivals, pick_by_weight
from kstpp.models.baselines.neural.history import NeuralModel
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.model import Model, last_times
from kstpp.models.contract.rate import RateModel
from kstpp.simulation.marks import MarkLaw
from kstpp.simulation.runs import Simulations

_PLACES_TRIED = 2048


def can_step(model: Model) -> bool:
    if isinstance(model, NeuralModel) and type(model).draw_next is not NeuralModel.draw_next:
        return True
    return isinstance(model, IntensityModel) or (isinstance(model, RateModel) and not model.spatial)


@torch.no_grad()
def step_through(
    model: Model,
    history: EventSequence,
    end: float,
    copies: int,
    rng: np.random.Generator,
    cap: int,
    law: MarkLaw | None,
) -> Simulations:
    """Continue `history` from the end of its window. A model of time alone puts its events at the centroid."""
    histories = [_remembered(model, history)] * copies
    active, stopped = np.arange(copies), np.full(copies, np.inf)
    owners, rows = [active[:0]], [np.empty((0, 4))]
    while len(active):
        known = [histories[index] for index in active]
        if isinstance(model, NeuralModel):
            points = model.draw_next(known, end, rng)
        else:
            points = np.array([_next_event(model, sequence, end, rng) for sequence in known])
        active, points = active[points[:, 0] < end], points[points[:, 0] < end]
        if len(rows) > cap:
            stopped[active] = points[:, 0]
            break
        marks = np.zeros(len(active)) if law is None else law.draw(active, rng)
        for index, point, mark in zip(active, points, marks, strict=True):
            before = histories[index]
            marked = None if law is None or before.marks is None else np.append(before.marks, mark)
            longer = EventSequence(np.vstack([before.points, point]), before.origin, float(point[0]), marked)
            histories[index] = _remembered(model, longer)
        owners.append(active)
        rows.append(np.column_stack([points, marks]))
    leapt = np.zeros(copies, dtype=bool)
    return Simulations.of(np.concatenate(owners), np.concatenate(rows), law is not None, stopped, leapt, cap)


def _remembered(model: Model, history: EventSequence) -> EventSequence:
    return model.remembered(history) if isinstance(model, NeuralModel) else history


def _next_event(model: Model, history: EventSequence, end: float, rng: np.random.Generator) -> Floats:
    """From the contract alone: the time from the rate, and the place from the intensity at many random places."""
    assert isinstance(model, RateModel)
    seen, region = np.array([len(history)]), model.domain.region
    last = last_times(history, seen)
    lag = first_arrivals(
        lambda lags: model.rates(history, last + lags, seen), history.end - last, end - last, model.quickest_lag, rng
    )
    time = max(float(last[0] + lag[0]), history.end)
    if time >= end or not isinstance(model, IntensityModel):
        return np.array([time, *region.centroid])
    points = np.column_stack([np.full(_PLACES_TRIED, time), region.sample(_PLACES_TRIED, rng)])
    return points[pick_by_weight(model.intensities(history, points, seen.repeat(_PLACES_TRIED))[None], rng)[0]]
