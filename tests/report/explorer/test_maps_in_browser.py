"""The maps as a reader uses them: by mouse and keys, judged by the words and pixels that appear."""

import io
import json
import re
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyproj
import pytest
from PIL import Image

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.inference.predecessors import Links, Predecessors, Strongest, strongest_predecessors
from kstpp.report.backtest.page import write_backtest
from kstpp.report.explorer import assets, record
from kstpp.report.explorer import forecast as forecast_map
from kstpp.report.explorer.packing import Numbers, pack
from kstpp.report.explorer.record import explore_findings, explore_record
from kstpp.report.forecast import write_forecast
from kstpp.report.page.document import Page, Section
from kstpp.report.page.writers import to_html
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.processes import simulate, true_process

MARKUP = '</script><img src=x onerror="console.log(1)">'
SUVA, EAST = (178.44, -18.14), (-179.0, -17.2)


def page_of(explorer):
    return to_html(Page("", "", "", [Section("", [explorer])]))


def pixel(page, x, y):
    """Where a place is in the window."""
    where = """at => {
        const { map } = document.querySelector(".explorer"), holder = map.getContainer();
        holder.scrollIntoView({ block: "center" });
        const { x, y } = map.latLngToContainerPoint(at), { left, top } = holder.getBoundingClientRect();
        return [left + holder.clientLeft + x, top + holder.clientTop + y] }"""
    return page.evaluate(where, [y, x])


def colour(page, x, y):
    across, down = pixel(page, x, y)
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    shot = page.screenshot(clip={"x": across, "y": down, "width": 1, "height": 1})
    return Image.open(io.BytesIO(shot)).convert("RGB").getpixel((0, 0))


def facts(page):
    names, values = (page.locator("aside dl").first.locator(tag).all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(names, values, strict=True))


def listed(page, role):
    """Each listed event's share in percent, by its number."""
    while (more := page.locator(f".{role} .more button")).count():
        more.click()
    rows = [row.replace("\N{MINUS SIGN}", "-") for row in page.locator(f".{role} li").all_inner_texts()]
    return {int(re.search(r"event (\d+)", row)[1]): int(re.search(r"-?\d+", row)[0]) for row in rows}


def scale_bar(page):
    """Units a pixel."""
    return float(page.inner_text(".scale").split()[0]) / page.locator(".scale").bounding_box()["width"]


@pytest.fixture(scope="module")
def plane():
    """Two sequences of a process that excites and inhibits. The second has events that are history only."""
    first, second = simulate("syn1", 2, seed=0)
    events = Events((first.window(0, 4), replace(second.window(1, 4), name=MARKUP)), true_process("syn1").domain.region)
    model = true_process("syn1")
    return model, events, [strongest_predecessors(model, part) for part in events]


@pytest.fixture(scope="module")
def fiji():
    """An event at Suva, one across the date line that it triggered, and two more at Suva, which reading jittered."""
    frame = Frame(True, (179.7, -17.7), "Pacific/Fiji")
    times = frame.days(pd.DatetimeIndex(["2020-01-01 00:30", "2020-01-01 03:30", "2020-06-01", "2020-07-01"]))
    recorded = np.column_stack([times, frame.project(np.array([SUVA, EAST, SUVA, SUVA]))])
    points = recorded + np.outer([0, 0, 1, -1], [0, 30, 0])
    part = EventSequence(points, times[0], times[-1], np.array([6.1, 2, 3, 4]), "", np.arange(2, 6), recorded)
    types, ages = np.array([f"{MARKUP} B", "C", "C", "C"], dtype=object), np.array([3.5, 41, 7, 7])
    part = replace(part, types=types, traits={"age": ages})
    events = Events((part,), Region(-250, 250, -150, 150), frame, MARKUP, type="strain", traits=("age",))
    shares, none = np.array([0, 0.9, 0, 0]), Strongest(np.full(4, -1), np.zeros(4), np.zeros(4))
    found = Predecessors(
        np.ones(4),
        1 - shares,
        Strongest(np.array([-1, 0, -1, -1]), shares, shares),
        none,
        offspring=np.roll(shares, -1),
    )
    return explore_record(events, Domain.of(events), [found])


def test_the_browser_reads_back_what_was_packed(tab):
    rng = np.random.default_rng(0)
    columns = {
        "milliseconds": Numbers(np.sort(rng.uniform(-3e5, 2e4, 50)), 1 / 86_400_000, running=True),
        "wandering": Numbers(rng.integers(-(10**6), 10**6, 50) * 6, running=True),
        "tiny": Numbers(rng.normal(0, 1e-9, 50), 1e-14),
        "constant": Numbers(np.full(3, -7)),
        "empty": Numbers(np.empty(0), running=True),
    }
    read = f"""async text => {{ {assets._own("unpack.js")}
        const data = await unpack(text);
        return [data.name, Object.values(data.columns).map(column => [...column])] }}"""
    name, values = tab.evaluate(read, pack({"name": "Cañón 地震"}, columns))
    assert name == "Cañón 地震"
    for got, column in zip(values, columns.values(), strict=True):
        np.testing.assert_allclose(got, column.values, rtol=0, atol=0.51 * column.step)


def test_a_click_shows_the_parents_and_offspring_of_the_dense_matrix(plane, visit):
    model, events, found = plane
    page, part = visit(page_of(explore_record(events, model.domain, found))), events[1]
    page.get_by_label("Sequence").select_option(label=MARKUP)
    pulls = np.array([model.influence(point - part.points) * (part.times < point[0]) for point in part.points])
    shares = pulls / (2 + pulls.sum(axis=1, keepdims=True))
    likely = (shares >= 0.02) & (np.argsort(np.argsort(-pulls)) < 3) & (part.times >= part.start)[:, None]
    event = int(np.argmax((likely.sum(axis=1) > 1) * likely.sum(axis=0) * (shares.min(axis=1) < -0.02)))
    page.mouse.click(*pixel(page, *part.locations[event]))
    assert page.inner_text("aside h4").startswith(f"Event {event}\n")
    assert facts(page)["Sequence"] == MARKUP
    for role, row, chosen in (
        ("parents", shares[event], likely[event]),
        ("offspring", shares.T[event], likely.T[event]),
    ):
        assert chosen.sum() > 1
        assert listed(page, role) == {other: round(100 * row[other]) for other in np.flatnonzero(chosen)}
    assert listed(page, "inhibitors") == {shares[event].argmin(): round(100 * shares[event].min())}
    child = next(iter(listed(page, "offspring")))
    red, green, _ = colour(page, *part.locations[child])
    assert green > red + 80
    page.locator(".offspring button").first.click()
    assert event in listed(page, "parents")
    page.mouse.click(*pixel(page, *part.locations[0]))
    assert "its parents were not sought" in page.inner_text("aside")


def test_the_map_moves_and_the_clock_filters(plane, visit):
    model, events, found = plane
    page = visit(page_of(explore_record(events, model.domain, found)))
    times = np.concatenate([part.times for part in events])
    assert page.inner_text("output").endswith(f": {len(times)} events")
    last = events[0].locations[-1]
    dot = colour(page, *last)
    page.get_by_label("Time", exact=True).fill("0.5")
    assert page.inner_text("output") == f"0 to 2: {(times <= 2).sum()} events"
    assert colour(page, *last) != dot
    page.get_by_label("Show").select_option(label="1 time unit up to the slider")
    page.get_by_label("Later").click()
    assert page.inner_text("output") == f"2 to 3: {((times >= 2) & (times <= 3)).sum()} events"
    page.get_by_text("Play").click()
    page.wait_for_function("() => document.querySelector('output').textContent.startsWith('3 to 4:')")

    def width():
        return pixel(page, 1, 0)[0] - pixel(page, 0, 0)[0]

    before, (x, y) = width(), pixel(page, 0, 0)
    assert scale_bar(page) * before == pytest.approx(1, rel=0.01)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=2)
    page.wait_for_timeout(100)  # A map that is let go while it moves glides on.
    page.mouse.up()
    assert pixel(page, 0, 0)[0] == pytest.approx(x + 60, abs=2)
    page.wait_for_timeout(300)
    page.mouse.wheel(0, -200)
    page.wait_for_function(
        "() => { const { map } = document.querySelector('.explorer'); return map.getZoom() > map.homeZoom }"
    )
    assert width() > 1.3 * before
    assert scale_bar(page) * width() == pytest.approx(1, rel=0.01)
    page.get_by_text("Whole region").click()
    assert width() == pytest.approx(before, abs=1)


def test_typed_events_in_degrees_across_the_date_line(fiji, visit):
    page = visit(page_of(fiji))
    apart = pyproj.Geod(ellps="WGS84").inv(*SUVA, *EAST)[2] / 1000
    west, east = pixel(page, *SUVA), pixel(page, EAST[0] + 360, EAST[1])
    assert scale_bar(page) * np.hypot(*np.subtract(west, east)) == pytest.approx(apart, rel=0.02)
    land, sea = colour(page, 177.9, -17.8), colour(page, 180.4, -18.7)
    assert land[0] > land[2] and sea[2] > sea[0] + 10
    page.mouse.click(*pixel(page, EAST[0] + 360, EAST[1]))
    assert facts(page) == {
        "Time": "2020-01-01 03:30:00 Pacific/Fiji",
        "Place": "17.2°S, 179°W",
        "strain": "C",
        MARKUP: "2",
        "age": "41",
        "Row of the file": "3",
    }
    assert f"90%\n3 hours before, {round(apart, -1):g} km away" in page.inner_text(".parents")
    page.mouse.click(*pixel(page, *SUVA))
    assert listed(page, "offspring") == {1: 90}
    page.get_by_text("Next of 3 at this place").click()
    assert facts(page)["Time"] == "2020-06-01 00:00:00 Pacific/Fiji"
    assert not page.locator("img").count()
    page.get_by_label("Close").click()
    red, _, blue = colour(page, EAST[0] + 360, EAST[1])
    assert blue > red + 80
    page.get_by_label("C", exact=True).uncheck()
    assert page.inner_text("output").endswith(": 1 event")
    red, _, blue = colour(page, *SUVA)
    assert red > blue + 80
    credits = page.text_content("details")
    assert "GSHHG" in credits and "Volodymyr Agafonkin" in credits and "Redistributions of source code" in credits


def test_no_parents_are_shown_where_the_test_found_no_excitation(plane, visit):
    model, events, found = plane
    verdicts = {"excitation": SimpleNamespace(found=False), "inhibition": SimpleNamespace(found=True)}
    findings = SimpleNamespace(
        events=events, search=SimpleNamespace(unanswerable=None), triggered_share=None, **verdicts
    )
    page = visit(page_of(explore_findings(findings, model.domain, found)))
    page.mouse.click(*pixel(page, *events[0].locations[found[0].inhibiting.share.argmin()]))
    said = page.inner_text("aside")
    assert "The test found no excitation" in said and "Made less likely by" in said and "Likely" not in said
    assert "triggered" not in page.inner_text(".stage")


def test_a_thinned_record_says_so_and_keeps_its_leader(plane, visit, monkeypatch):
    model, events, found = plane
    leaders = visit(page_of(explore_record(events, model.domain, found))).inner_text("aside ul")
    monkeypatch.setattr(record, "_MOST_EVENTS", 60)
    page = visit(page_of(explore_record(events, model.domain, found)))
    assert f"it holds 60 of the {sum(map(len, events))} events" in page.inner_text(".explorer")
    assert page.inner_text("aside h4") == "60 events in view"
    assert page.inner_text("aside ul").split()[0] == leaders.split()[0]


def test_a_hundred_thousand_events_that_do_not_compress_are_all_held(request, monkeypatch):
    rng, count = np.random.default_rng(0), 100_000
    points = np.column_stack([np.sort(rng.uniform(0, 15_000, count)), rng.uniform(-500, 500, (count, 2))])
    part = EventSequence(points, 0, 15_000, rng.exponential(1, count).round(2), rows=rng.permutation(count))
    events = Events((part,), Region(-500, 500, -500, 500), Frame(True, (-120.0, 36.0)), "mag")
    sources, shares = np.arange(count) - rng.integers(1, 4000, (4, count)), rng.uniform(0.02, 0.33, (4, count))
    others = Links(sources[2:].ravel(), np.tile(np.arange(count), 2), shares[2:].ravel())
    strongest = Strongest(sources[0], shares[0], shares[0]), Strongest(sources[1], shares[1], -shares[1])
    found = [Predecessors(np.ones(count), rng.random(count), *strongest, others, rng.exponential(0.5, count))]
    explorer = explore_record(events, Domain.of(events), found)
    assert not explorer.notes
    assert len(page_of(explorer)) < 4e6
    monkeypatch.setattr(record, "_MOST_CHARACTERS", 400_000)
    smaller = explore_record(events, Domain.of(events), found)
    assert 200_000 < len(smaller.packed) <= 400_000
    assert "of the 100,000 events" in smaller.notes[0]
    page = request.getfixturevalue("visit")(page_of(explorer))  # Last, so that the sizes are checked with no browser.
    assert page.inner_text("aside h4") == "100,000 events in view"
    assert sum(colour(page, -120, 36)) < 650 < sum(colour(page, -113, 34))


@pytest.mark.parametrize("most_entries", [10**6, 0])
def test_a_forecast_shows_the_figures_of_its_tables(most_entries, visit, tmp_path, monkeypatch):
    monkeypatch.setattr(forecast_map, "_MOST_ENTRIES", most_entries)
    rng = np.random.default_rng(0)
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.sort(rng.uniform(0, 30, 400)), "D")
    longitude = (rng.uniform(179, 181, 400) + 180) % 360 - 180
    table = pd.DataFrame({"time": time, "longitude": longitude, "latitude": rng.uniform(-18, -17, 400)})
    events = kstpp.read_events(table)
    model = kstpp.fit(events, model="poisson", progress=False)
    result = kstpp.forecast(model, events, "2020-01-20", 2, simulations=40)
    write_forecast(result, CellGrid.over(model.domain, 0.5), tmp_path)
    assert "map.html" in json.loads((tmp_path / "forecast.json").read_text())["files"]
    page = visit((tmp_path / "map.html").read_text("utf-8"))

    def figures():
        said = facts(page)
        return [float(said[name].rstrip("%")) for name in ("Expected events", "At least one", "Observed")]

    whole = pd.read_csv(tmp_path / "counts.csv").iloc[-1]
    assert figures() == pytest.approx([whole.expected, 100 * whole.probability, whole.observed], rel=0.005)
    cell = pd.read_csv(tmp_path / "cells.csv").query("longitude_min == -180 and latitude_min == -17.5").iloc[0]
    inside = 180.2 if model.domain.frame.centre[0] > 0 else -179.8, -17.3
    page.get_by_label("events before").uncheck()
    page.get_by_label("what happened").uncheck()
    page.mouse.click(*pixel(page, *inside))
    assert facts(page)["Longitude"] == "180° to 179.5°W"
    assert facts(page)["90% interval"] == f"{cell.q05:g} to {cell.q95:g}"
    assert figures() == pytest.approx([cell.expected, 100 * cell.probability, cell.observed], rel=0.005)
    if not most_entries:
        assert "the slider has 1 of the 24 steps" in page.inner_text(".explorer")
        return
    dark = colour(page, *inside)
    page.get_by_label("Time", exact=True).fill("5")
    assert page.inner_text("output") == "2020-01-20 00:00 to 2020-01-20 12:00 UTC"
    within = "-180 <= longitude < -179.5 and -17.5 <= latitude < -17 and '2020-01-20' <= time < '2020-01-20 12:00'"
    assert figures()[0] == pytest.approx(cell.expected / 4, rel=0.25) and figures()[2] == len(table.query(within))
    assert figures()[1] == pytest.approx(-100 * np.expm1(-figures()[0]), rel=0.15)
    assert sum(colour(page, *inside)) > sum(dark) + 30


@pytest.fixture(scope="module")
def sequence():
    """A magnitude 7 under a cloud of its aftershocks, in ten years of small events."""
    rng = np.random.default_rng(0)
    days = np.concatenate([[1000], 1000 + rng.exponential(5, 300), rng.uniform(0, 3650, 300)])
    places = np.concatenate([[[0, 0]], rng.normal(0, 0.02, (300, 2)), rng.uniform(-1, 1, (300, 2))]) + np.array(
        [20, 40]
    )
    table = pd.DataFrame(places, columns=["longitude", "latitude"]).assign(mag=np.append(7, rng.uniform(2, 3, 600)))
    table["time"] = pd.Timestamp("2010-01-01") + pd.to_timedelta(days, "D")
    events = kstpp.read_events(table, mark="mag")
    return page_of(explore_record(events, Domain.of(events), None))


def test_a_large_disc_has_a_label_and_takes_every_click(sequence, visit):
    page = visit(sequence)
    x, y = pixel(page, 20, 40)
    page.mouse.move(x + 5, y)
    assert page.inner_text(".hover").endswith("mag 7")
    for across, down in ((0, 0), (9, 0), (-6, 6), (2, -10), (-4, -4)):
        page.mouse.click(x + across, y + down)
        assert facts(page)["mag"] == "7"
        page.get_by_label("Close").click()
    assert "2012, 2014, 2016" in page.locator(".clock canvas").get_attribute("aria-label")


def test_keys_select_filters_deselect_and_one_button_resets(sequence, visit):
    page = visit(sequence)
    before = page.inner_text(".stage")
    page.get_by_label("Highest mag").locator("button").first.press("Enter")
    assert facts(page)["mag"] == "7"
    page.get_by_label("Time", exact=True).fill("0.1")
    assert "in view" in page.inner_text("aside h4")
    page.get_by_text("Whole region").click()
    page.get_by_label("Map").press("Enter")
    assert facts(page)["Time"] < "2011-02"
    page.get_by_label("Colour").select_option("mag")
    page.get_by_text("Play").click()
    page.get_by_text("Reset everything").click()
    page.wait_for_timeout(200)
    assert page.inner_text(".stage") == before


def test_play_skips_no_time(sequence, visit):
    page = visit(sequence)
    page.get_by_label("Show").select_option(label="1 hour up to the slider")
    page.get_by_label("Time", exact=True).fill("0.5")
    watch = """() => new Promise(done => {
        const output = document.querySelector("output"), seen = [output.textContent];
        const note = () => seen.push(output.textContent) > 4 && done(seen);
        new MutationObserver(note).observe(output, { childList: true });
        document.querySelector(".play").click() })"""
    windows = [text.rpartition(": ")[0].split(" to ") for text in page.evaluate(watch)]
    assert all(before[0] < after[0] <= before[1] for before, after in pairwise(windows))


def test_on_a_phone_the_result_of_a_tap_is_in_view(sequence, visit):
    page = visit(sequence, phone=True)
    page.mouse.click(*pixel(page, 20, 40))
    box = page.locator("aside dl").bounding_box()
    assert box["y"] >= 0 and box["y"] + box["height"] <= page.viewport_size["height"]


@pytest.mark.parametrize(("later", "verdict"), [(20, "The forecasts held"), (14, "The forecasts run high")])
def test_a_backtest_gives_a_verdict_and_names_each_miss(later, verdict, visit, tmp_path):
    rng = np.random.default_rng(1)
    days = np.concatenate([rng.uniform(0, 30, 600), rng.uniform(30, 45, 15 * later)])
    table = pd.DataFrame(rng.random((len(days), 2)), columns=["x", "y"])
    table["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    model = kstpp.fit(kstpp.read_events(table[:600], region=(0, 1, 0, 1)), model="poisson", progress=False)
    result = kstpp.backtest(model, kstpp.read_events(table), "2020-01-31", 1, against=model, simulations=100, workers=1)
    write_backtest(result, tmp_path)
    page, rows = visit(tmp_path / "backtest.html"), result.of("poisson")
    assert page.locator(".answers b").all_inner_texts()[::2] == [verdict, "Tie"]
    missed = rows[(rows.observed < rows.q05) | (rows.observed > rows.q95)]
    assert page.locator("#missed td:first-child").all_inner_texts() == [f"{start:%Y-%m-%d}" for start in missed.start]
    assert "so UTC was assumed" in page.inner_text("header")
