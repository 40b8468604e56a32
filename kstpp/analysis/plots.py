"""The plots of an analysis, on the caller's axes. Their data are dates, degrees or the user's own units."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from kstpp.errors import KstppError, suggestion
from kstpp.models.contract.kernel import KernelModel
from kstpp.report.explanation.page import kernel_view
from kstpp.report.figures import style
from kstpp.report.figures.curves import draw_band
from kstpp.report.figures.places import draw_places, label_coordinates, number_places
from kstpp.report.figures.scales import RadialTable
from kstpp.report.figures.times import label_time
from kstpp.report.page.wording import area_unit, intensity_unit, rate_unit
from kstpp.report.riskiest import Riskiest
from kstpp.simulation.cells import CellGrid, unwrapped

if TYPE_CHECKING:
    from kstpp.analysis.result import Analysis

_PIXELS_ACROSS = 120


def plot(analysis: "Analysis", kind: str, axes: Axes | None) -> Axes:
    if kind not in _KINDS:
        raise KstppError(f"plot: there is no kind {kind!r}. {suggestion(str(kind), _KINDS)}")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    _KINDS[kind](analysis, axes)
    return axes


def _events(analysis: "Analysis", axes: Axes) -> None:
    found, relations = analysis.findings, analysis.explanation.relations
    x, y = unwrapped(analysis.model.domain, found.events.scored_points(recorded=True)[:, 1:]).T
    size = np.clip(8000 / len(x), 1.2, 16)
    if relations is None or not found.excitation.lags:
        axes.scatter(x, y, size, style.BLUE, linewidths=0)
    else:
        chances = 1 - relations["background_share"]
        dots = axes.scatter(x, y, size, chances, cmap=style.TRIGGERED, vmin=0, vmax=1, linewidths=0)
        axes.figure.colorbar(dots, ax=axes, label="chance that it was triggered")
    label_coordinates(axes, found.events.frame)


def _background(analysis: "Analysis", axes: Axes) -> None:
    model, grid = _with_kernel(analysis), CellGrid.over(analysis.model.domain, across=_PIXELS_ACROSS)
    frame, edges = model.domain.frame, [grid.size * (grid.first[at] + np.arange(grid.shape[at] + 1)) for at in (0, 1)]
    middles = frame.project(grid.bounds().reshape(-1, 2, 2).mean(axis=2))
    inside, values = model.domain.region.contains(middles), np.full(len(grid), np.nan)
    values[inside] = model.background(middles[inside])
    mesh = axes.pcolormesh(*edges, values.reshape(grid.shape).T, cmap=style.SEQUENTIAL, norm=PowerNorm(0.5, 0))
    axes.figure.colorbar(mesh, ax=axes, label=intensity_unit(frame))
    label_coordinates(axes, frame)


def _forecast(analysis: "Analysis", axes: Axes) -> None:
    forecast, areas, frame = analysis.forecast, analysis.areas, analysis.model.domain.frame
    table = forecast.cells() if areas is None else forecast.areas(areas)
    draw_places(axes, table, "expected", "events expected", frame, areas)
    riskiest = Riskiest.of(table, frame, areas).rows
    number_places(axes, riskiest[["x", "y"]].to_numpy(), riskiest["label"].tolist())


def _counts(analysis: "Analysis", axes: Axes) -> None:
    if (periods := analysis.findings.examination.periods) is None:
        raise KstppError(f"plot: {analysis.model.name} has no expected counts here. Choose another kind.")
    edges = periods.edges[0]
    axes.stairs(periods.expected, edges, baseline=None, color=style.RED, label="expected")
    axes.plot((edges[1:] + edges[:-1]) / 2, periods.observed, "o", color=style.INK, markersize=3.5, label="observed")
    axes.set(ylabel="events in the period", ylim=(0, None))
    label_time(axes, analysis.model.domain.frame)
    axes.legend()


def _influence(analysis: "Analysis", axes: Axes, by_lag: bool) -> None:
    model, found, frame = _with_kernel(analysis), analysis.findings, analysis.model.domain.frame
    if (view := kernel_view(model, found, analysis.explanation.reach)) is None:
        raise KstppError(
            "plot: no influence was found, so it has no shape to draw. `summary()` says what could be missed."
        )
    table, finest = RadialTable.of(model, view), found.resolution[0 if by_lag else 1]
    steps = table.lags if by_lag else table.radii
    draw_band(axes, steps, table.by_lag() if by_lag else table.by_distance(), style.INK)
    if finest > steps[0]:
        axes.axvspan(steps[0], finest, **style.TOO_FINE)
    axes.set(xscale="log", xlim=steps[[0, -1]], xlabel=f"lag, {frame.time_unit}", ylabel=rate_unit(frame))
    if not by_lag:
        axes.set(xlabel=f"distance, {frame.space_unit}", ylabel=f"events per {area_unit(frame)}")


def _with_kernel(analysis: "Analysis") -> KernelModel:
    if not isinstance(analysis.model, KernelModel):
        raise KstppError(f"plot: {analysis.model.name} has no background and no kernel. Choose another kind.")
    return analysis.model


_KINDS: dict[str, Callable[["Analysis", Axes], None]] = {
    "events": _events,
    "background": _background,
    "forecast": _forecast,
    "counts": _counts,
    "lag": lambda analysis, axes: _influence(analysis, axes, True),
    "distance": lambda analysis, axes: _influence(analysis, axes, False),
}
