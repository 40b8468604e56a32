"""Choosing a model's settings on the validation split, with Optuna."""

import math
from collections.abc import Callable
from typing import Any

import optuna

from kstpp.errors import KstppError
from kstpp.models.contract.model import Model

from ..schema import Range, Search


def best_of(search: Search, seed: int, fit: Callable[[int, dict[str, Any]], Model]) -> Model:
    """`fit` takes a trial's number and settings, and gives a model whose record holds its validation scores.

    The trials follow from the seed and the earlier scores, so a search that is run again meets its checkpoints.
    """
    trials: list[dict[str, Any]] = []
    errors: list[KstppError] = []
    best: dict[str, Any] = {"loss": math.inf}

    def objective(trial: optuna.Trial) -> float:
        settings = {key: _suggest(trial, key, values) for key, values in search.settings.items()}
        trials.append({"settings": settings, "value": None})
        try:
            model = fit(trial.number, settings)
        except KstppError as error:
            print(f"Trial {trial.number} failed: {error}")
            errors.append(error)
            return math.inf
        metric = search.metric or ("log_likelihood" if model.spatial else "temporal_log_likelihood")
        if (value := model.record["validation"][metric]) is None:
            raise KstppError(f"search.metric: {model.name} has no {metric}. Choose a score of time.")
        print(f"Trial {trial.number}, {settings}: {metric} {value:.4f} on validation data")
        trials[-1]["value"], loss = value, -value if metric.endswith("likelihood") else value
        if loss < best["loss"]:
            best.update(loss=loss, model=model, metric=metric, number=trial.number)
        return loss

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    places = {key: range(len(values)) for key, values in search.settings.items() if isinstance(values, list)}
    sampler = optuna.samplers.GridSampler(places, seed) if search.is_grid else optuna.samplers.TPESampler(seed=seed)
    optuna.create_study(sampler=sampler).optimize(objective, search.trials)
    if "model" not in best:
        raise KstppError(f"every trial of the search failed. The last: {errors[-1]}")
    best["model"].record["search"] = {"metric": best["metric"], "best": best["number"], "trials": trials}
    return best["model"]


def chosen_settings(record: dict[str, Any]) -> dict[str, Any]:
    """Those that a model's search chose; none if it had no search."""
    return record["search"]["trials"][record["search"]["best"]]["settings"] if "search" in record else {}


def _suggest(trial: optuna.Trial, key: str, values: list[Any] | Range) -> Any:
    if isinstance(values, list):
        # By place, since a value may itself be a list.
        return values[trial.suggest_categorical(key, range(len(values)))]
    if isinstance(values.low, int) and isinstance(values.high, int):
        return trial.suggest_int(key, values.low, values.high, log=values.log)
    return trial.suggest_float(key, values.low, values.high, log=values.log)
