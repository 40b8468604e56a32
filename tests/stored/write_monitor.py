"""Store a monitor after two weeks, with the rows of a third: python tests/stored/write_monitor.py FILE.zip

Run it once for each new format version. An archive that a release holds is never written again.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

PARAMS = """
monitors:
  town:
    file: calls.csv
    read: {id: id}
    start: "2024-03-04"
    simulations: 40
    settings: {epochs: 2, influence_grid: [5, 5, 5], background_grid: [4, 4], radial_grid: [8, 6]}
"""


def calls():
    rng = np.random.default_rng(0)
    parents = rng.uniform([-105, 10, 45], [14, 10.2, 45.2], (200, 3))
    days, lon, lat = np.concatenate([parents, parents[:60] + rng.uniform(0, [0.5, 0.005, 0.005], (60, 3))]).T
    times = pd.Timestamp("2024-03-04") + pd.to_timedelta(days, "D").round("s")
    table = pd.DataFrame({"time": times, "longitude": lon.round(5), "latitude": lat.round(5)})
    return table.sort_values("time", ignore_index=True).rename_axis("id").reset_index()


def store(folder, kept):
    subprocess.run([sys.executable, "-m", "kstpp.cli", "init", folder], check=True)
    (folder / "params.yaml").write_text(PARAMS)
    (folder / "dvc.yaml").unlink()
    table = calls()
    table[table.time < "2024-03-11"].to_csv(folder / "calls.csv", index=False)
    subprocess.run([sys.executable, "-m", "flows", "monitor", "town", "--as-of", "2024-03-11"], cwd=folder, check=True)
    # Pages and pictures are large, and nothing reads them back.
    shutil.copytree(folder / "monitors", kept / "monitors", ignore=shutil.ignore_patterns("*.html", "*.png", ".lock"))
    shutil.copy(folder / "params.yaml", kept)
    table[table.time < "2024-03-18"].to_csv(kept / "calls.csv", index=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store(Path(scratch, "workspace"), Path(scratch, "kept"))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", Path(scratch, "kept"))
