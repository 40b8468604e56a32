"""The folder that `kstpp forecast` writes: tables, a map and a summary."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from kstpp.data.areas import Areas
from kstpp.data.tables import write_csv
from kstpp.errors import KstppError
from kstpp.files import whole_folder, write_text
from kstpp.report.explorer.forecast import explore_forecast
from kstpp.report.forecast_page import chance_map, forecast_page
from kstpp.report.page.writers import to_html
from kstpp.report.public.folders import check_private
from kstpp.report.riskiest import Riskiest, listed
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.export import FORMAT_VERSION, events_table, write_areas, write_geojson
from kstpp.simulation.forecast import Forecast
from kstpp.simulation.marks import is_magnitude

SUMMARY = "forecast.json"
FILES = (
    "map.html",
    "map.png",
    "counts.csv",
    "cells.csv",
    "cells.geojson",
    "areas.csv",
    "areas.geojson",
    "magnitudes.csv",
    "types.csv",
    "simulations.csv",
)


def check_destination(folder: Path) -> None:
    """Refuse a place where writing would replace anything but an earlier forecast."""
    if folder.exists() and not folder.is_dir():
        raise KstppError(f"{folder}: this is a file, and a forecast is a folder. Choose another --out.")
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not (folder / SUMMARY).exists():
        raise KstppError(f"{folder / taken[0]}: a forecast would replace this file. Choose another --out.")
    check_private(folder / SUMMARY)


def write_forecast(
    forecast: Forecast,
    grid: CellGrid,
    folder: Path,
    above: Sequence[float] = (),
    *,
    areas: Areas | None = None,
    title: str = "Events",
    links: dict[str, str] | None = None,
) -> dict[str, Any]:
    """Write the summary and those of `FILES` that the model can fill, and return the summary."""
    check_destination(folder)
    summary, tables = totals(forecast, above)
    tables["simulations.csv"] = events_table(forecast)
    if areas is not None:
        tables["areas.csv"] = forecast.areas(areas)
    with whole_folder(folder, (SUMMARY, *FILES)) as new:
        if forecast.spatial:
            cells = tables["cells.csv"] = forecast.cells(grid)
            summary["cell"] = grid.size
            riskiest = Riskiest.of(tables.get("areas.csv", cells), forecast.domain.frame, areas)
            explorer = explore_forecast(forecast, grid, cells, tables["counts.csv"], riskiest)
            page = forecast_page(forecast, summary, riskiest, explorer, tables, title, links or {}, forecast.notices)
            write_text(new / "map.html", to_html(page))
            (new / "map.png").write_bytes(chance_map(forecast, grid, cells, summary, riskiest))
        write_tables(new, summary, tables, areas)
    return summary


def totals(forecast: Forecast, above: Sequence[float]) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary and the tables of the region as a whole."""
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION} | forecast.summary()
    tables = {"counts.csv": forecast.counts()}
    if (above or is_magnitude(forecast.domain.mark)) and len(sizes := forecast.magnitudes(above)):
        tables["magnitudes.csv"] = sizes
        summary["above"] = {f"{row['magnitude']:g}": row["probability"] for row in sizes.to_dict("records")}
    if forecast.domain.types is not None:
        tables["types.csv"] = forecast.types()
    return summary, tables


def write_tables(folder: Path, summary: dict[str, Any], tables: dict[str, pd.DataFrame], areas: Areas | None) -> None:
    """And last the summary, which gets the list of all that `folder` then holds."""
    for name, table in tables.items():
        write_csv(table, folder / name)
    if "cells.csv" in tables:
        write_geojson(tables["cells.csv"], folder / "cells.geojson")
    if areas is not None:
        write_areas(tables["areas.csv"], areas, folder / "areas.geojson")
        first = tables["areas.csv"][listed(tables["areas.csv"]["rank"])]
        summary["riskiest_areas"] = first[["rank", "area", "expected"]].to_dict("records")
    summary["files"] = [name for name in FILES if (folder / name).exists()]
    write_text(folder / SUMMARY, json.dumps(summary, indent=1) + "\n")
