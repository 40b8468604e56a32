"""What a flow run shows of a study in Prefect's pages."""

import json
from pathlib import Path

from prefect.artifacts import create_link_artifact, create_table_artifact

from kstpp.training.tracking import experiment_link

from .jobs import tracking_store


def show_results(study: str) -> None:
    """The table of results, if there is a report, and a link to the study in MLflow."""
    key, report = study.lower().replace("_", "-"), Path("reports", study)
    rows = [
        {"dataset": path.parent.name, "model": path.stem} | json.loads(path.read_bytes())
        for path in sorted(report.glob("summary/*/*.json"))
    ]
    for path in () if rows else report.glob("metrics/*.json"):
        rows += [{"figure": name, "value": value} for name, value in json.loads(path.read_bytes()).items()]
    if rows:
        create_table_artifact(rows, f"{key}-results", f"The whole report is {report}/index.html.")
    create_link_artifact(experiment_link(tracking_store(), study), "MLflow", f"{key}-mlflow", "The fits of this study.")


def show_monitor(name: str, page: Path) -> None:
    key, link = name.lower().replace("_", "-"), experiment_link(tracking_store(), f"monitor-{name}")
    create_link_artifact(link, "MLflow", f"monitor-{key}", f"The forecasts by period. The page is {page}.")
