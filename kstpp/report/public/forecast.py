"""A forecast that holds no single event: no dots, no simulated events, no outline, and no small count."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kstpp.arrays import round_number
from kstpp.data.areas import Areas
from kstpp.data.domain import Domain
from kstpp.data.frame import Frame
from kstpp.files import whole_folder, write_text
from kstpp.report.figures import style
from kstpp.report.figures.places import draw_places, number_places
from kstpp.report.forecast import FILES, SUMMARY, totals, write_tables
from kstpp.report.forecast_page import forecast_page
from kstpp.report.page.document import Block, Picture, Text
from kstpp.report.page.wording import counted
from kstpp.report.page.writers import to_html
from kstpp.report.public.folders import check_public
from kstpp.report.public.places import FEWEST, rule, shown_counts
from kstpp.report.riskiest import Riskiest
from kstpp.simulation.forecast import Forecast
from kstpp.simulation.places import QUANTILES, Places

_FIGURES = ("expected", "probability", *QUANTILES)
_KEYS = ("format_version", "start", "end", "simulations", "capped", "at_least", "above", *_FIGURES)


def round_start(end: float, length: float, domain: Domain) -> float:
    """A record ends at its last event, so a public forecast starts at the next midnight, hour or round number."""
    frame = domain.frame
    if not frame.dated:
        step = round_number(10 * domain.gap)
        return math.ceil(end / step) * step
    wall = frame.dates(np.array([end])).tz_localize(None).ceil("D" if length >= 1 else "h")
    return float(frame.days(wall.tz_localize(frame.timezone, ambiguous=[False], nonexistent="shift_forward"))[0])


def write_public_forecast(
    forecast: Forecast,
    places: Places,
    folder: Path,
    above: Sequence[float] = (),
    *,
    title: str = "Events",
    links: dict[str, str] | None = None,
    cautions: Sequence[str] = (),
) -> dict[str, Any]:
    """Notices may name a row, a time or a place, so only their number and the `cautions` are given."""
    check_public(folder / SUMMARY, (SUMMARY, *FILES))
    (whole, tables), areas = totals(forecast, above), places if isinstance(places, Areas) else None
    summary: dict[str, Any] = {key: whole[key] for key in _KEYS if key in whole}
    summary |= {"notices": list(cautions), "public": True}
    if withheld := len(set(forecast.notices) - set(cautions)):
        summary["notices"].append(f"It came with {counted(withheld, 'note')} that only its makers can see.")
    if whole.get("observed", 0) >= FEWEST:
        summary["observed"] = whole["observed"]
    tables = {name: table.drop(columns="observed", errors="ignore") for name, table in tables.items()}
    with whole_folder(folder, (SUMMARY, *FILES)) as new:
        if forecast.spatial:
            table = tables["cells.csv" if areas is None else "areas.csv"] = _table(forecast, places)
            riskiest = Riskiest.of(table, forecast.domain.frame, areas)
            picture: Block = Text(f"No place can be shown. {rule(places)}")
            if len(table):
                (new / "map.png").write_bytes(png := _map(table, riskiest, forecast.domain.frame))
                picture = Picture("map", png, "Where to expect events", rule(places), half=True)
            page = forecast_page(forecast, summary, riskiest, picture, tables, title, links or {}, summary["notices"])
            write_text(new / "map.html", to_html(page))
        write_tables(new, summary, tables, areas)
    return summary


def _table(forecast: Forecast, places: Places) -> pd.DataFrame:
    history = forecast.history
    past = history.as_recorded[slice(None) if history.inside is None else history.inside, 1:]
    table = forecast.areas(places) if isinstance(places, Areas) else forecast.cells(places)
    named = ["area"] if isinstance(places, Areas) else list(table.columns[:4])
    table = table[shown_counts(places, past)[1][table.index] & table["rank"].notna()]
    return table[[*named, *_FIGURES]].assign(rank=table["rank"].rank(method="min").astype(int))


@style.drawing
def _map(table: pd.DataFrame, riskiest: Riskiest, frame: Frame) -> Figure:
    figure = Figure(figsize=style.HALF, layout="compressed")
    axes = figure.subplots()
    draw_places(axes, table, "expected", "events expected", frame, riskiest.areas)
    number_places(axes, riskiest.rows[["x", "y"]].to_numpy(), riskiest.rows["label"].tolist())
    return figure
