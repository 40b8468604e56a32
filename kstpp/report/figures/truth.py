"""Pictures of fits beside a known truth."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kstpp.arrays import Floats
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.evaluation.fields import Field
from kstpp.evaluation.recovery import CORRELATION_LAGS, cell_centres
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.models.contract.rate import RateModel
from kstpp.report.figures import style
from kstpp.report.figures.kernels import COLOUR_KEY, kernel_slices, slice_grid
from kstpp.report.figures.maps import paint
from kstpp.report.figures.scales import Stretch
from kstpp.report.page.document import Picture
from kstpp.report.page.wording import intensity_unit

Samples = dict[str, Floats]
"""`rate`, `intensity` and `kernel`, where the model has them; each also as `true_...`; and where they were taken."""

_SHOWN_EVENTS = 80
_CURVE_POINTS = 700
_MAPS, _MAP_PIXELS, _KERNEL_PIXELS = 5, 48, 97
_OFFSET_LIMIT = 0.75
"""Of the region's longer side."""
_CURVES_A_PANEL = 2


def sample_against_truth(model: Model, truth: KernelModel, events: Events, lags: Sequence[float] | None) -> Samples:
    """Sample the fit and the truth on the first test sequence, at places that depend on the data alone."""
    sequence = next(part for part in events if part.count)
    scored = sequence.times[sequence.first :]
    shown = scored[max(len(scored) - _SHOWN_EVENTS, 0) // 2 :][:_SHOWN_EVENTS]
    start, end = (shown[0], shown[-1]) if len(shown) > 1 else (sequence.start, sequence.end)
    times = np.linspace(start, end, _CURVE_POINTS)
    moments = np.linspace(sequence.start, sequence.end, _MAPS + 2)[1:-1]
    region = truth.domain.region
    samples = {"times": times, "events": shown, "moments": moments, "lags": np.array(lags or CORRELATION_LAGS)}
    for prefix, each in (("true_", truth), ("", model)):
        if isinstance(each, RateModel):
            samples[f"{prefix}rate"] = each.rate(sequence, times)
        if isinstance(each, IntensityModel):
            values = Field(each)(sequence, moments, cell_centres(region, _MAP_PIXELS))
            samples[f"{prefix}intensity"] = values.reshape(_MAPS, _MAP_PIXELS, _MAP_PIXELS)
        if isinstance(each, KernelModel) and each.reach > 0:
            samples[f"{prefix}kernel"] = kernel_slices(each, samples["lags"], _offsets(truth.domain), _KERNEL_PIXELS)
    return samples


def truth_pictures(fits: Mapping[str, Samples], domain: Domain) -> list[Picture]:
    """One picture for each of rate, intensity and kernel that any of `fits` has."""
    first, pictures = next(iter(fits.values())), []

    def rows(key: str) -> dict[str, Floats]:
        return {label: samples[key] for label, samples in fits.items() if key in samples}

    if curves := rows("rate"):
        caption = (
            "The expected number of events per unit time, over the whole region, during part of the first test "
            "sequence. Ticks are events; each makes the true rate (grey) jump. A good fit lies on top of it."
        )
        pictures.append(Picture("rate", _curves(first, curves), "Intensity over time, true and learned", caption))
    if maps := {label: values for label, values in rows("intensity").items() if np.ptp(values) > 0}:
        caption = (
            "Where the next event is likely, at five moments of the first test sequence; darker means more likely. "
            "The top row is the truth, and all maps share its scale. A good fit repeats the top row."
        )
        png = _maps({"truth": first["true_intensity"]} | maps, first["moments"], domain)
        pictures.append(Picture("intensity", png, "Intensity over space, true and learned", caption))
    if (slices := rows("kernel")) and "true_kernel" in first:
        caption = (
            f"What one event, at the centre, adds to the intensity around it after each lag. {COLOUR_KEY} The top row "
            "is the truth. All share one scale, stretched near zero. A fit's kernel acts before its link, so a soft "
            "link shows as the right shape with stronger colours."
        )
        top = max(float(np.abs(values).max()) for values in (first["true_kernel"], *slices.values()))
        colours = Stretch(float(np.abs(first["true_kernel"]).max()) / 15, top)
        lags = first["lags"].tolist()
        png = slice_grid({"truth": first["true_kernel"]} | slices, lags, _offsets(domain), colours, domain.frame)
        pictures.append(Picture("kernel", png, "Influence, true and learned", caption))
    return pictures


def _offsets(domain: Domain) -> Stretch:
    return Stretch.even(_OFFSET_LIMIT * float(domain.region.sides.max()))


@style.drawing
def _curves(truth: Samples, curves: dict[str, Floats]) -> Figure:
    panels = -(-len(curves) // _CURVES_A_PANEL)
    figure = Figure(figsize=(style.WHOLE, 0.7 + 2.1 * panels))
    column = figure.subplots(panels, sharex=True, squeeze=False)[:, 0]
    times = truth["times"]
    for axes in column:
        axes.plot(times, truth["true_rate"], color="#c3c9d1", linewidth=4.5, label="truth")
        axes.plot(
            truth["events"], 0.03 + 0 * truth["events"], "|", color=style.SOFT, transform=axes.get_xaxis_transform()
        )
        axes.set(xlim=(times[0], times[-1]), ylabel="events per unit time", ymargin=0.12)
    for index, (label, rates) in enumerate(curves.items()):
        colour = style.LINES[index % len(style.LINES)]
        column[index // _CURVES_A_PANEL].plot(times, rates, color=colour, linewidth=1.2, label=label)
    for axes in column:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=_CURVES_A_PANEL + 1, borderpad=0)
    column[-1].set_xlabel("time")
    return figure


@style.drawing
def _maps(rows: dict[str, Floats], moments: Floats, domain: Domain) -> Figure:
    figure = Figure(figsize=(style.WHOLE, 2.0 * len(rows) + 0.4), layout="compressed")
    grid = figure.subplots(len(rows), len(moments), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    norm = Normalize(rows["truth"].min(), rows["truth"].max())
    for row, (label, maps) in zip(grid, rows.items(), strict=True):
        for axes, values in zip(row, maps, strict=True):
            image = paint(axes, domain.region, values, norm=norm, cmap=style.SEQUENTIAL)
        row[0].set_ylabel(label)
    for axes, moment in zip(grid[0], moments, strict=True):
        axes.set_title(f"t = {moment:.3g}")
    bar = figure.colorbar(
        image, ax=grid, label=intensity_unit(domain.frame), aspect=13 * len(rows), pad=0.02, extend="both"
    )
    bar.ax.spines[:].set_visible(False)
    return figure
