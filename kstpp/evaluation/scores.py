"""The evaluation protocol: likelihood per event, and errors of next-event prediction."""

from typing import Any

import numpy as np
import torch

from kstpp.arrays import Floats
from kstpp.data.events import Events, EventSequence
from kstpp.errors import KstppError
from kstpp.models.contract.model import Model, Terms

_WANTED_ERROR = 0.004
_MOST_EFFORT = 16
_SEEDS_APART = 1 << 16


def score(model: Model, events: Events, seed: int = 0, predictions: bool = True) -> dict[str, Any]:
    """Score `events` in their own units. A score that the model cannot give is None.

    Likelihoods are nats per event over the whole window. `time_rmse`, `distance` and `distance_median` pool every
    scored event that has a predecessor.

    Args:
        model: As from `fit` or `load`.
        events: Those before a sequence's start are history, and are not scored.
        seed: Of the nodes of the integral.
        predictions: False leaves the three errors of prediction None, and saves most of the time.
    """
    return score_with_terms(model, events, seed, predictions)[0]


def score_with_terms(
    model: Model, events: Events, seed: int = 0, predictions: bool = True
) -> tuple[dict[str, Any], list[Terms]]:
    """`score`, and each sequence's likelihood event by event."""
    return score_in_detail(model, events, seed, predictions)[:2]


def score_in_detail(
    model: Model, events: Events, seed: int = 0, predictions: bool = True
) -> tuple[dict[str, Any], list[Terms], dict[str, list[Floats]]]:
    """`score_with_terms`, and the `prediction_misses`."""
    if not isinstance(events, Events):
        raise KstppError("score takes Events. Read a file or a DataFrame with kstpp.read_events first.")
    events = model.domain.align(events)
    if not events.count:
        raise KstppError("There are no events to score in the model's region. Check the file and the dates.")
    terms, error = accurate_terms(model, events, seed)
    scores = likelihood_scores(model, terms, events.count) | {"integration_error": error}
    misses = prediction_misses(model, events.sequences if predictions else (), seed)
    scores |= _pooled(misses)
    for key, value in scores.items():
        if value is not None and not np.isfinite(value):
            raise KstppError(f"{model.name}: {key} is {value} on these events. Check that they share the fit's units.")
    return scores | {"likelihood": model.likelihood, "events": events.count, "sequences": len(events)}, terms, misses


@torch.no_grad()
def terms_of(model: Model, events: Events, seed: int, effort: int = 1) -> list[Terms]:
    """Each sequence gets nodes of its own. On shared ones, like sequences err alike, and the errors never cancel.

    Its seed comes from its rank by content, so the order of the sequences changes no score.
    """
    ranks = np.lexsort(np.transpose([(part.times.sum(), len(part)) for part in events]).reshape(2, -1)).argsort()
    return [
        model.terms(part, seed + _SEEDS_APART * int(rank), effort) for part, rank in zip(events, ranks, strict=True)
    ]


def accurate_terms(model: Model, events: Events, seed: int = 0) -> tuple[list[Terms], float]:
    """Each sequence's terms, refined until the integration error per event is small, and that error."""
    effort = 1
    while True:
        terms = terms_of(model, events, seed, effort)
        error = integration_error(terms, events.count)
        if not error > _WANTED_ERROR or effort >= _MOST_EFFORT:
            return terms, error
        effort = int(min(effort * max(2, 2 * (error / _WANTED_ERROR) ** 2), _MOST_EFFORT))


def integration_error(terms: list[Terms], count: int) -> float:
    """Nats an event. The sum of the differences shows a rule's bias; their norm its noise, even if that cancels."""
    differences = np.concatenate([[0.0], *(part.discrepancy for part in terms if part.discrepancy is not None)])
    return float(max(abs(differences.sum()), np.linalg.norm(differences))) / count


def likelihood_scores(model: Model, terms: list[Terms], count: int) -> dict[str, float | None]:
    temporal = float(sum(part.temporal.sum() + part.tail for part in terms)) / count
    spatial = float(sum(part.spatial.sum() for part in terms if part.spatial is not None)) / count
    typed = [float(part.typed.sum()) for part in terms if part.typed is not None]
    return {
        "log_likelihood": temporal + spatial if model.spatial else None,
        "temporal_log_likelihood": temporal,
        "spatial_log_likelihood": spatial if model.spatial else None,
    } | ({"typed_log_likelihood": temporal + spatial + sum(typed) / count} if typed else {})


def prediction_misses(model: Model, sequences: tuple[EventSequence, ...], seed: int) -> dict[str, list[Floats]]:
    """By score and sequence, the error at each event; of a time, its square."""
    misses: dict[str, list[Floats]] = {"time_rmse": [], "distance": [], "distance_median": []}
    for sequence in sequences:
        seen = np.arange(max(sequence.first, 1), len(sequence))
        if not len(seen):
            continue
        with torch.no_grad():
            predicted = model.predict(sequence, seen, seed)
        misses["time_rmse"].append((predicted.time - sequence.times[seen]) ** 2)
        for key, places in (("distance", predicted.mean), ("distance_median", predicted.median)):
            if places is not None:
                misses[key].append(np.linalg.norm(places - sequence.locations[seen], axis=1))
    return misses


def _pooled(misses: dict[str, list[Floats]]) -> dict[str, float | None]:
    means = {key: float(np.concatenate(parts).mean()) if parts else None for key, parts in misses.items()}
    return means | {"time_rmse": None if means["time_rmse"] is None else means["time_rmse"] ** 0.5}
