"""Pictures along time: counts, the time-rescaling check and the rhythm."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.evaluation.diagnostics import Counts, Rescaling
from kstpp.report.figures import style
from kstpp.report.page.document import Picture

_MOST_STEPS = 1500
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def counts_picture(periods: Counts, frame: Frame, sequences: int, unseen_from: float | None) -> Picture:
    caption = (
        "Events in each period, and the number that the model expected given all that had happened up to each moment. "
        "The band holds 19 counts in 20 if the model is right. This is a running check and no forecast: "
        "the model learns of a burst as it unfolds."
    )
    if sequences > 1:
        caption += f" The {sequences:,} sequences are added together."
    return Picture("counts", _counts(periods, frame, unseen_from), "Observed against expected counts", caption)


@style.drawing
def _counts(periods: Counts, frame: Frame, unseen_from: float | None) -> Figure:
    figure = Figure(figsize=(style.WHOLE, 3.5))
    axes, edges, expected = figure.subplots(), periods.edges[0], periods.expected
    low, high = (np.maximum(expected + side * 1.96 * np.sqrt(expected), 0) for side in (-1, 1))
    if unseen_from is not None:
        axes.axvspan(unseen_from, edges[-1], color="#eff3f8", linewidth=0, label="not trained on", zorder=0)
    axes.stairs(high, edges, baseline=low, fill=True, color=style.RED, alpha=0.17, linewidth=0)
    axes.stairs(expected, edges, baseline=None, color=style.RED, linewidth=1.6, label="expected")
    axes.plot((edges[1:] + edges[:-1]) / 2, periods.observed, "o", color=style.INK, markersize=3.8, label="observed")
    if periods.observed.max() > 15 * np.median(periods.observed) > 0:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.median(periods.observed))))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(style.plain_numbers())
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, None), ylabel="events in the period")
    axes.grid(axis="y")
    _label_time(axes, frame)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def _label_time(axes: Axes, frame: Frame) -> None:
    if not frame.dated:
        axes.set_xlabel("time")
        return
    # Matplotlib counts days from 1970, as a dated frame does.
    zone = frame.dates(np.zeros(1)).tz
    locator = AutoDateLocator(zone, minticks=4)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))


def rescaling_picture(check: Rescaling, whose: str) -> Picture:
    caption = (
        "On a clock that runs at the model's rate, the waits between events should be those of a purely random "
        "process. The curve is the share of waits below each quantile less the share that there should be; under "
        "the true model it stays in the band 19 times in 20. Above the band on the left, quick successions are more "
        f"common than the model thinks. It uses {whose}."
    )
    return Picture("rescaling", _rescaling(check), "Time rescaling", caption, half=True)


@style.drawing
def _rescaling(check: Rescaling) -> Figure:
    figure = Figure(figsize=style.HALF)
    axes, count = figure.subplots(), len(check.uniforms)
    ranks = np.linspace(0, count - 1, min(count, _MOST_STEPS)).astype(int)
    axes.axhspan(-check.band, check.band, color="#e8edf3", linewidth=0, label="95% band")
    axes.axhline(0, color=style.SOFT, linewidth=0.8)
    excess = (ranks + 0.5) / count - check.uniforms[ranks]
    axes.plot([0, *check.uniforms[ranks], 1], [0, *excess, 0], color=style.RED, linewidth=1.6, label="the model")
    limit = 1.3 * max(check.band, check.distance)
    axes.set(xlim=(0, 1), ylim=(-limit, limit), xlabel="quantile of the rescaled wait", ylabel="excess share of waits")
    axes.legend(loc="upper right", ncols=2)
    return figure


@style.drawing
def rhythm_figure(phases: Floats, factors: Floats, frame: Frame, weekly: bool) -> Figure:
    """`phases` are times since the start of a cycle, which is midnight before a Monday if `weekly`."""
    figure = Figure(figsize=(style.WHOLE, 2.8))
    axes = figure.subplots()
    axes.axhline(1, color=style.SOFT, linewidth=0.8)
    axes.fill_between(phases, 1, factors, color=style.BLUE, alpha=0.13, linewidth=0)
    axes.plot(phases, factors, color=style.BLUE, linewidth=1.8)
    axes.set(xlim=(phases[0], phases[-1]), ylim=(0, 1.15 * factors.max()), ylabel="factor on the background")
    if weekly:
        axes.set_xticks(range(8), [""] * 8)
        axes.set_xticks(np.arange(7) + 0.5, [day[:3] for day in WEEKDAYS], minor=True)
        axes.tick_params(which="minor", length=0, pad=6)
        axes.grid(axis="x")
    axes.set_xlabel(f"time of week, {frame.timezone}" if weekly else f"{frame.time_unit} into the cycle")
    return figure
