"""A catalog's parameters, its magnitudes and their completeness, and the learned decay beside Omori's law."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from kstpp.data.completeness import completeness_by_period
from kstpp.data.events import Events
from kstpp.inference.parameters import Decay, Parameters
from kstpp.report.explanation.intervals import with_interval
from kstpp.report.figures import style
from kstpp.report.figures.times import label_time
from kstpp.report.page.document import Block, Cell, Column, Picture, Section, Table
from kstpp.report.page.wording import number

_NAMES = {
    "mc": ("Mc", "The magnitude from which Gutenberg and Richter's law holds"),
    "b": ("b", "Its slope"),
    "p": ("p", "The lag t has a density in proportion to (t + c)^\N{MINUS SIGN}p"),
    "c": ("c", "In {time}"),
    "alpha": ("alpha", "Offspring grow with the magnitude m as exp(alpha m)"),
    "q": (
        "q",
        "The distance r has a density in proportion to (r² + D exp(gamma (m \N{MINUS SIGN} Mc)))^\N{MINUS SIGN}q",
    ),
    "D": ("D", "In {space}, squared"),
    "gamma": ("gamma", "The growth of the aftershock zone"),
    "branching_ratio": (
        "branching ratio",
        "An average event's direct offspring, also beyond the region and the window",
    ),
}


def parameters_sentence(found: Parameters) -> str:
    shown = [name for name in ("mc", "b", "p", "c", "alpha", "branching_ratio") if name in found.values]
    return "; ".join(f"{_NAMES[name][0]} {with_interval(found.values[name], _figure)}" for name in shown) + "."


def seismology_section(found: Parameters, events: Events) -> Section:
    units = {"time": events.frame.time_unit, "space": events.frame.space_unit}
    columns = [Column("Parameter", numeric=False), Column("Estimate")]
    columns += [*(Column(end, "95% interval") for end in ("from", "to")), Column("Meaning", numeric=False)]
    rows = []
    for name, own in found.values.items():
        cells = [Cell() if end is None else Cell(_figure(end), end) for end in (own.estimate, own.low, own.high)]
        rows.append([Cell(_NAMES[name][0]), *cells, Cell(_NAMES[name][1].format(**units))])
    caption = "In Ogata's convention. Mc and b are of the training events, and forecasts draw from them."
    if found.decay is not None:
        caption += " The others are the ETAS form that comes nearest to the learned kernel. Their intervals hold the "
        caption += "kernel's uncertainty, and not how far it is from that form."
    blocks: list[Block] = [
        Table("parameters", "Parameters", columns, rows, caption),
        Picture.wide(
            "magnitudes", _magnitudes(found, events), "Magnitudes", "A network that improves lowers Mc over time."
        ),
    ]
    if found.decay is not None:
        caption = "Where the two part, the table's p and c describe the kernel only roughly."
        blocks.append(Picture("omori", _decay(found.decay, events), "The kernel and Omori's law", caption, half=True))
    return Section("Seismology", blocks)


def _figure(value: float) -> str:
    return number(value, 3)


@style.in_two_widths
def _magnitudes(width: float, found: Parameters, events: Events) -> Figure:
    figure, (sizes, over_time) = style.two_panels(width, 3.6)
    marks = np.sort(np.concatenate([part.marks for part in events if part.marks is not None]))
    levels = np.arange(np.floor(marks[0] * 10), marks[-1] * 10 + 1) / 10
    above, (mc, b) = (
        len(marks) - np.searchsorted(marks, levels - 1e-6),
        (found.values[key].estimate for key in ("mc", "b")),
    )
    sizes.semilogy(
        levels, np.where(above, above, np.nan), "o", color=style.BLUE, markersize=3, label="that size or more"
    )
    counts = -np.diff(above, append=0)
    sizes.semilogy(levels, np.where(counts, counts, np.nan), "^", color=style.SOFT, markersize=3, label="in each tenth")
    ends = np.array([mc, marks[-1]])
    sizes.semilogy(ends, (marks >= mc - 1e-6).sum() * 10 ** (b * (mc - ends)), color=style.RED, label=f"b = {b:.2f}")
    sizes.set(xlabel="magnitude", ylabel="events", title="Frequency and magnitude")
    sizes.yaxis.set(major_formatter=style.plain_numbers(), minor_formatter=NullFormatter())
    sizes.legend()
    periods, complete = completeness_by_period(events)
    for period, level in zip(periods, complete, strict=True):
        over_time.plot(period, [level, level], color=style.BLUE, linewidth=2.5)
    label_time(over_time, events.frame)
    over_time.axhline(mc, color=style.RED, linewidth=0.8)
    over_time.set(ylabel="magnitude", title="Mc by period, and that of the table", ylim=(marks[0] - 0.2, None))
    return figure


@style.drawing
def _decay(decay: Decay, events: Events) -> Figure:
    figure, unit = Figure(figsize=style.HALF), events.frame.time_unit
    axes = figure.subplots()
    if (ends := decay.learned.ends) is not None:
        axes.fill_between(decay.lags, *ends, color=style.RED, alpha=0.2, linewidth=0)
    axes.loglog(decay.lags, decay.learned.values, color=style.RED, label="learned")
    axes.loglog(decay.lags, decay.omori, "--", color=style.INK, linewidth=1, label="Omori's law")
    axes.set(xlabel=f"lag, {unit}", ylabel="rate of an average event's offspring", ylim=(decay.omori[-1] / 10, None))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=style.plain_numbers(), minor_formatter=NullFormatter())
    axes.legend()
    return figure
