"""A monitor's one page: this period's forecast, and the record so far."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.files import atomic_path, write_text
from kstpp.report.figures import style
from kstpp.report.figures.times import label_time
from kstpp.report.page.document import Answers, Block, Cell, Column, Page, Picture, Section, Table, Text
from kstpp.report.page.wording import CAVEAT, amount, counted, moment, number, period
from kstpp.report.page.writers import to_html
from kstpp.report.public.places import FEWEST
from kstpp.report.riskiest import Riskiest

from .periods import FIT, ISSUED, SCORES, Period
from .scoring import drift

PAGE = "index.html"
_LEFT_OUT = "Places with few past events are left out, since they could point at single ones."
_CHECK = "Check whether the recording has changed, and use the forecast with care."


def write_page(issued: list[Period], frame: Frame, public: bool) -> Path:
    """If `public`, also a folder that can be published. What is there already is not written again."""
    last, record = issued[-1], _record(issued)
    home = last.folder.parent
    if not (last.folder / "forecast").is_dir():
        raise KstppError(f"{last.folder / 'forecast'} is missing. Fetch it with `dvc pull`, or `dvc checkout`.")
    html = to_html(_page(last, record, frame, False))
    if not _holds(home / PAGE, html):
        write_text(home / PAGE, html)
    if public and not _holds(home / "public" / PAGE, html := to_html(_page(last, record, frame, True))):
        with atomic_path(home / "public") as new:
            shutil.copytree(last.folder / "public", new / "forecast", copy_function=shutil.copyfile)
            write_text(new / PAGE, html)
    if warning := drift(record.dropna(subset="observed")):
        print(f"Warning: {warning} {_CHECK}")
    print(f"Open {home / PAGE}." + f" To publish: {home / 'public'}." * public)
    return home / PAGE


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_text("utf-8") == text


def _record(issued: list[Period]) -> pd.DataFrame:
    """A row for each period, with the latest of its scores."""
    scores = {label: own for each in issued for label, own in each.read(SCORES)["scores"].items()}
    rows = []
    for each in issued:
        own, fit = each.read(ISSUED), each.read(FIT)
        row = {"start": each.plan["start"], "end": each.plan["end"], "late": own["late"], "observed": np.nan}
        model = "old one kept" if fit["verdict"] == "failed" else f"{fit['action']}, {fit['verdict']}"
        rows.append(row | {"model": model} | own["forecast"] | scores.get(each.folder.name, {}))
    return pd.DataFrame(rows)


def _page(last: Period, record: pd.DataFrame, frame: Frame, public: bool) -> Page:
    source = "public" if public else "forecast"
    folder, summary, fit = last.folder / source, last.read(f"{source}/forecast.json"), last.read(FIT)
    (start, end), scored = record[["start", "end"]].iloc[-1], record.dropna(subset="observed")
    length, warning = period(end - start, frame), drift(scored)
    held = f"The 90% intervals held the count in {scored['observed'].between(scored['q05'], scored['q95']).sum()} of "
    held = held + f"{counted(len(scored), 'period')}." if len(scored) else "No period has closed yet."
    answers = [
        ("How many events?", f"About {amount(summary['expected'])}", f"are expected in {length}."),
        ("How sure is that?", f"{summary['q05']:,} to {summary['q95']:,}", CAVEAT),
        (
            "How have the forecasts fared?",
            "They drift" if warning else "No drift seen" if len(scored) > 3 else "Too early",
            held,
        ),
    ]
    warnings = [f"{warning} {_CHECK}"] * bool(warning) + summary["notices"]
    where: list[Block] = _riskiest_areas(folder)
    if "map.png" in summary["files"]:
        where.insert(
            0,
            Picture("map", (folder / "map.png").read_bytes(), "Where to expect events", _LEFT_OUT * public, half=True),
        )
    shown = (
        record.assign(observed=record["observed"].mask(record["observed"] < FEWEST), hits=np.nan) if public else record
    )
    caption = "Each forecast as it was issued, and the events that the latest snapshots hold for its period."
    history: list[Block] = [Picture.wide("record", _chart(shown, frame), "Forecasts and what came", caption)]
    history += [_table(shown, record["observed"].notna(), frame)]
    history += [] if public else [Text(f"This period's model: {fit['sentence']} Its verdict is {fit['verdict']}.")]
    sections = [Section("", [Answers(answers), *(Text(each, warning=True) for each in warnings)])]
    sections += [*[Section("Where", where)] * bool(where), Section("The record", history)]
    subtitle = [f"For {length}, from {moment(start, frame)} to {moment(end, frame)}.", *last.read(ISSUED)["about"]]
    path = "forecast" if public else f"{last.folder.name}/forecast"
    links = {"The whole forecast": f"{path}/map.html"} if "map.html" in summary["files"] else {}
    return Page("kstpp monitor", last.name, " ".join(subtitle), sections, links)


def _riskiest_areas(folder: Path) -> list[Block]:
    if not (folder / "areas.geojson").exists():
        return []
    table = pd.DataFrame(each["properties"] for each in json.loads((folder / "areas.geojson").read_bytes())["features"])
    return [] if table.empty else [Riskiest.named(table).table()]


def _table(record: pd.DataFrame, closed: pd.Series, frame: Frame) -> Table:
    def texts(row: dict[Any, Any], is_closed: bool) -> list[str]:
        observed, hits, result = row["observed"], row.get("hits", np.nan), ""
        if pd.notna(observed):
            result = "too low" if observed > row["q95"] else "too high" if observed < row["q05"] else "held"
        return [
            moment(row["start"], frame) + " *" * row["late"],
            f"{amount(row['expected'])} ({row['q05']:,} to {row['q95']:,})",
            f"{observed:,.0f}" if pd.notna(observed) else f"under {FEWEST}" * is_closed,
            result,
            f"{hits:,.0f} for {number(row['expected_hits'])}" if pd.notna(hits) else "",
            row["model"],
        ]

    columns = [Column("From", numeric=False), Column("Expected (90% interval)"), Column("Observed")]
    columns += [Column("The forecast", numeric=False), Column("In the numbered places"), Column("Model", numeric=False)]
    rows = [list(map(Cell, texts(*each))) for each in zip(record.to_dict("records"), closed, strict=True)][::-1]
    notes = ["* Made after its period had ended: from earlier events only, but with rows that came late."]
    caption = "In the numbered places: the events observed there, for those expected."
    return Table("periods", "Each period", columns, rows, caption, notes * bool(record["late"].any()))


@style.in_two_widths
def _chart(width: float, record: pd.DataFrame, frame: Frame) -> Figure:
    figure = Figure(figsize=(width, 3.4))
    axes, edges = figure.subplots(), np.append(record["start"], record["end"].iloc[-1])
    axes.stairs(
        record["q95"], edges, baseline=record["q05"], fill=True, color=style.BLUE, alpha=0.2, label="90% interval"
    )
    axes.stairs(record["expected"], edges, baseline=None, color=style.BLUE, label="expected")
    axes.plot((edges[1:] + edges[:-1]) / 2, record["observed"], "o", color=style.INK, label="observed")
    axes.set(ylabel="events in the period", xlim=edges[[0, -1]], ylim=(0, 1.1 * axes.get_ylim()[1]))
    label_time(axes, frame)
    figure.legend(loc="outside upper right", ncols=3)
    return figure
