"""The paper's ablations, found among a study's rows."""

from typing import Any

from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.study import published
from kstpp.report.study.tables import OURS, STOPPED, Row, Score, measured_cell, published_cell


def ablation(rows: list[Row], key: str) -> dict[Any, Row]:
    """The largest set of rows that differ in the setting `key` alone, by its value; empty if there are no two."""
    # The paper's ablation of the inducing grid moves the background's grid with it.
    free = {key, "background_grid"} if key == "influence_grid" else {key}
    groups: dict[str, dict[Any, Row]] = {}
    for row in rows:
        if row.model == "kstpp" and key in (overrides := row.runs[0].overrides):
            rest = repr([row.runs[0].preset, sorted(each for each in overrides.items() if each[0] not in free)])
            value = overrides[key]
            groups.setdefault(rest, {})[value if isinstance(value, str) else tuple(value or ())] = row
    group = max(groups.values(), key=len, default={})
    return group if len(group) > 1 else {}


def ablation_tables(rows: list[Row], source: str) -> list[Table]:
    tables = []
    scores = [Score("distance", "Distance"), Score("time_rmse", "Time RMSE")]
    scores += [Score("log_likelihood", "Log-likelihood", 0, 3), Score("epoch_seconds", "Epoch, s")]
    origin = published.PAPER if source == "covid19" else f"{published.PAPER}, COVID19 (not comparable)"
    for key, figures in published.ABLATIONS.items():
        if not (group := ablation(rows, key)):
            continue
        columns = [Column(key, numeric=False), Column("Model", numeric=False), Column("Seeds")]
        columns += [Column(score.name, OURS) for score in scores]
        columns += [Column(score.name, origin, published=True) for score in scores[:2]]
        body = [
            [Cell(value if isinstance(value, str) else " \N{MULTIPLICATION SIGN} ".join(map(str, value)))]
            + [Cell(row.name), Cell(str(len(row.runs)), len(row.runs))]
            + [measured_cell(row, score) for score in scores]
            + [published_cell(text) for text in figures.get(value, (None, None))]
            for value, row in group.items()
        ]
        notes = [STOPPED] * any(row.stopped for row in group.values())
        caption = "Fits that differ in this setting alone."
        tables.append(Table(f"ablation-{key}".replace("_", "-"), f"Ablation: {key}", columns, body, caption, notes))
    return tables
