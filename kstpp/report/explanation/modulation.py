"""What scales a model's background and its influence: the clock, and the mark of the earlier event."""

import numpy as np
import pandas as pd
import torch

from kstpp.data.events import Events
from kstpp.inference.reach import LEAST_SIGNAL, Effect, offspring_by_mark
from kstpp.models.contract.kernel import KernelModel
from kstpp.report.explanation.findings import mark_sentence
from kstpp.report.figures.kernels import mark_figure
from kstpp.report.figures.times import WEEKDAYS, rhythm_figure
from kstpp.report.page.document import Picture
from kstpp.report.page.wording import distance, duration, number

LEAST_SWING = 1.1
"""A rhythm is shown if its peak is this many times its trough, and it stands clear of counting noise."""
_STEPS = 7 * 24 * 6


def describe_rhythm(model: KernelModel, near: float, background_events: float) -> tuple[str, Picture] | None:
    """A sentence and a picture of one cycle that starts near the time `near`; None if the rhythm is immaterial."""
    frame, longest = model.domain.frame, max(getattr(model.settings, "periods", ()), default=0.0)
    if not longest:
        return None
    weekly = frame.dated and longest in (1.0, 7.0)
    if weekly:
        day = frame.dates(np.array([near])).tz_localize(None).normalize()
        noon = frame.days(day - pd.Timedelta(days=day[0].weekday(), hours=-12))[0]
        start, length = float(noon) - 0.5, 7.0
    else:
        start, length = near // longest * longest, longest
    phases = np.linspace(0, length, _STEPS + 1)
    with torch.no_grad():
        factors = model.rhythm(start + phases)
    if factors.max() < LEAST_SWING * factors.min() or factors.std() * background_events**0.5 < LEAST_SIGNAL:
        return None

    def moment(step: int) -> str:
        if not weekly:
            return f"{duration(phases[step], frame)} into each cycle of {duration(length, frame)}"
        hour = round(24 * phases[step]) % 168
        return (f"on {WEEKDAYS[hour // 24]}s " if longest > 1 else "") + f"around {hour % 24:02}:00"

    sentence = (
        f"The background is busiest {moment(int(factors.argmax()))}, at {number(factors.max(), 3)} times its mean, and "
        f"quietest {moment(int(factors.argmin()))}, at {number(factors.min())}."
    )
    caption = "The background map is multiplied by this factor, so that a regular rush is not taken for triggering."
    picture = Picture("rhythm", rhythm_figure(phases, factors, frame, weekly), "Rhythm", caption)
    return sentence + (f" Times are in {frame.timezone}." if weekly else ""), picture


def describe_marks(
    model: KernelModel, events: Events, excitation: Effect, triggered: float
) -> tuple[str, Picture] | None:
    """A sentence and a picture of how influence grows with the mark; None for a model without marks.

    Under a soft link the kernel's integral is no count of events, so the curve is scaled to the mean `triggered`.
    """
    mark, frame = model.domain.mark, model.domain.frame
    if mark is None or mark.quantiles[0] == mark.quantiles[-1]:
        return None
    marks = np.union1d(np.linspace(mark.quantiles[0], mark.quantiles[-1], 16), [mark.median])
    lag, radius = excitation.lag(0.95), excitation.distance(0.98)
    offspring, halves = offspring_by_mark(model, marks, lag, radius)
    usual = np.interp(np.concatenate([np.asarray(part.marks) for part in events]), marks, offspring).mean()
    if usual <= 0:
        return None
    offspring *= triggered / usual
    caption = (
        f"Left, the kernel of one event summed over the next {duration(lag, frame)} and {distance(radius, frame)}, and "
        "scaled so that all events together account for the triggered ones. "
        "Right, the distance that holds half of them. "
        "Few events have the highest marks, so the ends of the curves are the least certain."
    )
    png = mark_figure(mark.name, marks, offspring, halves, frame)
    picture = Picture("marks", png, f"Influence by {mark.name}", caption)
    return mark_sentence(mark.name, marks, offspring, mark.median), picture
