"""The coordinates in which places were written down, and therefore rounded."""

from dataclasses import dataclass

import numpy as np
import pyproj

from kstpp.arrays import Floats
from kstpp.reading import outlines, systems
from kstpp.reading.columns.records import Records

_KM_A_DEGREE = 111.2


@dataclass(frozen=True)
class Chart:
    own: Floats
    """(N, 2) the places; longitudes are unwrapped."""
    km: Floats | None = None
    """The length of a unit of x and of y amid the events; None for plain numbers."""
    km_a_degree: Floats | None = None
    crs: pyproj.CRS | None = None

    @classmethod
    def of(cls, records: Records, degrees: bool, crs: pyproj.CRS | None) -> "Chart":
        if not degrees:
            return cls(records.places)
        own = records.places if records.native is None else records.native
        lengths = _KM_A_DEGREE * np.array([max(np.cos(np.radians(np.median(records.places[:, 1]))), 0.01), 1.0])
        if crs is None or crs.is_geographic:
            return cls(np.column_stack([outlines.unwrap(own[:, 0]), own[:, 1]]), lengths, lengths, crs)
        # Measured, since a metre of Mercator's map is no metre on the ground.
        middle, *steps = systems.to_degrees(crs, np.median(own, axis=0) + np.array([[0, 0], [1, 0], [0, 1]]))
        km = np.array([pyproj.Geod(ellps="WGS84").inv(*middle, *step)[2] / 1000 for step in steps])
        return cls(own, km, lengths, crs)

    def to_degrees(self, places: Floats) -> Floats:
        """Plain numbers stay as they are."""
        return places if self.crs is None else systems.to_degrees(self.crs, places)

    def in_degrees(self, cell: Floats) -> Floats:
        """About the sides of a cell."""
        if self.crs is None or self.km is None or self.km_a_degree is None:
            return cell
        return cell * self.km / self.km_a_degree
