"""A forecast's simulated events and cells, in the formats that other programs read."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.geometry import mapping
from shapely.geometry.polygon import orient

from kstpp.data.areas import Areas, polygons_of
from kstpp.data.domain import Domain
from kstpp.data.tables import write_csv
from kstpp.errors import KstppError
from kstpp.files import write_text
from kstpp.simulation.forecast import Forecast
from kstpp.simulation.marks import is_magnitude

FORMAT_VERSION = 1


def events_table(forecast: Forecast) -> pd.DataFrame:
    """Every simulated event, in the user's terms."""
    runs, mark = forecast.simulations, forecast.domain.mark
    table = forecast.domain.frame.table(runs.points)
    table = table if forecast.spatial else table.iloc[:, :1].copy()
    table.insert(0, "simulation", runs.owner)
    if mark is not None:
        table["mark" if mark.name in table.columns else mark.name] = runs.marks
    if (types := forecast.domain.types) is not None:
        table["type_" if "type" in table.columns else "type"] = np.array(types.levels, dtype=object)[runs.types]
    return table


def write_geojson(cells: pd.DataFrame, path: Path) -> None:
    """One anticlockwise square for each row of `Forecast.cells`, cut in two where it crosses the antimeridian."""
    geographic = "longitude_min" in cells
    features = [
        {
            "type": "Feature",
            "geometry": _geometry(x0, x1, y0, y1, geographic),
            "properties": properties,
        }
        for (x0, x1, y0, y1), properties in zip(
            cells.iloc[:, :4].to_numpy().tolist(), cells.iloc[:, 4:].to_dict("records"), strict=True
        )
    ]
    _write_features(features, path)


def write_areas(table: pd.DataFrame, areas: Areas, path: Path) -> None:
    """A feature for each row of `Forecast.areas`. The rest of the region has no geometry."""
    features = []
    for number, properties in zip(table.index, json.loads(table.to_json(orient="records")), strict=True):
        parts = [orient(part) for part in polygons_of(areas.outlines[number : number + 1])]
        geometry = mapping(shapely.MultiPolygon(parts)) if parts else None
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    _write_features(features, path)


def _write_features(features: list[dict[str, Any]], path: Path) -> None:
    collection = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}
    write_text(path, json.dumps(collection, allow_nan=False) + "\n")


def _geometry(x0: float, x1: float, y0: float, y1: float, geographic: bool) -> dict[str, Any]:
    spans = [(x0, x1)]
    if geographic and (x0 < -180 or x1 > 180):
        west, east = (round((edge + 180) % 360 - 180, 9) for edge in (x0, x1))
        spans = [(-180.0, 180.0)] if x1 - x0 >= 360 else [(west, 180.0), (-180.0, east)]
    squares = [[[[west, y0], [east, y0], [east, y1], [west, y1], [west, y0]]] for west, east in spans]
    if len(squares) == 1:
        return {"type": "Polygon", "coordinates": squares[0]}
    return {"type": "MultiPolygon", "coordinates": squares}


def check_csep(domain: Domain) -> None:
    if not (domain.frame.dated and domain.frame.geographic):
        raise KstppError("--csep: pyCSEP needs dates, longitudes and latitudes, and the model was fitted without them.")
    if not is_magnitude(domain.mark):
        raise KstppError("--csep: pyCSEP needs magnitudes. Fit kstpp or etas with --mark magnitude (or mag).")


def write_csep(forecast: Forecast, path: str | Path) -> None:
    """Write pyCSEP's catalog CSV. A simulation without events is one row that holds its `catalog_id` alone."""
    check_csep(forecast.domain)
    runs, frame = forecast.simulations, forecast.domain.frame
    longitudes, latitudes = frame.unproject(runs.points[:, 1:]).T
    dates = frame.dates(runs.points[:, 0]).tz_convert("UTC").tz_localize(None).to_numpy()
    columns = {
        "lon": longitudes.round(6),
        "lat": latitudes.round(6),
        "magnitude": runs.marks,
        "time": np.datetime_as_string(dates, unit="us"),
        "depth": 0.0,
        "catalog_id": runs.owner,
        "event_id": pd.array(np.arange(len(runs.owner)), dtype="Int64"),
    }
    empty = pd.DataFrame({"catalog_id": np.flatnonzero(runs.counts == 0)})
    write_csv(pd.concat([pd.DataFrame(columns), empty]).sort_values("catalog_id", kind="stable"), path)
