"""Pictures of an influence kernel."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.evaluation.fields import influence_table
from kstpp.files import atomic_path
from kstpp.inference.reach import measure_reach
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.report.figures import style
from kstpp.report.figures.scales import KernelView, Stretch
from kstpp.report.page.document import Picture, Slider, Tick
from kstpp.report.page.wording import DURATIONS, duration, intensity_unit, number

COLOUR_KEY = "Red raises the intensity, blue lowers it, and white leaves it alone."
_FRAMES = 32
_PIXELS = 181


def draw_kernel(model: Model, events: Events, path: str | Path, lags: Sequence[float] | None = None) -> None:
    """Write a PNG of the kernel at a few lags, on axes fitted to where it acts in `events`."""
    if not isinstance(model, KernelModel):
        raise KstppError(f"{model.name} has no influence kernel to draw. Fit kstpp, sthp or etas.")
    view = KernelView.of(model, measure_reach(model, model.domain.align(events)).either)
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
    png = slice_grid({"": slices}, lags, view.offsets, colours, frame)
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


def kernel_slider(model: KernelModel, view: KernelView) -> Slider:
    frame, lags = model.domain.frame, view.lags(_FRAMES)
    slices = kernel_slices(model, lags, view.offsets)
    colours = view.colours(slices)
    caption = "What one event, at the centre, adds to the intensity around it. Move the slider to let time pass."
    ticks = [] if view.offsets.stretched else view.offsets.ticks()
    return Slider(
        frames=[style.signed_image(colours.place(values)) for values in slices],
        labels=[duration(lag, frame) if frame.dated else number(lag) for lag in lags],
        first=int(np.searchsorted(lags, view.effect.lag(0.25)).clip(max=_FRAMES - 1)),
        axes=(ticks, ticks, colours.ticks(0.12)),
        rings=view.offsets.rings(frame) if view.offsets.stretched else [],
        names=(*_offset_names(view.offsets, frame), intensity_unit(frame)),
        colours=style.signed_image(np.linspace(-1, 1, 255)[None]),
        title="Influence around an event",
        caption=f"{caption} {COLOUR_KEY}{_scale_note(model, view)}",
    )


def overview_picture(model: KernelModel, view: KernelView) -> Picture:
    caption = (
        "The same kernel, averaged over directions, for all lags at once. Both axes are logarithmic. "
        "The dashed lines mark the lag and the distance within which half of its effect falls."
    )
    return Picture("overview", _overview(model, view), "Influence by lag and distance", caption, half=True)


@style.drawing
def _overview(model: KernelModel, view: KernelView) -> Figure:
    effect, frame = view.effect, model.domain.frame
    lags = np.geomspace(effect.lag(0.02), min(2 * effect.lag(0.98), effect.lag_edges[-1]), 161)
    radii = np.geomspace(effect.distance(0.02) / 2, view.offsets.limit, 121)
    angles = 2 * np.pi * (np.arange(16) + 0.5) / 16
    offsets = radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    values = influence_table(model, lags, offsets.reshape(-1, 2)).reshape(len(lags), len(radii), -1).mean(axis=2)
    colours = view.colours(values)
    figure = Figure(figsize=style.HALF)
    axes = figure.subplots()
    _paint(axes, colours.place(values), aspect="auto")
    _set_ticks(axes.xaxis, _log_ticks(lags, _lag_marks(frame)))
    _set_ticks(axes.yaxis, _log_ticks(radii, {}))
    dashes = {"color": style.INK, "linewidth": 0.8, "linestyle": (0, (4, 4)), "alpha": 0.6}
    axes.axvline(_log_place(effect.lag(0.5), lags), **dashes)  # type: ignore[arg-type]
    axes.axhline(_log_place(effect.distance(0.5), radii), **dashes)  # type: ignore[arg-type]
    axes.set(xlabel="lag", ylabel="distance, km" if frame.geographic else "distance", xlim=(0, 1), ylim=(0, 1))
    _colour_bar(figure, axes, colours, frame, 30)
    return figure


@style.drawing
def mark_figure(name: str, marks: Floats, offspring: Floats, radii: Floats, frame: Frame) -> Figure:
    figure = Figure(figsize=(style.WHOLE, 3.4))
    left, right = figure.subplots(1, 2)
    half = "distance that holds half" + (", km" if frame.geographic else "")
    for axes, values, label, colour in (
        (left, offspring, "events triggered", style.RED),
        (right, radii, half, style.BLUE),
    ):
        axes.plot(marks, values, color=colour, linewidth=2.2)
        if values.min() > 0 and values.max() > 30 * values.min():
            axes.set_yscale("log")
            axes.yaxis.set_minor_locator(NullLocator())
        else:
            axes.set_ylim(min(values.min(), 0), max(1.1 * values.max(), 1e-12))
        axes.yaxis.set_major_formatter(style.plain_numbers())
        axes.set(xlabel=f"{name[:40]} of the earlier event", ylabel=label)
        axes.grid()
    return figure


def _scale_note(model: KernelModel, view: KernelView) -> str:
    note = " The colours are stretched near zero, so faint values look stronger than they are."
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
    return ("km east", "km north") if frame.geographic else ("offset in x", "offset in y")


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


def _lag_marks(frame: Frame) -> dict[float, str]:
    """Round lags of dated data, the roundest first."""
    days = [length for _, length in DURATIONS] + [30, 10 / 1440, 10 / 86400, 7, 6 / 24, 3652.5]
    return {lag: duration(lag, frame) for lag in days} if frame.dated else {}


def _round_lags(lags: list[float], frame: Frame) -> list[float]:
    """Each lag to one digit of its natural unit."""
    units = [
        next((size for _, size in DURATIONS if lag >= size), DURATIONS[-1][1]) if frame.dated else 1 for lag in lags
    ]
    return sorted({float(f"{lag / unit:.1g}") * unit for lag, unit in zip(lags, units, strict=True)})


def _log_place(value: float, axis: Floats) -> float:
    return float(np.log(value / axis[0]) / np.log(axis[-1] / axis[0]))


def _log_ticks(axis: Floats, marks: dict[float, str]) -> list[Tick]:
    powers = 10.0 ** np.arange(np.floor(np.log10(axis[0])), np.log10(axis[-1]) + 1)
    spacing, ticks = 0.17 if marks else 0.11, list[Tick]()
    for value, label in (marks or {value: number(value) for value in np.outer((1, 3), powers).ravel()}).items():
        place = _log_place(value, axis)
        if 0 <= place <= 1 and all(abs(place - tick.place) >= spacing for tick in ticks):
            ticks.append(Tick(place, label))
    return ticks
