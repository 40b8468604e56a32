"""A study's curves as rows of data with Vega-Lite templates, which is how `dvc plots` takes them."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from kstpp.evaluation.recovery import CORRELATION_LAGS, lag_key
from kstpp.files import write_text
from kstpp.report.study.evidence import LEVELS, read_evidence
from kstpp.report.study.runs import Run

Points = Iterator[tuple[float, float]]


def _learning(run: Run) -> Points:
    """Each model's loss leaves out a constant of its own, so curves are measured from their lowest point."""
    epochs = run.record.get("epochs", [])
    losses = [epoch.get("val_loss", epoch["train_loss"]) for epoch in epochs]
    return ((epoch["epoch"], loss - min(losses)) for epoch, loss in zip(epochs, losses, strict=True))


def _kernel(run: Run) -> Points:
    values = ((lag, run.metrics.get(lag_key("kernel_correlation", lag))) for lag in CORRELATION_LAGS)
    return ((lag, 1 - value) for lag, value in values if value is not None)


def _calibration(run: Run) -> Points:
    return ((level, share - level) for level, share in zip(LEVELS, read_evidence(run.folder).calibration, strict=False))


_PLOTS = {
    "learning": (_learning, "Learning curves", "Epoch", "Loss above its least, nats an event"),
    "kernel": (_kernel, "Error of the kernel", "Lag", "1 - correlation with the true kernel"),
    "calibration": (_calibration, "Calibration of the test waits", "Predicted chance", "Observed less predicted"),
}


def write_curves(runs: Sequence[Run], folder: Path) -> None:
    """`NAME.json` and `NAME.template.json` for each plot, from the first seed of each model."""
    first = {(run.dataset, run.label): run for run in reversed(runs)}
    for name, (points, *words) in _PLOTS.items():
        rows = [
            json.dumps({"dataset": dataset, "model": label, "x": round(x, 6), "y": round(y, 6)})
            for (dataset, label), run in sorted(first.items())
            for x, y in points(run)
        ]
        # DVC refuses a file with no rows.
        write_text(folder / f"{name}.json", "[\n" + (",\n".join(rows) or '{"x": null, "y": null}') + "\n]\n")
        write_text(folder / f"{name}.template.json", json.dumps(_template(*words), indent=1) + "\n")


def _template(title: str, across: str, up: str) -> dict[str, Any]:
    return {
        "$schema": "https://vega.github.io/schema/vega-lite/v5.json",
        "data": {"values": "<DVC_METRIC_DATA>"},
        "title": title,
        "width": 240,
        "height": 180,
        "mark": {"type": "line", "point": {"size": 12}},
        "encoding": {
            "x": {"field": "x", "type": "quantitative", "title": across},
            "y": {"field": "y", "type": "quantitative", "title": up},
            "color": {"field": "model", "type": "nominal"},
            "strokeDash": {"field": "rev", "type": "nominal", "title": "revision"},
            "column": {"field": "dataset", "type": "nominal", "title": None},
        },
        "resolve": {"scale": {"x": "independent", "y": "independent"}},
    }
