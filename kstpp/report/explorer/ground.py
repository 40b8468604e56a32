"""What every map rests on: the units, the region's outline and, for degrees, shores and borders.

Places are in the user's coordinates. Longitudes run on across ±180, so that a region there stays in one piece.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from kstpp.arrays import Floats, Values
from kstpp.data.areas import polygons_of
from kstpp.data.domain import Domain
from kstpp.data.frame import Frame
from kstpp.report.explorer.coasts import Paths, coasts_within
from kstpp.report.explorer.packing import Columns, Numbers, coded, step_for
from kstpp.report.figures import style
from kstpp.simulation.cells import run_on, unwrapped

_MOST_CORNERS = 20_000
_LEAST_MARGIN = 1.0
"""Degrees of coast around the region."""
_MILLISECOND, _METRE = 1 / 86_400_000, 1e-5
"""In days and in degrees."""


@dataclass(frozen=True)
class Ground:
    facts: dict[str, Any]
    columns: Columns
    credits: list[str]
    step: float
    """To which places are rounded."""

    @classmethod
    def of(cls, domain: Domain, places: Floats) -> "Ground":
        """For a map that shows the region and the (N, 2) `places`."""
        frame, outline = domain.frame, _outline(domain)
        shown = np.concatenate([outline.points, places])
        low, high = shown.min(axis=0), shown.max(axis=0)
        step = max(step_for(shown[:, 0], 5), step_for(shown[:, 1], 5))
        step = min(step, _METRE) if frame.geographic else step
        facts = {"units": _units(frame), "view": [*low.tolist(), *high.tolist()], "step": step, "colours": _colours()}
        columns = _path_columns("outline", outline, step)
        if not frame.geographic:
            return cls(facts, columns, [], step)
        margin = max((high - low).max(), _LEAST_MARGIN)
        margins = np.array([min(margin, max(180 - (high - low)[0] / 2, 0)), margin / 2 + _LEAST_MARGIN / 2])
        low, high = np.maximum(low - margins, [-np.inf, -90]), np.minimum(high + margins, [np.inf, 90])
        coasts = coasts_within(low, high)
        for name, paths in (("shores", coasts.shores), ("countries", coasts.countries), ("states", coasts.states)):
            columns |= _path_columns(name, paths, coasts.tolerance / 1000)
        return cls(facts | {"charted": [*low.tolist(), *high.tolist()]}, columns, [coasts.credit], step)

    def dots(
        self, times: Floats, places: Floats, marks: Floats | None, types: Values | None
    ) -> tuple[dict[str, Any], Columns]:
        """Events as `browser/dots.js` takes them."""
        tick = _MILLISECOND if self.facts["units"]["dated"] else step_for(times, 8)
        facts: dict[str, Any] = {"tick": tick}
        columns = {"t": Numbers(times, tick, running=True)}
        columns |= {name: Numbers(values, self.step) for name, values in zip("xy", places.T, strict=True)}
        for name, values in (("mark", marks), ("type", types)):
            if values is not None:
                facts[f"{name}s"], columns[name] = coded(values)
        return facts, columns


def _units(frame: Frame) -> dict[str, Any]:
    names = {"time": frame.time_unit, "space": frame.space_unit, "zone": frame.timezone}
    return {"dated": frame.dated, "geographic": frame.geographic} | names


def _colours() -> dict[str, Any]:
    """Those of the static figures."""
    ramps = {"triggered": style.TRIGGERED, "sequential": style.SEQUENTIAL}
    steps = {name: ramp(np.linspace(0, 1, 65), bytes=True)[:, :3] for name, ramp in ramps.items()}
    return {name: [f"#{row.tobytes().hex()}" for row in rows] for name, rows in steps.items()} | {"kinds": style.LINES}


def _outline(domain: Domain) -> Paths:
    """Broken where it leaves the globe, or goes from one side of the map to the other."""
    outline, side = domain.region.outline, domain.region.sides.max()
    for tolerance in side / np.array([20_000, 4000, 800, 160]):
        if shapely.get_num_coordinates(outline) > _MOST_CORNERS:
            outline = shapely.simplify(outline, tolerance)
    rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(outline, side / 200)))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    points = unwrapped(domain, corners)
    real = np.isfinite(points).all(axis=1)
    points, breaks = points[real], np.diff((ring + np.cumsum(~real))[real], prepend=0) > 0
    if domain.frame.geographic:
        breaks[1:] |= np.abs(np.diff(points[:, 0])) > 180
    return Paths(points, np.cumsum(breaks))


def area_columns(outlines: np.ndarray, frame: Frame, step: float) -> Columns:
    """The borders of named areas, from their outlines in the user's coordinates."""
    points = shapely.get_coordinates(outlines)
    side = float(np.ptp(points, axis=0).max())
    outlines = shapely.simplify(outlines, side / 2000) if len(points) > _MOST_CORNERS else outlines
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons_of(outlines)), return_index=True)
    return _path_columns("areas", Paths(run_on(frame, points), ring), step)


def _path_columns(name: str, paths: Paths, step: float) -> Columns:
    columns = {"x": paths.points[:, 0], "y": paths.points[:, 1]}
    lines = {f"{name}.{axis}": Numbers(values, step, running=True) for axis, values in columns.items()}
    return lines | {f"{name}.start": Numbers(paths.starts, running=True)}
