"""The folder that `kstpp forecast` writes: tables, a map and a summary."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from kstpp.data.dates import show_time
from kstpp.data.tables import write_csv
from kstpp.errors import KstppError
from kstpp.evaluation.recovery import cell_centres
from kstpp.files import atomic_path, write_text
from kstpp.report.explorer.forecast import explore_forecast
from kstpp.report.figures import style
from kstpp.report.figures.maps import label_map, paint
from kstpp.report.page.document import Block, Page, Section, Text
from kstpp.report.page.writers import to_html
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.export import FORMAT_VERSION, events_table, write_geojson
from kstpp.simulation.forecast import Forecast
from kstpp.simulation.marks import is_magnitude

SUMMARY = "forecast.json"
FILES = (
    "map.html",
    "map.png",
    "counts.csv",
    "cells.csv",
    "cells.geojson",
    "magnitudes.csv",
    "types.csv",
    "simulations.csv",
)
_PIXELS = 600


def check_destination(folder: Path) -> None:
    """Refuse a place where writing would replace anything but an earlier forecast."""
    if folder.exists() and not folder.is_dir():
        raise KstppError(f"{folder}: this is a file, and a forecast is a folder. Choose another --out.")
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not (folder / SUMMARY).exists():
        raise KstppError(f"{folder / taken[0]}: a forecast would replace this file. Choose another --out.")


def write_forecast(forecast: Forecast, grid: CellGrid, folder: Path, above: Sequence[float] = ()) -> dict[str, Any]:
    """Write the summary and those of `FILES` that the model can fill, and return the summary."""
    check_destination(folder)
    tables, picture = {"counts.csv": forecast.counts()}, None
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION} | forecast.summary()
    if forecast.spatial:
        tables["cells.csv"], summary["cell"] = forecast.cells(grid), grid.size
        picture = _map(forecast, grid, tables["cells.csv"], summary)
    if (above or is_magnitude(forecast.domain.mark)) and len(sizes := forecast.magnitudes(above)):
        tables["magnitudes.csv"] = sizes
        summary["above"] = {f"{row['magnitude']:g}": row["probability"] for row in sizes.to_dict("records")}
    if forecast.domain.types is not None:
        tables["types.csv"] = forecast.types()
    tables["simulations.csv"] = events_table(forecast)
    summary["files"] = [name for name in FILES if name in tables or (picture and not name.endswith(".csv"))]
    write_text(folder / SUMMARY, json.dumps(summary, indent=1) + "\n")
    for name in set(FILES) - set(summary["files"]):
        (folder / name).unlink(missing_ok=True)
    for name, table in tables.items():
        write_csv(table, folder / name)
    if picture is not None:
        write_geojson(tables["cells.csv"], folder / "cells.geojson")
        with atomic_path(folder / "map.png") as scratch:
            scratch.write_bytes(picture)
        write_text(folder / "map.html", to_html(_page(forecast, grid, tables, summary)))
    return summary


def figure_of(summary: dict[str, Any], name: str, form: str = ",") -> str:
    """A figure of the summary, which says so if it is only a lower bound."""
    return f"{'at least ' if name in summary['at_least'] else ''}{summary[name]:{form}}"


def _page(forecast: Forecast, grid: CellGrid, tables: dict[str, pd.DataFrame], summary: dict[str, Any]) -> Page:
    frame, explorer = forecast.domain.frame, explore_forecast(forecast, grid, tables["cells.csv"], tables["counts.csv"])
    window = f"{show_time(forecast.start, frame)} to {show_time(forecast.end, frame)}"
    expected, low, high = figure_of(summary, "expected", ",.1f"), figure_of(summary, "q05"), figure_of(summary, "q95")
    subtitle = f"{window}. The 90% interval is {low} to {high}; it holds no way in which the model is wrong."
    blocks: list[Block] = [*(Text(notice, warning=True) for notice in forecast.notices), explorer]
    return Page("kstpp forecast", f"{expected} events expected".capitalize(), subtitle, [Section("Map", blocks)])


@style.drawing
def _map(forecast: Forecast, grid: CellGrid, cells: pd.DataFrame, summary: dict[str, Any]) -> Figure:
    region, frame = forecast.domain.region, forecast.domain.frame
    chances = np.zeros(len(grid))
    chances[cells.index] = cells["probability"]
    figure = Figure(figsize=(7.2, 6.4), layout="compressed")
    axes = figure.subplots()
    pixels = chances[grid.of(cell_centres(region, _PIXELS))].reshape(_PIXELS, _PIXELS)
    image = paint(axes, region, pixels, False, norm=PowerNorm(0.5, 0, max(chances.max(), 0.01)), cmap=style.SEQUENTIAL)
    if forecast.observed is not None:
        label = f"what happened: {len(forecast.observed):,} events"
        _, x, y = forecast.observed.T
        axes.scatter(x, y, s=14, color=style.RED, edgecolors="white", lw=0.4, label=label)
        figure.legend(loc="outside lower center")
    label_map(axes, region, frame)
    bar = figure.colorbar(image, ax=axes, aspect=30, pad=0.03, format=PercentFormatter(1))
    bar.set_label(f"chance of at least one event in a cell of {grid.size:g}{'°' if frame.geographic else ''}")
    bar.ax.spines[:].set_visible(False)
    expected, low, high = figure_of(summary, "expected", ",.1f"), figure_of(summary, "q05"), figure_of(summary, "q95")
    window = f"{show_time(forecast.start, frame)} to {show_time(forecast.end, frame)}"
    axes.set_title(f"Forecast for {window}\n{expected} events expected; 90% interval {low} to {high}")
    return figure
