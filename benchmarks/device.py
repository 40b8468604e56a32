"""An epoch of the default preset on a device, beside the compiled CPU path.

    python -m benchmarks.device [EVENTS ...] [--device cuda] [--count 100000] [--epochs 3] [--fit stochastic]

Without files it takes a synthetic catalog of `--count` events. Without a GPU it runs the device path on the CPU, and
also profiles how much of a step lies outside torch's operators, which no GPU would speed up.
"""

import argparse
import copy
import time
from contextlib import nullcontext

import numpy as np
import torch
from torch.profiler import ProfilerActivity, profile

from benchmarks.gpu import ON_ONE_RECORD
from benchmarks.scaling import catalog
from kstpp import KstppError, read_events
from kstpp.data.events import Events
from kstpp.models.devices import choose_device, wait_for
from kstpp.models.kstpp.torch_backend import on_the_cpu_too
from kstpp.models.registry import model_class, model_settings
from kstpp.training.loop import Trainer

PROFILED_STEPS = 8


def epoch(trainer: Trainer) -> tuple[float, float, float]:
    """Seconds, CPU seconds, and the loss an event."""
    began, used = time.perf_counter(), time.process_time()
    loss = trainer.run_epoch()["train_loss"]
    wait_for(trainer.model.device)
    return time.perf_counter() - began, time.process_time() - used, loss


def share_outside_operators(trainer: Trainer) -> float:
    """Over one group of steps and the drawing of their nodes, or a round of passes. The profiler is outside."""
    rng = np.random.default_rng(0)
    model = trainer.model.train()
    steps = [] if model.solves else model.batches(trainer.train, rng)[:PROFILED_STEPS]
    with profile(activities=[ProfilerActivity.CPU]) as profiler:
        began = time.perf_counter_ns()
        if model.solves:
            model.solve(trainer.train, 2, rng)
        else:
            trainer.take_steps(steps, 1, rng)
        whole = time.perf_counter_ns() - began
    events = profiler.profiler.kineto_results.events()
    starts, ends = np.array(sorted((e.start_ns(), e.end_ns()) for e in events if e.name().startswith("aten::"))).T
    # Operators call each other, so only what passes the end of all earlier ones counts.
    reached = np.maximum.accumulate(np.append(starts[0], ends))[:-1]
    return 1 - (ends - np.maximum(starts, reached)).clip(0).sum() / whole


def compare(name: str, events: Events, device: torch.device, epochs: int, fit: str) -> None:
    settings = model_settings("kstpp", "default", ON_ONE_RECORD[fit])
    model = model_class("kstpp").for_events(events, settings)
    compiled, on_device = Trainer(model, events, None, 0), Trainer(copy.deepcopy(model).to(device), events, None, 0)
    paths = {"compiled, cpu": (compiled, nullcontext), f"device path, {device}": (on_device, on_the_cpu_too)}
    results: dict[str, list[tuple[float, float, float]]] = {label: [] for label in paths}
    # In turns, so that both meet the same machine. The first epoch warms up.
    for _ in range(1 + epochs):
        for label, (trainer, path) in paths.items():
            with path():
                results[label].append(epoch(trainer))
    print(f"{name}: {events.count:,} events, {torch.get_num_threads()} CPU threads")
    medians = np.array([np.median(rows[1:], axis=0) for rows in results.values()])
    for (label, rows), (seconds, used, _) in zip(results.items(), medians, strict=True):
        print(f"  {label:22}{seconds:8.2f} s an epoch{used:8.2f} CPU s   last loss {rows[-1][2]:.4f}")
    print(
        "  device path over compiled: {:.2f} in seconds, {:.2f} in CPU seconds".format(*medians[1, :2] / medians[0, :2])
    )
    if device.type == "cuda":
        print(f"  {torch.cuda.get_device_name(device)}, peak {torch.cuda.max_memory_allocated(device) / 1e9:.2f} GB")
    elif device.type == "cpu":
        with on_the_cpu_too():
            shares = sorted(share_outside_operators(on_device) for _ in range(epochs))
        print(
            "  outside torch's operators, in each profile:", ", ".join(f"{share:.1%}" for share in shares), flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("events", nargs="*")
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--epochs", type=int, default=3)
    parser.add_argument("--fit", choices=ON_ONE_RECORD, default="stochastic")
    given = parser.parse_args()
    if given.epochs < 1 or given.count < 100:
        parser.error("give at least 1 epoch and 100 events")
    try:
        device = choose_device(given.device)
        for path in given.events:
            compare(path, read_events(path), device, given.epochs, given.fit)
        if not given.events:
            compare("synthetic catalog", catalog(given.count, 0), device, given.epochs, given.fit)
    except KstppError as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
