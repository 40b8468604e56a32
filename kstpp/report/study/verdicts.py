"""A verdict on each figure that the paper reports for KSTPP."""

from collections.abc import Iterator, Sequence

from kstpp.evaluation.recovery import CORRELATION_LAGS, lag_key
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.study import published
from kstpp.report.study.tables import Row, Score, by_preset, measured_cell, published_cell

MARGIN = 0.02
_SCORES = (
    Score("marginal_error", "marginal error", -1),
    Score("full_error", "full error", -1),
    *(
        Score(lag_key("kernel_correlation", lag), f"kernel correlation at lag {lag:g}", 1, 3)
        for lag in CORRELATION_LAGS
    ),
    Score("time_rmse", "time RMSE", -1),
    Score("distance", "distance", -1),
)


def verdict(ours: float, printed: str, better: int) -> str:
    """Within the published deviation, or `MARGIN` of the figure if that is more, counts as reproduced."""
    theirs, deviation = published.parse(printed)
    if abs(ours - theirs) <= max(deviation or 0.0, MARGIN * abs(theirs)):
        return "reproduced"
    return "exceeded" if better * (ours - theirs) > 0 else "not reproduced"


def verdict_table(datasets: Sequence[tuple[str, str, list[Row]]]) -> Table | None:
    """`datasets` holds the name, the source and the rows of each."""
    body = [cells for dataset in datasets for cells in _verdicts(*dataset)]
    columns = [Column(name, numeric=False) for name in ("Dataset", "Score", "Model")]
    columns += [Column("This study"), Column(published.PAPER, published=True), Column("Verdict", numeric=False)]
    caption = (
        f"Reproduced means within the paper's deviation or {MARGIN:.0%} of its figure, whichever is more; exceeded and "
        "not reproduced mean better and worse than that. Each preset is judged by its first row in the study. "
        "Not comparable means that the figure rests on a region that we assumed. "
        "A verdict holds for this study's sizes and budgets only."
    )
    return Table("verdicts", "KSTPP against its paper", columns, body, caption) if body else None


def _verdicts(dataset: str, source: str, rows: list[Row]) -> Iterator[list[Cell]]:
    figures = published.figures(source).get("kstpp", {})
    for score in (score for score in _SCORES if score.key in figures):
        for row in by_preset(rows).values():
            ours = measured_cell(row, score)
            if ours.value is not None:
                word = verdict(ours.value, figures[score.key], score.best)
                word = "not testable here" if source in published.STAND_INS else word
                word = "not comparable" if source in published.ASSUMED_REGION else word
                yield [
                    Cell(dataset),
                    Cell(score.name),
                    Cell(row.name),
                    ours,
                    published_cell(figures[score.key]),
                    Cell(word),
                ]
