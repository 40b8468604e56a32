"""Rate ratios against a known truth: python benchmarks/covariates.py [KIND] [TOWNS] [FIRST_SEED] [KEY=VALUE ...]

Each town is 20 km square and has 80 districts, an exposure and about 5,000 events in four years, a quarter of them
triggered. KIND is one of:
  plain      the covariates, the exposure and a season are the whole background;
  competing  there is also an unmeasured map as smooth as the smooth covariate, an effect of each district, and a
             trend as slow as the slow covariate;
  addresses  as competing, with every event recorded at the nearest of 1,000 addresses;
  homes      the same, but an event stays in its district.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import shapely
from scipy.signal import lfilter
from scipy.spatial import KDTree

import kstpp
from kstpp.inference.covariates import covariate_effects

SIDE, DAYS, DISTRICTS, PIXELS, EVENTS, TRIGGERED = 20.0, 1461, 80, 40, 5000, 0.25
TRUTH = {"district": 1.3, "smooth": 1.4, "weather": 1.2, "holiday": 1.5, "slow": 1.2, "idle": 1.0, "idle_smooth": 1.0}
"""For one unit more. Each but the holiday has a deviation of one. The idle ones are of districts, and a raster."""


def standard(values):
    return (values - values.mean()) / values.std()


def smooth_map(rng):
    """A Gaussian process with a length-scale of a quarter of the side, at the pixels."""
    steps = np.arange(PIXELS) / PIXELS
    root = np.linalg.cholesky(np.exp(-0.5 * (np.subtract.outer(steps, steps) / 0.25) ** 2) + 1e-8 * np.eye(PIXELS))
    return root @ rng.normal(size=(PIXELS, PIXELS)) @ root.T


def make_town(kind, rng, folder):
    """The events, and the options of the fit."""
    unmeasured, days = kind != "plain", np.arange(DAYS)
    centres = rng.random((DISTRICTS, 2)) * SIDE
    density, district = rng.lognormal(0, 0.8, DISTRICTS), standard(rng.normal(size=DISTRICTS))
    smooth, season = standard(smooth_map(rng)), np.cos(2 * np.pi * days / 365.25)
    weather = standard(season + 0.5 * standard(lfilter([1], [1, -0.7], rng.normal(size=DAYS))))
    holiday = rng.random(DAYS) < 0.1
    by_district = density * TRUTH["district"] ** district * np.exp(unmeasured * 0.2 * rng.normal(size=DISTRICTS))
    by_pixel = TRUTH["smooth"] ** smooth * np.exp(unmeasured * 0.3 * smooth_map(rng))
    trend = unmeasured * 0.15 * standard(lfilter([1], [1, -0.995], rng.normal(size=DAYS)))
    slow = standard(lfilter([1], [1, -0.995], rng.normal(size=DAYS)))
    by_date = {"weather": weather, "holiday": holiday, "slow": slow}
    by_day = np.prod([TRUTH[name] ** values for name, values in by_date.items()], axis=0)
    by_day *= np.exp(0.2 * np.roll(season, 40) + trend)

    places, count = rng.random((400_000, 2)) * SIDE, round(EVENTS * (1 - TRIGGERED))
    rates = by_district[KDTree(centres).query(places)[1]] * by_pixel[tuple((places * PIXELS / SIDE).astype(int).T)]
    places = places[rng.random(len(rates)) * rates.sum() < count * rates]
    times = rng.choice(DAYS, len(places), p=by_day / by_day.sum()) + rng.random(len(places))
    generations = [np.column_stack([times, places])]
    while len(parents := generations[-1].repeat(rng.poisson(TRIGGERED, len(generations[-1])), axis=0)):
        born = parents + np.column_stack([rng.exponential(3, len(parents)), rng.normal(0, 0.25, (len(parents), 2))])
        generations.append(born[((born > 0) & (born < [DAYS, SIDE, SIDE])).all(axis=1)])
    points, start = np.concatenate(generations), pd.Timestamp("2019-01-01")
    if kind in ("addresses", "homes"):
        addresses, apart = rng.random((1000, 2)) * SIDE, SIDE * (kind == "homes")
        known, wanted = (np.c_[each, apart * KDTree(centres).query(each)[1]] for each in (addresses, points[:, 1:]))
        points[:, 1:] = addresses[KDTree(known).query(wanted)[1]]
    table = pd.DataFrame({"time": start + pd.to_timedelta(points[:, 0], "D"), "x": points[:, 1], "y": points[:, 2]})

    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres)))
    order = [np.argmax(shapely.contains_xy(cells, *centre)) for centre in centres]
    districts = pd.DataFrame({"outline": shapely.to_wkt(cells[order]), "district": district, "density": density})
    districts["idle"] = standard(rng.normal(size=DISTRICTS))
    layout = {"width": PIXELS, "height": PIXELS, "count": 2, "dtype": "float64"}
    where = rasterio.Affine(SIDE / PIXELS, 0, 0, 0, -SIDE / PIXELS, SIDE)
    with rasterio.open(folder / "smooth.tif", "w", driver="GTiff", transform=where, **layout) as raster:
        raster.write(smooth.T[::-1], 1)
        raster.write(standard(smooth_map(rng)), 2)
    dated = pd.DataFrame({"date": start + pd.to_timedelta(days, "D")} | by_date)
    covariates = [(districts, ["district", "idle"]), f"{folder}/smooth.tif:smooth,idle_smooth"]
    covariates.append((dated, list(by_date)))
    events = kstpp.read_events(table, region=(0, SIDE, 0, SIDE), coordinates="plain")
    return events, {"covariate": covariates, "exposure": (districts, "density")}


def main(kind="competing", towns="20", first="0", *assignments):
    settings, rows = {key: json.loads(value) for key, value in (each.split("=") for each in assignments)}, []
    for seed in range(int(first), int(first) + int(towns)):
        with tempfile.TemporaryDirectory() as folder:
            events, options = make_town(kind, np.random.default_rng(seed), Path(folder))
            model = kstpp.fit(events, progress=False, **options, **settings)
        ratios = {each.name: each.over(1.0) for each in covariate_effects(model, model.domain.align(events)).ratios}
        print(seed, *(f"{name} {r.estimate:.3f} ({r.low:.3f}-{r.high:.3f})" for name, r in ratios.items()), flush=True)
        for name, ratio in ratios.items():
            error, covered = ratio.estimate / TRUTH[name] - 1, ratio.low <= TRUTH[name] <= ratio.high
            rows.append({"name": name, "bias": error, "mean error": abs(error), "within 10%": abs(error) < 0.1})
            rows[-1] |= {"covered": covered, "half width": (ratio.high / ratio.low) ** 0.5 - 1}
    print(pd.DataFrame(rows).groupby("name", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
