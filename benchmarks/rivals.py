"""What one setting of a neural baseline is worth, paired on validation data.

python benchmarks/rivals.py DATASET MODEL SETTING=VALUE... [--epochs N] [--every N]

The model is fitted twice from one seed: with its default preset, and with the settings given.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import yaml

import kstpp
from kstpp.data.benchmarks import BENCHMARKS, fetch_benchmark
from kstpp.data.events import Events
from kstpp.evaluation.comparison import EventScores, gain
from kstpp.evaluation.scores import score_with_terms
from kstpp.simulation.processes import simulate


def scores(train: Events, val: Events, model: str, settings: dict[str, Any]) -> EventScores:
    """The weights are those of the last epoch, so the validation data has no part in the fit."""
    began = time.process_time()
    fitted = kstpp.fit(train, model=model, holdout=0, progress=False, **settings)
    metrics, terms = score_with_terms(fitted, val, predictions=False)
    found = [metrics[f"{part}_log_likelihood"] for part in ("temporal", "spatial")]
    print(settings, *(f"{each:.4f}" for each in found if each is not None), f"{time.process_time() - began:.0f} CPU s")
    return EventScores.of(terms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("dataset")
    parser.add_argument("model")
    parser.add_argument("settings", nargs="+")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--every", type=int, default=1, help="train on every N-th sequence")
    given = parser.parse_args()
    if given.dataset in BENCHMARKS:
        parts = fetch_benchmark(given.dataset, Path("data/.downloads"))
        train, val = parts["train"], parts["val"]
    else:
        train, val = simulate(given.dataset, 200, 0), simulate(given.dataset, 100, 1)
    train = train.with_sequences(train.sequences[:: given.every])
    changes = {key: yaml.safe_load(value) for key, value in (each.split("=", 1) for each in given.settings)}
    ours, other = (scores(train, val, given.model, {"epochs": given.epochs} | each) for each in ({}, changes))
    found = gain(ours, other, "temporal" if ours.spatial is None else "joint")
    assert found is not None
    print(f"The default gains {found.mean:+.4f} nats an event ({found.low:+.4f} to {found.high:+.4f})")


if __name__ == "__main__":
    main()
