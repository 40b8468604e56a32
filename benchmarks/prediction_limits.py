"""What limits two errors of prediction. Both read a test split, so they explain scores and must choose no setting.

python benchmarks/prediction_limits.py clock
python benchmarks/prediction_limits.py median MODEL_FOLDER
"""

import argparse

import numpy as np
import pandas as pd
import torch

import kstpp
from kstpp.data.benchmarks import fetch_benchmark
from kstpp.integration.median import geometric_median
from kstpp.models.contract.intensity import IntensityModel


def clock(options: argparse.Namespace) -> None:
    """Predict Citi Bike's next gap and place by their means in that half-hour, taken from the very events predicted."""
    test = fetch_benchmark("citibike-small", options.raw)["test"]
    rows = [np.column_stack([part.times[:-1] // 0.5, np.diff(part.times), part.locations[1:]]) for part in test]
    table = pd.DataFrame(np.concatenate(rows), columns=["slot", "gap", "x", "y"])
    misses = table[["gap", "x", "y"]] - table.groupby("slot").transform("mean")
    print(f"time RMSE {np.sqrt((misses.gap**2).mean()):.4f}, distance {np.hypot(misses.x, misses.y).mean():.5f}")


@torch.no_grad()
def median(options: argparse.Namespace) -> None:
    """Earthquake's median location at the predicted time, as in the protocol, and over all possible next times."""
    model, test = kstpp.load(options.model), fetch_benchmark("earthquake", options.raw)["test"]
    if not isinstance(model, IntensityModel):
        raise SystemExit(f"{model.name} has no intensity in space. Give a KSTPP model that was fitted on Earthquake.")
    rule, misses = model.waiting_rule(), []
    for part in test:
        times, seen = part.times[:-1, None] + rule.waits, np.arange(1, len(part))
        for rows, locations, masses in model.slices(part, times, seen, effort=2):
            chances = masses * (rule.survival(masses.sum(axis=-1)) * rule.weights)[..., None]
            nodes = np.broadcast_to(locations, (*masses.shape, 2)).reshape(len(masses), -1, 2)
            misses.append(geometric_median(nodes, chances.reshape(len(masses), -1)) - part.locations[1:][rows])
    print(f"at the predicted time: {kstpp.score(model, test)['distance_median']:.3f}")
    print(f"over all next times:   {np.linalg.norm(np.concatenate(misses), axis=1).mean():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--raw", default="data/.downloads", help="Where downloads are kept.")
    commands = parser.add_subparsers(required=True)
    commands.add_parser("clock").set_defaults(run=clock)
    second = commands.add_parser("median")
    second.add_argument("model")
    second.set_defaults(run=median)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
