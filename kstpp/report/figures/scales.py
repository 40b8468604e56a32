"""Axes and colour scales that show a kernel's sharp core and its long tail at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kstpp.arrays import Bools, Floats
from kstpp.data.frame import Frame
from kstpp.evaluation.fields import grid_locations, influence_table
from kstpp.inference.estimates import NORMAL_95, Band
from kstpp.inference.reach import SECTORS, Effect
from kstpp.models.contract.kernel import KernelModel
from kstpp.report.page.document import Tick
from kstpp.report.page.wording import DURATIONS, distance, duration, number

_FADED, _DOUBTFUL = 0.1, 1.5
"""The opacity of a value that is within so many deviations of zero."""
_LAGS, _RADII, _ANGLES = 96, 72, 7


@dataclass(frozen=True)
class Stretch:
    """A map of -limit..limit to -1..1 that is even below `core` and logarithmic above it."""

    core: float
    limit: float

    @classmethod
    def even(cls, limit: float) -> "Stretch":
        return cls(1e3 * limit, limit)

    @property
    def stretched(self) -> bool:
        return self.core < self.limit

    def place(self, values: ArrayLike) -> Floats:
        return np.arcsinh(np.divide(values, self.core)) / np.arcsinh(self.limit / self.core)

    def value(self, places: Floats) -> Floats:
        return self.core * np.sinh(places * np.arcsinh(self.limit / self.core))

    def plane(self, count: int) -> tuple[Floats, Bools]:
        """The offsets (count^2, 2) at the pixels of a square picture, and which of them to show.

        Distance is stretched, not each axis, which would turn circles into squares. The picture is then a disc.
        """
        steps = (2 * np.arange(count) + 1) / count - 1
        places = grid_locations(steps, steps)
        if not self.stretched:
            return places * self.limit, np.ones(len(places), dtype=bool)
        radii = np.maximum(np.hypot(*places.T), 1e-9)
        distances = self.value(radii)
        return places * (distances / radii)[:, None], radii <= 1

    def rings(self, frame: Frame, spacing: float = 0.2) -> list[Tick]:
        """Round distances, each placed by its radius as a share of the disc's."""
        values = [value for value in self._round_values(spacing) if value > 0]
        return [Tick(float(self.place(each)), distance(each, frame).removesuffix(" space units")) for each in values]

    def ticks(self, spacing: float = 0.2) -> list[Tick]:
        return [Tick(float(self.place(value) + 1) / 2, number(value)) for value in self._round_values(spacing)]

    def _round_values(self, spacing: float) -> list[float]:
        """Round values, the roundest first, no two nearer than `spacing` of half the axis."""
        powers = 10.0 ** np.arange(np.floor(np.log10(self.limit)), np.log10(min(self.core, self.limit)) - 2, -1)
        candidates = np.outer((1, 3) if self.stretched else (1, 5, 2), powers).ravel()
        if not self.stretched:
            step = min(value for value in (*candidates, self.limit) if value >= self.limit * max(spacing, 0.3))
            candidates = step * np.arange(1, 4)
        values = [0.0]
        for value in candidates[candidates <= self.limit * (1 + 1e-9)]:
            if np.abs(self.place(values) - self.place(value)).min() >= spacing * (1 - 1e-3):
                values += [value, -value]
        return sorted(values)


@dataclass(frozen=True)
class KernelView:
    """The part of a kernel that matters in the data."""

    effect: Effect
    offsets: Stretch
    faint: float
    """The size of influence below which a fifth of its effect lies."""
    draws: Sequence[KernelModel] = ()
    """From the posterior."""
    signs: tuple[bool, bool] = (True, True)
    """Whether excitation and inhibition are shown at full strength."""
    positive: bool = False
    """Whether the kernel cannot be negative. Nothing of it is then faded, which would carve shapes that it lacks."""

    @classmethod
    def of(cls, model: KernelModel, effect: Effect, draws: Sequence[KernelModel] = ()) -> "KernelView":
        limit = min(1.3 * effect.distance(0.98), float(model.domain.region.sides.max()))
        core = effect.distance(0.1)
        offsets = Stretch(core, limit) if limit > 15 * core else Stretch.even(limit)
        cells = np.nonzero(effect.mass)
        if not len(cells[0]):
            return cls(effect, offsets, model.domain.mean_intensity, draws, positive=model.additive)
        lag, radius, angle = effect.lag_edges[cells[0]], effect.distance_edges[cells[1]], cells[2] * 2 * np.pi / SECTORS
        sizes = np.abs(model.influence(np.column_stack([lag, radius * np.cos(angle), radius * np.sin(angle)])))
        faint = float(np.quantile(sizes, 0.2, weights=effect.mass[cells], method="inverted_cdf"))
        return cls(effect, offsets, faint, draws, positive=model.additive)

    def lags(self, count: int) -> Floats:
        """From zero to the end of the effect, closest together at first."""
        quick, last = self.effect.lag(0.05), self.effect.lag(0.98)
        return quick * np.expm1(np.linspace(0, np.log1p(last / quick), count))

    def colours(self, values: Floats) -> Stretch:
        top = float(np.abs(values).max()) or self.faint
        return Stretch(float(np.clip(self.faint, top * 1e-8, top / 4)), top)

    def opacity(self, values: Floats, signals: Floats | None) -> Floats:
        """One where a value is of a sign that was found, and its 95% interval leaves out zero."""
        clear = (
            1.0 if signals is None or self.positive else np.clip((signals - _DOUBTFUL) / (NORMAL_95 - _DOUBTFUL), 0, 1)
        )
        return _FADED + (1 - _FADED) * clear * np.where(values > 0, *self.signs)


def signal(values: Floats, draws: Floats) -> Floats:
    """How many posterior deviations each value lies from zero. With no draws, any value counts as clear."""
    if not len(draws):
        return np.full(values.shape, np.inf)
    return np.abs(values) / np.maximum(draws.std(axis=0, ddof=1), 1e-300)


@dataclass(frozen=True)
class RadialTable:
    """The kernel averaged over directions, on logarithmic steps of lag and distance."""

    lags: Floats
    radii: Floats
    values: Floats
    """(lags, radii)"""
    draws: Floats
    """(draws, lags, radii)"""
    soon: float
    near: float
    """Most of the effect lies within this lag and this distance."""
    positive: bool = False

    @classmethod
    def of(cls, model: KernelModel, view: KernelView) -> "RadialTable":
        effect = view.effect
        lags = np.geomspace(effect.lag(0.02) / 2, min(2 * effect.lag(0.98), effect.lag_edges[-1]), _LAGS)
        radii = np.geomspace(effect.distance(0.02) / 2, view.offsets.limit, _RADII)
        angles = 2 * np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES
        offsets = (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
        tables = (influence_table(each, lags, offsets) for each in (model, *view.draws))
        means = np.array([table.reshape(_LAGS, _RADII, -1).mean(axis=2) for table in tables])
        return cls(lags, radii, means[0], means[1:], effect.lag(0.9), effect.distance(0.9), view.positive)

    def by_lag(self) -> Band:
        areas = np.pi * _cells(self.radii**2, self.near**2)
        return Band.of(self.values @ areas, list(self.draws @ areas), amounts=self.positive)

    def by_distance(self) -> Band:
        durations = _cells(self.lags, self.soon)
        return Band.of(durations @ self.values, list(durations @ self.draws), amounts=self.positive)


def _cells(steps: Floats, limit: float) -> Floats:
    """The part of 0..limit that each of the logarithmic steps stands for."""
    return np.diff(np.minimum([0, *np.sqrt(steps[1:] * steps[:-1]), steps[-1]], limit))


def lag_marks(frame: Frame) -> dict[float, str]:
    """Round lags of dated data, the roundest first."""
    days = [length for _, length in DURATIONS] + [30, 10 / 1440, 10 / 86400, 7, 6 / 24, 3652.5]
    return {lag: duration(lag, frame) for lag in days} if frame.dated else {}


def lag_label(frame: Frame) -> str:
    """For an axis with `lag_marks`, which carry their own units."""
    return "time since the event" + f", {frame.time_unit}" * (not frame.dated)


def log_place(value: float, axis: Floats) -> float:
    return float(np.log(value / axis[0]) / np.log(axis[-1] / axis[0]))


def log_ticks(axis: Floats, marks: dict[float, str]) -> list[Tick]:
    powers = 10.0 ** np.arange(np.floor(np.log10(axis[0])), np.log10(axis[-1]) + 1)
    spacing, ticks = 0.17 if marks else 0.11, list[Tick]()
    for value, label in (marks or {value: number(value) for value in np.outer((1, 3), powers).ravel()}).items():
        place = log_place(value, axis)
        if 0 <= place <= 1 and all(abs(place - tick.place) >= spacing for tick in ticks):
            ticks.append(Tick(place, label))
    return ticks
