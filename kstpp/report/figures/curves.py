"""The kernel as curves with 95% bands: by lag, by distance and by mark."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.inference.estimates import Band
from kstpp.inference.productivity import Productivity
from kstpp.report.figures import style
from kstpp.report.figures.scales import RadialTable, lag_label, lag_marks, log_ticks
from kstpp.report.page.document import Picture
from kstpp.report.page.wording import area_unit, distance, duration, rate_unit

_WIDE = 30
"""A curve gets a logarithmic scale if its peak is this many times its usual size."""


def curves_picture(table: RadialTable, frame: Frame, resolution: tuple[float, float]) -> Picture:
    caption = (
        f"What one event adds to the rate, or takes from it. By lag, it is summed within "
        f"{distance(table.near, frame)} of it. By distance, it is summed over the first {duration(table.soon, frame)}."
    )
    if len(table.draws):
        caption += " The bands are 95% intervals at single points, which are far less certain than the total."
    if resolution[0] > table.lags[0] or resolution[1] > table.radii[0]:
        caption += " The grey part is finer than the records."
    return Picture.wide("curves", _curves(table, frame, resolution), "Influence by lag, and by distance", caption)


@style.in_two_widths
def _curves(width: float, table: RadialTable, frame: Frame, resolution: tuple[float, float]) -> Figure:
    figure, (left, right) = style.two_panels(width, 3.5)
    for axes, steps, band, marks, finest in (
        (left, table.lags, table.by_lag(), lag_marks(frame), resolution[0]),
        (right, table.radii, table.by_distance(), {}, resolution[1]),
    ):
        places = np.linspace(0, 1, len(steps))
        axes.axhline(0, color=style.SOFT, linewidth=0.8)
        draw_band(axes, places, band, style.INK)
        if finest > steps[0]:
            axes.axvspan(0, np.interp(np.log(finest), np.log(steps), places), **style.TOO_FINE)
        sizes = np.abs(band.values)
        if sizes.max() > _WIDE * (usual := np.quantile(sizes, 0.6)) > 0:
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(usual, 1e-4 * sizes.max()))))
            axes.yaxis.set_minor_locator(NullLocator())
        if table.positive:
            axes.set_ylim(bottom=0)
        ticks = log_ticks(steps, marks)
        axes.set_xticks([tick.place for tick in ticks], [tick.label for tick in ticks])
        axes.yaxis.set_major_formatter(style.plain_numbers())
        axes.set_xlim(0, 1)
        axes.grid()
    left.set(xlabel=lag_label(frame), ylabel=rate_unit(frame))
    right.set(xlabel=f"distance, {frame.space_unit}", ylabel=f"events per {area_unit(frame)}")
    return figure


@style.in_two_widths
def mark_figure(width: float, marks: Productivity, frame: Frame) -> Figure:
    figure, (left, right) = style.two_panels(width, 3.4)
    half = f"distance that holds half, {frame.space_unit}"
    for axes, band, label, colour in (
        (left, marks.offspring, "events triggered", style.RED),
        (right, marks.halves, half, style.BLUE),
    ):
        draw_band(axes, marks.marks, band, colour)
        if band.values.max() > _WIDE * band.values.min() > 0:
            axes.set_yscale("log")
            axes.yaxis.set_minor_locator(NullLocator())
        else:
            axes.set_ylim(0, max(min(axes.get_ylim()[1], 3 * band.values.max()), 1.1 * band.values.max(), 1e-12))
        axes.yaxis.set_major_formatter(style.plain_numbers())
        axes.set(xlabel=f"{marks.name[:40]} of the earlier event", ylabel=label)
        axes.grid()
    return figure


def draw_band(axes: Axes, places: Floats, band: Band, colour: str) -> None:
    if band.ends is not None:
        axes.fill_between(places, *band.ends, color=colour, alpha=0.18, linewidth=0)
    axes.plot(places, band.values, color=colour, linewidth=1.8)
