"""Maps of the region. They are drawn in the model's equal-area plane, under a net of longitudes and latitudes."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from shapely.geometry.polygon import orient

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.evaluation.diagnostics import Counts
from kstpp.evaluation.recovery import cell_centres
from kstpp.models.contract.kernel import KernelModel
from kstpp.report.figures import style
from kstpp.report.page.document import Picture
from kstpp.report.page.wording import intensity_unit, number

_PIXELS = 300
_MOST_DOTS = 30_000
_WORST_RESIDUAL = 5.0


def paint(axes: Axes, region: Region, values: Floats, smooth: bool = True, **colours: Any) -> ScalarMappable:
    """Show (nx, ny) values over the region's rectangle, cut to its outline."""
    interpolation = "bilinear" if smooth else "nearest"
    image = axes.imshow(values.T, origin="lower", extent=region.bounds, interpolation=interpolation, **colours)
    image.set_clip_path(_outline(axes, region))
    return image


def _outline(axes: Axes, region: Region) -> PathPatch:
    # Holes must wind against the outer ring to stay empty.
    rings = shapely.get_rings([orient(part) for part in shapely.get_parts(region.outline)])
    outline = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
    patch = PathPatch(outline, fill=False, edgecolor=style.SOFT, linewidth=0.8, clip_on=False)
    axes.add_patch(patch)
    axes.set_aspect("equal")
    axes.spines[:].set_visible(False)
    return patch


def label_map(axes: Axes, region: Region, frame: Frame) -> None:
    """Degrees for geographic data, and otherwise x and y."""
    if frame.centre is None:
        axes.set(xlabel=f"x, {frame.space_unit}", ylabel=f"y, {frame.space_unit}")
        axes.locator_params(nbins=5)
    else:
        degrees = frame.unproject(cell_centres(region, 40))
        degrees = degrees[np.isfinite(degrees).all(axis=1)]
        degrees[:, 0] = (degrees[:, 0] - frame.centre[0] + 180) % 360 - 180 + frame.centre[0]
        low, high = degrees.min(axis=0), degrees.max(axis=0)
        for along, axis in enumerate((axes.xaxis, axes.yaxis)):
            ticks = _graticule(axes, region, frame, along, low, high)
            axis.set_ticks(list(ticks), list(ticks.values()))
    axes.set(xlim=region.bounds[:2], ylim=region.bounds[2:])


def _graticule(axes: Axes, region: Region, frame: Frame, along: int, low: Floats, high: Floats) -> dict[float, str]:
    """Draw meridians (`along` 0) or parallels (1), and label the places where they meet the frame."""
    other, ticks = 1 - along, {}
    margin, limit = 0.1 * (high - low)[other], (np.inf, 90.0)
    line = np.empty((200, 2))
    line[:, other] = np.linspace(low[other] - margin, high[other] + margin, len(line)).clip(-limit[other], limit[other])
    # Longitudes are written side by side, so a narrow map has room for fewer.
    count = 5 if along else int(np.clip(4 * region.sides[0] / region.sides[1], 2, 4))
    for value in MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(low[along], high[along]):
        line[:, along] = value
        if abs(value) > limit[along]:
            continue
        plane = frame.project(line)
        plane = plane[np.isfinite(plane).all(axis=1)]
        axes.plot(*plane.T, color=style.INK, alpha=0.13, linewidth=0.6)
        crossings = np.flatnonzero(np.diff(np.sign(plane[:, other] - region.corner[other])) > 0)
        if len(crossings):
            pair = plane[crossings[0] : crossings[0] + 2]
            place = float(np.interp(region.corner[other], pair[:, other], pair[:, along]))
            angle = round((value + 180) % 360 - 180, 8)
            side = "" if angle in (0, -180) else ("WE", "SN")[along][int(angle > 0)]
            ticks[place] = f"{abs(angle):.8g}°{side}"
    return ticks


def background_picture(model: KernelModel) -> Picture:
    caption = (
        "Where events would happen if no earlier event had any influence; darker means more often. "
        "Where the range is wide the scale is logarithmic."
    )
    return Picture("background", _background(model), "Background", caption, half=True)


@style.drawing
def _background(model: KernelModel) -> Figure:
    region, frame = model.domain.region, model.domain.frame
    centres = cell_centres(region, _PIXELS)
    values = model.background(centres)
    inside = values[region.contains(centres)] if region.contains(centres).any() else values
    low, top = np.quantile(inside, 0.02), max(inside.max(), 1e-9 * model.domain.mean_intensity)
    wide = top > 30 * low
    floor = max(low, top / 1e4)
    norm = LogNorm(floor, top) if wide else Normalize(0, max(top, 2 * np.median(inside)))
    figure, axes = _map_figure()
    shown = (np.maximum(values, floor) if wide else values).reshape(_PIXELS, _PIXELS)
    image = paint(axes, region, shown, norm=norm, cmap=style.SEQUENTIAL)
    label_map(axes, region, frame)
    bar = _colour_bar(figure, axes, image, intensity_unit(frame))
    if wide:
        bar.yaxis.set_major_locator(LogLocator())
        bar.yaxis.set_minor_locator(NullLocator())
    bar.yaxis.set_major_formatter(style.plain_numbers())
    return figure


def events_picture(locations: Floats, background_shares: Floats, domain: Domain) -> Picture:
    shown = np.linspace(0, len(locations) - 1, min(len(locations), _MOST_DOTS)).astype(int)
    some = "Each event" if len(shown) == len(locations) else f"{len(shown):,} of the events, evenly chosen"
    caption = f"{some}, coloured by the chance that earlier events triggered it. Blue ones are background."
    png = _events(locations[shown], 1 - background_shares[shown], domain)
    return Picture("events", png, "Background or triggered", caption, half=True)


@style.drawing
def _events(locations: Floats, triggered: Floats, domain: Domain) -> Figure:
    figure, axes = _map_figure()
    _outline(axes, domain.region)
    size = np.clip(8000 / len(locations), 1.2, 16)
    dots = axes.scatter(
        locations[:, 0], locations[:, 1], size, triggered, cmap=style.TRIGGERED, vmin=0, vmax=1, linewidths=0
    )
    label_map(axes, domain.region, domain.frame)
    _colour_bar(figure, axes, dots, "chance that it was triggered")
    return figure


def residual_picture(cells: Counts, domain: Domain) -> Picture:
    caption = (
        "In each cell, events observed against events expected, in standard deviations. Red cells hold more than the "
        f"model expects and blue cells fewer. A good fit is a pale speckle, with about one cell in 20 beyond ±2; "
        f"a patch of one colour is a place that it misjudges. {number(cells.observed.sum(), 9)} events are counted."
    )
    return Picture("residuals", _residuals(cells, domain), "Spatial residuals", caption, half=True)


@style.drawing
def _residuals(cells: Counts, domain: Domain) -> Figure:
    figure, axes = _map_figure()
    norm = Normalize(-_WORST_RESIDUAL, _WORST_RESIDUAL)
    image = paint(axes, domain.region, cells.residuals, smooth=False, norm=norm, cmap=style.DIVERGING)
    label_map(axes, domain.region, domain.frame)
    _colour_bar(figure, axes, image, "observed less expected, standard deviations")
    return figure


def _map_figure() -> tuple[Figure, Axes]:
    figure = Figure(figsize=style.HALF, layout="compressed")
    return figure, figure.subplots()


def _colour_bar(figure: Figure, axes: Axes, image: ScalarMappable, label: str) -> Axes:
    bar = figure.colorbar(image, ax=axes, label=label, aspect=30, pad=0.03)
    bar.ax.spines[:].set_visible(False)
    return bar.ax
