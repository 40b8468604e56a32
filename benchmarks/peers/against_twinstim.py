"""kstpp beside `twinstim`, of R's surveillance package, on that package's meningococcal cases.

    python benchmarks/peers/against_twinstim.py FOLDER [RSCRIPT]

It needs R with surveillance, such as Debian's r-cran-surveillance, and memoise, without which twinstim is ten times
slower. FOLDER receives the data and twinstim's results, and a later run uses them again. Both programs get the same
places, region, population density, types and yearly cycle.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

import kstpp
from kstpp.data.splits import split_at
from kstpp.evaluation.backtest.results import ratio_estimate
from kstpp.evaluation.scores import score_with_terms

CUT, END = 1826.0, 2557.0


def write_polygons(folder: Path, name: str, attributes: dict[str, dict[str, float]]) -> Path:
    features = []
    for key, rows in pd.read_csv(folder / f"{name}.csv", dtype={"id": str}).groupby("id"):
        rings = [(ring.hole.iloc[0], shapely.Polygon(ring[["x", "y"]]).buffer(0)) for _, ring in rows.groupby("ring")]
        land, holes = (shapely.union_all([ring for hole, ring in rings if hole == wanted]) for wanted in (False, True))
        shape = (land - holes).__geo_interface__
        features.append({"type": "Feature", "geometry": shape, "properties": attributes.get(str(key), {})})
    path = folder / f"{name}.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def shown(estimate: dict[str, Any]) -> str:
    return "{estimate:z.3f} ({low:z.3f} to {high:z.3f})".format(**estimate)


def held_out(events: kstpp.Events, theirs: pd.DataFrame, settings: dict[str, Any]) -> None:
    """The interval on a gain is that of the log intensities at the cases; the integrals only shift it."""
    early, late = split_at(events, CUT)
    began = time.process_time()
    model = kstpp.fit(early, **settings)
    print(f"kstpp's fit: {time.process_time() - began:.1f} CPU s")
    scores, (terms,) = score_with_terms(model, late, predictions=False)
    assert terms.spatial is not None and terms.compensator is not None and terms.typed is not None
    logs, expected = terms.temporal + terms.compensator + terms.spatial, terms.compensator.sum() - terms.tail
    for key, own, column in (
        ("log_likelihood", logs, "untyped"),
        ("typed_log_likelihood", logs + terms.typed, "typed"),
    ):
        rival = (theirs[column] - theirs.expected / len(own)).to_numpy()
        gain = ratio_estimate(own - expected / len(own) - rival, np.ones(len(own)))
        print(f"{key}: kstpp {scores[key]:.3f}, twinstim {rival.mean():.3f}, gain {shown(gain)}")


def all_years(events: kstpp.Events, settings: dict[str, Any]) -> None:
    found = kstpp.explain(kstpp.fit(events, **settings), events).to_json()
    for source, row in found["offspring"].items():
        for target, estimate in row.items():
            print(f"{source} to {target}: {shown(estimate)}, p = {found['links'][source][target]['p_value']:.2g}")
    print(json.dumps({key: found[key] for key in ("marks", "level")}))


def main(folder: Path, rscript: str) -> None:
    if not all((folder / name).exists() for name in ("held_out.csv", "seconds.txt")):
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run([rscript, Path(__file__).with_name("run_twinstim.R"), folder], check=True)
    density = pd.read_csv(folder / "density.csv", dtype={"tile": str}).set_index("tile").to_dict("index")
    districts, region = write_polygons(folder, "districts", density), write_polygons(folder, "region", {})
    settings = {"exposure": f"{districts}:popdensity", "rhythm": [365.0], "progress": False}
    read = {"horizon": END, "region": region, "coordinates": "plain", "type": "type"}
    print(f"twinstim's fit: {float((folder / 'seconds.txt').read_text()):.1f} CPU s")
    held_out(kstpp.read_events(folder / "cases.csv", **read), pd.read_csv(folder / "held_out.csv"), settings)
    all_years(kstpp.read_events(folder / "cases.csv", mark="agegrp", **read), settings)
    print("twinstim:", pd.read_csv(folder / "estimates.csv").round(3).to_string(index=False, header=False), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else "Rscript")
