"""An invented catalog for each kind of KSTPP, how `write.py` fits it, and a params.yaml with every key."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

START, DAYS, SIDE = pd.Timestamp("2021-01-01"), 120, 20
PLACE = "--region 10,10.2,0,0.2"
SMALL = "--set influence_grid=4,5,5 --set radial_grid=7,6 --set background_grid=4,4 --set rhythm=[] --set samples=12"
DATED = f"--test-from 2021-04-01 {PLACE} {SMALL}"
STILL = f"{DATED} --set drift=false"  # The drift can add a megabyte to the posterior.
BATCHES = "--set solver=stochastic --set epochs=12 --set harmonics=1"
PLAIN = "sequences.csv --horizon 12 --region 0,1,0,1"
FITS = {
    "signed": f"signed.csv {STILL} --set inhibition_radius=3 --set excitation=true",
    "addresses": f"addresses.csv {STILL} --set rhythm=weekly --set harmonics=0 --timezone Africa/Libreville",
    "additive": f"town.csv {DATED} --set additive=true --covariate districts.geojson:income",
    "typed": f"town.csv {STILL} --type kind --mark age --mark ward:category",
    "aftershock": f"quakes.csv {DATED} --mark mag --set additive=true --set harmonics=1 "
    "--set detection=3,0.01,2,1.2,0.003",
    "stochastic": f"town.csv {STILL} {BATCHES} --set epochs=5 --set samples=4",
    "sequences": f"{PLAIN} {SMALL} {BATCHES} --set time_head=relu",
    "seasons": f"years.csv {STILL} --test-from 2023-10-01",
    "covariates": f"town.csv {DATED} --exposure districts.geojson:people/area --covariate districts.geojson:income "
    "--covariate rain.csv:mm",
    "paper": f"{PLAIN} --preset paper --set influence_grid=8,12,12 --set background_grid=4,4 --set quadrature=3,8,8 "
    "--set epochs=15 --set max_lag=2",
    "etas": f"quakes.csv --test-from 2021-04-01 {PLACE} --mark mag --model etas",
}


def places(rng, count):
    """Denser towards the east."""
    return SIDE * np.column_stack([rng.random(count) ** 0.7, rng.random(count)])


def background(rng, count):
    return np.column_stack([rng.uniform(0, DAYS, count), places(rng, count)])


def offspring(rng, parents, lag=0.4, distance=0.4):
    return parents + np.column_stack([rng.exponential(lag, len(parents)), rng.normal(0, distance, (len(parents), 2))])


def table(points, length=DAYS, **columns):
    days, x, y = points.T
    found = {"time": (START + pd.to_timedelta(days, "D")).floor("s"), "longitude": 10 + x / 100, "latitude": y / 100}
    inside = (days < length) & (np.minimum(x, y) > 0.01) & (np.maximum(x, y) < SIDE - 0.01)
    return pd.DataFrame(found | columns)[inside].round({"longitude": 6, "latitude": 6}).sort_values("time")


def town(rng):
    """Only the type a has offspring, which are of the type b. Those of ward 2 have more."""
    first = background(rng, 260)
    kind, ward = rng.choice(["a", "b"], len(first), p=[0.7, 0.3]), rng.integers(1, 3, len(first))
    later = offspring(rng, first.repeat(rng.poisson((kind == "a") * 0.45 * ward), axis=0))
    kind, ward = np.append(kind, ["b"] * len(later)), np.append(ward, rng.integers(1, 3, len(later)))
    return table(np.concatenate([first, later]), kind=kind, ward=ward, age=rng.integers(18, 80, len(kind)))


def signed(rng):
    """An event has quick offspring beside it, and keeps most others from its surroundings for some days."""
    first, kept = background(rng, 800), np.empty((0, 3))
    for point in first[np.argsort(first[:, 0])]:
        recent = kept[kept[:, 0] > point[0] - 3]
        if not (np.linalg.norm(recent[:, 1:] - point[1:], axis=1) < 3.5).any() or rng.random() < 0.15:
            kept = np.vstack([kept, point])
    return table(np.concatenate([kept, offspring(rng, kept[rng.random(len(kept)) < 0.25], 0.15, 0.3)]))


def addresses(rng):
    homes = places(rng, 60)
    first = np.column_stack([rng.uniform(0, DAYS, 260), homes[rng.integers(len(homes), size=260)]])
    return table(np.concatenate([first, offspring(rng, first[rng.random(len(first)) < 0.45], distance=0)]))


def quakes(rng):
    """Omori's law, and a network that misses small events after large ones. One main shock comes after the cut."""
    main = np.array([[20, 6, 7], [45, 14, 12], [70, 9, 15], [105, 12, 6]])
    points, sizes = np.concatenate([background(rng, 170), main]), np.append(1 + rng.exponential(0.43, 170), [4.6] * 4)
    sizes[-4:] += [0.2, -0.1, 0.3, 0]
    found = [np.column_stack([points, sizes])]
    while len(found[-1]):
        parents = found[-1].repeat(rng.poisson(0.08 * np.exp(1.85 * (found[-1][:, 3] - 1))), axis=0)
        count = len(parents)
        lags, spread = 0.003 * (rng.random(count) ** -3 - 1), 0.15 * np.exp(0.4 * (parents[:, 3:] - 1))
        moved = parents[:, :3] + np.column_stack([lags, spread * rng.standard_t(4, (count, 2))])
        found.append(np.column_stack([moved, 1 + rng.exponential(0.43, count).clip(max=2.6)])[moved[:, 0] < DAYS])
    events = np.concatenate(found)
    lags = events[:, :1] - main[:, 0]
    din = np.where(lags > 0, (np.abs(lags) / 0.15 + 0.01) ** -1.2, 0).sum(axis=1)
    events = events[rng.random(len(events)) < 1 / (1 + din * 10 ** (1 - events[:, 3]))]
    return table(events[:, :3], mag=events[:, 3].round(2))


def years(rng):
    """Three years with a season, and two months in which nothing was recorded."""
    first = background(rng, 620) * [1095 / DAYS, 1, 1]
    first = first[rng.random(len(first)) < 0.6 + 0.4 * np.cos(2 * np.pi * first[:, 0] / 365.25)]
    points = np.concatenate([first, offspring(rng, first[rng.random(len(first)) < 0.3])])
    return table(points[np.abs(points[:, 0] - 365) > 30], 1095)


def sequences(rng):
    first = [rng.uniform(0, [12, 1, 1], (rng.poisson(16), 3)) for _ in range(16)]
    parts = [np.concatenate([each, offspring(rng, each[rng.random(len(each)) < 0.5], 0.3, 0.07)]) for each in first]
    found = pd.concat(pd.DataFrame(each, columns=[*"txy"]).assign(sequence=f"s{at}") for at, each in enumerate(parts))
    return found.query("t < 12 and 0 < x < 1 and 0 < y < 1").round(6)


def districts(rng):
    def square(x, y):
        ring = [[10 + 0.05 * (x + dx), 0.05 * (y + dy)] for dx, dy in [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]]
        values = {"people": 500 + 200 * x + int(rng.integers(100)), "income": round(rng.normal(), 2)}
        return {"type": "Feature", "properties": values, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    return {"type": "FeatureCollection", "features": [square(x, y) for x in range(4) for y in range(4)]}


def write_catalogs():
    for make in (town, signed, addresses, quakes, years, sequences):
        make(np.random.default_rng(0)).to_csv(f"{make.__name__}.csv", index=False)
    rng = np.random.default_rng(0)
    Path("districts.geojson").write_text(json.dumps(districts(rng)))
    rain = pd.DataFrame({"date": pd.date_range(START, periods=DAYS + 20), "mm": rng.gamma(2, 2, DAYS + 20).round(1)})
    rain[:DAYS].to_csv("rain.csv", index=False)
    rain[DAYS:].to_csv("outlook.csv", index=False)


EVERY_KEY = """
format_version: 1
cluster: {workers: "tcp://HOST:8786", threads: 1}
studies:
  mine:
    description: Shown at the top of the report.
    seeds: [0, 1, 2]
    costs: {length: [50, 250], quadrature: [4, 24], grid: [4, 24]}
    datasets:
      synthetic:
        small: {process: syn1, train: 100, val: 10, test: 10, seed: 0}
      benchmarks: [earthquake, covid19, citibike, covid-small, citibike-small, sanjac]
      test_sequences: {small: 5}
      predictions: false
      files:
        catalog:
          file: quakes.csv
          read: {mark: mag, region: [-117, -116, 33, 34], time: a, x: b, y: c, sequence: d, horizon: 7, decimal: ",",
                 time_format: dmy, timezone: UTC, coordinates: degrees, encoding: utf-8, sheet: e, seed: 1}
          least_mark: 2.5
          train_from: "2018-01-01"
          val_from: "2019-01-01"
          test_from: "2020-01-01"
          test_until: "2021-01-01"
          published: comcat_25
        cases:
          file: town.csv
          read: {type: kind, mark: [age, "ward:category"], count: n, crs: "EPSG:32633", region: districts.geojson}
          test_from: 90
          covariate: ["districts.geojson:income", "rain.csv:mm"]
          exposure: districts.geojson:people/area
    models:
      short: {model: kstpp, preset: paper, settings: {epochs: 5}, per_dataset: {small: {max_lag: 4}}}
      again: {model: etas, datasets: [catalog], fit_on: train+val, refit: true}
      poisson: {model: poisson, seeds: [0], fit_on: history+train+val}
    backtests:
      days: {duration: 1d, windows: 5, simulations: 50, cell: 0.1, csep: false, datasets: [catalog], models: [again]}
      after: {duration: 0.5, after_largest: 20, delay: 1h}
  towns:
    calibration:
      seed: 1
      workers: 2
      worlds:
        some: {count: 3, events: 300, backgrounds: [trend+season+addresses], influences: [none, excite30]}
"""
