"""The choices that decide how a file is read. Each is worked out from the file unless it is given."""

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, FiniteFloat, NonNegativeInt, PrivateAttr, field_validator

from kstpp.settings import Settings

TIME_FORMATS = ("dmy", "mdy", "ymd", "epoch-s", "epoch-ms", "epoch-us", "epoch-ns", "excel", "julian", "number")


class ReadOptions(Settings):
    horizon: float | None = Field(default=None, gt=0, lt=1e30)
    """The length of each sequence's window; in days if the times are dates."""
    region: tuple[float, float, float, float] | str | dict[str, Any] | None = None
    """x0,x1,y0,y1 in the file's coordinates, or polygons: a GIS file, GeoJSON or WKT."""
    time: str | None = None
    """The column of times; `DATE+CLOCK` joins two columns, and `FROM..TO` gives the ends of a range."""
    x: str | None = None
    """The column of x or longitude."""
    y: str | None = None
    """The column of y or latitude."""
    sequence: str | None = None
    """The column that names independent sequences; `none` reads one catalog."""
    mark: str | tuple[str, ...] | None = None
    """A column, such as magnitude, on which influence may depend; or several. `NAME:category` reads labels."""
    type: str | None = None
    """The column that gives each event's type."""
    count: str | None = None
    """The column that says for how many events a row stands. A row of zero is observed time with no event."""
    id: str | None = None
    """The column by which several rows are one event. The last of them wins."""
    keep: tuple[str, ...] | None = None
    """`COLUMN=VALUE` selects rows; several values of one column are alternatives. `all` keeps what the audit doubts."""
    observed: str | None = None
    """`START,END`: the period that the records cover. Either may be empty."""
    min_magnitude: FiniteFloat | None = None
    """Smaller events are left out. The magnitude is the first numeric mark, or else a column of that name."""
    magnitude: str | None = None
    """The column of earthquakes' magnitudes, whatever its name. It becomes the first mark."""
    mc: FiniteFloat | str | None = Field(default=None, union_mode="left_to_right")
    """The magnitude of completeness, or its column. Without `min_magnitude`, smaller events are left out."""
    crs: str | None = None
    """The reference system of the coordinates, such as EPSG:32633, if the file names none or the wrong one."""
    time_format: str | None = None
    """One of TIME_FORMATS, or a pattern such as %d.%m.%Y."""
    timezone: str | None = None
    """The zone of dates that name none, and of dates in results."""
    coordinates: Literal["degrees", "plain"] | None = None
    """`degrees` projects longitude and latitude to km; `plain` leaves the numbers as they are."""
    decimal: Literal[".", ","] | None = None
    """The decimal sign."""
    encoding: str | None = None
    """The encoding of a text file, such as cp1251."""
    sheet: str | None = None
    """The sheet of a workbook, the layer of a GeoPackage, or the files to take from a zip."""
    units: str | None = None
    """`TIME,DISTANCE`: names for plain numbers, such as `hours,km`. Either may be empty."""
    seed: NonNegativeInt = 0
    """Seeds the jitter of rounded times and places."""
    _more_files: tuple[Path, ...] = PrivateAttr(default=())

    @field_validator("region", mode="before")
    @classmethod
    def _bounds_or_polygon(cls, region: Any) -> Any:
        if region is None or isinstance(region, dict):
            return region
        if hasattr(region, "__geo_interface__"):
            if getattr(region, "crs", None) is None:
                return dict(region.__geo_interface__)
            # GeoJSON has no place for the reference system of a GeoDataFrame, except in its old style.
            return dict(region.geometry.__geo_interface__) | {"crs": {"properties": {"name": region.crs.to_wkt()}}}
        if isinstance(region, os.PathLike):
            return os.fspath(region)
        wanted = "Give four numbers x0,x1,y0,y1 or a file of polygons."
        try:
            bounds = tuple(float(edge) for edge in (region.split(",") if isinstance(region, str) else region))
        except (TypeError, ValueError):
            if isinstance(region, str):
                return region
            raise ValueError(f"{region!r} is not a region. {wanted}") from None
        if len(bounds) != 4:
            raise ValueError(f"{region!r} has {len(bounds)} numbers. {wanted}")
        return bounds

    @field_validator("mark")
    @classmethod
    def _one_or_several(cls, mark: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        return mark if not isinstance(mark, tuple) or len(mark) > 1 else next(iter(mark), None)

    @field_validator("keep", mode="before")
    @classmethod
    def _conditions(cls, keep: Any) -> Any:
        keep = [keep] if isinstance(keep, str) else keep
        for text in keep if isinstance(keep, list | tuple) else ():
            if text != "all" and "=" not in str(text):
                raise ValueError(f"{text!r} names no value. Write COLUMN=VALUE, as in type=earthquake, or all.")
        return keep or None

    @field_validator("observed", mode="before")
    @classmethod
    def _period(cls, period: Any) -> Any:
        if isinstance(period, list | tuple):
            period = ",".join("" if end is None else str(end) for end in period)
        if isinstance(period, str) and period.count(",") != 1:
            raise ValueError(f"{period!r} is no period. Write START,END, as in 2021-01-01,2022-12-31.")
        return period

    @field_validator("units", mode="before")
    @classmethod
    def _two_names(cls, units: Any) -> Any:
        if isinstance(units, list | tuple):
            units = ",".join(str(name or "") for name in units)
        if isinstance(units, str) and not (units.isprintable() and re.fullmatch(r"[^,]{0,24},[^,]{0,24}", units)):
            raise ValueError(f"{units!r} are no units. Write two short names, TIME,DISTANCE, as in hours,km.")
        return units

    @field_validator("crs", mode="before")
    @classmethod
    def _crs_as_text(cls, crs: Any) -> Any:
        return crs.to_wkt() if hasattr(crs, "to_wkt") else f"EPSG:{crs}" if isinstance(crs, int) else crs

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name not in TIME_FORMATS and "%" not in name:
            raise ValueError(f"{name!r} is unknown. Give one of {', '.join(TIME_FORMATS)}, or a pattern like %d.%m.%Y.")
        return name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name if name is None else ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"there is no zone {name!r}. Give a name such as UTC or America/Chicago.") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(name or "utf-8").name)
        except LookupError:
            raise ValueError(f"there is no encoding {name!r}. Give a name such as utf-8 or cp1252.") from None
        return name

    @property
    def marks(self) -> tuple[str, ...]:
        """The magnitude comes first."""
        others = (self.mark,) if isinstance(self.mark, str) else self.mark or ()
        if self.magnitude is None:
            return others
        return self.magnitude, *(each for each in others if each not in (self.magnitude, "magnitude"))

    @property
    def keeps_all(self) -> bool:
        return "all" in (self.keep or ())

    @property
    def conditions(self) -> list[tuple[str, str]]:
        """The columns and values of `keep`."""
        parts = (text.partition("=") for text in self.keep or () if text != "all")
        return [(column.strip(), value.strip()) for column, _, value in parts]

    @property
    def more_files(self) -> tuple[Path, ...]:
        """Files to read with the source, as one catalog. They are no option, so no model remembers them."""
        return self._more_files

    def with_files(self, paths: Iterable[Path]) -> Self:
        options = self.model_copy()
        options._more_files = tuple(paths)
        return options

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, as JSON values."""
        return self.model_dump(mode="json", exclude_defaults=True)
