"""Store what a release writes, with that release's wheel installed: python tests/released/write.py FILE.zip

Run it once for each release. An archive is never written again.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd

import kstpp
from kstpp.cli import main
from kstpp.data.store import write_events
from kstpp.training.tracking import TrackedRun

SMALL = {"epochs": 2, "influence_grid": (5, 5, 5), "background_grid": (4, 4), "radial_grid": (8, 6), "rhythm": []}


def command(line):
    with suppress(SystemExit):
        main(line.split())


def catalog():
    rng = np.random.default_rng(0)
    parents = rng.uniform([0, -117, 33], [40, -116, 34], (60, 3))
    days, lon, lat = np.concatenate([parents, parents + rng.uniform(0, [0.3, 0.05, 0.05], parents.shape)]).T
    time = (pd.Timestamp("2021-05-01") + pd.to_timedelta(days, "D")).floor("s")
    table = pd.DataFrame({"time": time, "latitude": lat.round(4), "longitude": lon.round(4)})
    return table.assign(mag=(1 + rng.exponential(0.4, len(days))).round(1)).sort_values("time")


def store(scratch):
    catalog().to_csv("events.csv", index=False)
    events = kstpp.read_events("events.csv", mark="mag")
    write_events(events, "events.parquet")
    model = kstpp.fit(events, checkpoints="checkpoints", progress=False, **SMALL)
    model.record["reading"] = {"mark": "mag"}
    model.save("model")
    command("forecast model events.csv --duration 2 --simulations 20 --cell 0.5")

    with TrackedRun(scratch, "study", "run", "identity", {"dataset": "events"}, {}) as run:
        run.log_fit(model, Path("model"), Path("checkpoints"))
    logged = scratch / "mlruns/study" / run.id / "artifacts/model"
    # Left out: the copy of the library, which MLflow runs only in a process that has not imported kstpp.
    shutil.copytree(logged, "logged", ignore=shutil.ignore_patterns("code"))

    history, point = events[0], events[0].points[-1] + 0.1
    answers = {
        "intensity": model.intensity(history, [point]),
        "rate": model.rate(history, point[:1]),
        "background": model.background([point[1:]]),
        "influence": model.influence([[0.1, 1.0, 1.0]], marks=[2.0]),
        "predict_next": model.predict_next(history),
    }
    Path("answers.json").write_text(json.dumps({key: value.tolist() for key, value in answers.items()}, indent=1))
    mlflow.pyfunc.load_model(str(logged)).predict(pd.read_csv("events.csv")).to_csv("predicted.csv", index=False)

    command(f"init {scratch / 'workspace'}")
    shutil.copytree(scratch / "workspace", "workspace", ignore=shutil.ignore_patterns(".git"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as scratch:
        with chdir(folder):
            store(Path(scratch))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)
