"""pyCSEP's own number, spatial and magnitude tests of one forecast."""

import contextlib
import io
import warnings
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from kstpp.arrays import Floats, Ints

TESTS = ("number", "spatial", "magnitude")
LEVEL = 0.05
MISSING = "pyCSEP's tests were left out: it is not installed, or fails to import. pip install 'kstpp[csep]' adds them."
_MAGNITUDE_STEP = 0.1
_MOST_BINS = 150
_FIELDS = [("origin_time", "i8"), ("latitude", "f8"), ("longitude", "f8"), ("magnitude", "f8")]


def available() -> bool:
    """It has compiled dependencies, any of which can break its import in any way."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        return bool(import_module("csep.core.catalog_evaluations"))
    return False


def consistency(
    counts: Ints, cells: tuple[Ints, Ints] | None, marks: tuple[Floats, Floats] | None, observed: int
) -> dict[str, float | None]:
    """The p-value of each test; None where it does not apply, as without places or without observed events.

    `cells` and `marks` are those of the simulated events, in order of simulation, and of the observed ones.
    """
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from csep.core import catalog_evaluations as tests
        from csep.core.catalogs import CSEPCatalog
        from csep.core.forecasts import CatalogForecast

        # The tests see only which events share a cell, and empty cells add nothing. A row of numbered cells therefore
        # gives the same results as the map, and also serves across the antimeridian.
        places = np.zeros(counts.sum() + observed) if cells is None else np.concatenate(cells)
        sizes = np.zeros(len(places)) if marks is None else np.concatenate(marks)
        used, number = np.unique(places, return_inverse=True)
        steps = np.floor(sizes / _MAGNITUDE_STEP + 1e-6)
        steps = np.minimum(steps - (steps.min() if len(steps) else 0), _MOST_BINS)
        region = _row(1 << max(len(used), 2).bit_length())
        region.magnitudes = np.arange(steps.max(initial=1) + 1)
        table = np.zeros(len(places), dtype=_FIELDS)
        table["longitude"], table["latitude"], table["magnitude"] = number + 0.5, 0.5, steps + 0.5
        *simulated, real = (
            CSEPCatalog(data=part, region=region, compute_stats=False) for part in np.split(table, np.cumsum(counts))
        )
        forecast = CatalogForecast(catalogs=simulated, region=region, n_cat=len(simulated))
        values: dict[str, float | None] = dict.fromkeys(TESTS)
        values["number"] = min(1.0, 2 * float(min(tests.number_test(forecast, real).quantile)))
        if observed and counts.any() and cells is not None:
            result = tests.spatial_test(forecast, real)
            # pyCSEP drops events in cells that no simulation reached, which may leave none to test.
            values["spatial"] = None if result.status == "not-valid" else float(result.quantile[1])
        if observed and counts.any() and marks is not None:
            values["magnitude"] = float(tests.magnitude_test(forecast, real).quantile[0])
    return values


@lru_cache(maxsize=8)
def _row(length: int) -> Any:
    from csep.core.regions import CartesianGrid2D

    return CartesianGrid2D.from_origins(np.column_stack([np.arange(float(length)), np.zeros(length)]), dh=1.0)
