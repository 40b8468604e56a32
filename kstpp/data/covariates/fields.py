"""Named quantities that are constant within each zone and period, and the set of them that a model uses."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.covariates.zones import Zones

ALWAYS = np.array([-np.inf, np.inf])
_LEAST_EXPOSURE = 1e-4
"""In place of zero, as a share of the mean. Jitter can move an event across a border."""


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    zones: Zones
    edges: Floats
    """(periods + 1,) `ALWAYS` if it does not change. Beyond them it keeps its nearest values."""
    values: Floats
    """(periods, zones)"""

    @property
    def dated(self) -> bool:
        return bool(np.isfinite(self.edges[0]))

    @property
    def spatial(self) -> bool:
        return len(self.zones) > 1

    def periods(self, times: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], times, side="right")

    def at(self, times: Floats, places: Floats) -> Floats:
        return self.values[self.periods(times), self.zones.of(places)]

    def on_product(self, times: Floats, places: Floats) -> Floats:
        """At every time and every place: (T, S)."""
        return self.values[self.periods(times)[:, None], self.zones.of(places)]

    def during(self, start: float, end: float) -> Floats:
        """The rows of `values` that hold at some time in `start..end`."""
        first, last = self.periods(np.array([start, end]))
        return self.values[first : last + 1]

    def mean(self, start: float, end: float) -> Floats:
        """Of each zone, over `start..end`."""
        lengths = np.diff([start, *self.edges[1:-1].clip(start, end), end])
        return lengths @ self.values / lengths.sum() if end > start else self.during(start, start)[0]


@dataclass(frozen=True, eq=False)
class Exposure:
    """A density on which events arise, in multiples of its mean over the region and the time of training."""

    given: Field
    unit: float = 1.0
    period: tuple[float, float] = (0.0, 0.0)
    """Of training."""

    @cached_property
    def field(self) -> Field:
        values = self.given.values / self.unit
        return replace(self.given, values=np.where(values > 0, values, _LEAST_EXPOSURE))

    @cached_property
    def usual(self) -> Floats:
        """Each zone's mean over the time of training."""
        return self.field.mean(*self.period)

    def totals(self, times: Floats) -> Floats:
        """Its mean over the region, at times of any shape."""
        return self._totals[self.field.periods(times)]

    def between(self, starts: Floats, ends: Floats) -> Floats:
        """The integral of `totals` over each stretch."""
        inner = self.field.edges[1:-1]
        if not len(inner):
            return self._totals[0] * (ends - starts)
        anchors = np.append(inner[0], inner)
        elapsed = np.append(0.0, np.cumsum(np.diff(anchors) * self._totals[:-1]))
        first, last = self.field.periods(starts), self.field.periods(ends)
        within = (ends - anchors[last]) * self._totals[last] - (starts - anchors[first]) * self._totals[first]
        return elapsed[last] - elapsed[first] + within

    def scaled_to(self, starts: Floats, ends: Floats) -> "Exposure":
        """With a mean of one over these windows."""
        period = float(starts.min()), float(ends.max())
        unit = float(self.given.mean(*period) @ self.given.zones.areas / self.given.zones.areas.sum()) or 1.0
        # The stand-in for zero has some mass too.
        first = Exposure(self.given, unit, period)
        return replace(first, unit=unit * float(first.between(starts, ends).sum() / (ends - starts).sum()))

    @cached_property
    def _totals(self) -> Floats:
        return self.field.values @ self.field.zones.areas / self.field.zones.areas.sum()


@dataclass(frozen=True, eq=False)
class Covariates:
    """In the frame and the region of the events."""

    fields: tuple[Field, ...] = ()
    exposure: Exposure | None = None

    @property
    def every(self) -> tuple[Field, ...]:
        """As they were given, the exposure last."""
        return self.fields if self.exposure is None else (*self.fields, self.exposure.given)

    @property
    def spatial(self) -> bool:
        return any(field.spatial for field in self.every)

    def exposure_only(self) -> "Covariates | None":
        return None if self.exposure is None else Covariates((), self.exposure)

    def scaled_to(self, windows: Sequence[tuple[float, float]]) -> "Covariates":
        return replace(self, exposure=self.exposure and self.exposure.scaled_to(*np.array(windows, dtype=float).T))

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for field in self.every:
            digest.update(field.name.encode())
            for part in (field.edges, field.values, field.zones.areas, field.zones.labels):
                digest.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
        return digest.hexdigest()

    def to_json(self) -> dict[str, Any]:
        """All but the arrays."""
        own = self.exposure
        exposure = own and {"name": own.given.name, "unit": own.unit, "period": list(own.period)}
        return {"names": [field.name for field in self.fields], "exposure": exposure, "sha256": self.digest}


def values_at(fields: Sequence[Field], times: Floats, places: Floats) -> Floats:
    """(P, fields). The fields of one file share their zones, which are looked up once."""
    found = {zones: zones.of(places) for zones in {field.zones for field in fields}}
    columns = [field.values[field.periods(times), found[field.zones]] for field in fields]
    return np.column_stack([np.empty((len(times), 0)), *columns])
