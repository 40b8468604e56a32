"""The stages of one period of a monitor: fit, score and forecast."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.models.contract.model import Model
from kstpp.models.registry import load
from kstpp.reading.areas import read_areas
from kstpp.report.forecast import write_forecast
from kstpp.report.public.forecast import write_public_forecast
from kstpp.report.public.places import coarse_places
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.forecast import forecast
from kstpp.simulation.windows import parse_length
from kstpp.training.tracking import TrackedRun

from .machinery.engine import flow
from .machinery.jobs import tracking_store
from .machinery.results import digest, write_result
from .monitoring.fitting import events_for, next_model
from .monitoring.periods import FIT, ISSUED, MONITORS, SCORES, Period
from .monitoring.scoring import score_issued

_FIGURES = ("expected", "q05", "q50", "q95", "observed", "count_log_score", "hit_rate")


@flow(name="period-stage", flow_run_name="{step} {name} {label}")
def period(name: str, label: str, step: str) -> None:
    {"fit": _fit, "score": _score, "forecast": _forecast}[step](Period(MONITORS / name / label))


def _fit(period: Period) -> None:
    model, outcome = next_model(period)
    model.save(period.folder / "model")
    write_result(period.folder / FIT, outcome)


def _model_and_events(period: Period, device: str = "auto") -> tuple[Model, Events]:
    model = load(period.folder / "model", device)
    return model, events_for(model, period)


def _score(period: Period) -> None:
    events = _model_and_events(period)[1]
    scores = {label: score_issued(period.sibling(label), events) for label in period.plan["closed"]}
    write_result(period.folder / SCORES, {"scores": scores})


def _forecast(period: Period) -> None:
    # Sums come out the same to the last bit only if they are taken in the same order.
    torch.set_num_threads(1)
    (model, events), plan, settings = _model_and_events(period, "cpu"), period.plan, period.settings
    start, length, folder = plan["start"], parse_length(settings.period, events.frame), period.folder / "forecast"
    result = forecast(model, events, start, length, simulations=settings.simulations, seed=plan["seed"])
    fit, areas = period.read(FIT), read_areas(settings.areas, model.ground) if settings.areas else None
    cautions = [fit["sentence"]] * (fit["action"] == "kept" and fit["verdict"] == "failed")
    result, grid = replace(result, notices=(*cautions, *result.notices)), CellGrid.over(model.domain, settings.cell)
    summary = write_forecast(
        result, grid, folder, areas=areas, title=period.name, links={"The record": "../../index.html"}
    )
    places = coarse_places(model.domain, max(grid.size, CellGrid.over(model.domain).size), areas)
    write_public_forecast(result, places, period.folder / "public", title=period.name, cautions=cautions)
    provenance = {
        "seed": plan["seed"],
        "data": digest([sorted(Path(each).iterdir()) for each in plan["snapshots"]]),
        "model": _hash_of(period.folder / "model"),
        "code": plan["code"],
        "files": {path.name: digest(path) for path in sorted(folder.iterdir()) if path.suffix not in (".html", ".png")},
        "forecast": {key: summary[key] for key in _FIGURES if key in summary},
        "about": events.about,
    }
    write_result(folder / "provenance.json", provenance)
    if not period.issued:
        _log(period, model, provenance)
    elif provenance["files"] != (issued := period.read(ISSUED))["files"]:
        shutil.rmtree(folder)
        raise KstppError(
            f"{folder}: this is not the forecast that was issued, which is never changed. `dvc checkout` brings that "
            f"back. To make it again, use its model and the code of the commit {issued.get('commit')}."
        )


def _hash_of(folder: Path) -> str:
    """Without the record of training, which holds its seconds."""
    description = json.loads((folder / "model.json").read_bytes()) | {"record": None}
    return digest(description, sorted(path for path in folder.iterdir() if path.name != "model.json"))


def _log(period: Period, model: Model, provenance: dict[str, Any]) -> None:
    """One run for the monitor, whose steps are its periods."""
    name, scores = period.name, period.read(SCORES)["scores"]
    rows = [(period.plan["number"], provenance["forecast"])]
    rows += [(period.sibling(label).plan["number"], own) for label, own in scores.items()]
    with TrackedRun(tracking_store(), f"monitor-{name}", name, f"monitor {name}", {"dataset": name}, {}) as run:
        run.log_changes((step, {key: row[key] for key in _FIGURES if key in row}) for step, row in rows)
        tags = {"period": period.folder.name, "verdict": str(period.read(FIT)["verdict"])}
        run.register(f"kstpp-{name}", model, period.folder / "model", provenance["model"], tags)
