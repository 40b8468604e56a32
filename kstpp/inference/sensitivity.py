"""How the triggered share moves when the same model is fitted to another choice of the events."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kstpp.data.dates import show_day
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.data.splits import hold_out
from kstpp.errors import BREAKDOWNS
from kstpp.evaluation.held_out import latest, refit
from kstpp.inference.estimates import Estimate, as_json
from kstpp.inference.influences import find_influences
from kstpp.models.contract.model import Model
from kstpp.notices import silenced

_FEWEST, _MOST = 150, 1500
"""Events in one further fit. The upper bound keeps those fits to seconds."""


@dataclass(frozen=True)
class Variant:
    choice: str
    events: int
    share: Estimate | None
    """As the report would give it for these events alone. None if their fit broke down."""

    def to_json(self) -> dict[str, Any]:
        return {"choice": self.choice, "events": self.events, "triggered_share": as_json(self.share)}


def variant_fits(model: Model, events: Events, seed: int) -> list[Callable[[], Variant]]:
    """For two higher thresholds of magnitude, or else the two halves of the record. They can run side by side."""
    choices = _thresholds(events.untyped()) if is_magnitude(model.domain.mark) else _halves(events.untyped())
    return [partial(_variant, model, name, part, seed) for name, part in choices if part.count >= _FEWEST]


def _thresholds(events: Events) -> Iterator[tuple[str, Events]]:
    magnitudes = np.sort(np.concatenate([part.marks for part in events if part.marks is not None]))
    count = min(len(magnitudes) // 2, _MOST)
    levels = np.ceil(magnitudes[[-count, -count // 3]].round(6) * 10 - 1e-6) / 10
    for least in np.unique(levels[levels > magnitudes[0]]):
        yield f"From magnitude {least:g}", events.with_sequences(part.from_mark(least - 1e-6) for part in events)


def _halves(events: Events) -> Iterator[tuple[str, Events]]:
    for half in hold_out(events, 0.5) if len(events) == 1 else ():
        for part in latest(half, _MOST):
            start, end = (show_day(time, events.frame) for time in (part.start, part.end))
            yield f"From {start} to {end}", events.with_sequences([part.select(slice(part.first, None))])


def _variant(model: Model, name: str, events: Events, seed: int) -> Variant:
    try:
        with silenced():
            other = refit(model, events, seed)
            share = find_influences(other, other.domain.align(events), seed).triggered_share
    except BREAKDOWNS:
        share = None
    return Variant(name, events.count, share)
