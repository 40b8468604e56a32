"""From a file to an answer, by the wall clock: against an earlier release, on one core and two, and as files grow.

    python -m benchmarks.answer release OLD [EVENTS.csv ...]    OLD is a checkout of that release
    python -m benchmarks.answer cores [--sizes 20000]
    python -m benchmarks.answer growth [--sizes 10000 100000 1000000]
    python -m benchmarks.answer score [--sizes 5000]

Run it on a quiet machine. Each command starts a new process, after a small run that fills Numba's cache.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.scaling import catalog
from kstpp.simulation.worlds import draw_world

HERE = Path(__file__).parent.parent
SIZES = {"release": [500, 5000], "cores": [20_000], "growth": [10_000, 100_000, 1_000_000], "score": [5000]}


def run(folder: Path, *arguments: object, code: Path = HERE, threads: int | None = None) -> tuple[float, float]:
    """Seconds, and the peak GB of the command and its children, with shared pages counted once."""
    environment = os.environ | {"PYTHONPATH": str(code)} | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    command, began, peak = [sys.executable, "-m", "kstpp.cli", *map(str, arguments)], time.perf_counter(), 0
    with (folder / "log").open("w") as log:
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        while True:
            try:
                status = process.wait(1.0)
                break
            except psutil.TimeoutExpired:
                peak = max(peak, sum(map(_memory, [process, *process.children(recursive=True)])))
    if status:
        raise SystemExit((folder / "log").read_text())
    return time.perf_counter() - began, peak / 1e9


def _memory(process: psutil.Process) -> int:
    try:
        return process.memory_full_info().pss
    except psutil.Error:
        return 0


def town(folder: Path, size: int) -> Path:
    path = folder / f"{size}.csv"
    draw_world("trend+season+excite30", size, 1).table.to_csv(path, index=False)
    return path


def against_release(folder: Path, old: Path, files: list[Path]) -> None:
    run(folder, "fit", town(folder, 150), "--out", "old", "--set", "epochs=1", code=old)
    for file in files:
        steps = [("fit", file, "--out", "old"), ("report", "old", file), ("forecast", "old", file)]
        parts = [run(folder, *step, code=old)[0] for step in steps]
        now = run(folder, "analyse", file, "--out", "new")[0]
        shown = " + ".join(f"{part:.1f}" for part in parts)
        print(f"{file.name}: before {shown} s, analyse {now:.1f} s, {sum(parts) / now:.1f} times faster", flush=True)


def cores(folder: Path, size: int) -> None:
    file = town(folder, size)
    one, two = (run(folder, "analyse", file, "--out", "new", threads=threads)[0] for threads in (1, 2))
    print(f"{size:,} events: one core {one:.1f} s, two {two:.1f} s, {one / two:.2f} times faster", flush=True)


def growth(folder: Path, sizes: list[int]) -> None:
    earlier = None
    for size in sizes:
        pd.DataFrame(catalog(size, 0)[0].points, columns=["t", "x", "y"]).to_csv(folder / "long.csv", index=False)
        seconds, peak = run(folder, "analyse", "long.csv", "--out", "new", "--coordinates", "plain")
        more = f", {seconds / earlier:.1f} times the one before" if earlier else ""
        print(f"{size:,} events: {seconds:.1f} s, {peak:.2f} GB{more}", flush=True)
        earlier = seconds


def scoring(folder: Path, size: int) -> None:
    file = town(folder, size)
    fitting, start = run(folder, "fit", file, "--out", "model")[0], run(folder, "predict", "model", file)[0]
    cut = json.loads((folder / "model" / "model.json").read_text())["record"]["test_from"]
    scored = run(folder, "score", "model", file, "--from", pd.Timestamp(cut, unit="D").isoformat())[0]
    share = (scored - start) / (fitting - start)
    print(f"{size:,} events: fit {fitting:.1f} s, score {scored:.1f} s, start-up {start:.1f} s; share {share:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=SIZES)
    parser.add_argument("paths", nargs="*", type=lambda path: Path(path).resolve())
    parser.add_argument("--sizes", nargs="+", type=int)
    given = parser.parse_args()
    if given.what == "release" and not given.paths:
        parser.error("release needs the folder of a checkout")
    sizes = given.sizes or SIZES[given.what]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(folder, "fit", town(folder, 150), "--out", "model", "--set", "epochs=1", threads=1)
        if given.what == "release":
            against_release(folder, given.paths[0], given.paths[1:] or [town(folder, size) for size in sizes])
        elif given.what == "growth":
            growth(folder, sizes)
        else:
            for size in sizes:
                (cores if given.what == "cores" else scoring)(folder, size)


if __name__ == "__main__":
    main()
