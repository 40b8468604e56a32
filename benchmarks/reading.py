"""CPU time to read a clean CSV as it grows, and against another checkout of kstpp.

python -m benchmarks.reading [--against FOLDER]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

# A small file is read first, so that imports are not counted.
TIMED = """
import resource, sys, time, kstpp
kstpp.read_events(sys.argv[1])
start = time.process_time()
count = kstpp.read_events(sys.argv[2]).count
print(count, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""
REPEATS = 3


def write(path: Path, count: int, layout: str) -> Path:
    rng = np.random.default_rng(0)
    days, x, y = np.sort(rng.uniform(0, 3650, count)), rng.uniform(-120, -115, count), rng.uniform(32, 37, count)
    if layout == "plain":
        table = pd.DataFrame({"t": days, "x": x, "y": y})
    else:
        stamps = np.datetime_as_string(np.datetime64("2010", "ms") + (days * 86_400_000).astype(int), timezone="UTC")
        table = pd.DataFrame({"time": stamps, "latitude": y.round(5), "longitude": x.round(5)})
        table = table.assign(mag=rng.exponential(0.5, count).round(2), id=np.arange(count), updated=stamps[::-1])
    table.to_csv(path, index=False)
    return path


def measure(checkout: Path, small: Path, path: Path, count: int) -> tuple[float, float]:
    """CPU seconds and the peak in GB, in a process of its own."""
    command, environment = [sys.executable, "-c", TIMED, small, path], os.environ | {"PYTHONPATH": str(checkout)}
    said = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, check=True).stdout
    events, seconds, peak = map(float, said.split())
    if events != count:
        raise SystemExit(f"{checkout} read {events:.0f} of {count} events.")
    return seconds, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="Another checkout, whose runs alternate with this one's.")
    checkouts = [Path(__file__).parents[1], *filter(None, [parser.parse_args().against])]
    with tempfile.TemporaryDirectory() as folder:
        for layout in ("plain", "catalog"):
            small = write(Path(folder, "small.csv"), 100, layout)
            for count in (100_000, 1_000_000):
                path = write(Path(folder, "events.csv"), count, layout)
                runs = [[measure(own.resolve(), small, path, count) for own in checkouts] for _ in range(REPEATS)]
                (seconds, peak), *others = np.min(runs, axis=0)
                ratios = "".join(f"{seconds / other:7.2f} x the other's time" for other, _ in others)
                print(f"{layout:8}{count:>10,} rows{seconds:7.2f} s{peak:6.2f} GB{ratios}", flush=True)


if __name__ == "__main__":
    main()
