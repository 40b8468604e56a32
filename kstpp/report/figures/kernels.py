"""Pictures of an influence kernel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from scipy.ndimage import zoom

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.evaluation.fields import influence_table
from kstpp.files import atomic_path
from kstpp.inference.draws import posterior_draws
from kstpp.inference.influences import Influences
from kstpp.inference.reach import measure_reach
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.report.figures import style
from kstpp.report.figures.scales import (
    KernelView,
    RadialTable,
    Stretch,
    lag_label,
    lag_marks,
    log_place,
    log_ticks,
    signal,
)
from kstpp.report.page.document import Picture, Slider, Tick
from kstpp.report.page.wording import DURATIONS, duration, intensity_unit, number

COLOUR_KEY = "Red raises the intensity, blue lowers it, and white leaves it alone."
_FRAMES = 32
_PIXELS, _COARSE_PIXELS = 181, 31
_SMALLEST_DISC = 0.01


def draw_kernel(model: Model, events: Events, path: str | Path, lags: Sequence[float] | None = None) -> None:
    """Write a PNG of the kernel at a few lags, on axes fitted to where it acts in `events`."""
    if not isinstance(model, KernelModel):
        raise KstppError(f"{model.name} has no influence kernel to draw. Fit kstpp, sthp or etas.")
    view = KernelView.of(model, measure_reach(model, model.domain.align(events)).either, posterior_draws(model))
    with atomic_path(path) as scratch:
        scratch.write_bytes(slices_picture(model, view, lags).png)


def kernel_slices(model: KernelModel, lags: Floats, offsets: Stretch, pixels: int = _PIXELS) -> Floats:
    """(lags, nx, ny)"""
    places, shown = offsets.plane(pixels)
    slices = np.zeros((len(lags), len(places)))
    slices[:, shown] = influence_table(model, lags, places[shown])
    return slices.reshape(len(lags), pixels, pixels)


def slices_picture(model: KernelModel, view: KernelView, lags: Sequence[float] | None = None) -> Picture:
    frame = model.domain.frame
    if lags is None:
        lags = _round_lags(np.geomspace(view.effect.lag(0.05), view.effect.lag(0.85), 4).tolist(), frame)
    slices = kernel_slices(model, np.array(lags, dtype=float), view.offsets)
    colours = view.colours(slices)
    caption = f"What one event, at the centre, adds to the intensity around it after each lag. {COLOUR_KEY}"
    faded = colours.value(colours.place(slices) * _opacity(model, view, np.array(lags, dtype=float), slices))
    png = slice_grid({"": faded}, lags, view.offsets, colours, frame)
    return Picture("kernel", png, "Influence", caption + _scale_note(model, view))


@style.drawing
def slice_grid(
    rows: dict[str, Floats], lags: Sequence[float], offsets: Stretch, colours: Stretch, frame: Frame
) -> Figure:
    """One row of slices (lags, nx, ny) for each name, all on one colour scale."""
    side = min((style.WHOLE - 1.9) / len(lags), 2.5)
    figure = Figure(figsize=(style.WHOLE, side * len(rows) + 0.85), layout="compressed")
    grid = figure.subplots(len(rows), len(lags), sharex=True, sharey=True, squeeze=False)
    across, up = _offset_names(offsets, frame)
    for row, (name, slices) in zip(grid, rows.items(), strict=True):
        for axes, values in zip(row, slices, strict=True):
            _paint(axes, colours.place(values))
            for axis in (axes.xaxis, axes.yaxis):
                _set_ticks(axis, [] if offsets.stretched else offsets.ticks(0.33))
            if offsets.stretched:
                _draw_rings(axes, offsets.rings(frame))
        row[0].set_ylabel(f"{name}\n{up}".strip())
    for top, bottom, lag in zip(grid[0], grid[-1], lags, strict=True):
        top.set_title(f"after {duration(lag, frame)}" if frame.dated else f"lag {number(lag, 4)}")
        bottom.set_xlabel("" if offsets.stretched else across)
    _colour_bar(figure, grid, colours, frame, 14 * len(rows) ** 0.8 + 6)
    return figure


def kernel_slider(model: KernelModel, view: KernelView, finest: float = 0.0) -> Slider:
    """`finest` is the distance below which the records say nothing."""
    frame, lags = model.domain.frame, view.lags(_FRAMES)
    slices = kernel_slices(model, lags, view.offsets)
    colours = view.colours(slices)
    caption = "What one event, at the centre, adds to the intensity around it. Move the slider to let time pass."
    too_fine = min(float(view.offsets.place(finest)), 1.0)
    too_fine *= too_fine > _SMALLEST_DISC
    caption += " The grey disc is finer than the records." * bool(too_fine)
    ticks = [] if view.offsets.stretched else view.offsets.ticks()
    return Slider(
        frames=[style.signed_image(each) for each in colours.place(slices) * _opacity(model, view, lags, slices)],
        labels=[duration(lag, frame) if frame.dated else number(lag) for lag in lags],
        first=int(np.searchsorted(lags, view.effect.lag(0.25)).clip(max=_FRAMES - 1)),
        axes=(ticks, ticks, colours.ticks(0.12)),
        rings=view.offsets.rings(frame) if view.offsets.stretched else [],
        names=(*_offset_names(view.offsets, frame), intensity_unit(frame)),
        colours=style.signed_image(np.linspace(-1, 1, 255)[None]),
        title="Influence around an event",
        caption=f"{caption} {COLOUR_KEY}{_scale_note(model, view)}",
        too_fine=too_fine,
    )


def overview_picture(model: KernelModel, view: KernelView, table: RadialTable, found: Influences) -> Picture:
    caption = "The same kernel, averaged over directions, for all lags at once. Both axes are logarithmic."
    medians = [
        (sign.median_lag.estimate, sign.median_distance.estimate, colour)
        for sign, colour in ((found.excitation, style.RED), (found.inhibition, style.BLUE))
        if sign.median_lag and sign.median_distance
    ]
    if medians:
        caption += " The dashed lines mark the median lag and distance."
    if found.resolution[0] > table.lags[0] or found.resolution[1] > table.radii[0]:
        caption += " The grey part is finer than the records."
    png = _overview(view, table, medians, found.resolution, model.domain.frame)
    return Picture("overview", png, "Influence by lag and distance", caption, half=True)


@style.drawing
def _overview(
    view: KernelView,
    table: RadialTable,
    medians: list[tuple[float, float, str]],
    resolution: tuple[float, float],
    frame: Frame,
) -> Figure:
    lags, radii, colours = table.lags, table.radii, view.colours(table.values)
    figure = Figure(figsize=style.HALF)
    axes = figure.subplots()
    opacity = view.opacity(table.values, signal(table.values, table.draws))
    _paint(axes, colours.place(table.values) * opacity, aspect="auto")
    _set_ticks(axes.xaxis, log_ticks(lags, lag_marks(frame)))
    _set_ticks(axes.yaxis, log_ticks(radii, {}))
    for lag, radius, colour in medians:
        dashes: dict[str, Any] = {"color": colour, "linewidth": 1, "linestyle": (0, (4, 4)), "gapcolor": "white"}
        axes.axvline(log_place(lag, lags), **dashes)
        axes.axhline(log_place(radius, radii), **dashes)
    left, low = (
        log_place(max(finest, steps[0]), steps) for finest, steps in zip(resolution, (lags, radii), strict=True)
    )
    axes.fill([0, 1, 1, left, left, 0], [0, 0, low, low, 1, 1], **style.TOO_FINE)
    axes.set(xlabel=lag_label(frame), ylabel=f"distance, {frame.space_unit}", xlim=(0, 1), ylim=(0, 1))
    _colour_bar(figure, axes, colours, frame, 30)
    return figure


def _opacity(model: KernelModel, view: KernelView, lags: Floats, slices: Floats) -> Floats:
    """The draws are compared on a coarse picture, since certainty varies slowly."""
    if not view.draws or view.positive:
        return view.opacity(slices, None)
    places = view.offsets.plane(_COARSE_PIXELS)[0]
    fitted, *drawn = (influence_table(each, lags, places) for each in (model, *view.draws))
    coarse = np.minimum(signal(fitted, np.array(drawn)), 4).reshape(len(lags), _COARSE_PIXELS, -1)
    factor = slices.shape[1] / _COARSE_PIXELS
    return view.opacity(slices, zoom(coarse, (1, factor, factor), order=1, mode="nearest", grid_mode=True))


def _scale_note(model: KernelModel, view: KernelView) -> str:
    faint = ["what the 95% interval cannot tell from zero"] * (bool(view.draws) and not model.additive)
    faint += ["a sign that the test did not find"] * (not all(view.signs[: 1 if model.additive else 2]))
    note = f" Faded is {', and '.join(faint)}." * bool(faint)
    note += " The colours are stretched near zero, so faint values look stronger than they are."
    if view.offsets.stretched:
        note += " Directions are as on a map, and the centre is magnified: rings mark the distance."
    mark = model.domain.mark
    return note + ("" if mark is None else f" The event has the median {mark.name}, {number(mark.median, 3)}.")


def _draw_rings(axes: Axes, rings: list[Tick]) -> None:
    axes.spines[:].set_visible(False)
    axes.add_patch(Circle((0.5, 0.5), 0.5, fill=False, edgecolor="#b9c0c9", clip_on=False))
    halo = [withStroke(linewidth=2.5, foreground="white", alpha=0.9)]
    for ring in rings:
        axes.add_patch(Circle((0.5, 0.5), ring.place / 2, fill=False, edgecolor=style.INK, alpha=0.25, linewidth=0.6))
        axes.text(0.5, 0.5 - ring.place / 2, ring.label, ha="center", va="center", fontsize=8, path_effects=halo)


def _offset_names(offsets: Stretch, frame: Frame) -> tuple[str, str]:
    if offsets.stretched:
        return "north is up" if frame.geographic else "x to the right, y up", ""
    return ("km east", "km north") if frame.geographic else (f"x, {frame.space_unit}", f"y, {frame.space_unit}")


def _paint(axes: Axes, values: Floats, aspect: str = "equal") -> None:
    axes.imshow(
        values.T, style.DIVERGING, Normalize(-1, 1), origin="lower", extent=(0, 1, 0, 1), interpolation="bilinear"
    )
    axes.set_aspect(aspect)  # type: ignore[arg-type]
    axes.spines[:].set_visible(True)


def _set_ticks(axis: Axis, ticks: list[Tick]) -> None:
    axis.set_ticks([tick.place for tick in ticks], [tick.label for tick in ticks])


def _colour_bar(figure: Figure, axes: Axes | np.ndarray, colours: Stretch, frame: Frame, aspect: float) -> None:
    scale = ScalarMappable(Normalize(0, 1), style.DIVERGING)
    bar = figure.colorbar(scale, ax=axes, label=intensity_unit(frame), aspect=aspect, pad=0.02)
    _set_ticks(bar.ax.yaxis, colours.ticks(0.16))
    bar.ax.spines[:].set_visible(False)


def _round_lags(lags: list[float], frame: Frame) -> list[float]:
    """Each lag to one digit of its natural unit."""
    units = [
        next((size for _, size in DURATIONS if lag >= size), DURATIONS[-1][1]) if frame.dated else 1 for lag in lags
    ]
    return sorted({float(f"{lag / unit:.1g}") * unit for lag, unit in zip(lags, units, strict=True)})
