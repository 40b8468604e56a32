"""The folder that `kstpp forecast` writes: tables, a map and a summary."""

import json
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
from kstpp.report.figures import style
from kstpp.report.figures.maps import label_map, paint
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.export import FORMAT_VERSION, events_table, write_geojson
from kstpp.simulation.forecast import Forecast

SUMMARY = "forecast.json"
FILES = ("map.png", "counts.csv", "cells.csv", "cells.geojson", "simulations.csv")
_PIXELS = 600


def check_destination(folder: Path) -> None:
    """Refuse a place where writing would replace anything but an earlier forecast."""
    if folder.exists() and not folder.is_dir():
        raise KstppError(f"{folder}: this is a file, and a forecast is a folder. Choose another --out.")
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not (folder / SUMMARY).exists():
        raise KstppError(f"{folder / taken[0]}: a forecast would replace this file. Choose another --out.")


def write_forecast(forecast: Forecast, grid: CellGrid, folder: Path) -> dict[str, Any]:
    """Write `FILES` and the summary, and return the summary."""
    check_destination(folder)
    counts, cells, frame = forecast.counts(), forecast.cells(grid), forecast.domain.frame
    picture, window = _map(forecast, grid, cells), np.array([forecast.start, forecast.end])
    start, end = [date.isoformat() for date in frame.dates(window)] if frame.dated else window.tolist()
    summary = {
        "format_version": FORMAT_VERSION,
        "start": start,
        "end": end,
        "simulations": len(forecast.simulations),
        "cap": forecast.cap,
        "capped": int(forecast.simulations.capped.sum()),
        "cell": grid.size,
    } | counts.drop(columns="until").to_dict("records")[-1]
    write_text(folder / SUMMARY, json.dumps(summary, indent=1) + "\n")
    write_csv(counts, folder / "counts.csv")
    write_csv(cells, folder / "cells.csv")
    write_geojson(cells, folder / "cells.geojson")
    write_csv(events_table(forecast), folder / "simulations.csv")
    with atomic_path(folder / "map.png") as scratch:
        scratch.write_bytes(picture)
    return summary


@style.drawing
def _map(forecast: Forecast, grid: CellGrid, cells: pd.DataFrame) -> Figure:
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
    counts = forecast.simulations.counts
    low, high = np.quantile(counts, [0.05, 0.95], method="inverted_cdf")
    window = f"{show_time(forecast.start, frame)} to {show_time(forecast.end, frame)}"
    axes.set_title(f"Forecast for {window}\n{counts.mean():,.1f} events expected; 90% interval {low:,} to {high:,}")
    return figure
