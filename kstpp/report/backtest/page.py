"""The folder that `kstpp backtest` writes: a page, the summary, and a row for each forecast."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from kstpp.data.tables import write_csv
from kstpp.errors import KstppError
from kstpp.evaluation.backtest import journal, pycsep
from kstpp.evaluation.backtest.results import LOG_SCORES, Backtest, verdict
from kstpp.files import whole_folder, write_text
from kstpp.report.backtest import figures
from kstpp.report.backtest.findings import findings, hot_spot_words, verdict_words, window_name, with_interval
from kstpp.report.backtest.hot_spots import hot_spots_table
from kstpp.report.page.document import Answers, Block, Cell, Column, Findings, Page, Picture, Section, Table, Text
from kstpp.report.page.wording import counted, decimals, number, period
from kstpp.report.page.writers import to_html

PAGE, SUMMARY, WINDOWS = "backtest.html", "backtest.json", "windows.csv"
_SCORES = {
    "log_score": "Log score: counts and cells",
    "count_log_score": "Log score: counts",
    "cell_log_score": "Log score: cells",
    "count_crps": "CRPS of the count",
    "log_count_crps": "CRPS of log(1 + count)",
    "cell_brier": "Brier score of the cells",
}
_BUSIEST = 8


def check_destination(folder: Path, events: Path | None = None) -> None:
    """Refuse a place where writing would replace anything but an earlier backtest."""
    if folder.exists() and not folder.is_dir():
        raise KstppError(f"{folder}: this is a file, and a backtest is a folder. Choose another --out.")
    ours = (folder / journal.FILE).exists() or (folder / SUMMARY).exists()
    for path in (folder / name for name in (PAGE, WINDOWS)):
        if path.exists() and (not ours or (events is not None and path.resolve() == events.resolve())):
            raise KstppError(f"{path}: a backtest would replace this file. Choose another --out.")


def write_backtest(result: Backtest, folder: str | Path, title: str = "events") -> dict[str, Any]:
    """Write the page, the summary and the table of windows, and return the summary."""
    folder, summary = Path(folder), result.summary()
    check_destination(folder)
    html = to_html(_page(result, summary, title))
    with whole_folder(folder, (SUMMARY, WINDOWS, PAGE)) as new:
        write_text(new / SUMMARY, json.dumps(summary, indent=1, allow_nan=False) + "\n")
        write_csv(result.windows, new / WINDOWS)
        write_text(new / PAGE, html)
    return summary


def _page(result: Backtest, summary: dict[str, Any], title: str) -> Page:
    name, rows, models = summary["model"], result.of(summary["model"]), summary["models"]
    notices = [Text(notice, warning=True) for notice in result.notices]
    by_time = "Each window was forecast from earlier events only. In a right forecast, at most one in ten is outside."
    by_rank = (
        "Right forecasts fill all bars alike. High bars at both ends mean intervals that are too narrow, and at the "
        "right end alone, too few events. The grey band holds 95% of the bars if windows are independent."
    )
    pictures: list[Block] = [
        Picture.wide("counts", figures.counts(result), f"Counts, and what {name} forecast", by_time),
        Picture("calibration", figures.calibration(result), "Calibration", by_rank, half=True),
    ]
    tables: list[Block] = [_coverage(models), _scores(models, result)]
    if summary["gains"]:
        built = "The summed difference in log score. A steady slope is a steady lead; a step is one window's doing."
        pictures.append(Picture("gains", figures.gains(result), "How the gain built up", built, half=True))
        tables.append(_gains(name, summary["gains"]))
    if any(each["csep"] for each in models.values()):
        tables.append(_csep(models))
    sections = [
        Section("", [_answers(summary), *notices]),
        Section("Forecasts and what came", [pictures[0], *_missed(summary), _busiest(result)]),
        *([Section("Hot spots", [hot_spots_table(summary, result.frame)])] if summary["hot_spots"] else []),
        Section("Scores", [Findings(findings(summary)), *pictures[1:], *tables]),
    ]
    length = "" if result.length is None else f" of {period(result.length, result.frame)}"
    subtitle = (
        f"{counted(summary['windows'], 'window')}{length}, from {show_start(rows['start'].min())} to "
        f"{show_start(rows['end'].max())}, with {counted(summary['events'], 'event')}. {name} forecast each from "
        f"earlier events only, by {counted(rows['simulations'].max(), 'simulation')}."
    )
    links = {"Table of windows": WINDOWS, "The numbers": SUMMARY}
    return Page("kstpp backtest", title, " ".join([subtitle, *result.about]), sections, links)


def _answers(summary: dict[str, Any]) -> Answers:
    items = [("How did the forecasts fare?", *verdict_words(summary))]
    if spots := hot_spot_words(summary):
        items.append(("Did they find the places?", *spots))
    for rival, gain in summary["gain"].items():
        meaning = "by the chances that each gave to what happened, allowing for luck."
        items.append((f"Against {rival}?", verdict(gain).capitalize(), meaning))
    return Answers(items)


def _missed(summary: dict[str, Any]) -> list[Table]:
    rows = []
    for each in summary["missed"]:
        texts = [window_name(each, summary), f"{each['observed']:,}", f"{each['q05']:,} to {each['q95']:,}"]
        rows.append(list(map(Cell, [*texts, "too low" if each["observed"] > each["q95"] else "too high"])))
    columns = [Column("Start", numeric=False), Column("Observed"), Column("90% interval"), Column("The forecast was")]
    return [Table("missed", "The missed windows", columns, rows, "Right forecasts miss one window in ten.")] * bool(
        rows
    )


def show_start(time: Any) -> str:
    return f"{time:.10g}" if isinstance(time, float) else f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def _coverage(models: dict[str, Any]) -> Table:
    shares = {
        "coverage_50": "In the 50% interval",
        "coverage_90": "In the 90%",
        "below_90": "Below",
        "above_90": "Above",
    }
    columns = [Column("Model", numeric=False), *map(Column, shares.values()), Column("Events expected")]
    rows = [
        [Cell(name), *(Cell(f"{each[key]:.1%}") for key in shares), Cell(number(each["expected"], 4))]
        for name, each in models.items()
    ]
    caption = "Counts are whole numbers, so a count that ties with simulated ones is placed at random among them."
    return Table("coverage", "Coverage of the counts", columns, rows, caption)


def _scores(models: dict[str, Any], result: Backtest) -> Table:
    rows = [
        [
            Cell(label),
            Cell("higher" if score in LOG_SCORES else "lower"),
            *(Cell("" if each[score] is None else decimals(each[score], 3)) for each in models.values()),
        ]
        for score, label in _SCORES.items()
    ]
    columns = [Column("Score", numeric=False), Column("Better if", numeric=False), *map(Column, models)]
    caption = (
        "Log scores are nats an event, and the others are means over the windows. The busiest windows rule the CRPS "
        f"of the count; that of its logarithm weighs all alike. A cell's side is {result.cell:g}"
        f"{'°' if result.frame.geographic else ''}."
    )
    return Table("scores", "Proper scores", columns, rows, caption)


def _gains(name: str, gains: dict[str, Any]) -> Table:
    columns, rows = [Column("Score", numeric=False)], [[Cell(label)] for label in _SCORES.values()]
    for rival, each in gains.items():
        columns += [Column("Gain", f"Over {rival}"), Column("Verdict", f"Over {rival}", numeric=False)]
        for row, score in zip(rows, _SCORES, strict=True):
            row += [Cell(with_interval(each[score])), Cell(each[score]["verdict"])] if score in each else [Cell()] * 2
    caption = (
        f"Paired by window; positive favours {name} by every score. The 95% intervals allow for dependence between "
        "neighbouring windows."
    )
    return Table("gains-table", f"Gains of {name}", columns, rows, caption)


def _csep(models: dict[str, Any]) -> Table:
    def passes(test: dict[str, int] | None) -> Cell:
        return Cell() if test is None else Cell(f"{test['passed']:,} of {test['windows']:,}")

    rows = [[Cell(name), *(passes(each["csep"].get(test)) for test in pycsep.TESTS)] for name, each in models.items()]
    columns = [Column("Model", numeric=False), *(Column(test.capitalize()) for test in pycsep.TESTS)]
    caption = (
        "Windows that pass at the 5% level, where a right model passes 95% or more. The spatial and magnitude tests "
        "need an observed event, and a model with places and magnitudes."
    )
    return Table("csep", "pyCSEP's tests", columns, rows, caption)


def _busiest(result: Backtest) -> Table:
    own = result.of(result.names[0])
    several, rows = own["sequence"].nunique() > 1, []
    for index in np.argsort(-own["observed"].to_numpy(), kind="stable")[:_BUSIEST]:
        window, forecasts = own.iloc[index], (result.of(name).iloc[index] for name in result.names)
        start = f"{window['sequence']}: {show_start(window['start'])}" if several else show_start(window["start"])
        intervals = (Cell(f"{each['q50']:,} ({each['q05']:,} to {each['q95']:,})") for each in forecasts)
        rows.append([Cell(start), Cell(f"{window['observed']:,}"), *intervals])
    columns = [Column("Start", numeric=False), Column("Observed"), *map(Column, result.names)]
    caption = "Medians and 90% intervals. These windows were picked for their counts, so misses are to be expected."
    return Table("busiest", "The busiest windows", columns, rows, caption)
