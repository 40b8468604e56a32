"""Why KSTPP trails on two of the Earthquake benchmark's scores. It scores the validation split alone.

python -m benchmarks.earthquake_gaps distance     the paper preset's distance, with each of its two links
python -m benchmarks.earthquake_gaps rate         the default's temporal likelihood, beside NHP's

Fits are kept in --models, and used again.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import nn

import kstpp
from kstpp.arrays import Floats
from kstpp.data.benchmarks import fetch_benchmark
from kstpp.data.events import Events
from kstpp.evaluation.scores import prediction_misses
from kstpp.integration.gauss import logarithmic_rule
from kstpp.models.contract.model import Model
from kstpp.models.contract.rate import RateModel

BUSY = [0, 4, 8, 16, 32, np.inf]
"""Events in the day before."""
LOOKS_BACK = 2 ** np.arange(8)
SEEN = {
    "nothing": [],
    "the wait so far": [0],
    "and the model's own rate": [0, 1],
    "and the last gap": [0, 1, 3],
    "and the pace of up to 128 events": [0, 1, *range(3, 11)],
    "and the age of the sequence": list(range(11)),
}
"""The columns of `waits` from which a factor on the rate is learned."""


def fitted(splits: dict[str, Events], folder: Path, **settings: object) -> Model:
    if not folder.exists():
        kstpp.fit(splits["train"], splits["val"], progress=False, **settings).save(folder)  # type: ignore[arg-type]
    return kstpp.load(folder)


def busyness(events: Events) -> pd.Categorical:
    counts = [np.arange(1, len(part)) - np.searchsorted(part.times, part.times[:-1] - 1) for part in events]
    return pd.cut(np.concatenate(counts), BUSY)


def distance(splits: dict[str, Events], models: Path) -> None:
    table = pd.DataFrame({"events in the day before": busyness(splits["val"])})
    for name, sharpness in {"beta from the data": None, "beta 1": 1.0}.items():
        model = fitted(splits, models / name, preset="paper", sharpness=sharpness, time_head="off")
        misses = prediction_misses(model, splits["val"].sequences, 0)
        table[name], table[f"{name}, median"] = (np.concatenate(misses[key]) for key in ("distance", "distance_median"))
    found = table.groupby(table.columns[0], observed=False).mean()
    for name in ("val", "test"):
        found[f"share of {name}"] = busyness(splits[name]).value_counts() / len(busyness(splits[name]))
    print(found.round(3).to_string(), table.iloc[:, 1:].mean().round(3).to_string(), sep="\n")


@torch.no_grad()
def waits(model: RateModel, events: Events, step: int) -> tuple[Floats, Floats]:
    """For each wait, at its end and at the nodes of its integral: what is known, and the log rate and the weights."""
    known, terms = [], []
    for part in events.sequences[::step]:
        seen, times = np.arange(1, len(part)), part.times
        lags, weights = logarithmic_rule(0 * times[1:], np.diff(times), model.quickest_lag, 7)
        lags, weights = np.column_stack([np.diff(times), lags]), np.pad(weights, ((0, 0), (1, 0)))
        logs = np.log(model.rates(part, times[:-1, None] + lags, seen, effort=2))
        earlier = np.maximum(seen[:, None] - 1 - LOOKS_BACK, 0)
        pace = np.log((times[:-1, None] - times[earlier] + 1e-3) / np.maximum(seen[:, None] - 1 - earlier, 1))
        fixed = np.column_stack([np.log1p(times[:-1] - part.start), pace])[:, None].repeat(lags.shape[1], axis=1)
        known.append(np.dstack([np.log(lags + 1e-5), logs, fixed]) / 3)
        terms.append(np.stack([logs, weights], axis=-1))
    return np.concatenate(known), np.concatenate(terms)


def corrected(train: tuple[Floats, Floats], val: tuple[Floats, Floats], columns: list[int]) -> float:
    """The validation likelihood of the waits, with a small network's factor on the rate."""
    torch.manual_seed(0)
    mask = torch.zeros(train[0].shape[-1]).index_fill(0, torch.tensor(columns, dtype=torch.int64), 1)
    network = nn.Sequential(nn.Linear(len(mask), 32), nn.Tanh(), nn.Linear(32, 1))

    def likelihood(known: Floats, terms: Floats) -> torch.Tensor:
        logs, weights = torch.tensor(terms, dtype=torch.float32).unbind(-1)
        logs = logs + network(torch.tensor(known, dtype=torch.float32) * mask)[..., 0] * bool(columns)
        return (logs[:, 0] - (logs.exp() * weights).sum(dim=1)).mean()

    optimiser, rng = torch.optim.Adam(network.parameters(), 0.01), np.random.default_rng(0)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps := 1500)
    for rows in rng.integers(len(train[0]), size=(steps, 1024)):
        optimiser.zero_grad()
        (-likelihood(train[0][rows], train[1][rows])).backward()
        optimiser.step()
        schedule.step()
    return likelihood(*val).item()


def rate(splits: dict[str, Events], models: Path) -> None:
    """Each sequence's first event, and the wait after its last, are left out."""
    ours, rival = fitted(splits, models / "default", time_head="off"), fitted(splits, models / "nhp", model="nhp")
    assert isinstance(ours, RateModel) and isinstance(rival, RateModel)
    theirs = waits(rival, splits["val"], 1)
    print(f"nhp: {corrected(theirs, theirs, []):.3f}")
    train, val = waits(ours, splits["train"], 3), waits(ours, splits["val"], 1)
    for name, columns in SEEN.items():
        print(f"kstpp, with a factor from {name}: {corrected(train, val, columns):.3f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["distance", "rate"])
    parser.add_argument("--raw", default="data/.downloads", help="Where downloads are kept.")
    parser.add_argument("--models", default="data/earthquake/models/gaps", type=Path)
    given = parser.parse_args()
    {"distance": distance, "rate": rate}[given.what](fetch_benchmark("earthquake", given.raw), given.models)


if __name__ == "__main__":
    main()
