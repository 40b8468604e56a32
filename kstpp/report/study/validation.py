"""The tables of a study on which settings may be chosen: scores on the validation split, and the trials of searches."""

from collections.abc import Sequence

from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import decimals, number
from kstpp.report.study.tables import Row, Score, score_table


def validation_tables(rows: Sequence[Row]) -> list[Table | None]:
    caption = (
        "Nats an event on the validation split, of the weights that each fit kept; higher is better. Choose settings "
        "by these, and not by the test scores. A model that also learns from the validation split has "
        "those of its first fit, if it had one."
    )
    scores = [Score("val_log_likelihood", "Joint", 1, 3), Score("val_temporal_log_likelihood", "Temporal", 1, 3)]
    return [score_table("validation", "Validation", caption, scores, list(rows), ""), _search_table(rows)]


def _search_table(rows: Sequence[Row]) -> Table | None:
    body = []
    for run in (run for row in rows for run in row.runs if "search" in run.record):
        search = run.record["search"]
        for place, trial in enumerate(search["trials"]):
            shown = {
                key: number(value, 3) if type(value) is float else value for key, value in trial["settings"].items()
            }
            settings, value = ", ".join(f"{key}={value}" for key, value in shown.items()), trial["value"]
            found = Cell("failed") if value is None else Cell(decimals(value, 4), value, best=place == search["best"])
            body.append([Cell(run.label), Cell(str(run.seed), run.seed), Cell(settings), Cell(search["metric"]), found])
    columns = [Column("Model", numeric=False), Column("Seed"), Column("Settings", numeric=False)]
    columns += [Column("Score", numeric=False), Column("On validation")]
    caption = "Every trial of each search. Only the best, in bold, was scored on test data."
    return Table("search", "Searches", columns, body, caption) if body else None
