"""Write an invented county into the current folder: cases.csv, districts.geojson, weather.csv and outlook.csv.

Cases arise in proportion to the population, 1.4 times as often for each point of deprivation, and 3% less often for
each degree of warmth. Altitude does nothing. Each case brings on 0.2 more, within days and a few hundred metres.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

DISTRICTS, DAYS, CASES, SIDE = 60, 1096, 1600, 20.0
CORNER, KM_A_DEGREE = np.array([10.0, 50.0]), np.array([71.6, 111.2])

rng = np.random.default_rng(0)
centres = rng.random((DISTRICTS, 2)) * SIDE
cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres)))
cells = cells[[np.argmax(shapely.contains_xy(cells, *centre)) for centre in centres]] & shapely.box(0, 0, SIDE, SIDE)
density = 500 * rng.lognormal(0, 0.8, DISTRICTS)
districts = pd.DataFrame({"population": (density * shapely.area(cells)).astype(int)})
districts["deprivation"] = rng.normal(size=DISTRICTS).round(2)
districts["altitude"] = (200 + 10 * centres[:, 0] + rng.normal(0, 30, DISTRICTS)).round()
weather = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=DAYS + 14)})
weather["temperature"] = (10 - 8 * np.cos(weather.index / 365.25 * 2 * np.pi) + rng.normal(0, 4, DAYS + 14)).round(1)

places = rng.random((200_000, 2)) * SIDE
rates = (density * 1.4 ** districts["deprivation"].to_numpy())[KDTree(centres).query(places)[1]]
places = places[rng.random(len(places)) * rates.sum() < CASES * rates]
daily = 0.97 ** weather["temperature"].to_numpy()[:DAYS]
times = rng.choice(DAYS, len(places), p=daily / daily.sum()) + rng.random(len(places))
generations = [np.column_stack([times, places])]
while len(parents := generations[-1].repeat(rng.poisson(0.2, len(generations[-1])), axis=0)):
    born = parents + np.column_stack([rng.exponential(4, len(parents)), rng.normal(0, 0.2, (len(parents), 2))])
    generations.append(born[((born > 0) & (born < [DAYS, SIDE, SIDE])).all(axis=1)])
points = np.concatenate(generations)

cases = pd.DataFrame((CORNER + points[:, 1:] / KM_A_DEGREE).round(6), columns=["longitude", "latitude"])
cases.insert(0, "onset", (weather["date"][0] + pd.to_timedelta(points[:, 0], "D")).floor("min"))
cases.sort_values("onset").to_csv("cases.csv", index=False)
outlines = shapely.transform(cells, lambda corners: CORNER + corners / KM_A_DEGREE)
features = [
    {"type": "Feature", "geometry": outline.__geo_interface__, "properties": row}
    for outline, row in zip(outlines, districts.to_dict("records"), strict=True)
]
Path("districts.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
weather[:DAYS].to_csv("weather.csv", index=False)
weather[DAYS:].to_csv("outlook.csv", index=False)
