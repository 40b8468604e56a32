"""The report of a calibration: what kstpp said of simulated worlds, beside what happened in them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from kstpp.inference.calibration import QUANTITIES, TARGETS, Outcome, Rate, Target, grouped, sizes, standing_out
from kstpp.report.figures import style
from kstpp.report.page.document import Block, Cell, Column, Page, Picture, Section, Table, Text
from kstpp.report.page.wording import counted, decimals, number
from kstpp.report.study.page import write_page

_TARGETS = {
    "false_excitation": ("No influence: excitation is claimed", "False excitation"),
    "false_inhibition": ("No influence: inhibition is claimed", "False inhibition"),
    "wrong_sign": ("One sign only: the other is claimed", "Wrong sign"),
    "idle_share_small": ("No influence, 5,000 events: triggered share at most 0.05", "No share"),
    "idle_attributed_small": ("The same by the model alone, without the test", "None attributed"),
    "power_excitation": ("10% triggered, 5,000 events: found", "Finds 10%"),
    "power_inhibition": ("15 prevented for 100, 5,000 events: found", "Finds inhibition"),
    "share_close": ("30% triggered, 5,000 events: share within 0.05", "Share close"),
    "lag_close": ("30% triggered, 5,000 events: median lag within 25%", "Lag close"),
    "distance_close": ("30% triggered, 5,000 events: median distance within 25%", "Distance close"),
    "share_covered": ("The interval holds the triggered share", "Share"),
    "zero_share_covered": ("The interval holds a share of zero", "Zero share"),
    "real_share_covered": ("Real times and places: the interval holds the planted share", "Planted share"),
    "prevented_covered": ("The interval holds the events prevented", "Prevented"),
    "lag_covered": ("The interval holds the median lag", "Lag"),
    "distance_covered": ("The interval holds the median distance", "Distance"),
    "share_narrow": ("5,000 events: the share's interval is at most 0.15 wide", "Narrow"),
    "sound": ("The fit's verdict is sound", "Sound"),
    "finer_than_records": ("A lag or distance is finer than the records", "Too fine"),
}
"""In full, and as the head of a column."""
_SIZES = {
    "idle_share": "No influence: triggered share",
    "idle_attributed": "No influence: triggered share by the model alone",
    "share_error": "30% triggered: error of the share",
    "lag_error": "30% triggered: relative error of the median lag",
    "distance_error": "30% triggered: relative error of the median distance",
    "prevented_error": "15 prevented for 100: error of the events prevented for each event",
    "share_width": "Width of the share's interval",
}
_AXES = {
    "share": "triggered share",
    "prevented": "prevented for each event",
    "lag": "median lag, days",
    "distance": "median distance, km",
}
_GUIDE = (
    "The truth is what happened in each world, not what its generator expected. A lag or distance finer than the "
    "records counts as that fine, in the truth and in the finding. A world in which the influence was not found has no "
    "lag or distance: it counts as a miss for the error, and is left out of the coverage. Two targets need no "
    "simulated world and are not measured here: the scores on real data, which the other studies give, and that no "
    "score or forecast looks ahead, which the tests hold."
)


def write_calibration(
    name: str, outcomes: Sequence[Outcome], folder: str | Path, description: str = "", missing: Sequence[str] = ()
) -> Path:
    """Write `index.html`, `index.md` and their figures and tables. `missing` names the worlds without a result."""
    opening: list[Block] = [Text(description)] if description else []
    if missing:
        named = "; ".join(missing[:10]) + ("; and others" if len(missing) > 10 else "")
        opening.insert(0, Text(f"This report lacks {counted(len(missing), 'world')}: {named}.", warning=True))
    opening += [_target_table(outcomes), _standing_out(outcomes), _size_table(outcomes), Text(_GUIDE)]
    claims, intervals = TARGETS[:7], TARGETS[7:-1]
    by_kind: list[Block] = [
        _breakdown("claims-by-background", "Claims", "Background", claims, outcomes, lambda each: each.background),
        _breakdown("claims-by-size", "Claims", "Events", claims, outcomes, lambda each: each.events),
        _breakdown(
            "errors-by-background", "Estimates", "Background", intervals, outcomes, lambda each: each.background
        ),
        _breakdown("errors-by-influence", "Estimates", "Influence", intervals, outcomes, _influence),
        _breakdown("errors-by-size", "Estimates", "Events", intervals, outcomes, lambda each: each.events),
    ]
    pictures: list[Block] = [
        Picture(
            "estimates",
            _estimates(outcomes),
            "Estimates against the truth",
            "Each world's estimate and 95% interval. Red intervals miss the truth, which is the diagonal.",
        ),
        Picture(
            "p-values",
            _p_values(outcomes),
            "The test where there is no influence",
            "The share of those worlds with a p-value below each level. A valid test stays on or under the diagonal.",
            half=True,
        ),
    ]
    sections = [
        Section("Targets", opening + pictures),
        Section("By kind of world", by_kind),
        Section("Every world", [_world_table(outcomes)]),
    ]
    minutes = number(sum(outcome.seconds for outcome in outcomes) / 60)
    subtitle = f"{counted(len(outcomes), 'simulated world')}, {minutes} CPU minutes"
    return write_page(Page("kstpp study", name, subtitle, sections), Path(folder))


def _influence(outcome: Outcome) -> str:
    return "+".join(word for word in outcome.kind.split("+") if word[-1].isdigit()) or "none"


def _count(rate: Rate | None) -> Cell:
    return Cell(f"{rate.hits} of {rate.worlds}", rate.value) if rate else Cell()


def _goal(target: Target) -> str:
    if target.goal in (0, 1):
        return "every world" if target.goal else "none"
    return f"at {'most' if target.at_most else 'least'} {target.goal:.0%}"


def _target_table(outcomes: Sequence[Outcome]) -> Table:
    rows = []
    for target in TARGETS:
        measured = [Cell()] * 4 + [Cell("no such world")]
        if rate := target.rate(outcomes):
            shares = [Cell(f"{share:.1%}", share) for share in (rate.value, *rate.interval)]
            measured = [Cell(f"{rate.hits} of {rate.worlds}"), *shares, Cell(target.verdict(rate))]
        rows.append([Cell(_TARGETS[target.name][0]), Cell(_goal(target)), *measured])
    columns = [
        *(Column(name, numeric=False) for name in ("Worlds in which", "Target", "Worlds")),
        Column("Measured"),
        *(Column(name, "95% interval") for name in ("from", "to")),
        Column("Verdict", numeric=False),
    ]
    return Table("targets", "Each target", columns, rows, "Intervals are exact binomial ones.")


def _standing_out(outcomes: Sequence[Outcome]) -> Text:
    if kinds := standing_out(outcomes):
        return Text(f"False claims stand out: {'; '.join(f'{sign} on {kind}' for kind, sign in kinds)}.", warning=True)
    return Text("No background has more false claims than a rate of 5% explains, allowing for their number.")


def _size_table(outcomes: Sequence[Outcome]) -> Table:
    rows = []
    for name, values in sizes(outcomes).items():
        figures = [_figure(value) for value in ((median(values), values[-1]) if values else (None, None))]
        rows.append([Cell(_SIZES[name]), Cell(str(len(values)), len(values)), *figures])
    columns = [Column("Figure", numeric=False), Column("Worlds"), Column("Median"), Column("Largest")]
    return Table("errors", "Errors and widths at 5,000 events", columns, rows)


def _breakdown(
    name: str,
    title: str,
    heading: str,
    targets: Sequence[Target],
    outcomes: Sequence[Outcome],
    key: Callable[[Outcome], Any],
) -> Table:
    columns = [Column(heading, numeric=False)]
    columns += [Column(_TARGETS[each.name][1], "Interval holds" * each.name.endswith("covered")) for each in targets]
    rows = [
        [Cell(f"{label:,}" if isinstance(label, int) else label), *(_count(each.rate(group)) for each in targets)]
        for label, group in grouped(outcomes, key).items()
    ]
    return Table(name, f"{title} by {heading.lower()}", columns, rows)


def _figure(value: float | None) -> Cell:
    return Cell() if value is None else Cell(decimals(value, 3), value)


def _world_table(outcomes: Sequence[Outcome]) -> Table:
    signs = ("excitation", "inhibition")
    columns = [Column("Kind", numeric=False), Column("Events"), Column("Seed")]
    columns += [*(Column(sign, "p-value") for sign in signs), Column("model alone", "Share")]
    columns += [Column(name, quantity.capitalize()) for quantity in QUANTITIES for name in ("true", "found")]
    rows = []
    for outcome in sorted(outcomes, key=lambda each: (_influence(each), each.events, each.kind)):
        row = [Cell(outcome.kind), Cell(f"{outcome.events:,}", outcome.events), Cell(str(outcome.seed), outcome.seed)]
        row += [_figure(outcome.findings[sign]["p_value"]) for sign in signs]
        alone = outcome.estimate("attributed")
        row.append(_figure(alone.estimate if alone else None))
        for found in map(outcome.estimate, QUANTITIES):
            row += [_figure(found.truth), _figure(found.estimate)] if found else [Cell(), Cell()]
        rows.append(row)
    caption = (
        "Lags are in days and distances in km, or in a real set's own units. draw_world(kind, events, seed) gives a "
        "simulated world's table again, and plant_world one that is made from a real set."
    )
    return Table("worlds", "Every world", columns, rows, caption)


@style.drawing
def _estimates(outcomes: Sequence[Outcome]) -> Figure:
    figure = Figure(figsize=(style.WHOLE, 3.2))
    for axes, quantity in zip(figure.subplots(1, len(QUANTITIES)), QUANTITIES, strict=True):
        estimates = [found for outcome in outcomes if (found := outcome.estimate(quantity))]
        for found in sorted(estimates, key=lambda each: not each.covers):
            colour = style.BLUE if found.covers else style.RED
            axes.vlines(found.truth, found.low, found.high, colour, linewidth=0.8, alpha=0.45)
            axes.plot(found.truth, found.estimate, "o", color=colour, markersize=2.5)
        if estimates and quantity in ("lag", "distance"):
            axes.set(xscale="log", yscale="log")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set(major_formatter=style.plain_numbers(), minor_formatter=NullFormatter())
        ends = sorted(value for found in estimates for value in (found.truth, found.estimate))
        axes.plot(ends, ends, color=style.SOFT, linewidth=0.8, zorder=0)
        axes.set(title=_AXES[quantity], xlabel="true", ylabel="found")
    return figure


@style.drawing
def _p_values(outcomes: Sequence[Outcome]) -> Figure:
    figure = Figure(figsize=style.HALF)
    axes, top = figure.subplots(), 0.3
    axes.plot([0, top], [0, top], color=style.SOFT, linewidth=0.8)
    for sign, colour in (("excitation", style.RED), ("inhibition", style.BLUE)):
        given = (outcome.findings[sign]["p_value"] for outcome in outcomes if outcome.sign is None)
        values = [0.0, *sorted(1.0 if value is None else value for value in given)]
        shares = [rank / max(len(values) - 1, 1) for rank in range(len(values))]
        axes.step(values, shares, where="post", color=colour, label=sign)
    axes.set(xlim=(0, top), ylim=(0, top), xlabel="level", ylabel="worlds with a smaller p-value")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend()
    return figure
