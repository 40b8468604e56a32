"""The folder that `kstpp analyse` writes."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from kstpp.data.tables import write_csv
from kstpp.errors import BREAKDOWNS, KstppError, cause_of
from kstpp.files import whole_folder, write_text
from kstpp.models import storage
from kstpp.reading.paths import expand
from kstpp.report import forecast as forecast_folder
from kstpp.report.declustered import declustered
from kstpp.report.forecast_lines import summary_lines
from kstpp.report.page.writers import to_html
from kstpp.report.public.folders import check_private, check_public
from kstpp.report.public.forecast import round_start, write_public_forecast
from kstpp.report.public.places import coarse_places
from kstpp.report.public.report import public_findings, public_report
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.windows import length_of
from kstpp.workers import Worker

if TYPE_CHECKING:
    from kstpp.analysis.result import Analysis

MODEL, PAGE, NUMBERS, FORECAST = "model", "report.html", "findings.json", "forecast"
_TABLE, _DECLUSTERED, _COUNTS = "report-predecessors.csv", "declustered.csv", "places.csv"
_FORECAST_FILES = [f"{FORECAST}/{name}" for name in (forecast_folder.SUMMARY, *forecast_folder.FILES)]
_PRIVATE = (*(f"{MODEL}/{name}" for name in storage.FILES), NUMBERS, PAGE, _TABLE, _DECLUSTERED, *_FORECAST_FILES)
_PUBLIC = (NUMBERS, PAGE, _COUNTS, *_FORECAST_FILES)
_BACK = {"The report": f"../{PAGE}"}


def check_folder(out: Path, public: bool, inputs: Sequence[str | PathLike[str]] = ()) -> None:
    if out.exists() and not out.is_dir():
        raise KstppError(f"--out: {out} is a file, and the results are a folder. Give another name.")
    if public:
        return check_public(out / NUMBERS, _PUBLIC)
    check_private(out / NUMBERS)
    storage.check_destination(out / MODEL)
    forecast_folder.check_destination(out / FORECAST)
    sources = {path.resolve() for path in expand(inputs)}
    for path in (out / name for name in _PRIVATE):
        if path.is_dir() or path.resolve() in sources:
            raise KstppError(f"--out: {path} is {'a folder' if path.is_dir() else 'the input'}. Give another folder.")


def write_analysis(
    analysis: "Analysis", out: Path, public: bool, on_step: Callable[[str], None] = lambda step: None
) -> list[str]:
    """Returns what the forecast says, in lines."""
    check_folder(out, public)
    model, found = analysis.model, analysis.findings
    with (
        whole_folder(out, _PUBLIC if public else _PRIVATE) as new,
        Worker(lambda: _write_forecast(analysis, new / FORECAST, public)) as forecast,
    ):
        on_step("Drawing the report")
        explanation = analysis.explanation
        on_step("Forecasting")
        lines = forecast.result()
        links = {"The forecast": f"{FORECAST}/map.html"} if (new / FORECAST / "map.html").exists() else {}
        if public:
            places, links = coarse_places(model.domain, None, analysis.areas), links | {"Counts by place": _COUNTS}
            page, counts = public_report(explanation, found, places, links | {"The numbers": NUMBERS})
            write_csv(counts, new / _COUNTS)
        else:
            model.save(new / MODEL)
            if (relations := explanation.relations) is not None:
                write_csv(relations, new / _TABLE)
                links["Table of events"] = _TABLE
                if found.parameters is not None:
                    write_csv(declustered(relations, analysis.source, analysis.seed), new / _DECLUSTERED)
                    links["Declustered catalog"] = _DECLUSTERED
            page = replace(explanation.page, links=links | {"The numbers": NUMBERS})
        numbers = public_findings(found) if public else found.to_json()
        write_text(new / NUMBERS, json.dumps(numbers, indent=1, allow_nan=False) + "\n")
        write_text(new / PAGE, to_html(page))
    return lines


def _write_forecast(analysis: "Analysis", folder: Path, public: bool) -> list[str]:
    """A model that cannot forecast, as past the end of a dated covariate, still has its report."""
    domain, areas, title, cautions = analysis.model.domain, analysis.areas, analysis.title, analysis.cautions
    try:
        if public:
            last = analysis.findings.events[-1]
            length = length_of(analysis.duration, domain, last)
            result = analysis.forecast_from(round_start(last.end, length, domain), length)
            places = coarse_places(domain, None, areas)
            summary = write_public_forecast(result, places, folder, title=title, links=_BACK, cautions=cautions)
        else:
            result, grid = analysis.forecast, CellGrid.over(domain, None)
            summary = forecast_folder.write_forecast(result, grid, folder, areas=areas, title=title, links=_BACK)
    except BREAKDOWNS as error:
        return [f"No forecast. `kstpp forecast` on this model would say: {cause_of(error)}"]
    first, *rest = summary_lines(result, summary)
    return [f"Forecast: {first}", *rest, *(f"  {each}" for each in cautions)]
