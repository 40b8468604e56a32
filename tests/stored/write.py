"""Store events and one small model of each kind in today's formats: python tests/stored/write.py FILE.zip [KIND ...]

Run it once for each new format version, or for the kinds that a format has gained.
An archive that a release holds is never written again.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import kstpp
from kstpp.data.store import write_events
from kstpp.models.registry import MODELS, model_class

SMALL = {"epochs": 2, "hidden": 8, "window": 8, "context": 4, "neighbours": 4, "points": 4, "components": 2}
SMALL |= {"flow_steps": 1, "sampling_steps": 3, "denoiser_width": 8, "layers": 1, "time_head": "relu"}
SMALL |= {"influence_grid": (5, 5, 5), "background_grid": (4, 4), "quadrature": (3, 6, 6)}
RAIN = pd.DataFrame({"date": pd.date_range("2019-12-25", periods=40), "rain": np.sin(np.arange(40))})
VARIANTS = {name: (name, "default", {}) for name in MODELS} | {
    "kstpp": ("kstpp", "default", {"radial_grid": (8, 6), "rhythm": ["daily"]}),
    "kstpp-paper": ("kstpp", "paper", {}),
    "kstpp-softplus": ("kstpp", "default", {"radial_grid": (8, 6), "family": "softplus"}),
    "kstpp-aftershocks": ("kstpp", "default", {"local_density": True, "detection": (2.0, 0.05, 2.0, 1.2, 0.001)}),
    "kstpp-covariates": ("kstpp", "default", {"radial_grid": (8, 6), "covariate": (RAIN, "rain")}),
    "kstpp-types": ("kstpp", "default", {"radial_grid": (8, 6), "time_head": "off"}),
    "kstpp-addresses": ("kstpp", "default", {"radial_grid": (8, 6)}),
    "kstpp-marks": ("kstpp", "default", {"radial_grid": (8, 6)}),
    "kstpp-outside": ("kstpp", "default", {"radial_grid": (8, 6)}),
    "kstpp-repeats": ("kstpp", "default", {"radial_grid": (8, 6), "sequence_effects": 0.3}),
    "etas": ("etas", "default", {"background": "smoothed", "background_grid": 16}),
}


def catalogs():
    """The events of most models, and those of the models that have their own."""
    rng = np.random.default_rng(0)
    parents = rng.uniform([0, -117, 33], [20, -116, 34], (30, 3))
    days, lon, lat = np.concatenate([parents, parents + rng.uniform(0, [0.3, 0.05, 0.05], parents.shape)]).T
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    table = pd.DataFrame({"time": times, "lon": lon, "lat": lat, "mag": 1 + rng.exponential(0.4, len(days))})
    rows = rng.integers(12, size=len(table))
    return {
        "events": kstpp.read_events(table, mark="mag"),
        "kstpp-types": kstpp.read_events(table.assign(kind=["a", "b"] * len(parents)), type="kind"),
        "kstpp-addresses": kstpp.read_events(table.assign(lon=lon[rows], lat=lat[rows])),
        "kstpp-marks": kstpp.read_events(table.assign(depth=rng.uniform(0, 20, len(table))), mark=["mag", "depth"]),
        "kstpp-outside": kstpp.read_events(table, region=(-116.9, -116.1, 33.1, 33.9), mark="mag"),
        "kstpp-repeats": kstpp.read_events(
            pd.DataFrame({"sequence": days // 5, "t": days % 5, "x": lon + 117, "y": lat - 33}), coordinates="plain"
        ),
    }


def store(folder, labels):
    found, scores = catalogs(), {}
    for label in found.keys() & {"events", *labels}:
        write_events(found[label], folder / f"{label}.parquet")
    for label in labels:
        name, preset, own = VARIANTS[label]
        events = found.get(label, found["events"])
        known = model_class(name).settings_class.model_fields
        settings = {key: value for key, value in SMALL.items() if key in known} | own
        model = kstpp.fit(events, model=name, preset=preset, progress=False, **settings)
        model.save(folder / label)
        scores[label] = kstpp.score(model, events)
    (folder / "scores.json").write_text(json.dumps(scores, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store(Path(scratch), sys.argv[2:] or list(VARIANTS))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", scratch)
