"""Earthquakes of one magnitude differ severalfold in their aftershocks, so each sequence gets a strength of its own.

A strength is a log-normal factor on the kernel. A large simulated event draws it from the prior. The sequence that is
under way, a large event and all since, shows its strength by how many aftershocks came and by how large they were: if
they are larger than usual, the catalog is missing small ones, and will record more of them as the sequence calms.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from kstpp.arrays import Floats, Ints
from kstpp.data.detection import recorded_share
from kstpp.data.events import EventSequence
from kstpp.models.contract.kernel import KernelModel
from kstpp.simulation.marks import GutenbergRichter
from kstpp.simulation.offspring import ExpectedOffspring

SPREAD = 0.8
"""The prior deviation of the log strength."""
DRIFT = 0.45
"""The deviation of the log strength from here on about that shown so far: sequences also differ in how they decay."""
DENSITY_DRIFT = 0.3
"""The same under a kernel with local density, which itself adds to any difference."""
DENSITY_PERSISTENCE = 0.6
"""The part of the log strength shown so far that lasts under such a kernel. Its bursts already feed themselves."""
DETECTION_ERROR = 0.3
"""The deviation of a further log factor, for each unit of the log of the share that the catalog was missing."""
RECOVERY = 0.75
"""The share of the events that is recorded grows with this power of the time since the large one."""
_RECOVERED = 24.0
"""The recovery is averaged up to this multiple of the sequence's age: from an hour, to a day."""
EARLIEST = 0.125
"""Aftershocks before this share of the large event's age say little about what follows, and are left out."""
_NOTABLE = 0.05
"""A large event starts a sequence while its direct offspring are this share of the usual rate."""
_MOST_AFTERSHOCKS, _FEWEST_AFTERSHOCKS = 256, 5
_PILOT, _CANDIDATES, _PROBES = 40, 2000, 128
_DRAWS = 2000
_LOGS = np.linspace(-4.0, 4.0, 161)


def least_large(law: GutenbergRichter) -> float:
    """Large events are the top half percent of the training magnitudes."""
    return float(law.below.quantiles[-2])


def new_strengths(marks: Floats, least: float, rng: np.random.Generator) -> Floats:
    """Their mean is one, so that the model's fitted mean stands."""
    strengths, large = np.ones(len(marks)), marks > least
    strengths[large] = rng.lognormal(-(SPREAD**2) / 2, SPREAD, large.sum())
    return strengths


@dataclass(frozen=True)
class Sequence:
    first: int
    """Its events are those of the history from this one on."""
    main: int
    """The large event with the most offspring still to come."""
    shown: Floats
    """(D,) draws of the aftershocks so far, as a multiple of what the model expected."""
    recorded: Floats
    """(D,) draws of the share of them that the catalog holds."""
    lasting: Floats
    """(D,) draws of the strength in the time to come, if the catalog misses what the model says."""
    unseen: Floats
    """(D,) draws of a factor for the error in what it has missed."""

    @property
    def ahead(self) -> Floats:
        return self.lasting * self.unseen


def sequence_under_way(
    model: KernelModel,
    history: EventSequence,
    law: GutenbergRichter,
    expected_offspring: ExpectedOffspring,
    rng: np.random.Generator,
) -> Sequence | None:
    """None if no large event has a notable part in the next mean gap. No window changes what is known of it."""
    assert history.marks is not None
    now, times, marks = history.end, history.times, history.marks
    large = np.flatnonzero(marks > least_large(law))
    expected = expected_offspring.between(marks[large], now - times[large], now + model.domain.gap - times[large])
    notable = large[expected > _NOTABLE]
    if not len(notable):
        return None
    first, main = int(notable[0]), int(large[expected.argmax()])
    opening = max(times[main] + EARLIEST * (now - times[main]), times[-_MOST_AFTERSHOCKS:][0])
    members, later = history.select(slice(first, None)), times > opening
    shares = _shares(model, history, first, history.points[later])
    local_density = None if (codes := model.local_density_of(history)) is None else codes[first:]
    total, kept = _expected(model, history, members, local_density, opening, expected_offspring, rng)
    likelihood = np.log1p(np.outer(np.expm1(_LOGS), shares)).sum(axis=1) - np.exp(_LOGS) * total * kept
    shown = np.exp(rng.choice(_LOGS, _DRAWS, p=softmax(likelihood - 0.5 * (_LOGS / SPREAD) ** 2)))
    recorded = _recorded_share(marks[later], shares, law, rng)
    ages = times[later] - times[main], now - times[main]
    persistence, drift = (1, DRIFT) if local_density is None else (DENSITY_PERSISTENCE, DENSITY_DRIFT)
    lasting = (shown * _recovery(np.minimum(recorded / kept, 1), *ages)) ** persistence * rng.lognormal(
        0, drift, _DRAWS
    )
    unseen = np.ones(_DRAWS)
    if model.detection is not None:
        unseen = np.exp(rng.normal(0, DETECTION_ERROR * abs(np.log(kept)), _DRAWS).clip(_LOGS[0], _LOGS[-1]))
    if model.detection is not None and later.any():
        incompleteness = model.detection.incompleteness(times[later], times, marks)
        recorded = np.minimum(recorded, later.sum() / (1 / recorded_share(incompleteness)).sum())
    return Sequence(first, main, shown, recorded, lasting, unseen)


def _envelope(model: KernelModel, history: EventSequence, points: Floats) -> Floats:
    seen = history.seen_before(points[:, 0])
    return np.maximum(model.background_at(points) + model.summed_influence(history, points, seen, True), 1e-300)


def _shares(model: KernelModel, history: EventSequence, first: int, points: Floats) -> Floats:
    """The part of the envelope at each point that comes from the events from `first` on."""
    if not len(points):
        return np.empty(0)
    others = model.background_at(points) + model.summed_influence(history, points, np.full(len(points), first), True)
    return (1 - others / _envelope(model, history, points)).clip(0, 1)


def _expected(
    model: KernelModel,
    history: EventSequence,
    members: EventSequence,
    local_density: Ints | None,
    opening: float,
    expected_offspring: ExpectedOffspring,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The candidates that `members` propose in the region from `opening` on, and the share that the model keeps."""
    assert members.marks is not None
    low = np.maximum(opening - members.times, 0)
    high = np.maximum(np.minimum(history.end - members.times, model.reach), low)
    rough = float(expected_offspring.between(members.marks, low, high).sum())
    if not 0 < rough < _CANDIDATES**2:
        return rough, 1.0
    crowded, own = model.with_densities(local_density), model.mark_factors(members)
    factors = 1.0 if own is None else own
    # In a burst, crowded events propose far more than `rough` says. A small draw shows how many.
    copies = min(_PILOT / rough, _CANDIDATES)
    pilot = crowded.draw_offspring(low, high, members.marks, copies * factors, rng)[0]
    copies = min(copies * _CANDIDATES / max(len(pilot), _PILOT / 2), _CANDIDATES)
    parent, lags = crowded.draw_offspring(low, high, members.marks, copies * factors, rng)
    points = members.points[parent] + lags
    points = points[model.domain.region.contains(points[:, 1:])]
    if not len(points):
        return 0.0, 1.0
    probes = rng.permutation(points)[:_PROBES]
    influence = model.summed_influence(history, probes, history.seen_before(probes[:, 0]))
    kept = np.mean(model.link(model.background_at(probes), influence) / _envelope(model, history, probes))
    if model.detection is not None and history.marks is not None:
        kept *= recorded_share(model.detection.incompleteness(points[:, 0], history.times, history.marks)).mean()
    return len(points) / copies, float(np.clip(kept, 1e-4, 1))


def _recorded_share(marks: Floats, weights: Floats, law: GutenbergRichter, rng: np.random.Generator) -> Floats:
    """Under the law, magnitudes that are higher by d mean that a share 10^(-b d) is recorded: (D,).

    A rise that chance can explain is shrunk to nothing, so that a complete catalog keeps its counts.
    """
    count, beta = weights.sum(), law.b * np.log(10)
    if count < _FEWEST_AFTERSHOCKS:
        return np.ones(_DRAWS)
    usual = law.below.quantiles[:-1].mean() / 2 + law.below.quantiles[1:-1].mean() / 2
    rise, variance = beta * (weights @ marks / count - usual), 1 / count
    trust = max(1 - variance / rise**2, 0) if rise > 0 else 0.0
    return np.exp(-rng.normal(trust * rise, np.sqrt(trust * variance), _DRAWS).clip(0))


def _recovery(recorded: Floats, ages: Floats, now: float) -> Floats:
    """How many times more is recorded from the age `now` on than was at `ages`, under Omori's decay."""
    if not len(ages):
        return np.ones(len(recorded))
    growth = (np.geomspace(now, _RECOVERED * now, 16) / np.median(ages)) ** RECOVERY
    return np.minimum(growth, 1 / recorded[:, None]).mean(axis=1)
