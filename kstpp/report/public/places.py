"""The cells or areas that hold enough events to be shown."""

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats, Ints
from kstpp.data.areas import Areas
from kstpp.data.domain import Domain
from kstpp.errors import KstppError
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.places import Places

FEWEST = 5


def coarse_places(domain: Domain, cell: float | None, areas: Areas | None) -> Places:
    """Areas or cells, never both: their differences would show small counts."""
    if areas is not None:
        return areas
    usual = CellGrid.over(domain)
    if cell is not None and cell < usual.size:
        raise KstppError(f"--cell: {cell:g} is too fine for --public. Give {usual.size:g} or more.")
    return usual if cell is None else CellGrid.over(domain, cell)


def shown_counts(places: Places, locations: Floats) -> tuple[Ints, Bools]:
    """The events in each place, and whether it may be shown.

    A cell needs `FEWEST` distinct locations, since a small one may hold a single home. The total gives away the sum of
    what is hidden, so that must not be small either.
    """
    counts = np.bincount(places.of(locations), minlength=len(places))
    apart = locations if isinstance(places, Areas) else np.unique(locations, axis=0)
    shown = np.bincount(places.of(apart), minlength=len(places)) >= FEWEST
    if shown.any() and 0 < counts[~shown].sum() < FEWEST:
        shown[np.flatnonzero(shown)[np.argmin(counts[shown])]] = False
    return counts, shown


def rule(places: Places) -> str:
    if isinstance(places, Areas):
        return f"Areas with fewer than {FEWEST} past events are left out."
    return f"Cells with past events at fewer than {FEWEST} distinct places are left out."


def counts_table(places: Places, locations: Floats) -> pd.DataFrame:
    counts, shown = shown_counts(places, locations)
    table = pd.DataFrame({"area": places.names}) if isinstance(places, Areas) else places.table()
    return table.assign(events=counts[: len(table)])[shown[: len(table)]]
