"""Check that every family and baseline agrees on a GPU and on the CPU, and time both.

    python -m benchmarks.gpu [--device cuda] [--events 5000] [--only NAME ...]

Each model is fitted on both. `same weights` is the difference between the two devices' scores of the GPU's fit, which
only rounding explains. `two fits` is that between the fits, which also draw other random numbers. Both are in nats an
event. The command fails if one is too large, or if a model does not run.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import torch

import kstpp
from benchmarks.scaling import catalog
from kstpp.data.events import Events
from kstpp.models.contract.model import Model
from kstpp.models.devices import choose_device, wait_for
from kstpp.models.registry import MODELS
from kstpp.simulation.processes import simulate

ROUNDING, NOISE = 0.002, 0.1
EPOCHS = 3
EVENTS_A_SEQUENCE = 500
ON_ONE_RECORD: dict[str, dict[str, Any]] = {
    "additive": {"family": "additive"},
    "aftershocks": {"family": "additive", "local_density": True},
    "softplus": {"family": "softplus"},
    "stochastic": {"family": "softplus", "solver": "stochastic", "slow_map": False},
}
ON_SEQUENCES: dict[str, dict[str, Any]] = {
    "free": {},
    "paper": {"preset": "paper"},
    **{name: {"model": name} for name in MODELS if name != "kstpp"},
}


def splits(name: str, count: int) -> tuple[Events, Events]:
    if name in ON_SEQUENCES:
        sequences = max(count // EVENTS_A_SEQUENCE, 10)
        return simulate("syn1", sequences, seed=0), simulate("syn1", sequences // 5, seed=1)
    events = catalog(count, 0)
    whole, cut = events[0], 0.85 * events[0].end
    return events.with_sequences([whole.window(0, cut)]), events.with_sequences([whole.window(cut, whole.end)])


def timed_fit(train: Events, device: str, options: dict[str, Any]) -> tuple[Model, float]:
    began = time.perf_counter()
    model = kstpp.fit(train, device=device, epochs=EPOCHS, holdout=0, progress=False, **options)
    wait_for(model.device)
    return model, time.perf_counter() - began


def likelihood(model: Model, test: Events) -> float:
    scores = kstpp.score(model, test, predictions=False)
    return scores["temporal_log_likelihood"] + (scores["spatial_log_likelihood"] or 0.0)


def check(name: str, device: str, count: int) -> bool:
    """Prints one row, and says whether the devices agree."""
    (train, test), options = splits(name, count), (ON_ONE_RECORD | ON_SEQUENCES)[name]
    (here, on_cpu), (there, on_device) = (timed_fit(train, each, options) for each in ("cpu", device))
    with tempfile.TemporaryDirectory() as folder:
        there.save(Path(folder, "model"))
        moved = kstpp.load(Path(folder, "model"), "cpu")
    own = likelihood(there, test)
    same, fits = own - likelihood(moved, test), own - likelihood(here, test)
    agree = abs(same) <= ROUNDING and abs(fits) <= NOISE
    times = f"{on_cpu:8.1f}{on_device:10.1f}{on_cpu / on_device:10.2f}"
    print(f"{name:12}{train.count:8,}{times}{same:+14.5f}{fits:+10.4f}{'' if agree else '  DISAGREE'}", flush=True)
    return agree


def main() -> None:
    names = [*ON_ONE_RECORD, *ON_SEQUENCES]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--events", type=int, default=5000)
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME")
    given, failed = parser.parse_args(), []
    try:
        device = choose_device(given.device)
    except kstpp.KstppError as error:
        parser.exit(1, f"Error: {error}\n")
    label = torch.cuda.get_device_name(device) if device.type == "cuda" else device
    print(f"{label}, against {torch.get_num_threads()} CPU threads; up to {EPOCHS} epochs a fit")
    for each in ("cpu", given.device):  # Loads the compiled loops and the device's libraries.
        timed_fit(catalog(300, 0), each, {})
    print(f"{'model':12}{'events':>8}{'CPU s':>8}{'device s':>10}{'speed-up':>10}{'same weights':>14}{'two fits':>10}")
    for name in given.only:
        try:
            failed += [] if check(name, given.device, given.events) else [name]
        except (RuntimeError, TypeError, kstpp.KstppError) as error:
            print(f"{name:12}FAILED: {error}", flush=True)
            failed.append(name)
    if failed:
        parser.exit(1, f"Error: these fail or disagree on {device}: {', '.join(failed)}.\n")


if __name__ == "__main__":
    main()
