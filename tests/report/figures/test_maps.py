import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.report.figures.maps import label_map, paint


def test_a_map_leaves_holes_and_gaps_blank_and_keeps_x_across():
    ring = shapely.Polygon([(0, 0), (4, 0), (4, 4), (0, 4)], [[(1, 1), (3, 1), (3, 3), (1, 3)]])
    region = Region.from_polygon(shapely.MultiPolygon([ring, shapely.box(6, 0, 8, 4)]))
    figure = Figure()
    axes, canvas = figure.subplots(), FigureCanvasAgg(figure)
    paint(axes, region, np.array([[0.0, 0.0], [0.5, 0.5]]), smooth=False, cmap="gray", vmin=0, vmax=1)
    canvas.draw()
    places = axes.transData.transform([(0.5, 2), (2, 2), (5, 2), (7, 2)]).astype(int)
    assert np.asarray(canvas.buffer_rgba())[::-1, :, 0][places[:, 1], places[:, 0]].tolist() == [0, 255, 255, 128]


def test_degrees_are_labelled_where_they_lie_across_the_antimeridian():
    frame, region, axes = Frame(centre=(179.5, -20.0)), Region(-300, 300, -200, 200), Figure().subplots()
    label_map(axes, region, frame)
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert {"178°E", "180°", "178°W"} <= ticks.keys()
    assert frame.unproject(np.array([[ticks["178°W"], -200]]))[0, 0] == pytest.approx(-178, abs=1e-3)
    assert "20°S" in [label.get_text() for label in axes.get_yticklabels()]


def test_a_map_of_the_whole_earth_can_be_labelled():
    axes = Figure().subplots()
    label_map(axes, Region(-12_700, 12_700, -12_700, 12_700), Frame(centre=(140.0, 30.0)))
    assert len(axes.lines) >= 6
    assert all(np.isfinite(line.get_xydata()).all() for line in axes.lines)
