"""The published benchmarks, with their protocols. Their events are never cleaned or jittered.

Earthquake, COVID19 and Citibike were prepared by Chen, Amos and Nickel (2021) and Yuan et al. (2023) from USGS, New
York Times and Citi Bike records. SanJac is part of the QTM catalog (Ross et al. 2019), as prepared for EarthquakeNPP
by Stockman, Lawson and Werner.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kstpp.data.downloads import PassingError, RemoteFile, current_mirror, fetch
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.pickles import read_pickle
from kstpp.data.region import Region
from kstpp.errors import KstppError, suggestion

BENCHMARKS = ("earthquake", "covid19", "citibike", "covid-small", "citibike-small", "sanjac")

GITHUB = "https://raw.githubusercontent.com"
_DSTPP = (
    f"{GITHUB}/tsinghua-fib-lab/Spatio-temporal-Diffusion-Point-Processes"
    "/6609e0e2235e15ce691299397d1a84183c7cce9b/dataset"
)
NPP = f"{GITHUB}/ss15859/EarthquakeNPP/8d70bcb11cb096e5e5f1cd02ae4d9593842a4cc5/Datasets"
_CHECKSUMS = {
    "Earthquake/data_train.pkl": "sha256:7f357eb8c02252b370fb670aad5e464e14ddfad8eec7bde75d72625d0c3166c5",
    "Earthquake/data_val.pkl": "sha256:e053e0b746d8c34d1840ffbebf61160e88128e8827799c0899e4b97d2e72ac70",
    "Earthquake/data_test.pkl": "sha256:b8726333a790ce2e5be6a93febf0a4f874dee9e9951eb58d4fac3ed8ff1c2b6e",
    "COVID19/data_train.pkl": "git:0c4aef7d0e2259bdc9344d82ca2806cfe1284f49",
    "COVID19/data_val.pkl": "sha256:17efa64e0d85d6eb201c0ab366d47505d849b678f959746e798afdcbe7ad9e12",
    "COVID19/data_test.pkl": "sha256:54c6b88443a6684770eb8d9dd8901b756cf2f8aa1d7fc37d78b6f682223d0029",
    "Citibike/data_train.pkl": "git:ea5b413b80401411d4b7f680711f640751d5fc95",
    "Citibike/data_val.pkl": "sha256:c6ee9f90a0d4e39692fa2b707b653bf6cb7fdd87f0bed359240e4701e6a47b22",
    "Citibike/data_test.pkl": "sha256:d5d01a464f5f374cdb44c3296c052453b674080c3da1a3a804a936a6faed3833",
    "QTM/SanJac_catalog.csv": "sha256:611c18758e2e3b5f7dd703d86ccbbd8b49eff06fe1a2fede2943c807475c877f",
}
FILES = {path: RemoteFile(path, NPP if "QTM" in path else _DSTPP, checksum) for path, checksum in _CHECKSUMS.items()}
_REBUILT = {
    "COVID19/data_train.pkl": RemoteFile(
        "COVID19/data_train_rebuilt.pkl", "", "sha256:45cbb6f34531c57ecc3f78471e4121dd1be7f7c556e277a17999b65f80e25e76"
    )
}
"""What a mirror may hold in place of an official file."""
REBUILT = (
    "The training split is rebuilt from the county counts by the benchmark's recipe. It has the paper's number of "
    "sequences, but is not the official file. The validation and test splits are the official ones."
)


@dataclass(frozen=True)
class _Pickled:
    folder: str
    horizon: float
    region: Region


# COVID19 and Citibike have no published region: theirs is the rounded bounding box of the validation and test events.
_EARTHQUAKE = _Pickled("Earthquake", 30.0, Region(122.0, 150.0, 22.0, 46.0))
_COVID = _Pickled("COVID19", 7.0, Region(-75.6, -73.7, 38.7, 41.3))
_CITIBIKE = _Pickled("Citibike", 24.0, Region(-74.03, -73.88, 40.65, 40.87))
_WHOLE = {"earthquake": _EARTHQUAKE, "covid19": _COVID, "citibike": _CITIBIKE}
_SMALL = {"covid-small": _COVID, "citibike-small": _CITIBIKE}
_SMALL_VAL_SHARE = 0.2
_SAME_PLACE = 0.02
"""As a share of the region's sides."""


def fetch_benchmark(name: str, raw_folder: str | Path) -> dict[str, Events]:
    """The parts `train`, `val` and `test`. Raw files are kept in `raw_folder`, and fetched only if they are missing."""
    if name in _WHOLE:
        return _read_pickles(_WHOLE[name], ("train", "val", "test"), raw_folder)
    if name in _SMALL:
        official = _read_pickles(_SMALL[name], ("val", "test"), raw_folder)
        train, val = hold_out_sources(official["val"], _SMALL_VAL_SHARE)
        return {"train": train, "val": val, "test": official["test"]}
    if name == "sanjac":
        return _read_sanjac(fetch(FILES["QTM/SanJac_catalog.csv"], raw_folder))
    raise KstppError(f"There is no benchmark {name!r}. {suggestion(name, BENCHMARKS)}")


def hold_out_sources(events: Events, share: float) -> tuple[Events, Events]:
    """Set aside about `share` of the sequences, keeping subsamples of the same day together.

    Such subsamples share a few events: the same exact time at nearly the same (jittered) place. That links them into a
    group. A sequence that is linked to none while most others are could belong to any day, so it goes to training.
    """
    points = events.scored_points()
    order = np.argsort(points[:, 0])
    owner = np.repeat(np.arange(len(events)), [part.count for part in events])[order]
    steps = np.diff(points[order], axis=0)
    shared = (steps[:, 0] == 0) & (np.hypot(*(steps[:, 1:] / events.region.sides).T) < _SAME_PLACE)
    links = coo_array((np.ones(shared.sum()), (owner[:-1][shared], owner[1:][shared])), shape=(len(events),) * 2)
    _, group = connected_components(links, directed=False)
    sizes = np.bincount(group)
    candidates = np.flatnonzero(sizes >= np.median(sizes[group]))[::-1]
    wanted = np.searchsorted(np.cumsum(sizes[candidates]), share * len(events)) + 1
    held = np.isin(group, candidates[:wanted])
    train, val = ([events[index] for index in np.flatnonzero(chosen).tolist()] for chosen in (~held, held))
    return events.with_sequences(train), events.with_sequences(val)


def _read_pickles(source: _Pickled, parts: tuple[str, ...], raw_folder: str | Path) -> dict[str, Events]:
    sequences, notices = {}, []
    for part in parts:
        path = _official_or_rebuilt(name := f"{source.folder}/data_{part}.pkl", raw_folder)
        notices += [REBUILT] * (path != Path(raw_folder, name))
        arrays = [rows[np.argsort(rows[:, 0], kind="stable")] for rows in read_pickle(path.read_bytes(), str(path))]
        sequences[part] = [EventSequence(rows, 0.0, source.horizon, name=str(n)) for n, rows in enumerate(arrays)]
    # The region grows if it must, since the published figures count every event.
    corners = np.reshape(source.region.bounds, (2, 2)).T
    places = np.concatenate([corners, *(one.locations for many in sequences.values() for one in many)])
    (x0, y0), (x1, y1) = places.min(axis=0).tolist(), places.max(axis=0).tolist()
    region = Region(x0, x1, y0, y1)
    return {part: Events(tuple(many), region, notices=tuple(notices)) for part, many in sequences.items()}


def _official_or_rebuilt(name: str, raw_folder: str | Path) -> Path:
    try:
        return fetch(FILES[name], raw_folder)
    except KstppError as error:
        if name in _REBUILT and current_mirror() and not isinstance(error, PassingError):
            with suppress(KstppError):
                return fetch(_REBUILT[name], raw_folder)
        raise


def _read_sanjac(path: Path) -> dict[str, Events]:
    """EarthquakeNPP's protocol: 2008 is history only, and each part keeps all earlier events as history."""
    table = pd.read_csv(path)
    frame, box = Frame(dated=True, centre=(-116.5, 33.5)), Region(-117.0, -116.0, 33.0, 34.0)
    region, degrees = box.mapped(frame.project), table[["longitude", "latitude"]].to_numpy()
    points = np.column_stack([frame.days(pd.DatetimeIndex(table["time"])), frame.project(degrees)])
    cuts = frame.days(pd.DatetimeIndex([f"{year}-01-01" for year in (2009, 2014, 2016, 2018)])).tolist()
    whole = EventSequence(points, cuts[0], cuts[-1], table["magnitude"].to_numpy(), rows=np.arange(len(table)) + 2)
    inside = whole.select(region.contains(whole.locations))
    notice = f"{len(whole) - len(inside)} events outside 33-34 N, 117-116 W were left out, as in EarthquakeNPP."
    return {
        part: Events((inside.window(start, end),), region, frame, "magnitude", notices=(notice,))
        for part, start, end in zip(("train", "val", "test"), cuts, cuts[1:], strict=False)
    }
