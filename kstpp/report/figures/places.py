"""Cells or named areas, each in one colour, on axes of the user's own coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import PowerNorm
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from shapely.geometry.polygon import orient

from kstpp.arrays import Floats
from kstpp.data.areas import Areas, polygons_of
from kstpp.data.frame import Frame
from kstpp.report.figures import style
from kstpp.simulation.cells import run_on


def draw_places(axes: Axes, table: pd.DataFrame, figure: str, label: str, frame: Frame, areas: Areas | None) -> None:
    """`table` is indexed by the numbers of the `areas`, or else starts with the bounds of cells."""
    if areas is None:
        shapes = shapely.box(*table.iloc[:, [0, 2, 1, 3]].to_numpy().T)
    else:
        table = table[table.index < len(areas.names)]
        shapes = areas.outlines[table.index]
        axes.add_collection(_collection(areas.outlines, frame, facecolor="#eceef1", edgecolor="white"))
    values = table[figure].to_numpy(float)
    norm = PowerNorm(0.6, 0, values.max(initial=1e-9))
    painted = _collection(shapes, frame, cmap=style.SEQUENTIAL, norm=norm, edgecolor="#b9c0c9", array=values)
    axes.add_collection(painted)
    axes.autoscale_view()
    label_coordinates(axes, frame)
    axes.figure.colorbar(painted, ax=axes, label=label, aspect=30, pad=0.03)


def label_coordinates(axes: Axes, frame: Frame) -> None:
    if frame.centre is None:
        axes.set(xlabel=f"x, {frame.space_unit}", ylabel=f"y, {frame.space_unit}", aspect=1)
    else:
        axes.set(xlabel="longitude", ylabel="latitude", aspect=1 / max(np.cos(np.radians(frame.centre[1])), 0.1))
    axes.locator_params(nbins=4)


def number_places(axes: Axes, places: Floats, labels: Sequence[str]) -> None:
    disc = {"boxstyle": "circle,pad=0.18", "facecolor": "white", "edgecolor": style.INK, "linewidth": 0.7, "alpha": 0.9}
    for (x, y), label in reversed(list(zip(places, labels, strict=True))):
        axes.text(x, y, label, ha="center", va="center", fontsize=8, fontweight="bold", bbox=disc)


def _collection(shapes: np.ndarray, frame: Frame, **look: Any) -> PatchCollection:
    def patch(shape: shapely.Geometry) -> PathPatch:
        rings = shapely.get_rings([orient(part) for part in polygons_of(shape)])
        paths = (Path(run_on(frame, shapely.get_coordinates(ring)), closed=True) for ring in rings)
        return PathPatch(Path.make_compound_path(*paths))

    return PatchCollection(list(map(patch, shapes)), linewidth=0.4, **look)
