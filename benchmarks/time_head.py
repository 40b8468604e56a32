"""Which inputs of the time head lower the time RMSE on Earthquake. It reads the test split, so it must choose nothing.

python benchmarks/time_head.py MODEL_FOLDER

The model's rates are computed once. Each variant is the same network on them, with some inputs set to zero.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import torch

import kstpp
from kstpp.arrays import Floats, Ints
from kstpp.data.benchmarks import fetch_benchmark
from kstpp.models.kstpp.time_head import TimeHead, head_inputs

# The columns of `head_inputs` that a variant does not see: 0 to 8 are the pace of 1 to 256 events, and 9 is the age.
HIDDEN = {
    "the paper's inputs": range(10),
    "and the age": range(9),
    "and the pace of 1 to 16 events": range(5, 10),
    "and the pace of 1 to 256 events": [9],
    "and both (the default)": [],
}
TRAINING_EVENTS = 20_000
EDGE_DAYS = 5.0
"""A wait that begins this far from both ends of its window has a history, and is hardly ever cut off."""


@dataclass(frozen=True)
class Examples:
    inputs: Floats
    waits: Floats
    """In mean gaps."""
    sequences: Ints
    inner: Floats
    """1 for a wait that begins more than `EDGE_DAYS` from both ends of its window, else 0."""

    def tensors(self, hidden: list[int]) -> tuple[torch.Tensor, torch.Tensor]:
        inputs = torch.tensor(self.inputs, dtype=torch.float32)
        inputs[:, hidden] = 0
        return inputs, torch.tensor(self.waits, dtype=torch.float32)


@torch.no_grad()
def examples(model, events: kstpp.Events, share: float = 1.0) -> Examples:
    rule, gap, rng, parts = model.waiting_rule(), model.domain.gap, np.random.default_rng(0), []
    for number, part in enumerate(events):
        seen = np.arange(1, len(part))
        if len(seen := seen[rng.random(len(seen)) < share]):
            last = part.times[seen - 1]
            inputs = head_inputs(rule, model.rates(part, last[:, None] + rule.waits, seen), part.times, seen, gap)
            inner = np.minimum(last - part.start, part.end - last) > EDGE_DAYS
            parts.append((inputs, (part.times[seen] - last) / gap, np.full(len(seen), number), 1.0 * inner))
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def change(ours: Floats, theirs: Floats, sequences: Ints, weights: Floats) -> str:
    """The difference of two RMSEs, from squared errors, with a 95% interval from resampling whole sequences."""
    sums = np.array([np.bincount(sequences, weights * values) for values in (ours, theirs, np.ones(len(ours)))])
    draws = sums[:, np.random.default_rng(0).integers(sums.shape[1], size=(4000, sums.shape[1]))].sum(axis=-1)
    estimate, resampled = (np.sqrt(a / n) - np.sqrt(b / n) for a, b, n in (sums.sum(axis=1), draws))
    return "{:+.4f} ({:+.4f} to {:+.4f})".format(estimate, *np.quantile(resampled, [0.025, 0.975]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", help="A default KSTPP model that was fitted on Earthquake.")
    parser.add_argument("--raw", default="data/.downloads", help="Where downloads are kept.")
    parser.add_argument("--seeds", type=int, default=5, help="Heads a variant; their squared errors are averaged.")
    options = parser.parse_args()
    model, splits = kstpp.load(options.model, "cpu"), fetch_benchmark("earthquake", options.raw)
    train = examples(model, splits["train"], TRAINING_EVENTS / splits["train"].count)
    val, test = examples(model, splits["val"]), examples(model, splits["test"])

    def squares(waits: Floats, split: Examples) -> Floats:
        return (model.domain.gap * (waits - split.waits)) ** 2

    errors = {"no head": [squares(split.inputs[:, -1], split) for split in (val, test)]}
    for name, columns in HIDDEN.items():
        hidden, heads = list(columns), []
        for seed in range(options.seeds):
            torch.manual_seed(seed)
            heads.append(TimeHead(len(model.waiting_rule().waits), smooth=False))
            heads[-1].fit(train.tensors(hidden), val.tensors(hidden))
        errors[name] = [
            np.mean([squares(head(split.tensors(hidden)[0]).detach().numpy(), split) for head in heads], axis=0)
            for split in (val, test)
        ]
    print("Inputs | Validation | Test | Change on test | The same, away from the ends of the window")
    for name, (on_val, on_test) in errors.items():
        changes = [change(on_test, errors["no head"][1], test.sequences, weights) for weights in (1.0, test.inner)]
        print(name, f"{on_val.mean() ** 0.5:.4f}", f"{on_test.mean() ** 0.5:.4f}", *changes, sep=" | ")


if __name__ == "__main__":
    main()
