"""KSTPP's measured time and memory, beside the paper's."""

from collections.abc import Mapping, Sequence
from typing import Any

from kstpp.evaluation.costs import TEST_SEQUENCES, TRAINING_SEQUENCES, Trial
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.study import published
from kstpp.report.study.tables import OURS, published_cell

Sweeps = Mapping[str, Sequence[Mapping[str, Any]]]
"""By the size that was varied: the fields of each `Trial`, with what `measure_trial` gave."""

_FACTORS = {"length": "Events a sequence", "quadrature": "Quadrature nodes an axis", "grid": "Inducing points an axis"}
_MEASURES = {
    "epoch_seconds": "Epoch, s",
    "prediction_seconds": "Prediction, s",
    "training_memory": "Training, GB",
    "prediction_memory": "Prediction, GB",
}


def cost_tables(sweeps: Sweeps) -> list[Table]:
    return [_table(factor, points) for factor, points in sweeps.items() if points]


def _table(factor: str, points: Sequence[Mapping[str, Any]]) -> Table:
    columns = [Column("Preset", numeric=False), Column(_FACTORS[factor])]
    columns += [Column(name, OURS) for name in _MEASURES.values()]
    columns += [Column(name, published.PAPER, published=True) for name in _MEASURES.values()]
    body = [
        [Cell(point["preset"]), Cell(str(point[factor]), point[factor])]
        + [Cell(f"{point[key]:.2f}", point[key]) for key in _MEASURES]
        + [published_cell(text) for text in published.COSTS[factor].get(point[factor], [None] * len(_MEASURES))]
        for point in points
    ]
    held = "; ".join(f"{name.lower()}: {getattr(Trial, key)}" for key, name in _FACTORS.items() if key != factor)
    caption = (
        f"An epoch on {TRAINING_SEQUENCES} sequences of uniform events, and prediction of every event of "
        f"{TEST_SEQUENCES} more. The paper preset has the whole history ({held}). Memory is the peak of the GPU if "
        "there is one, else of the whole process, libraries included. The paper used an H200 GPU."
    )
    return Table(f"costs-{factor}", f"Cost by {_FACTORS[factor].lower()}", columns, body, caption)
