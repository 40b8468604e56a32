"""The look of all figures. They are drawn without pyplot, so no window opens and no global state changes."""

import functools
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, ParamSpec

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from PIL import Image

from kstpp.arrays import Floats
from kstpp.report.page.document import Drawn
from kstpp.report.page.wording import number

INK, SOFT, FAINT, RED, BLUE = "#1d2733", "#566272", "#dfe3e8", "#c2402f", "#2b6cb0"
LINES = (RED, BLUE, "#d9961a", "#2f9e78", "#8456b3", "#d46aa5", "#52b3d9", "#8a6a3b", "#8fa321", "#8b95a1")
DIVERGING = LinearSegmentedColormap.from_list(
    "influence",
    ["#0b2545", "#1d5a9e", "#4f97cc", "#b3d6ea", "#ffffff", "#fcd0a4", "#ef7e4d", "#bf2b30", "#4e0a22"],
    N=255,
)
SEQUENTIAL = LinearSegmentedColormap.from_list(
    "intensity", ["#fbfcf7", "#dcefd6", "#97d1bd", "#45a3b5", "#2468a2", "#222f6e", "#120f33"]
)
TRIGGERED = LinearSegmentedColormap.from_list("triggered", [BLUE, "#b9b2b5", "#d63a24"])
TOO_FINE: dict[str, Any] = {"color": "#8b95a1", "alpha": 0.25, "linewidth": 0}
"""Over what is finer than the records."""
HALF, WHOLE, NARROW = (5.0, 4.4), 11.6, 4.6
"""Inches: the size of a figure that shares a row; the width of one that does not; and its width on a phone."""

_STYLE = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,
    "axes.axisbelow": True,
    "axes.edgecolor": "#b9c0c9",
    "axes.labelcolor": SOFT,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "grid.color": FAINT,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
_DOTS_AN_INCH = 150
Arguments = ParamSpec("Arguments")


def drawing(draw: Callable[Arguments, Figure]) -> Callable[Arguments, bytes]:
    """Make a function that builds a figure return it as a PNG of 256 colours, a third of the usual size."""

    @functools.wraps(draw)
    def to_png(*args: Arguments.args, **kwargs: Arguments.kwargs) -> bytes:
        buffer = io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            draw(*args, **kwargs).savefig(buffer, format="png", dpi=_DOTS_AN_INCH, pil_kwargs={"compress_level": 1})
        image = Image.open(buffer).convert("RGB")
        # Maximum coverage keeps thin lines and smooth ramps; a second pass gives the paper back its pure white.
        indexed = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        palette = np.array(indexed.getpalette()).reshape(-1, 3)
        palette[np.asarray(indexed)[0, 0]] = 255
        indexed.putpalette(palette.astype(np.uint8).tobytes())
        return _encoded(indexed)

    return to_png


def in_two_widths(draw: Callable[Concatenate[float, Arguments], Figure]) -> Callable[Arguments, Drawn]:
    """As `drawing`, for a function that takes the figure's width first."""

    def both(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        return Drawn(*(drawing(draw)(width, *args, **kwargs) for width in (WHOLE, NARROW)))

    return both


def two_panels(width: float, height: float) -> tuple[Figure, Sequence[Axes]]:
    """Side by side, or on a phone one above the other."""
    rows = 1 if width == WHOLE else 2
    figure = Figure(figsize=(width, height * rows**0.7))
    return figure, figure.subplots(rows, 2 // rows)


def legend_columns(width: float) -> int:
    return 4 if width == WHOLE else 2


def signed_image(values: Floats) -> bytes:
    """A bare PNG of (nx, ny) values in -1..1 on the diverging scale, with y upwards."""
    image = Image.fromarray(np.rint(127 * (np.clip(values, -1, 1).T[::-1] + 1)).astype(np.uint8))
    image.putpalette(DIVERGING(np.arange(255), bytes=True)[:, :3].tobytes())
    return _encoded(image)


def plain_numbers() -> FuncFormatter:
    return FuncFormatter(lambda value, _: number(value, 3))


def _encoded(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, format="png")
    return buffer.getvalue()
