"""A verdict on each figure that the paper reports for KSTPP."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from kstpp.evaluation.paired import Difference, seed_noise
from kstpp.evaluation.recovery import CORRELATION_LAGS, lag_key
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.study import published
from kstpp.report.study.judging import Verdict, lower, shown
from kstpp.report.study.tables import PRESETS, STOPPED, Row, Score, by_preset, measured_cell, published_cell

_PAPER_RUNS = 5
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


def against_printed(seeds: Sequence[float], printed: str) -> Difference:
    """Our mean less a published one. Both are on one test split, so the noise is that of seeds, and of rounding."""
    theirs, deviation = published.parse(printed)
    variance, freedom = (deviation or 0.0) ** 2, _PAPER_RUNS - 1
    # One seed of ours is taken to vary as the paper's do.
    ours = seed_noise(seeds) or [(variance, freedom)]
    rounding = 0.5 * 10.0 ** -len(printed.partition(" ")[0].partition(".")[2])
    return Difference.of(fmean(seeds) - theirs, [*ours, (variance / _PAPER_RUNS, freedom)], rounding)


def verdict(gap: Difference, better: int) -> Verdict:
    """On the claim that our figure is better; `better` is 1 if higher is, and -1 if lower is."""
    return lower(gap if better < 0 else Difference(-gap.mean, -gap.high, -gap.low))


def verdict_table(datasets: Sequence[tuple[str, str, list[Row]]]) -> Table | None:
    """`datasets` holds the name, the source and the rows of each."""
    body = [cells for dataset in datasets for cells in _verdicts(*dataset)]
    columns = [Column(name, numeric=False) for name in ("Dataset", "Score", "Preset", "Model")]
    columns += [Column("This study"), Column(published.PAPER, published=True)]
    columns += [Column(name, numeric=False) for name in ("Difference", "Verdict")]
    caption = (
        f"{PRESETS} The paper gives no errors by event, so these 95% intervals are not paired: they hold the noise of "
        "both sides' seeds and the rounding. Holds means better than the paper's figure, a tie means within the "
        "interval, and does not hold means worse. Not comparable means a region that we assumed, or a smaller training "
        "set. A verdict is for this study's sizes and budgets only."
    )
    notes = [STOPPED] * any("†" in cell.text for cells in body for cell in cells)
    return Table("verdicts", "KSTPP against its paper", columns, body, caption, notes) if body else None


def _verdicts(dataset: str, source: str, rows: list[Row]) -> Iterator[list[Cell]]:
    figures = published.figures(source).get("kstpp", {})
    comparable = source not in (*published.STAND_INS, *published.ASSUMED_REGION)
    for score in (score for score in _SCORES if score.key in figures):
        for preset, row in by_preset(rows).items():
            if seeds := row.values(score.key):
                gap = against_printed(seeds, figures[score.key])
                yield [
                    *map(Cell, (dataset, score.name, preset, row.name)),
                    measured_cell(row, score),
                    published_cell(figures[score.key]),
                    Cell(shown(gap)) if comparable else Cell(),
                    Cell(str(verdict(gap, score.best) if comparable else Verdict.NOT_COMPARABLE)),
                ]
