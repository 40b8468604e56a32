"""A forecast's figures in each cell, or in each named area."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kstpp.arrays import Ints
from kstpp.data.areas import ELSEWHERE, Areas
from kstpp.errors import KstppError
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.smoothing import by_type, smooth

if TYPE_CHECKING:
    from kstpp.simulation.forecast import Forecast

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
Places = CellGrid | Areas
_NEGLIGIBLE = 1e-3
"""Of the events. The rest of the region has no row below that."""


def statistics(counts: Ints) -> dict[str, np.ndarray]:
    """Of the columns of (simulations, K) counts."""
    quantiles = np.quantile(counts, list(QUANTILES.values()), axis=0, method="inverted_cdf")
    means = {"expected": counts.mean(axis=0), "probability": (counts > 0).mean(axis=0)}
    return means | dict(zip(QUANTILES, quantiles, strict=True))


def place_table(forecast: "Forecast", places: Places) -> pd.DataFrame:
    """A row for each place that has a part of the region, indexed by its number."""
    if not forecast.spatial:
        raise KstppError("The model describes times only, so its forecast has no cells or areas. Use counts().")
    runs, nodes, types = forecast.simulations, forecast.nodes, forecast.domain.types
    place = places.of(runs.points[:, 1:])
    found = smooth(place, runs.owner, len(runs), places.sizes, nodes, places.of(nodes.places))
    table = pd.DataFrame({"expected": found.expected, "probability": found.probability})
    pairs, counts = np.unique(place * len(runs) + runs.owner, return_counts=True)
    hits, ordered = np.bincount(pairs // len(runs), minlength=len(places)), np.lexsort((counts, pairs // len(runs)))
    for name, share in QUANTILES.items():
        table[name] = _sparse_quantile(counts[ordered], hits, len(runs), share)
    if types is not None and runs.types is not None:
        parts = by_type(place, runs.owner, runs.types, len(types.levels), len(runs), found)
        table = table.assign(**{f"expected_{name}": part for name, part in zip(types.levels, parts, strict=True)})
    keep = found.shares > 0
    if forecast.observed is not None:
        table["observed"] = np.bincount(places.of(forecast.observed[:, 1:]), minlength=len(places))
        keep |= table["observed"].to_numpy() > 0
    return table.assign(rank=found.ranks())[keep]


def area_table(forecast: "Forecast", areas: Areas) -> pd.DataFrame:
    table, rest = place_table(forecast, areas), len(areas.names)
    table.insert(0, "area", np.array([*areas.names, ELSEWHERE], dtype=object)[table.index])
    table["size"] = areas.sizes[table.index]
    named = table.drop(index=rest, errors="ignore").sort_values("expected", ascending=False, kind="stable")
    # The rest of the region is no place to go to, so it has no rank, and takes none from the others.
    named["rank"] = named["rank"].rank(method="min").astype("Int64")
    others = table[table.index == rest].assign(rank=pd.NA)
    notable = (others["expected"] > _NEGLIGIBLE * table["expected"].sum()) | (others.get("observed", 0) > 0)
    table = pd.concat([named, others[notable].astype({"rank": "Int64"})])
    return table[["rank", *table.columns.drop("rank")]]


def _sparse_quantile(ordered: Ints, hits: Ints, runs: int, share: float) -> Ints:
    """Each place's quantile over `runs` counts, given the `hits` that are not zero, in order of place and size."""
    from_top = runs - math.ceil(share * runs - 1e-9)
    return np.append(ordered, 0)[np.where(from_top < hits, np.cumsum(hits) - 1 - from_top, -1)]
