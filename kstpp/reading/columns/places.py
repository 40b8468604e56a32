"""From the columns of x and y to degrees or plain numbers."""

import numpy as np
import pyproj

from kstpp.arrays import Bools, Floats
from kstpp.reading.columns.layout import Layout
from kstpp.reading.columns.numerals import Notation, parse_numbers
from kstpp.reading.raw import Column, printable
from kstpp.reading.systems import to_degrees

_SENTINELS = (999, 999.9, 999.99, 999.999, 9999, 99999, 999999)
_BEYOND_USE = 15.0
"""Degrees outside the area for which a reference system is meant, from which it is likely the wrong one."""


def parse_places(
    x: Column, y: Column, rows: Bools, layout: Layout, notation: Notation, notices: list[str]
) -> tuple[Floats, Floats | None]:
    """(N, 2) with NaN for no place; and the file's own numbers, if they had to be converted."""
    places, crs = np.full((len(rows), 2), np.nan), layout.crs
    angles = layout.degrees and (crs is None or crs.is_geographic)
    places[rows] = np.column_stack([parse_numbers(axis.select(rows), notation, angles) for axis in (x, y)])
    if layout.degrees:
        places[np.isin(np.abs(places) if angles else -places, _SENTINELS)] = np.nan
    if angles:
        _check_degrees(places, x, y)
    known = ~np.isnan(places).any(axis=1)
    if crs is None or not layout.degrees or not known.any():
        return places, None
    degrees = np.full_like(places, np.nan)
    degrees[known] = to_degrees(crs, places[known])
    if (wrong := known & ~(np.abs(degrees) <= (360, 90)).all(axis=1)).any():
        raise x.fault(wrong, f"which with its y lies nowhere in {printable(crs.name)}. Correct it, or check --crs.")
    if not angles and crs.axis_info[0].unit_conversion_factor < 10 and (np.abs(places[known]) <= (180, 90)).all():
        cause = f"and all places look like degrees, not like {printable(crs.name)}"
        raise x.fault(known, f"{cause}. Pass --crs EPSG:4326, or name other columns with --x and --y.")
    if np.allclose(degrees[known], places[known], rtol=0, atol=1e-10):
        return places, None
    notices.append(f"Places were converted from {printable(crs.name)} to longitude and latitude.")
    if _far_from_use(crs, *np.median(degrees[known], axis=0)):
        notices.append("They lie far from where that system is used. Check --crs, its unit, and the order of x and y.")
    return degrees, places


def _far_from_use(crs: pyproj.CRS, longitude: float, latitude: float) -> bool:
    if (area := crs.area_of_use) is None:
        return False
    width = (area.east - area.west) % 360 or 360
    beside = (longitude - area.west + _BEYOND_USE) % 360 > width + 2 * _BEYOND_USE
    return bool(beside or not area.south - _BEYOND_USE <= latitude <= area.north + _BEYOND_USE)


def _check_degrees(places: Floats, x: Column, y: Column) -> None:
    plain = "If these are not degrees, pass --crs, or --coordinates plain."
    swap = f"If the columns are swapped, pass --x {printable(y.name)} --y {printable(x.name)}."
    if (wrong := np.abs(places[:, 1]) > 90).any():
        raise y.fault(wrong, f"outside -90..90. {plain if np.abs(places[wrong, 1]).min() > 360 else swap}")
    if (wrong := np.abs(places[:, 0]) > 360).any():
        raise x.fault(wrong, f"outside -360..360. {plain}")
