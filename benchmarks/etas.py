"""ETAS on EarthquakeNPP's catalogs: our score of the published parameters, or of our own fit, beside the published one.

python benchmarks/etas.py FOLDER [--set SCEDC_30] [--fit uniform|smoothed]

FOLDER holds NAME.csv.gz (time, longitude, latitude, magnitude) and NAME.geojson for ComCat, SCEDC and SaltonSea, and
etas_published.json, with `mc`, `parameters` and `test` for each set.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import kstpp
from kstpp.data.domain import Domain
from kstpp.evaluation.comparison import EventScores
from kstpp.models.baselines.etas import ETAS
from kstpp.reading.cuts import parse_time

SETS = {
    "SaltonSea_10": ("SaltonSea", 0.0, "2009", "2016", "2018"),
    "SCEDC_30": ("SCEDC", 2.95, "1985", "2014", "2020"),
    "SCEDC_25": ("SCEDC", 2.45, "1985", "2014", "2020"),
    "SCEDC_20": ("SCEDC", 0.0, "1985", "2014", "2020"),
    "ComCat_25": ("ComCat", 0.0, "1981", "2007", "2020-01-17"),
}
"""The catalog, its least magnitude, and when fitting starts, testing starts and testing ends."""


def read_set(folder: Path, name: str) -> tuple[kstpp.Events, kstpp.Events]:
    """Training with validation, on which the benchmark fits ETAS, and test."""
    catalog, least, *dates = SETS[name]
    table = pd.read_csv(folder / f"{catalog}.csv.gz", dtype={"time": str}).query(f"magnitude >= {least}")
    events = kstpp.read_events(table, region=folder / f"{catalog}.geojson", mark="magnitude")
    first, cut, last = (parse_time(date, events.frame) for date in dates)
    whole = replace(events[0], end=max(events[0].end, last + 1))
    return events.with_sequences([whole.window(first, cut)]), events.with_sequences([whole.window(cut, last)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", choices=SETS)
    parser.add_argument("--fit", choices=["uniform", "smoothed"], help="Fit, with this background.")
    options = parser.parse_args()
    published = json.loads((options.folder / "etas_published.json").read_text(encoding="utf-8"))
    for name in options.set or SETS:
        (train, test), theirs, began = read_set(options.folder, name), published[name], time.process_time()
        if options.fit:
            model = kstpp.fit(train, model="etas", background=options.fit, progress=False)
        else:
            model = ETAS.from_parameters(Domain.of(train), theirs["mc"], theirs["parameters"])
        fitted = time.process_time()
        with torch.no_grad():
            scores = EventScores.of([model.terms(test[0])])
        parts = (
            f"{part} {np.mean(scores.values(part)):.4f} (published {value:.4f})"
            for part, value in theirs["test"]["etas"].items()
        )
        cost = f"{fitted - began:.0f} s to fit {train.count:,} events, {time.process_time() - fitted:.0f} s to score"
        print(f"{name}: {', '.join(parts)}; {cost} {test.count:,}", flush=True)


if __name__ == "__main__":
    main()
