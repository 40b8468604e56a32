"""A study's backtests: each dataset's forecasts, and all of them pooled."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kstpp.data.frame import Frame
from kstpp.evaluation.backtest import pycsep
from kstpp.evaluation.backtest.results import Backtest
from kstpp.report.backtest.findings import with_interval
from kstpp.report.backtest.page import SUMMARY, WINDOWS, show_start
from kstpp.report.page.document import Block, Cell, Column, Section, Table, Text
from kstpp.report.page.wording import decimals, slug

POOLED = "all, pooled"
_MOST_LISTED = 40


def read_backtests(folders: Mapping[str, Path]) -> dict[str, Backtest]:
    """By dataset, from what `write_backtest` wrote. Datasets that share their models also stand under `POOLED`."""
    found = {}
    for dataset, folder in folders.items():
        if (folder / SUMMARY).is_file():
            summary = json.loads((folder / SUMMARY).read_bytes())
            table = pd.read_csv(folder / WINDOWS, dtype={"model": str}, keep_default_na=False, na_values=[""])
            if dated := isinstance(summary["start"], str):
                for edge in ("start", "end"):
                    table[edge] = pd.to_datetime(table[edge], utc=True, format="ISO8601")
            table["dataset"] = dataset
            found[dataset] = Backtest(table, Frame(dated=dated), summary["cell"], tuple(summary["notices"]))
    if len(found) > 1 and len({(tuple(each.names), each.frame.dated) for each in found.values()}) == 1:
        table = pd.concat([each.windows for each in found.values()], ignore_index=True)
        found[POOLED] = Backtest(table, next(iter(found.values())).frame, 0.0)
    return found


def backtest_section(name: str, about: str, results: Mapping[str, Backtest]) -> Section:
    summaries = {dataset: each.summary() for dataset, each in results.items()}
    blocks: list[Block] = [Text(about), _coverage(slug(name), summaries)]
    if any(summary["gains"] for summary in summaries.values()):
        blocks.append(_gains(slug(name), summaries))
    if any(model["csep"] for summary in summaries.values() for model in summary["models"].values()):
        blocks.append(_csep(slug(name), summaries))
    last = list(results)[-1]
    if (last == POOLED or len(results) == 1) and summaries[last]["windows"] <= _MOST_LISTED:
        blocks.append(_windows(slug(name), results[last]))
    blocks += [Text(f"{dataset}: {notice}") for dataset, each in results.items() for notice in each.notices]
    return Section(f"Backtest: {name}", blocks)


def _coverage(name: str, summaries: Mapping[str, Any]) -> Table:
    rows = []
    for dataset, summary in summaries.items():
        for label, own in summary["models"].items():
            count, interval = summary["windows"], own["coverage_90_interval"]
            covered = f"{own['coverage_90']:.1%} ({interval['low']:.0%} to {interval['high']:.0%})"
            shares = [Cell(covered, own["coverage_90"]), Cell(f"{own['above_90']:.1%}", own["above_90"])]
            inside = round(own["inside_90"] * count)
            figures = [Cell(f"{inside:,}", inside), Cell(decimals(own["ratio_90"], 1), own["ratio_90"])]
            rows.append([Cell(dataset), Cell(label), Cell(f"{count:,}", count), *shares, *figures])
    names = ("Windows", "Coverage", "Above", "Within the bounds", "Median ratio")
    columns = [Column("Dataset", numeric=False), Column("Model", numeric=False), *map(Column, names)]
    caption = (
        "Coverage breaks ties at random, so a right model has 90%; its 95% interval follows it. Within the bounds "
        "counts the windows, ties included. The ratio is that of the upper bound to the lower, each at least 1."
    )
    return Table(f"{name}-backtest-coverage", "The 90% intervals of the counts", columns, rows, caption)


def _gains(name: str, summaries: Mapping[str, Any]) -> Table:
    scores = {"count_log_score": "Log score: counts", "cell_log_score": "Log score: cells"}
    scores["log_count_crps"] = "CRPS of log(1 + count)"
    rows = [
        [Cell(dataset), Cell(summary["model"]), Cell(rival)]
        + [Cell(with_interval(gains[key], 4), gains[key]["estimate"]) if key in gains else Cell() for key in scores]
        for dataset, summary in summaries.items()
        for rival, gains in summary["gains"].items()
    ]
    columns = [
        *(Column(each, numeric=False) for each in ("Dataset", "Model", "Against")),
        *map(Column, scores.values()),
    ]
    caption = "Paired by window, with 95% intervals; positive favours the model. Log scores are nats an event."
    return Table(f"{name}-backtest-gains", "Gains", columns, rows, caption)


def _csep(name: str, summaries: Mapping[str, Any]) -> Table:
    def passes(test: Mapping[str, int] | None) -> Cell:
        return Cell() if test is None else Cell(f"{test['passed']:,} of {test['windows']:,}", test["passed"])

    rows = [
        [Cell(dataset), Cell(label), *(passes(own["csep"].get(test)) for test in pycsep.TESTS)]
        for dataset, summary in summaries.items()
        for label, own in summary["models"].items()
    ]
    columns = [Column("Dataset", numeric=False), Column("Model", numeric=False)]
    columns += [Column(test.capitalize()) for test in pycsep.TESTS]
    return Table(f"{name}-backtest-csep", "pyCSEP's tests", columns, rows, "Windows that pass at the 5% level.")


def _windows(name: str, result: Backtest) -> Table:
    rows, own = [], result.of(result.names[0])
    for index in np.argsort(own["start"].to_numpy(), kind="stable"):
        window, forecasts = own.iloc[index], (result.of(label).iloc[index] for label in result.names)
        intervals = (Cell(f"{each['q50']:,} ({each['q05']:,} to {each['q95']:,})") for each in forecasts)
        observed = Cell(f"{window['observed']:,}", int(window["observed"]))
        rows.append([Cell(window["dataset"]), Cell(show_start(window["start"])), observed, *intervals])
    columns = [Column("Dataset", numeric=False), Column("Start", numeric=False), Column("Observed")]
    caption = "Medians and 90% intervals."
    return Table(f"{name}-backtest-windows", "Each window", [*columns, *map(Column, result.names)], rows, caption)
