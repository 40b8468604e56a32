"""What scales a model's background and its influence: time, the clock, and the mark of the earlier event."""

import numpy as np
import pandas as pd

from kstpp.data.frame import Frame
from kstpp.inference.background import Cycle, Level
from kstpp.inference.productivity import Productivity
from kstpp.report.explanation.intervals import with_interval
from kstpp.report.figures.curves import mark_figure
from kstpp.report.figures.times import WEEKDAYS, cycle_figure, level_figure
from kstpp.report.page.document import Picture
from kstpp.report.page.wording import distance, duration, number, rate_unit

Described = tuple[str, str, Picture]
"""A lead, a sentence and a picture."""
_BAND = " The band is a 95% interval."


def describe_level(level: Level, frame: Frame, seasonal: bool, unseen_from: float | None) -> Described:
    length, rate = level.edges[1] - level.edges[0], rate_unit(frame)

    def when(index: int) -> str:
        middle = level.edges[index : index + 2].mean()
        if not frame.dated:
            return f"time {number(middle, 3)}"
        return frame.dates(np.array([middle]))[0].strftime(
            "%B %Y" if length > 14 else "%Y-%m-%d" + " %H:%M" * int(length < 1)
        )

    apart = "Apart from the season, the" if seasonal else "The"
    sentence = f"{apart} background shows no clear trend or step."
    if level.changes:
        high, low = (with_interval(level.slow.at(index), _rate) for index in (level.highest, level.lowest))
        sentence = (
            f"{apart} background was highest around {when(level.highest)}, at {high} {rate}, and lowest around "
            f"{when(level.lowest)}, at {low}."
        )
    caption = (
        f"Dots are all events, in periods of {duration(length, frame)}. The blue steps are those that the model "
        f"expects with no influence: its trend, steps and season together.{_BAND} Triggered events lift the dots above "
        "it, and prevented ones lower them."
    )
    if unseen_from is not None:
        caption += " After training, the level follows the events so far."
    picture = Picture.wide(
        "level", level_figure(level, frame, seasonal, unseen_from), "The background over time", caption
    )
    return "Over time", sentence, picture


def describe_cycle(cycle: Cycle, frame: Frame) -> Described:
    step, clock = cycle.edges[1], cycle.kind in ("week", "day")

    def moment(index: int) -> str:
        phase = cycle.edges[index] + step / 2
        if cycle.kind == "year":
            day = pd.Timestamp(2001, 1, 1) + pd.Timedelta(days=phase)
            return f"in {('early', 'mid', 'late')[min((day.day - 1) // 10, 2)]} {day:%B}".replace("mid ", "mid-")
        if not clock:
            return f"{duration(phase, frame)} into each cycle of {duration(cycle.edges[-1], frame)}"
        if step > 0.5:
            return f"on {WEEKDAYS[int(phase)]}s"
        hour = round(24 * phase) % 168
        return (f"on {WEEKDAYS[hour // 24]}s " if cycle.kind == "week" else "") + f"around {hour % 24:02}:00"

    high, low = (with_interval(cycle.factors.at(index), _rate) for index in (cycle.highest, cycle.lowest))
    sentence = (
        f"The background is busiest {moment(cycle.highest)}, at {high} times its mean, and quietest "
        f"{moment(cycle.lowest)}, at {low}."
    )
    if clock and step <= 0.5:
        sentence += f" Times are on the clock of {frame.timezone}."
    lead, rush = ("Season", "a busy season") if cycle.kind == "year" else ("Rhythm", "a regular rush")
    caption = f"The background is multiplied by this factor, so that {rush} is not taken for triggering."
    caption += _BAND * (cycle.factors.deviations is not None)
    return lead, sentence, Picture.wide(lead.lower(), cycle_figure(cycle, frame), lead, caption)


def describe_marks(marks: Productivity, frame: Frame) -> Described:
    name, usual, top = marks.name, marks.offspring.at(marks.median), marks.offspring.at(-1)
    sentence = (
        f"On average, an event of median {name} ({number(marks.marks[marks.median], 3)}) directly triggers "
        f"{with_interval(usual)} others, and one of the highest {name} in training ({number(marks.marks[-1], 3)}) "
        f"{with_interval(top)}. That is the model's law. The map and the table count what each actual event led to "
        "within this record, which can be several times more or fewer."
    )
    caption = (
        f"First, the kernel of one event summed over the next {duration(marks.lag, frame)} and "
        f"{distance(marks.distance, frame)}, and scaled so that all events together account for the triggered ones. "
        "Then the distance that holds half of them. "
        "Few events have the highest marks, so the ends of the curves are the least certain."
    ) + _BAND * (marks.offspring.deviations is not None)
    return "Marks", sentence, Picture.wide("marks", mark_figure(marks, frame), f"Influence by {name}", caption)


def _rate(value: float) -> str:
    return number(value, 3 if value >= 1 else 2)
