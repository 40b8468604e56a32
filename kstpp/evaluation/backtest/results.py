"""What a backtest found: coverage, mean scores, and paired gains with intervals."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from kstpp.arrays import Floats
from kstpp.data.frame import Frame
from kstpp.evaluation.backtest import pycsep
from kstpp.evaluation.backtest.hot_spots import SHARES, SIMPLE_MAPS
from kstpp.evaluation.backtest.scores import share_within

FORMAT_VERSION = 1
LOG_SCORES = ("log_score", "count_log_score", "cell_log_score")
"""In nats an observed event; higher is better. The first is the sum of the others."""
LOSSES = ("count_crps", "log_count_crps", "cell_brier")
"""Means over the windows; lower is better."""
LEVELS = (50, 90)
_FEWEST_WINDOWS = 4
_FEWEST_TO_HOLD = 10
_OF_A_MISS = ("observed", "expected", "q05", "q95")

Estimate = dict[str, float | None]


def ratio_estimate(values: Floats, weights: Floats) -> Estimate:
    """sum(values) / sum(weights), with a 95% interval if there are enough windows for one.

    Neighbouring windows are not independent, so the jackknife leaves out each run of sqrt(n) of them in turn.
    """
    count, estimate = len(values), float(values.sum() / max(weights.sum(), 1))
    if count < _FEWEST_WINDOWS:
        return {"estimate": estimate, "low": None, "high": None}
    length = math.isqrt(count)
    sums, sizes = (
        part.sum() - np.convolve(np.concatenate([part, part[: length - 1]]), np.ones(length), "valid")
        for part in (values, weights)
    )
    error = math.sqrt((count / length - 1) * np.var(sums / np.maximum(sizes, 1)))
    margin = float(stats.t.ppf(0.975, count / length - 1) * error)
    return {"estimate": estimate, "low": estimate - margin, "high": estimate + margin}


def share_estimate(shares: Floats) -> Estimate:
    """The mean of values from 0 to 1. Wilson's interval holds near 0 and 1, and the jackknife's under dependence."""
    found, count, z = ratio_estimate(shares, np.ones(len(shares))), len(shares), stats.norm.ppf(0.975)
    mean = float(shares.mean())
    centre = (count * mean + z**2 / 2) / (count + z**2)
    margin = z * math.sqrt(max(count * mean * (1 - mean), 0) + z**2 / 4) / (count + z**2)
    low, high = (mean if found[edge] is None else found[edge] for edge in ("low", "high"))
    assert low is not None and high is not None
    return {"estimate": mean, "low": max(min(low, centre - margin), 0.0), "high": min(max(high, centre + margin), 1.0)}


def verdict(gain: Estimate) -> str:
    if gain["low"] is None or gain["high"] is None:
        return "too few windows"
    return "better" if gain["low"] > 0 else "worse" if gain["high"] < 0 else "tie"


def bias(rows: pd.DataFrame) -> dict[str, Any]:
    """Whether forecasts run steadily `high` or `low`: the observed counts' mean quantile is then off the middle.

    Quantiles, unlike counts, are not ruled by one burst.
    """
    middles = (rows["rank_low"] + rows["rank_high"]).to_numpy() / 2
    found = ratio_estimate(middles - 0.5, np.ones(len(rows)))
    # Quantiles of right forecasts are uniform, whatever the few at hand suggest.
    clear = abs(middles.mean() - 0.5) > stats.norm.ppf(0.975) / math.sqrt(12 * len(rows))
    runs = {"better": "low", "worse": "high"}.get(verdict(found)) if clear else None
    return {"runs": runs, "too_high": int((middles < 0.5).sum()), "too_low": int((middles > 0.5).sum())}


def judge(described: dict[str, Any], windows: int) -> str:
    """Of one model's counts: `holds`, `runs high`, `runs low`, `too narrow`, `too wide` or `too few windows`."""
    interval = described["coverage_90_interval"]
    if runs := described["bias"]["runs"]:
        return f"runs {runs}"
    if not interval["low"] <= 0.9 <= interval["high"]:
        return "too narrow" if interval["high"] < 0.9 else "too wide"
    return "holds" if windows >= _FEWEST_TO_HOLD else "too few windows"


@dataclass(frozen=True)
class Backtest:
    windows: pd.DataFrame
    """One row for each model and window, with the same windows in the same order for every model."""
    frame: Frame
    cell: float
    notices: tuple[str, ...] = ()
    basis: dict[str, Any] = field(default_factory=dict)
    """Of the hot spots: their cell or the number of areas, and the tuning of the kernel density map."""
    about: tuple[str, ...] = ()
    """As of its events."""
    length: float | None = None
    """Of a window."""

    def __repr__(self) -> str:
        rows = self.of(self.names[0])
        return f"Backtest({', '.join(self.names)}: {len(rows):,} windows, {rows['observed'].sum():,} events)"

    @property
    def names(self) -> list[str]:
        """The model, then its rivals."""
        return self.windows["model"].unique().tolist()

    def of(self, name: str) -> pd.DataFrame:
        """A model's rows, with the columns that it has values for."""
        return self.windows[self.windows["model"] == name].dropna(axis=1, how="all")

    def within(self, name: str, first: float, last: float) -> Floats:
        """For each window, the chance that the count lay between two quantiles, with ties broken at random."""
        rows = self.of(name)
        return share_within(rows["rank_low"].to_numpy(), rows["rank_high"].to_numpy(), first, last)

    def gains(self, rival: str) -> dict[str, Estimate]:
        """The model's gain over a rival by each score that both have. Positive is better by all of them."""
        ours, theirs = self.of(self.names[0]), self.of(rival)
        return {
            score: ratio_estimate(
                (ours[score].to_numpy() - theirs[score].to_numpy()) * (1 if score in LOG_SCORES else -1),
                _weights(ours, score),
            )
            for score in LOG_SCORES + LOSSES
            if score in ours and score in theirs
        }

    def summary(self) -> dict[str, Any]:
        """What `kstpp backtest --json` prints."""
        first, *rivals = self.names
        rows, models = self.of(first), {name: self._describe(name) for name in self.names}
        gains = {rival: self.gains(rival) for rival in rivals}

        def stamp(time: Any) -> Any:
            return time.isoformat() if self.frame.dated else time

        start, end = stamp(rows.start.min()), stamp(rows.end.max())
        return {
            "format_version": FORMAT_VERSION,
            "model": first,
            "start": start,
            "end": end,
            "cell": self.cell,
            "windows": len(rows),
            "events": int(rows["observed"].sum()),
            "coverage_90": models[first]["coverage_90"],
            "verdict": judge(models[first], len(rows)),
            "missed": [
                {"sequence": row["sequence"], "start": stamp(row["start"])} | {key: row[key] for key in _OF_A_MISS}
                for row in rows[~rows["observed"].between(rows["q05"], rows["q95"])].to_dict("records")
            ],
            "gain": {rival: each.get("log_score", each["count_log_score"]) for rival, each in gains.items()},
            "gains": {
                rival: {score: gain | {"verdict": verdict(gain)} for score, gain in each.items()}
                for rival, each in gains.items()
            },
            "models": models,
            **self._hot_spots(),
            "notices": list(self.notices),
        }

    def metrics(self) -> dict[str, float]:
        """The summary's numbers under flat names, such as `gain.etas.low`, for DVC and MLflow."""
        flat = pd.json_normalize(self.summary()).iloc[0].drop(["format_version", "start", "end"])
        return {str(key): float(value) for key, value in flat.items() if isinstance(value, int | float | np.number)}

    def _hot_spots(self) -> dict[str, Any]:
        """The hit rate is the share of the events in the hot spots, and the PAI that over their share of the area."""
        first = self.of(self.names[0])
        sources = {name: (self.of(name), "") for name in self.names}
        sources |= {name + "_" * (name in sources): (first, f"{name}_") for name in SIMPLE_MAPS}
        caught = {
            name: {share: rows[f"{prefix}hits:{share:g}"].to_numpy() for share in SHARES}
            for name, (rows, prefix) in sources.items()
            if f"{prefix}hits:{SHARES[0]:g}" in rows
        }
        observed, ours = first["observed"].to_numpy(float), caught.get(self.names[0])

        def rates(found: Floats, share: float) -> dict[str, Estimate]:
            rate = {key: end and min(max(end, 0.0), 1.0) for key, end in ratio_estimate(found, observed).items()}
            return {"hit_rate": rate, "pai": {key: end and end / share for key, end in rate.items()}}

        def gain(difference: Floats) -> dict[str, Any]:
            return (found := ratio_estimate(difference, observed)) | {"verdict": verdict(found)}

        return {
            "hot_spots": {name: {f"{at:g}": rates(own[at], at) for at in SHARES} for name, own in caught.items()},
            "hot_spot_gains": {
                name: {f"{at:g}": gain(ours[at] - own[at]) for at in SHARES}
                for name, own in caught.items()
                if ours is not None and own is not ours
            },
            "hot_spot_basis": self.basis,
        }

    def _describe(self, name: str) -> dict[str, Any]:
        rows = self.of(name)
        found: dict[str, Any] = {
            f"coverage_{level}": float(self.within(name, 0.5 - level / 200, 0.5 + level / 200).mean())
            for level in LEVELS
        }
        found |= {
            "coverage_90_interval": share_estimate(self.within(name, 0.05, 0.95)),
            "below_90": float(self.within(name, 0, 0.05).mean()),
            "above_90": float(self.within(name, 0.95, 1).mean()),
            "inside_90": float(rows["observed"].between(rows["q05"], rows["q95"]).mean()),
            "ratio_90": float((rows["q95"].clip(lower=1) / rows["q05"].clip(lower=1)).median()),
            "expected": float(rows["expected"].sum()),
            "bias": bias(rows),
            "capped_windows": int((rows["capped"] > 0).sum()),
            "seen_windows": int(rows["seen"].sum()),
        }
        for score in LOG_SCORES + LOSSES:
            found[score] = float(rows[score].sum() / max(_weights(rows, score).sum(), 1)) if score in rows else None
        if kinds := [key.removeprefix("observed:") for key in rows if key.startswith("observed:")]:
            found["types"] = {kind: _of_type(rows, kind) for kind in kinds}
        tested = {test: rows[f"csep_{test}"].dropna() for test in pycsep.TESTS if f"csep_{test}" in rows}
        found["csep"] = {
            test: {"windows": len(values), "passed": int((values >= pycsep.LEVEL).sum())}
            for test, values in tested.items()
        }
        return found


def _of_type(rows: pd.DataFrame, name: str) -> dict[str, float]:
    observed = int(rows[f"observed:{name}"].sum())
    return {
        "observed": observed,
        "expected": float(rows[f"expected:{name}"].sum()),
        "coverage_90": float(rows[f"coverage_90:{name}"].mean()),
        "count_log_score": float(rows[f"count_log_score:{name}"].sum() / max(observed, 1)),
    }


def _weights(rows: pd.DataFrame, score: str) -> Floats:
    return rows["observed"].to_numpy(float) if score in LOG_SCORES else np.ones(len(rows))
