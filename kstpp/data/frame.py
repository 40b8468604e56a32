"""The link between a user's dates and degrees and the numbers that models see."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from kstpp.arrays import Floats

_MICROSECONDS_A_DAY = 86_400e6


@dataclass(frozen=True)
class Frame:
    """What `t`, `x` and `y` mean. The default frame leaves plain numbers as they are."""

    dated: bool = False
    """Times are days since 1970-01-01 UTC."""
    centre: tuple[float, float] | None = None
    """Locations are km east and north of this longitude and latitude, in an equal-area projection."""
    timezone: str = "UTC"
    """The zone in which dates are shown, and in which dates without a zone are read."""
    names: tuple[str, str] = field(default=("", ""), compare=False, repr=False)
    """What the user calls the units of plain times and distances, if anything. They change no number."""

    def to_json(self, named: bool = True) -> dict[str, Any]:
        stored = {"dated": self.dated, "centre": self.centre, "timezone": self.timezone}
        return stored | {"names": self.names} if named and any(self.names) else stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Frame":
        centre, (time, space) = stored["centre"], stored.get("names", ("", ""))
        return cls(stored["dated"], centre and tuple(centre), stored["timezone"], (time, space))

    def named(self, units: str | None) -> "Frame":
        """With the names of `--units`."""
        time, _, space = (units or "").partition(",")
        return replace(self, names=(time.strip() or self.names[0], space.strip() or self.names[1]))

    @property
    def geographic(self) -> bool:
        return self.centre is not None

    @property
    def time_unit(self) -> str:
        return "days" if self.dated else self.names[0] or "time units"

    @property
    def space_unit(self) -> str:
        return "km" if self.geographic else self.names[1] or "space units"

    def project(self, coordinates: Floats) -> Floats:
        """The user's coordinates (longitude, latitude) to x, y: (N, 2) -> (N, 2)."""
        return self._transform(coordinates, inverse=False)

    def unproject(self, locations: Floats) -> Floats:
        """x, y to the user's coordinates: (N, 2) -> (N, 2)."""
        return self._transform(locations, inverse=True)

    def dates(self, times: Floats) -> pd.DatetimeIndex:
        """Times of a dated frame as dates, to the millisecond."""
        ticks = np.round(np.asarray(times) * _MICROSECONDS_A_DAY / 1000).astype("int64").astype("datetime64[ms]")
        return pd.DatetimeIndex(ticks, tz="UTC").tz_convert(self.timezone)

    def wall_times(self, times: Floats) -> Floats:
        """Times of a dated frame, moved to what the zone's clocks showed."""
        dates = self.dates(times)
        return times + (dates.tz_localize(None) - dates.tz_convert(None)).to_numpy() / np.timedelta64(1, "D")

    def days(self, dates: pd.DatetimeIndex) -> Floats:
        """Dates as times of a dated frame."""
        aware = dates.tz_localize(self.timezone) if dates.tz is None else dates
        ticks = aware.tz_convert("UTC").tz_localize(None).to_numpy().astype("datetime64[us]")
        return ticks.astype("int64") / _MICROSECONDS_A_DAY

    def table(self, points: Floats) -> pd.DataFrame:
        """(N, 3) points in the user's terms: columns `time` or `t`, then `longitude, latitude` or `x, y`."""
        time: dict[str, Any] = {"time": self.dates(points[:, 0])} if self.dated else {"t": points[:, 0]}
        names = ("longitude", "latitude") if self.geographic else ("x", "y")
        return pd.DataFrame(time | dict(zip(names, self.unproject(points[:, 1:3]).T, strict=True)))

    def _transform(self, pairs: Floats, inverse: bool) -> Floats:
        if self.centre is None:
            return pairs
        first, second = np.array(pairs, dtype=float).T
        return np.column_stack(_projection(*self.centre)(first, second, inverse=inverse))


@lru_cache(maxsize=16)
def _projection(longitude: float, latitude: float) -> pyproj.Proj:
    # Equal-area, so that an intensity per km^2 needs no Jacobian; azimuthal, so that the antimeridian is no edge.
    return pyproj.Proj(proj="laea", lon_0=longitude, lat_0=latitude, ellps="WGS84", units="km")
