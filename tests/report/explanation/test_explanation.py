import io
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import kstpp
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.inference.background import clear_cycles
from kstpp.inference.reach import measure_reach
from kstpp.report.explanation.modulation import describe_cycle
from kstpp.report.explanation.page import describe
from kstpp.report.figures.kernels import draw_kernel, kernel_slider
from kstpp.report.figures.scales import KernelView, signal
from kstpp.report.page.writers import to_html
from kstpp.simulation.processes import Syn1, simulate, true_process
from kstpp.simulation.worlds import draw_world

TITLE = "<b id=injected>events</b>.csv"


class Northeast(Syn1):
    def kernel(self, lags, marks):
        return super().kernel(lags - [0, 0.6, 0.3], marks)


class RushHour(Syn1):
    def rhythm(self, times):
        return 1 + 0.5 * np.cos(2 * np.pi * (times - 17 / 24))


@pytest.fixture(scope="module")
def events():
    return simulate("syn1", 1, seed=0)


@pytest.fixture(scope="module")
def explanation(events):
    model = true_process("syn1")
    model.record = {"events": 10**5, "epochs": [], "seed": 0}
    return describe(model, kstpp.explain(model, events), TITLE)


def colour(png, across=0.5, up=0.5):
    image = Image.open(io.BytesIO(png)).convert("RGB")
    return image.getpixel((int(across * image.width), int((1 - up) * image.height)))


def test_the_sentences_describe_the_true_process(explanation, events):
    said = dict(explanation.findings)
    share = int(re.search(r"The other (\d+)%", said["Background"])[1])
    assert share == pytest.approx(100 * 400 / events.count, abs=7)
    assert re.search(r"within 0\.[23]\d* time units", said["Excitation"])
    assert "no posterior" in said["Intervals"]
    assert "better than Poisson" in said["Prediction"]
    assert "Rescaled in time" not in said["Verdict"] and "does not hold the training events" in said["Verdict"]
    assert "does not match the data that the model was trained on" in to_html(explanation.page)


def test_each_row_points_at_its_predecessors(explanation, events):
    table = explanation.relations
    assert len(table) == events.count
    assert table.loc[0].filter(regex="^(exciting|inhibiting)_").isna().all()
    for side, sign in (("exciting", 1), ("inhibiting", -1)):
        rows = table.dropna(subset=f"{side}_event")
        parents = events[0].points[rows[f"{side}_event"].to_numpy(int)]
        np.testing.assert_allclose(rows[[f"{side}_t", f"{side}_x", f"{side}_y"]], parents)
        np.testing.assert_allclose(rows[f"{side}_lag"], rows["t"] - parents[:, 0])
        assert (sign * rows[f"{side}_influence"] > 0).all()


def test_the_slider_turns_from_red_to_blue_at_lag_one(events):
    model = true_process("syn1")
    slider = kernel_slider(model, KernelView.of(model, measure_reach(model, events).either))
    for frame, label in zip(slider.frames, slider.labels, strict=True):
        red, _, blue = colour(frame)
        assert float(label) == 1 or (red > blue) == (float(label) < 1)
    assert float(slider.labels[-1]) > 1.5


def test_maps_fade_what_is_uncertain_or_of_a_sign_that_was_not_found(events):
    model = true_process("syn1")
    view = KernelView.of(model, measure_reach(model, events).either)
    values = np.array([3.0, 1.0, -3.0])
    signals = signal(values, values + np.random.default_rng(0).standard_normal((400, 3)))
    assert view.opacity(values, signals) == pytest.approx([1, 0.1, 1])
    assert replace(view, signs=(True, False)).opacity(values, signals) == pytest.approx([1, 0.1, 0.1])


def test_the_slider_has_x_across_and_y_up(events):
    model = Northeast()
    view = KernelView.of(model, measure_reach(model, events).either)
    pixels = np.asarray(Image.open(io.BytesIO(kernel_slider(model, view).frames[0])))
    rows, columns = np.nonzero(pixels == pixels.max())
    east, south = (2 * (np.mean(each) + 0.5) / len(pixels) - 1 for each in (columns, rows))
    assert view.offsets.limit * np.array([east, -south]) == pytest.approx([0.6, 0.3], abs=0.03)


def test_the_slider_and_the_map_work_in_a_browser(explanation, events, visit):
    page = visit(to_html(explanation.page))
    labels = next(block for block in explanation.page.blocks if block.kind == "slider").labels
    for step in (0, 31):
        page.locator(".slider input").fill(str(step))
        visible = "frames => frames.map(frame => getComputedStyle(frame).visibility == 'visible')"
        assert np.flatnonzero(page.locator(".frame").evaluate_all(visible)).tolist() == [step]
        assert page.inner_text(".slider output") == labels[step]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    assert page.inner_text("h1") == TITLE
    assert page.inner_text("aside h4") == f"{events.count:,} events in view"


def test_the_rhythm_is_told_in_local_time(events):
    model, flat = RushHour(), true_process("syn1")
    frame = Frame(dated=True, timezone="Asia/Tokyo")
    for each in (model, flat):
        each.settings, each.domain = SimpleNamespace(periods=[1.0]), replace(each.domain, frame=frame)
    assert not clear_cycles(model, [], events, 1000)  # These events do not bear the model out.
    events = kstpp.read_events(draw_world("weekly", 2000, 0).table)
    (cycle,) = clear_cycles(model, [], events, 1000)
    assert "busiest around 02:00, at 1.5 times its mean, and quietest around 14:00" in describe_cycle(cycle, frame)[1]
    assert not clear_cycles(model, [], events, 20)
    assert not clear_cycles(flat, [], events, 1e6)


def test_a_model_without_a_kernel_gets_the_parts_that_apply(events, tmp_path):
    short = events.with_sequences([events[0].window(0.0, 10.0)])
    model = kstpp.fit(short, model="rmtpp", epochs=1, holdout=0, progress=False)
    found = describe(model, kstpp.explain(model, short), "events")
    assert found.relations is None
    assert [block.name for block in found.page.blocks if block.kind == "picture"] == ["counts", "rescaling"]
    assert "predicts in time" in dict(found.findings)["Prediction"]
    assert "No event of this file is held out" in to_html(found.page)
    with pytest.raises(KstppError, match="no influence kernel"):
        draw_kernel(model, short, tmp_path / "kernel.png")


def test_draw_kernel_writes_a_picture(events, tmp_path):
    draw_kernel(true_process("syn1"), events, tmp_path / "kernel.png", lags=[0, 0.5, 1.2])
    red, _, blue = np.asarray(Image.open(tmp_path / "kernel.png").convert("RGB")).astype(int).T
    assert (red > blue + 80).mean() > 0.02
    assert (blue > red + 80).mean() > 0.005
