"""The page of a forecast, and its picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from kstpp.evaluation.recovery import cell_centres
from kstpp.report.figures import style
from kstpp.report.figures.maps import label_map, paint
from kstpp.report.figures.places import number_places
from kstpp.report.page.document import Answers, Block, Cell, Column, Page, Section, Table, Text
from kstpp.report.page.wording import CAVEAT, amount, chance, moment, number, period
from kstpp.report.riskiest import Riskiest
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.forecast import Forecast

_PIXELS = 600
_LEAST_CHANCE = 1e-4
_TABLES = {
    "areas.csv": "Table of areas",
    "cells.csv": "Table of cells",
    "counts.csv": "Counts through the period",
    "magnitudes.csv": "Table of magnitudes",
    "types.csv": "Table of types",
}


def figure_of(summary: dict[str, Any], name: str, form: str = ",") -> str:
    """A figure of the summary, which says so if it is only a lower bound."""
    return f"{'at least ' if name in summary['at_least'] else ''}{summary[name]:{form}}"


def window_of(forecast: Forecast) -> str:
    frame = forecast.domain.frame
    length = period(forecast.end - forecast.start, frame)
    return f"{length}, from {moment(forecast.start, frame)} to {moment(forecast.end, frame)}"


def forecast_page(
    forecast: Forecast,
    summary: dict[str, Any],
    riskiest: Riskiest,
    picture: Block,
    tables: dict[str, pd.DataFrame],
    title: str,
    links: dict[str, str],
    warnings: Sequence[str],
) -> Page:
    """`picture` shows where. Of the forecast, the page says only what `summary` and `tables` hold."""
    opening: list[Block] = [_answers(forecast, summary, riskiest), *(Text(each, warning=True) for each in warnings)]
    sections = [Section("", opening), Section("Where", [picture, riskiest.table()])]
    if "magnitudes.csv" in tables:
        sections.append(Section("How large", [_magnitudes(tables["magnitudes.csv"], summary)]))
    if "types.csv" in tables:
        sections.append(Section("Of which type", [_types(tables["types.csv"])]))
    links = links | {label: name for name, label in _TABLES.items() if name in tables}
    return Page("kstpp forecast", title, " ".join([f"For {window_of(forecast)}.", *forecast.about]), sections, links)


def _answers(forecast: Forecast, summary: dict[str, Any], riskiest: Riskiest) -> Answers:
    length = period(forecast.end - forecast.start, forecast.domain.frame)
    expected = f"{'At least' if 'expected' in summary['at_least'] else 'About'} {amount(summary['expected'])}"
    ends = f"{figure_of(summary, 'q05')} to {figure_of(summary, 'q95')}".capitalize()
    any_event = f" The chance of at least one is {chance(summary['probability'])}." * (summary["probability"] < 0.99)
    items = [
        ("How many events?", expected, f"are expected in {length}.{any_event}"),
        ("How sure is that?", ends, CAVEAT),
    ]
    if len(first := riskiest.rows[riskiest.rows["rank"] == 1]) == 1:
        name, count = first["name"].iloc[0], number(first["expected"].iloc[0], 3)
        where = "Place 1 on the map" if riskiest.areas is None else name
        items.append(("Where most?", where, f"The expected number of events there is {count}."))
    if "observed" in summary:
        side = (
            "above" if summary["observed"] > summary["q95"] else "below" if summary["observed"] < summary["q05"] else ""
        )
        items.append(("What happened?", f"{summary['observed']:,}", f"were recorded, {side or 'within'} that range."))
    return Answers(items)


def _magnitudes(table: pd.DataFrame, summary: dict[str, Any]) -> Table:
    names = ["Chance of one or more", "Expected events", *["Observed"] * ("observed" in table)]
    floor, rows = "at least " * bool(summary["capped"]), []
    for row in table[table["probability"].shift(fill_value=1) >= _LEAST_CHANCE].to_dict("records"):
        texts = [f"{row['magnitude']:g} or more", floor + chance(row["probability"]), floor + number(row["expected"])]
        rows.append(list(map(Cell, texts + ([f"{row['observed']:,}"] if "observed" in row else []))))
    columns = [Column("Magnitude", numeric=False), *map(Column, names)]
    return Table("magnitudes", "Chances by magnitude", columns, rows, "In the whole region and the whole period.")


def _types(table: pd.DataFrame) -> Table:
    names = ["Expected events", "90% interval", *["Observed"] * ("observed" in table)]
    rows = []
    for row in table.to_dict("records"):
        texts = [row["type"], amount(row["expected"]), f"{row['q05']:,} to {row['q95']:,}"]
        rows.append(list(map(Cell, texts + ([f"{row['observed']:,}"] if "observed" in row else []))))
    return Table("types", "Events by type", [Column("Type", numeric=False), *map(Column, names)], rows)


@style.drawing
def chance_map(
    forecast: Forecast, grid: CellGrid, cells: pd.DataFrame, summary: dict[str, Any], riskiest: Riskiest
) -> Figure:
    region, frame = forecast.domain.region, forecast.domain.frame
    chances = np.zeros(len(grid))
    chances[cells.index] = cells["probability"]
    figure = Figure(figsize=(6.0, 5.6), layout="compressed")
    axes = figure.subplots()
    pixels = chances[grid.of(cell_centres(region, _PIXELS))].reshape(_PIXELS, _PIXELS)
    image = paint(axes, region, pixels, False, norm=PowerNorm(0.5, 0, max(chances.max(), 0.01)), cmap=style.SEQUENTIAL)
    if forecast.observed is not None:
        label = f"what happened: {len(forecast.observed):,} events"
        _, x, y = forecast.observed.T
        axes.scatter(x, y, s=14, color=style.RED, edgecolors="white", lw=0.4, label=label)
        figure.legend(loc="outside lower center")
    number_places(axes, frame.project(riskiest.rows[["x", "y"]].to_numpy()), riskiest.rows["label"].tolist())
    label_map(axes, region, frame)
    bar = figure.colorbar(image, ax=axes, aspect=30, pad=0.03, format=PercentFormatter(1))
    bar.set_label(f"chance of at least one event in a cell of {grid.size:g}{'°' if frame.geographic else ''}")
    bar.ax.spines[:].set_visible(False)
    expected = "at least " * ("expected" in summary["at_least"]) + amount(summary["expected"])
    low, high = figure_of(summary, "q05"), figure_of(summary, "q95")
    figure.suptitle(f"{window_of(forecast)}\n{expected} events expected; 90% interval {low} to {high}", fontsize=10.5)
    return figure
