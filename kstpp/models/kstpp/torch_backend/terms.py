"""`Term.prepare` for points that lie on the device.

A term with no form here still works: its points go to the host and back, before the steps that use them.
"""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.drift import Drift
from kstpp.models.kstpp.background.map import Map
from kstpp.models.kstpp.background.random_effects import WideMap
from kstpp.models.kstpp.background.rhythm import PHASES, Rhythm
from kstpp.models.kstpp.background.sites import Sites
from kstpp.models.kstpp.background.slow import SlowTerm
from kstpp.models.kstpp.background.steps import Steps
from kstpp.models.kstpp.background.term import Spots, Term
from kstpp.models.kstpp.background.trend import Trend
from kstpp.models.kstpp.timeline import Timeline
from kstpp.models.kstpp.torch_backend.line import Sample
from kstpp.models.kstpp.torch_backend.ragged import upload
from kstpp.models.kstpp.torch_backend.region import Outline

Preparer = Callable[[Sample], Any]
_HALVINGS = 32
log = logging.getLogger(__name__)


def preparer(term: Term, line: Timeline, outline: Outline, like: Tensor) -> Preparer:
    def square(sample: Sample) -> Tensor:
        return (2 * (sample.places - outline.corner) / outline.sides - 1).to(like)

    match term:
        case Map() | WideMap():
            return square
        case Trend():
            return _progress(term, like)
        case Drift():
            progress = _progress(term, like)
            return lambda sample: torch.column_stack([progress(sample), square(sample)])
        case Rhythm():
            return _phases(term, line, like)
        case Steps():
            held, dates = term.prepare(Spots(np.zeros(0), np.zeros((0, 2))))[0], upload(term.dates(), like.device)
            return lambda sample: (held, torch.searchsorted(dates, sample.times) - 1)
        case Sites():
            return lambda sample: sample.visits.to(like)
    log.info("The term %s looks its nodes up on the CPU, between the steps.", term.name)
    return lambda sample: term.prepare(
        Spots(to_numpy(sample.times), to_numpy(sample.places), line, sample.known.cpu().numpy())
    )


def _progress(term: SlowTerm, like: Tensor) -> Preparer:
    start, end = term.known_period()
    return lambda sample: (2 * (sample.times - start) / (end - start) - 1).clamp(-1, 1).to(like)


def _phases(term: Rhythm, line: Timeline, like: Tensor) -> Preparer:
    start, end = min(part.start for part in line.sequences), max(part.end for part in line.sequences)
    changes, leads = (upload(part, like.device) for part in _clock_changes(term.clock, start, end))

    def prepare(sample: Sample) -> list[tuple[Tensor, Tensor]]:
        times = sample.times + leads[torch.searchsorted(changes, sample.times, right=True)]
        phases = (times / period % 1 * PHASES for period in term.periods)
        return [(phase.long() % PHASES, phase.frac().to(like)) for phase in phases]

    return prepare


def _clock_changes(clock: Frame | None, start: float, end: float) -> tuple[Floats, Floats]:
    """When the zone's clocks were moved, and how many days they were ahead before, between and after."""
    if clock is None:
        return np.zeros(0), np.zeros(1)

    def ahead(times: Floats) -> Floats:
        return np.round((clock.wall_times(times) - times) * 86_400) / 86_400

    days = np.linspace(start, end, int(end - start) + 2)
    leads = ahead(days)
    moved = np.flatnonzero(np.diff(leads))
    low, high = days[moved], days[moved + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        same = ahead(middle) == leads[moved]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high, np.append(leads[0], leads[moved + 1])
