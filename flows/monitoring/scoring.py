"""Scores of issued forecasts, from their files as they were issued; and whether they drift."""

import json
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.stats import binom

from kstpp.data.events import Events
from kstpp.evaluation.backtest import scores
from kstpp.evaluation.backtest.results import bias
from kstpp.report.riskiest import listed
from kstpp.simulation.windows import rows_within

from .periods import Period

_RECENT, _LEVEL = (3, 6, 13), 0.02
"""The numbers of latest periods in which drift is sought, and the chance below which their misses count as such."""


def score_issued(period: Period, events: Events) -> dict[str, Any]:
    folder, summary = period.folder / "forecast", period.read("forecast/forecast.json")
    owners = pd.read_csv(folder / "simulations.csv", usecols=["simulation"], dtype=int)["simulation"]
    counts = np.bincount(owners, minlength=summary["simulations"])
    came = events[0].as_recorded[rows_within(events[0], period.plan["start"], period.plan["end"]), 1:]
    row = {key: summary[key] for key in ("expected", "q05", "q50", "q95")} | {"observed": len(came)}
    row["rank_low"], row["rank_high"] = scores.rank_range(counts, len(came))
    row["count_log_score"] = scores.count_log_score(counts, len(came))
    name = next((each for each in ("areas.geojson", "cells.geojson") if each in summary["files"]), None)
    if name is None:
        return row
    features = json.loads((folder / name).read_bytes())["features"]
    chosen = listed(pd.Series([each["properties"]["rank"] for each in features], dtype="Int64"))
    if top := [each for each, kept in zip(features, chosen, strict=True) if kept]:
        outline = shapely.union_all([shapely.geometry.shape(each["geometry"]) for each in top])
        row["hits"] = int(shapely.intersects_xy(outline, *events.frame.unproject(came).round(8).T).sum())
        row["expected_hits"] = sum(each["properties"]["expected"] for each in top)
        row |= {"hit_rate": row["hits"] / len(came)} if len(came) else {}
    return row


def drift(rows: pd.DataFrame) -> str | None:
    """A warning, if the latest forecasts have run steadily high or low, or have missed too often."""
    for count in sorted({min(count, len(rows)) for count in _RECENT} - {0}, reverse=True):
        recent = rows.iloc[-count:]
        if side := (found := bias(recent))["runs"]:
            return f"The forecasts have drifted: {found[f'too_{side}']} of the last {count} were too {side}."
        missed = int((~recent["observed"].between(recent["q05"], recent["q95"])).sum())
        if binom.sf(missed - 1, count, 0.1) < _LEVEL:
            return f"The forecasts have drifted: {missed} of the last {count} counts lay outside their 90% intervals."
    return None
