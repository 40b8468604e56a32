"""From a file to an answer, by the wall clock: against an earlier release, on one core and two, and as files grow.

    python -m benchmarks.answer release OLD [EVENTS.csv ...]    OLD is a checkout of that release
    python -m benchmarks.answer cores [--sizes 20000]
    python -m benchmarks.answer growth [--sizes 10000 100000 1000000]
    python -m benchmarks.answer score [EVENTS.csv ...]
    python -m benchmarks.answer etas EVENTS.csv ...             a fit with intervals, beside ETAS's
    python -m benchmarks.answer twinstim FOLDER RSCRIPT         FOLDER holds imdepi's cases.csv and region.geojson

--read KEY=VALUE, as in --read type=kind, says how to read your files.
Run it on a quiet machine. Each command starts a new process, after a small run that fills the caches.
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
FIT_WITH_INTERVALS = """
import json, sys, kstpp
from kstpp.inference.influences import find_influences
reading, settings = map(json.loads, sys.argv[2:])
events = kstpp.read_events(sys.argv[1], **reading)
print(find_influences(kstpp.fit(events, progress=False, **settings), events, 0).excitation.size)
"""
TWINSTIM = """
library(surveillance); data(imdepi)
set.seed(321); gaps <- dist(imdepi$events@coords)
cases <- untie(imdepi, amount = list(s = min(gaps[gaps > 0]) / 2))
endemic <- addSeason2formula(~ offset(log(popdensity)) + I(start / 365 - 3.5), period = 365, timevar = "start")
confint(twinstim(endemic, ~1, siaf.gaussian(), data = cases, start = c("e.(Intercept)" = -12.5, "e.siaf.1" = 2.75)))
"""


def run(folder: Path, *arguments: object, code: Path = HERE, threads: int | None = None) -> tuple[float, float]:
    """Seconds, and the peak GB of the command and its children, with shared pages counted once."""
    return timed(folder, [sys.executable, "-m", "kstpp.cli", *arguments], code, threads)


def timed(folder: Path, command: list[object], code: Path = HERE, threads: int | None = None) -> tuple[float, float]:
    environment = os.environ | {"PYTHONPATH": str(code)} | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    began, peak = time.perf_counter(), 0
    with (folder / "log").open("w") as log:
        process = psutil.Popen(list(map(str, command)), cwd=folder, env=environment, stdout=log, stderr=log)
        while True:
            try:
                status = process.wait(0.5)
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


def flags(reading: dict[str, str]) -> list[str]:
    return [f"--{key}={value}" for key, value in reading.items()]


def fit_with_intervals(folder: Path, file: Path, reading: dict[str, str], **settings: str) -> float:
    """The second of two runs, so that nothing is compiled in it."""
    command: list[object] = [sys.executable, "-c", FIT_WITH_INTERVALS, file, json.dumps(reading), json.dumps(settings)]
    return [timed(folder, command)[0] for _ in range(2)][-1]


def against_etas(folder: Path, file: Path, reading: dict[str, str]) -> None:
    ours = fit_with_intervals(folder, file, reading)
    theirs = fit_with_intervals(folder, file, reading, model="etas", background="smoothed")
    print(f"{file.name}: kstpp {ours:.1f} s, etas {theirs:.1f} s, {ours / theirs:.2f} times as long", flush=True)


def against_twinstim(folder: Path, imdepi: Path, rscript: Path) -> None:
    reading = {"x": "x", "y": "y", "region": str(imdepi / "region.geojson")}
    ours = fit_with_intervals(folder, imdepi / "cases.csv", reading)
    (folder / "fit.R").write_text(TWINSTIM)
    theirs = timed(folder, [rscript, "fit.R"])[0]
    print(f"imdepi: kstpp {ours:.1f} s, twinstim {theirs:.1f} s, {ours / theirs:.2f} times as long")


def against_release(folder: Path, old: Path, files: list[Path], reading: dict[str, str]) -> None:
    run(folder, "analyse", town(folder, 150), "--out", "old", code=old)
    for file in files:
        before, now = (
            run(folder, "analyse", file, "--out", out, *flags(reading), code=code)[0]
            for out, code in (("old", old), ("new", HERE))
        )
        print(f"{file.name}: before {before:.1f} s, now {now:.1f} s, {before / now:.2f} times as fast", flush=True)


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


def scoring(folder: Path, file: Path, reading: dict[str, str]) -> None:
    fitting = run(folder, "fit", file, "--out", "model", *flags(reading))[0]
    start = run(folder, "predict", "model", file)[0]
    cut = json.loads((folder / "model" / "model.json").read_text())["record"]["test_from"]
    scored = run(folder, "score", "model", file, "--from", pd.Timestamp(cut, unit="D").isoformat())[0]
    share = (scored - start) / (fitting - start)
    print(f"{file.name}: fit {fitting:.1f} s, score {scored:.1f} s, start-up {start:.1f} s; share {share:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=[*SIZES, "etas", "twinstim"])
    parser.add_argument("paths", nargs="*", type=lambda path: Path(path).resolve())
    parser.add_argument("--sizes", nargs="+", type=int)
    parser.add_argument("--read", action="append", default=[], type=lambda pair: pair.split("=", 1))
    given = parser.parse_args()
    if len(given.paths) < {"release": 1, "etas": 1, "twinstim": 2}.get(given.what, 0):
        parser.error(f"{given.what} needs more paths; see --help")
    sizes, reading = given.sizes or SIZES.get(given.what, []), dict(given.read)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(folder, "analyse", town(folder, 150), "--out", "new")
        if given.what == "release":
            against_release(folder, given.paths[0], given.paths[1:] or [town(folder, size) for size in sizes], reading)
        elif given.what == "twinstim":
            against_twinstim(folder, *given.paths[:2])
        elif given.what == "growth":
            growth(folder, sizes)
        elif given.what == "cores":
            for size in sizes:
                cores(folder, size)
        else:
            for file in given.paths or [town(folder, size) for size in sizes]:
                (against_etas if given.what == "etas" else scoring)(folder, file, reading)


if __name__ == "__main__":
    main()
