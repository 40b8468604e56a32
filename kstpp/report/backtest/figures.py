"""The pictures of a backtest: counts against their intervals, calibration, and how the gains built up."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, SymmetricalLogLocator
from scipy import stats

from kstpp.evaluation.backtest.results import Backtest
from kstpp.report.figures import style

_BINS = 10
_LINEAR_UP_TO = 60


def _colour(index: int) -> str:
    """The model is blue, as red marks its misses."""
    return style.LINES[1:][index % (len(style.LINES) - 1)]


def _positions(axes: Axes, result: Backtest) -> tuple[np.ndarray, np.ndarray]:
    """Where each window starts and ends along the axis: in time if they follow each other, and else in turn."""
    rows = result.of(result.names[0])
    starts, ends = rows["start"], rows["end"]
    if rows["sequence"].nunique() > 1 or (starts.to_numpy()[1:] != ends.to_numpy()[:-1]).any():
        axes.set_xlabel("window")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return np.arange(len(rows)) + 0.5, np.arange(len(rows)) + 1.5
    if not result.frame.dated:
        axes.set_xlabel(f"time, {result.frame.time_unit}")
        return starts.to_numpy(), ends.to_numpy()
    locator = AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    return pd.DatetimeIndex(starts).tz_localize(None).to_numpy(), pd.DatetimeIndex(ends).tz_localize(None).to_numpy()


@style.in_two_widths
def counts(width: float, result: Backtest) -> Figure:
    rows, figure = result.of(result.names[0]), Figure(figsize=(width, 4.2))
    axes = figure.subplots()
    starts, ends = _positions(axes, result)
    edges, middles = np.column_stack([starts, ends]).ravel(), starts + (ends - starts) / 2
    for low, high, alpha, label in (("q05", "q95", 0.2, "90% interval"), ("q25", "q75", 0.35, "50% interval")):
        bounds = (rows[name].to_numpy().repeat(2) for name in (low, high))
        axes.fill_between(edges, *bounds, color=style.BLUE, alpha=alpha, lw=0, label=label)
    inside, size = rows["observed"].between(rows["q05"], rows["q95"]).to_numpy(), np.clip(2500 / len(rows), 2, 20)
    for chosen, colour, label in ((inside, style.INK, "observed"), (~inside, style.RED, "observed, outside")):
        axes.scatter(
            middles[chosen], rows["observed"][chosen], size, colour, lw=0, label=label, clip_on=False, zorder=3
        )
    top = max(rows["q95"].max(), rows["observed"].max(), 1)
    if top > max(_LINEAR_UP_TO, 8 * rows["q95"].median()):
        axes.set_yscale("symlog", linthresh=1, linscale=0.3)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=(1, 3)))
        axes.yaxis.set_major_formatter(style.plain_numbers())
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(ylabel="events in the window", ylim=(0, 1.1 * top), xlim=(edges[0], edges[-1]))
    axes.grid(axis="y")
    figure.legend(loc="outside lower center", ncols=style.legend_columns(width), markerscale=np.sqrt(20 / size))
    return figure


@style.drawing
def calibration(result: Backtest) -> Figure:
    figure, edges = Figure(figsize=style.HALF), np.linspace(0, 1, _BINS + 1)
    axes, windows = figure.subplots(), len(result.of(result.names[0]))
    low, high = stats.binom.ppf([0.025, 0.975], windows, 1 / _BINS) / windows
    axes.axhspan(low, high, color=style.FAINT, alpha=0.7, lw=0, zorder=0)
    axes.axhline(1 / _BINS, color=style.SOFT, lw=0.8)
    width = 0.84 / _BINS / len(result.names)
    bars = []
    for index, name in enumerate(result.names):
        shares = [result.within(name, first, first + 1 / _BINS).mean() for first in edges[:-1]]
        bars.append(
            axes.bar(edges[:-1] + 0.08 / _BINS + index * width, shares, width, align="edge", color=_colour(index))
        )
    axes.set(xlim=(0, 1), xlabel="quantile of the observed count in its forecast", ylabel="share of the windows")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend([each[0] for each in bars], result.names, loc="outside lower center", ncols=min(len(bars), 3))
    return figure


@style.drawing
def gains(result: Backtest) -> Figure:
    figure, ours, lines = Figure(figsize=style.HALF), result.of(result.names[0]), []
    axes = figure.subplots()
    starts, ends = _positions(axes, result)
    for index, rival in enumerate(result.names[1:], 1):
        theirs = result.of(rival)
        score = "log_score" if "log_score" in ours and "log_score" in theirs else "count_log_score"
        running = np.cumsum(np.append(0, ours[score].to_numpy() - theirs[score].to_numpy()))
        lines += axes.plot(np.append(starts[:1], ends), running, color=_colour(index))
    axes.axhline(0, color=style.SOFT, lw=0.8)
    axes.set_ylabel(f"nats gained by {result.names[0]} so far")
    axes.grid(axis="y")
    labels = [f"over {rival}" for rival in result.names[1:]]
    figure.legend(lines, labels, loc="outside lower center", ncols=min(len(lines), 3))
    return figure
