"""Pictures along time: counts, the background and its cycles, and the time-rescaling check."""

import calendar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.evaluation.diagnostics import Counts, Rescaling
from kstpp.inference.background import Cycle, Level
from kstpp.inference.estimates import Band
from kstpp.report.figures import style
from kstpp.report.figures.curves import draw_band
from kstpp.report.page.document import Picture
from kstpp.report.page.wording import rate_unit

_MOST_STEPS, _FEWEST_FOR_A_CURVE = 1500, 30
_MONTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def counts_picture(periods: Counts, frame: Frame, sequences: int, unseen_from: float | None) -> Picture:
    caption = (
        "Events in each period, and the number that the model expected given all that had happened up to each moment. "
        "The band holds 19 counts in 20 if the model is right. This is a running check and no forecast: "
        "the model learns of a burst as it unfolds."
    )
    if sequences > 1:
        caption += f" The {sequences:,} sequences are added together."
    return Picture.wide("counts", _counts(periods, frame, unseen_from), "Observed against expected counts", caption)


@style.in_two_widths
def _counts(width: float, periods: Counts, frame: Frame, unseen_from: float | None) -> Figure:
    figure = Figure(figsize=(width, 3.5))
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
    label_time(axes, frame)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def label_time(axes: Axes, frame: Frame) -> None:
    if not frame.dated:
        axes.set_xlabel(f"time, {frame.time_unit}")
        return
    # Matplotlib counts days from 1970, as a dated frame does.
    zone = frame.dates(np.zeros(1)).tz
    locator = AutoDateLocator(zone, minticks=3, maxticks=8)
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


@style.in_two_widths
def level_figure(width: float, level: Level, frame: Frame, seasonal: bool, unseen_from: float | None) -> Figure:
    figure = Figure(figsize=(width, 3.5))
    axes, edges = figure.subplots(), level.edges
    middles = (edges[1:] + edges[:-1]) / 2
    if unseen_from is not None:
        axes.axvspan(unseen_from, edges[-1], color="#eff3f8", linewidth=0, label="not trained on", zorder=0)
    _draw_steps(axes, edges, level.background, "background")
    if seasonal:
        axes.plot(middles, level.slow.values, color=style.LINES[2], linewidth=1.6, label="without the season")
    axes.plot(middles, level.observed, "o", color=style.INK, markersize=3.8, label="all events")
    usual, top = np.nanmedian(level.observed), np.nanmax([level.observed, level.background.values])
    if top > 15 * usual > 0:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual)))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(style.plain_numbers())
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.2 * top))
    axes.set_ylabel(rate_unit(frame))
    axes.grid(axis="y")
    label_time(axes, frame)
    figure.legend(loc="outside upper right", ncols=style.legend_columns(width))
    return figure


@style.in_two_widths
def cycle_figure(width: float, cycle: Cycle, frame: Frame) -> Figure:
    figure = Figure(figsize=(width, 2.8))
    axes, edges = figure.subplots(), cycle.edges
    axes.axhline(1, color=style.SOFT, linewidth=0.8)
    if len(edges) < _FEWEST_FOR_A_CURVE:
        _draw_steps(axes, edges, cycle.factors)
    else:
        draw_band(axes, (edges[1:] + edges[:-1]) / 2, cycle.factors, style.BLUE)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.3 * cycle.factors.values.max()), ylabel="factor on the background")
    if cycle.kind == "other":
        axes.set_xlabel(f"{frame.time_unit} into the cycle")
        return figure
    if cycle.kind == "year":
        bounds, names = np.minimum(np.cumsum([0, *_MONTHS]), edges[-1]), calendar.month_abbr[1:]
    else:
        bounds, names = np.arange(8), [day[:3] for day in WEEKDAYS]
        axes.set_xlabel(f"time of week, {frame.timezone}")
    axes.set_xticks(bounds, [""] * len(bounds))
    axes.set_xticks((bounds[1:] + bounds[:-1]) / 2, names, minor=True)
    axes.tick_params(which="minor", length=0, pad=6)
    axes.grid(axis="x")
    return figure


def _draw_steps(axes: Axes, edges: Floats, band: Band, label: str | None = None) -> None:
    if band.ends is not None:
        axes.stairs(band.ends[1], edges, baseline=band.ends[0], fill=True, color=style.BLUE, alpha=0.18, linewidth=0)
    axes.stairs(band.values, edges, baseline=None, color=style.BLUE, linewidth=1.8, label=label)
