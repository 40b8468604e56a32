"""A program written against 0.2.0. `write.py` stored its answers, and the tests ask it again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import kstpp

EVENTS = {
    "signed": "signed",
    "addresses": "addresses",
    "additive": "town",
    "typed": "typed",
    "aftershock": "quakes",
    "stochastic": "town",
    "sequences": "sequences",
    "seasons": "years",
    "covariates": "town",
    "updated": "town",
    "paper": "sequences",
    "etas": "quakes",
}
"""Each stored model, and the stored events that it was fitted on."""
MAIN_KINDS = ("signed", "additive", "typed", "aftershock", "stochastic")
FORECAST = (*MAIN_KINDS, "sequences", "updated", "paper", "etas")
UPDATED = (*MAIN_KINDS, "covariates")
EXPLAINED = ("signed", "typed", "aftershock", "stochastic")  # `report` explains the additive model.
COMMANDS = {
    "inspect": "inspect town.csv --json --type kind --mark age --mark ward:category --crs EPSG:4326",
    "update": "update models/additive town.csv --out renewed --seed 1 --device cpu",
    "score": "score models/etas quakes.csv --from 2021-04-25 --json --device cpu",
    "predict": "predict models/covariates town.csv --json --covariate outlook.csv:mm",
    "forecast": "forecast models/aftershock quakes.csv --out forecast --from 2021-03-13 --duration 6h --cell 0.1 "
    "--simulations 20 --max-events 500 --max-magnitude 6 --above 3 --above 4.2 --fixed-productivity "
    "--csep catalogs.csv",
    "backtest": "backtest models/etas quakes.csv --out backtest --from 2021-04-01 --until 2021-04-03 --duration 1d "
    "--against models/aftershock --simulations 10 --cell 0.1 --max-events 500 --max-magnitude 6 --fixed-productivity "
    "--no-csep --workers 1 --seed 1 --json",
    "report": "report models/additive town.csv --json --seed 1",
}


def opened(kind):
    model = kstpp.load(f"models/{kind}", device="cpu")
    return model, model.domain.align(kstpp.read_events(f"{EVENTS[kind]}.parquet"))


def between(events, start, end):
    return events.with_sequences([part.window(max(start, part.start), min(end, part.end)) for part in events])


def trained_on(model, events):
    return between(events, -np.inf, model.record["trained_until"])


def values(model, events):
    """Within the training period: just after some events, and at other places at those times."""
    history = trained_on(model, events)[0]
    size = np.ptp(history.points[:, 1])
    chosen = history.points[np.linspace(0, len(history.points) - 4, 8).astype(int)]
    places = 0.99 * chosen[:, 1:] + 0.01 * history.points[:, 1:].mean(axis=0)
    points = np.concatenate([np.column_stack([chosen[:, 0] + 0.02, each]) for each in (places, places[::-1])])
    lags = [
        [lag, size * dx, size * dy] for lag in (0.02, 0.3, 1.5) for dx, dy in [(0.002, 0), (-0.02, 0.01), (0, 0.08)]
    ]
    found = {"intensity": model.intensity(history, points), "background": model.background(places)}
    found["influence"] = model.influence(lags)
    if history.marks is not None:
        found["influence_of_largest"] = model.influence(lags, marks=[history.marks.max()] * len(lags))
    if model.domain.types:
        found["intensity_by_type"] = model.intensity_by_type(history, points)
    return {key: value.ravel().tolist() for key, value in found.items()}


def predictions(model, events):
    """From sampled rules, in the middle of the training period."""
    part = events[0]
    middle = len(part.points) // 3
    start, end = (part.points[at : at + 2, 0].mean() for at in (middle, middle + 3))
    history = part.window(part.start, start)
    time, *place = model.predict_next(history).tolist()
    scores = kstpp.score(model, events.with_sequences([part.window(start, end)]), seed=0)
    found = {"rate": model.rate(history, [start]).item(), "wait": time - history.points[-1, 0], "place": place}
    return found | {key: scores[key] for key in ("time_rmse", "distance", "distance_median")}


def scores(model, events):
    """Under a soft link the integral takes seconds, so those models score their first days."""
    soft = model.name == "kstpp" and (model.settings.sites or model.settings.inhibition_radius)
    part = between(events, -np.inf, events[0].start + 8) if soft else trained_on(model, events)
    return kstpp.score(model, part, seed=0, predictions=False)


def later_log_intensity(model, events, since):
    history = events[0]
    return float(np.log(model.intensity(history, history.points[history.points[:, 0] > since])).mean())


def update(model, events):
    updated, since = kstpp.update(model, events, seed=0), model.record["trained_until"]
    before, after = (later_log_intensity(each, events, since) for each in (model, updated))
    return {"record": updated.record, "before": before, "after": after}


def explain(model, events):
    found = kstpp.explain(model, events, seed=0)
    share, signs = found.triggered_share, (found.excitation, found.inhibition)
    attributes = {"share": [share.low, share.estimate, share.high], "found": [each.found for each in signs]}
    return found.to_json() | {"attributes": attributes | {"p_value": found.excitation.p_value}}


def forecast(model, events, simulations):
    """Of days within the training period, so that the level of the background is the fitted one."""
    start = "2021-03-13" if model.domain.frame.dated else 6
    result = kstpp.forecast(model, events, start, 2, simulations=simulations, seed=0)
    tables = {"counts": result.counts(), "cells": result.cells(0.1 if model.domain.frame.geographic else 0.5)}
    summary = result.summary()
    if model.domain.types:
        tables["types"] = result.types()
    if "b_value" in summary:
        tables["magnitudes"] = result.magnitudes()
        summary["chance_above"] = result.chance_above(3.0)
    return summary | {"tables": {name: table.to_dict("list") for name, table in tables.items()}}


def backtest(model, events, simulations):
    rivals = [kstpp.load("models/etas")] if events.mark == "mag" else []
    options = {"against": rivals, "simulations": simulations, "cell": 0.1, "csep": False, "seed": 0, "progress": False}
    result = kstpp.backtest(model, events, "2021-04-01", "1d", until="2021-04-03", **options)
    return result.summary() | {"table": result.windows.to_dict("list")}


def keys(value, path=""):
    """The path to every key of nested JSON."""
    if isinstance(value, list):
        return {each for item in value for each in keys(item, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {each for key, item in items for each in {f"{path}/{key}"} | keys(item, f"{path}/{key}")}


def layout(folder):
    """The files in a folder, with their columns or keys."""
    found = set()
    for path in Path(folder).rglob("*.*"):
        name = path.relative_to(folder).as_posix()
        found.add(name)
        if path.suffix == ".csv":
            found |= {f"{name}/{column}" for column in pd.read_csv(path)}
        elif path.suffix in (".json", ".geojson") and path.name != "model.json":
            found |= keys(json.loads(path.read_text(encoding="utf-8")), name)
    return found
