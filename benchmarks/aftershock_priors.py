"""Fit the generic priors of `kstpp aftershocks` to the sequences of some catalogs, and write priors.json.

python -m benchmarks.aftershock_priors FOLDER

FOLDER is laid out as KSTPP_DATA_MIRROR. The priors maximise the marginal likelihood, by EM on Laplace's approximation.
"""

import argparse
import json
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import kstpp
from kstpp.data.events import Events
from kstpp.reading.cuts import parse_time
from kstpp.seismology.posterior import laplace
from kstpp.seismology.priors import OWN, SHARED, Prior
from kstpp.seismology.sequence import aftershock_radius, distances, find_sequence
from kstpp.seismology.temporal import Likelihood


@dataclass(frozen=True)
class Catalog:
    area: str
    file: str
    least_main: float
    since: str


CATALOGS = {
    "ComCat": Catalog("California", "EarthquakeNPP/ComCat", 5.7, "1981"),
    "Japan": Catalog("Japan", "real/Japan", 6.8, "1992"),
    "italy_quakes": Catalog("Italy", "real/italy_quakes", 5.0, "2006"),
    "CentralItaly": Catalog("Italy", "real/CentralItaly", 5.0, "2014"),
}
AREAS = {
    "California": ((-128, -112, 30, 44), "California (USGS ComCat, 1981 to 2019)"),
    "Japan": ((120, 152, 20, 48), "Japan (USGS ComCat, 1992 to 2019)"),
    "Italy": ((5, 20, 35, 49), "Italy (INGV's ISIDE, 2006 to 2013, and HORUS, 2014 to 2019)"),
}
START = Prior(
    dict(zip(SHARED, (2.0, 1.05, -5.5, 0.0, 0.0, -6.5, -0.5), strict=True)),
    dict(zip((*SHARED, "step", "own"), (1.2, 0.2, 1.0, 0.15, 1.0, 0.8, 1.0, 0.4, 0.7), strict=True)),
)
"""It also counts for a few sequences, so that no deviation shrinks to nothing."""
FITTED_DAYS, START_COUNTS = 100, 4


def read(folder: Path, catalog: Catalog) -> Events:
    file = folder / catalog.file
    return kstpp.read_events(f"{file}.csv.gz", region=f"{file}.geojson", mark="magnitude")


def main_shocks(events: Events, catalog: Catalog) -> list[tuple[float, float]]:
    """Events larger than all nearby in the year before, which needs no hindsight; each with its sequence's first."""
    (part,), found = events, []
    times, places = part.as_recorded[:, 0], events.frame.unproject(part.as_recorded[:, 1:])
    large = np.flatnonzero(part.marks >= catalog.least_main)
    firsts = {}
    for event in large:
        earlier = large[(times[large] < times[event]) & (times[large] > times[event] - 365)]
        reach = [aftershock_radius(size) for size in np.maximum(part.marks[earlier], part.marks[event])]
        earlier = earlier[distances(places[earlier], places[event]) <= reach]
        firsts[event] = min((firsts[each] for each in earlier), default=times[event])
        within = parse_time(catalog.since, events.frame) <= times[event] <= part.end - 31
        if within and (part.marks[earlier] < part.marks[event]).all():
            found.append((float(times[event]), float(firsts[event])))
    return found


def fit_prior(fits: list[tuple[np.ndarray, np.ndarray]]) -> Prior:
    """From each sequence's likelihood as a normal: its precision, and that times its mean."""
    prior, shared, (precisions, pulls) = START, len(SHARED), map(np.array, zip(*fits, strict=True))
    hidden = SHARED.index("log_c")
    for _ in range(200):
        covariances = np.linalg.inv(precisions + np.diag(prior.deviation**-2))
        means = np.einsum("nij,nj->ni", covariances, pulls + prior.mean / prior.deviation**2)
        centre = (means.sum(axis=0) + START_COUNTS * START.mean) / (len(fits) + START_COUNTS)
        squares = (means - np.append(centre[:shared], prior.mean[shared:])) ** 2 + covariances.diagonal(0, 1, 2)
        variances = (squares.sum(axis=0) + START_COUNTS * START.deviation**2) / (len(fits) + START_COUNTS)
        # The blind time hides the first minutes, in which c would show. So its prior stays as it starts.
        centre[hidden], variances[hidden] = START.mean[hidden], START.deviation[hidden] ** 2
        pooled = [*variances[:shared], variances[shared:-OWN].mean(), variances[-OWN:].mean()]
        prior = Prior(
            dict(zip(SHARED, centre.round(4).tolist(), strict=False)),
            dict(zip(START.deviations, np.sqrt(pooled).round(4).tolist(), strict=True)),
        )
    return prior


def as_normal(likelihood: Likelihood, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    mode, precision = laplace(likelihood, prior)
    own = (precision - np.eye(len(mode))) / np.outer(prior.deviation, prior.deviation)
    return own, own @ (prior.mean + prior.deviation * mode) + mode / prior.deviation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, sequences = parser.parse_args().folder, []
    logging.disable(logging.WARNING)
    for catalog in CATALOGS.values():
        events = read(folder, catalog)
        # Of a sequence with several main shocks, the last and largest.
        for time in {first: time for time, first in main_shocks(events, catalog)}.values():
            own = find_sequence(events, time, min(time + FITTED_DAYS, events[0].end))
            sequences.append((catalog.area, Likelihood(own)))
    stored = {"areas": {}, "without": {}}
    for name, (bounds, source) in AREAS.items():
        count = sum(area == name for area, _ in sequences)
        stored["areas"][name] = {"bounds": bounds, "source": source, "sequences": count}
    for left_out in ("none", *AREAS):
        prior = START
        for _ in range(2):
            prior = fit_prior([as_normal(each, prior) for area, each in sequences if area != left_out])
        stored["without"][left_out] = {"means": prior.means, "deviations": prior.deviations}
        print(left_out, prior)
    (Path(kstpp.__file__).parent / "seismology/priors.json").write_text(json.dumps(stored, indent=1) + "\n")


if __name__ == "__main__":
    main()
