"""The tables of one dataset in a study: ours, pooled over seeds, beside what was published."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kstpp.evaluation.comparison import EventScores, Part, gain
from kstpp.evaluation.paired import Errors
from kstpp.evaluation.recovery import CORRELATION_LAGS, OFFSETS_A_SIDE, SAMPLED_TIMES, SPARSITY_LAGS, lag_key
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import MINUS, decimals, number
from kstpp.report.study import published
from kstpp.report.study.runs import Run

CONSTANT = "constant rate"
CLASSICAL = ("poisson", "sthp", "etas")
OURS = "This study"
STOPPED = "† A budget of time or epochs ended at least one seed's fit, which may not have converged."
PRESETS = "Only rows of the paper preset judge the paper; the default preset is another model, with rows of its own."
_BOUND = (
    "≥ marks a lower bound on the joint log-likelihood, not the value itself. Its temporal and spatial parts are "
    "neither bounds nor likelihoods, so they are not ranked."
)
_PARTS_OF_A_BOUND = ("temporal_log_likelihood", "spatial_log_likelihood")
_PARTS: tuple[Part, ...] = ("joint", "temporal", "spatial")


@dataclass(frozen=True)
class Row:
    """One label on one dataset."""

    label: str
    model: str
    metrics: list[Mapping[str, Any]]
    """One for each seed."""
    runs: Sequence[Run] = ()
    errors: Mapping[str, Sequence[Errors]] = field(default_factory=dict)
    """By score, then by seed."""

    @classmethod
    def of(cls, runs: Sequence[Run], errors: Sequence[Mapping[str, Errors]] = ({},)) -> "Row":
        """`errors` holds each run's, by score."""
        metrics: list[Mapping[str, Any]] = [{**run.metrics, **_training(run.record)} for run in runs]
        shared = {key: [each[key] for each in errors] for key in errors[0] if all(key in each for each in errors)}
        return cls(runs[0].label, runs[0].model, metrics, runs, shared)

    @property
    def stopped(self) -> bool:
        # A schedule that runs to its end has converged only at the length that its preset gives it.
        cut = any(run.record.get("stopped") == "schedule" and "epochs" in run.overrides for run in self.runs)
        return cut or any(not run.record.get("converged", True) for run in self.runs)

    @property
    def bound(self) -> bool:
        return any(metrics.get("likelihood") == "bound" for metrics in self.metrics)

    @property
    def name(self) -> str:
        constant = f" ({CONSTANT})" if self.model == "poisson" and self.runs else ""
        return self.label + constant + (" †" if self.stopped else "")

    def values(self, key: str) -> list[float]:
        return [metrics[key] for metrics in self.metrics if metrics.get(key) is not None]

    def mean(self, key: str) -> float | None:
        return float(np.mean(self.values(key))) if self.values(key) else None


@dataclass(frozen=True)
class Score:
    key: str
    name: str
    best: int = 0
    """1 if higher is better, -1 if lower is, 0 if neither."""
    places: int | None = None
    """Decimal places; None for three significant digits."""


def _training(record: Mapping[str, Any]) -> dict[str, float | None]:
    seconds = [epoch["seconds"] for epoch in record.get("epochs", [])]
    return {
        "epochs": len(seconds) or None,
        "epoch_seconds": float(np.median(seconds)) if seconds else None,
        "fit_seconds": record.get("seconds") if seconds else None,
    } | {f"val_{key}": value for key, value in record.get("validation", {}).items()}


def measured_cell(row: Row, score: Score) -> Cell:
    values, mean = row.values(score.key), row.mean(score.key)
    if mean is None:
        return Cell()
    places = score.places
    if places is None:
        places = int(np.clip(2 - math.floor(math.log10(abs(mean) or 1)), 0, 5))
    deviation = float(np.std(values, ddof=1)) if len(values) > 1 else None
    text = decimals(mean, places) + ("" if deviation is None else f" ± {decimals(deviation, places)}")
    return Cell(("≥ " if row.bound and score.key == "log_likelihood" else "") + text, mean, deviation)


def published_cell(text: str | None) -> Cell:
    return Cell(text.replace("-", MINUS), *published.parse(text)) if text else Cell()


def by_preset(rows: Sequence[Row]) -> dict[str, Row]:
    """The first row of each of KSTPP's presets, by which that preset is judged. The paper's comes first."""
    presets: dict[str, Row] = {}
    for row in rows:
        if row.model == "kstpp":
            presets.setdefault(row.runs[0].preset, row)
    return dict(sorted(presets.items(), key=lambda item: item[0] != "paper"))


def score_table(name: str, title: str, caption: str, scores: list[Score], rows: list[Row], source: str) -> Table | None:
    """None if no fit has any of `scores`. Models that were published but not run get rows too."""
    if not any(row.values(score.key) for row in rows for score in scores):
        return None
    figures = published.figures(source)
    theirs = [score for score in scores if any(score.key in known for known in figures.values())]
    absent = [model for model, known in figures.items() if any(score.key in known for score in theirs)]
    rows = [row for row in rows if any(row.values(score.key) for score in scores) or row.model in absent]
    rows += [Row(f"{model} (not run)", model, []) for model in absent if model not in {row.model for row in rows}]
    ours = [[measured_cell(row, score) for row in rows] for score in scores]
    for score, cells in zip(scores, ours, strict=True):
        ranked = {
            index: score.best * cell.value
            for index, (row, cell) in enumerate(zip(rows, cells, strict=True))
            if cell.value is not None and not (row.bound and score.key in _PARTS_OF_A_BOUND)
        }
        if score.best and len(ranked) > 1:
            winner = cells[max(ranked, key=ranked.__getitem__)].text.partition(" ±")[0]
            for index in ranked:
                cells[index] = replace(cells[index], best=cells[index].text.partition(" ±")[0] == winner)
    columns = [Column("Model", numeric=False), Column("Seeds")]
    columns += [Column(score.name, OURS if theirs else "") for score in scores]
    columns += [Column(score.name, published.publisher(source), published=True) for score in theirs]
    body = [
        [Cell(row.name), Cell(str(len(row.runs)), len(row.runs)) if row.runs else Cell(), *cells]
        + [published_cell(figures.get(row.model, {}).get(score.key)) for score in theirs]
        for row, cells in zip(rows, zip(*ours, strict=True), strict=True)
    ]
    notes = [STOPPED] * any(row.stopped for row in rows)
    if any("≥" in cell.text for cells in ours for cell in cells):
        notes.append(_BOUND)
        columns.append(Column("Likelihood", numeric=False))
        body = [
            [*cells, Cell(row.metrics[0].get("likelihood", "") if row.metrics else "")]
            for row, cells in zip(rows, body, strict=True)
        ]
    origin = published.STAND_INS.get(source, source)
    notes += [published.NOTES[origin, score.key] for score in theirs if (origin, score.key) in published.NOTES]
    return Table(name, title, columns, body, caption, notes)


def dataset_tables(rows: list[Row], source: str, scores: Mapping[str, EventScores]) -> list[Table]:
    """The results on one dataset. `scores` has each label's log-likelihood by event."""
    lags = [lag for lag in CORRELATION_LAGS if lag in published.SLICE_LAGS.get(source, CORRELATION_LAGS)]
    grid = f"a {OFFSETS_A_SIDE} by {OFFSETS_A_SIDE} grid of offsets that spans the region"
    kernels = [row for row in rows if row.model != "poisson"]
    tables = [
        score_table(
            "intensity",
            "Error of the intensity",
            "Relative L2 distance from the true intensity, averaged over test sequences; lower is better. Marginal is "
            "the rate over the whole region, and full the intensity on a 16 by 16 grid (for neural models, at "
            f"{SAMPLED_TIMES} times a sequence). Spread is the deviation over sequences, as is the paper's ±.",
            [
                Score("marginal_error", "Marginal", -1),
                Score("marginal_error_deviation", "Spread of marginal"),
                Score("full_error", "Full", -1),
                Score("full_error_deviation", "Spread of full"),
            ],
            rows,
            source,
        ),
        score_table(
            "kernel",
            "Recovery of the kernel",
            f"Correlation of the learned with the true influence on {grid}; 1 is the right shape, and a negative "
            "value the wrong sign. The paper does not state its grid.",
            [Score(lag_key("kernel_correlation", lag), f"Lag {lag:g}", 1, 3) for lag in lags],
            kernels,
            source,
        ),
        score_table(
            "likelihood",
            "Log-likelihood",
            "Nats an event on the test split, in the data's units; higher is better. Joint is temporal (when) plus "
            "spatial (where). Differences smaller than the integration error mean nothing.",
            [
                Score("log_likelihood", "Joint", 1, 3),
                Score("temporal_log_likelihood", "Temporal", 1, 3),
                Score("spatial_log_likelihood", "Spatial", 1, 3),
                Score("integration_error", "Integration error", 0, 4),
            ],
            rows,
            source,
        ),
        gain_table(rows, scores),
        score_table(
            "prediction",
            "Prediction of the next event",
            "Errors in the data's units; lower is better. Distance is from the predicted mean location, as in the "
            "paper, and median distance from the point that the model expects to be nearest.",
            [
                Score("time_rmse", "Time RMSE", -1),
                Score("distance", "Distance", -1),
                Score("distance_median", "Median distance", -1),
            ],
            rows,
            source,
        ),
    ]
    if source == "earthquake":
        caption = f"The share of {grid} on which one event changes the mean intensity by less than 5%"
        caption += ", and the share on which it lowers it by more at lag 0."
        sparsity = [Score(lag_key("sparsity", lag), f"Lag {lag:g}", 0, 3) for lag in SPARSITY_LAGS]
        sparsity.append(Score("inhibition_0", "Inhibiting", 0, 3))
        tables.append(score_table("sparsity", "Sparsity of the kernel", caption, sparsity, kernels, source))
    return [table for table in tables if table]


def gain_table(rows: list[Row], scores: Mapping[str, EventScores]) -> Table | None:
    body = []
    for row in (row for row in rows if row.model == "kstpp"):
        for rival in (rival for rival in rows if rival.model in CLASSICAL and rival.runs):
            gains = [gain(scores[row.label], scores[rival.label], part) for part in _PARTS]
            values = [value for each in gains if each for value in (each.mean, each.low, each.high)]
            body.append(
                [Cell(row.name), Cell(rival.name), *(Cell(decimals(value, 4, True), value) for value in values)]
            )
    columns = [Column("Model", numeric=False), Column("Against", numeric=False)]
    columns += [Column(name, part.capitalize()) for part in _PARTS for name in ("Gain", "From", "To")]
    caption = (
        "The difference in test log-likelihood, in nats an event, with its 95% block-bootstrap interval. An interval "
        "above zero means that the gain is more than the luck of these test events. Seeds are averaged first."
    )
    notes = [STOPPED] * any("†" in cell.text for cells in body for cell in cells)
    return Table("gain", "Gain over the classical models", columns, body, caption, notes) if body else None


def training_table(rows: list[Row], source: str) -> Table | None:
    caption = "Wall-clock seconds on the machine that ran this study; an epoch is the median over epochs."
    if any("epoch_seconds" in known for known in published.figures(source).values()):
        caption += " The paper used an H200 GPU."
    scores = [Score("epochs", "Epochs", 0, 0), Score("epoch_seconds", "Epoch, s"), Score("fit_seconds", "Whole fit, s")]
    table = score_table("training", "Training", caption, scores, [row for row in rows if row.runs], source)
    if table is None:
        return None
    settings = {row.name: _settings(row.runs) for row in rows if row.runs}
    body = [[*cells, Cell(settings.get(cells[0].text, ""))] for cells in table.rows]
    return replace(table, columns=[*table.columns, Column("Settings", numeric=False)], rows=body)


def _settings(runs: Sequence[Run]) -> str:
    """A search may choose other values for each seed."""
    changes = []
    for key in runs[0].overrides:
        values = [run.overrides.get(key) for run in runs]
        shown = [number(value, 6) if type(value) is float else str(value) for value in values]
        changes.append(f"{key}={shown[0]}" if len(set(shown)) == 1 else f"{key}={' / '.join(shown)} by seed")
    return ", ".join([f"{runs[0].preset} preset", *changes])
