"""The example notebook, and all that a user can do with its analysis."""

import base64
import json
import re
import runpy
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import kstpp
from kstpp.analysis import folder
from kstpp.data.domain import Domain
from kstpp.report.public.places import FEWEST, shown_counts
from kstpp.simulation.cells import CellGrid

NOTEBOOK = Path(__file__).parents[2] / "docs/examples/analysis.ipynb"


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    matplotlib.use("agg")
    names = {"home": tmp_path_factory.mktemp("notebook")}
    with chdir(names["home"]):
        for cell in json.loads(NOTEBOOK.read_bytes())["cells"]:
            exec("".join(cell["source"]) * (cell["cell_type"] == "code"), names)
    return SimpleNamespace(**names)


def test_the_summary_holds_the_truth_and_the_figures_of_the_files(notebook):
    summary, stored = notebook.analysis.summary(), json.loads((notebook.home / "results/findings.json").read_text())
    share = summary.table.loc["triggered share"]
    assert share["low"] < notebook.world.truth.triggered_share < share["high"]
    assert share["estimate"] == stored["triggered_share"]["estimate"]
    assert f"How many? {share['estimate']:.0%} of the events" in str(summary)
    assert "<table" in notebook.analysis._repr_html_()


def test_events_are_the_users_rows_with_earlier_parents_close_by(notebook):
    table = notebook.analysis.events()
    pd.testing.assert_frame_equal(table[list(notebook.table)], notebook.table)
    assert table["offspring"].sum() == pytest.approx(table["triggered"].sum())
    children = table[table["parent_share"] > 0.5]
    parents = table.loc[children["parent"]]
    assert len(children) > 20 and (parents["time"].to_numpy() < children["time"].to_numpy()).all()
    assert np.abs(parents["latitude"].to_numpy() - children["latitude"]).median() < 0.1 * np.ptp(table["latitude"])


@pytest.mark.parametrize("kind", ["events", "background", "forecast"])
def test_maps_are_drawn_on_the_given_axes_in_degrees(notebook, kind):
    axes = Figure().subplots()
    assert notebook.analysis.plot(kind, axes) is axes
    for (low, high), name in zip((axes.get_xlim(), axes.get_ylim()), ("longitude", "latitude"), strict=True):
        assert low < notebook.table[name].median() < high < low + 2 * np.ptp(notebook.table[name])


def test_the_model_answers_in_dates_and_degrees_and_refuses_what_could_be_misread(notebook):
    model, events, row = notebook.analysis.model, notebook.analysis.findings.events, notebook.table.iloc[300]
    place, point = {"longitude": row["longitude"], "latitude": row["latitude"]}, events[0].points[300:301]
    assert model.at(**place)["background"][0] == pytest.approx(model.background(point[:, 1:])[0])
    later = pd.Timestamp(row["time"]) + pd.Timedelta(minutes=10)
    wanted = model.intensity(events[0], point + np.array([1 / 144, 0, 0]))[0]
    assert model.at(**place, time=later, events=events)["intensity"][0] == pytest.approx(wanted, rel=1e-4)
    for wrong, said in (({"x": 1, "y": 2}, "Give longitude="), ({"longitude": 0, "latitude": 0}, "outside")):
        with pytest.raises(kstpp.KstppError, match=said):
            model.at(**wrong)
    with pytest.raises(kstpp.KstppError, match=r"timezone says how to read a file. Give it to kstpp\.read_events"):
        kstpp.fit(events, timezone="UTC")


def test_public_objects_print_in_one_line_with_dates(notebook):
    own = notebook.analysis
    for each in (own, own.model, own.findings, own.forecast, own.findings.events, own.findings.events[0]):
        assert len(repr(each)) < 120 and "\n" not in repr(each)
    assert notebook.table["time"].iloc[0][:10] in repr(own.findings.events)


def test_text_table_map_and_csv_agree_in_a_browser(notebook, visit):
    page, table = visit(notebook.home / "results/report.html"), notebook.analysis.events()
    share = notebook.analysis.findings.triggered_share.estimate
    assert page.locator(".answers b").all_inner_texts()[:2] == ["Yes, it seems", f"{share:.0%}"]
    assert "nats" not in page.inner_text("section") and "Europe/Berlin" in page.inner_text("header")
    leading = [f"{value:.1f}" for value in table["offspring"].nlargest(8)]
    assert page.locator("#triggers td:last-child").all_inner_texts() == leading
    assert page.get_by_label("Most events triggered").locator("b").all_inner_texts() == leading
    written = pd.read_csv(notebook.home / "results/report-predecessors.csv")
    assert written["offspring"].to_numpy() == pytest.approx(table["offspring"].to_numpy())
    mean = f"{table['triggered'].mean():.0%}"
    assert mean == f"{share:.0%}" or f"average {mean}" in page.inner_text("#record figcaption")
    assert "holds the time and the place of single events" in page.inner_text("section")
    forecast = visit(notebook.home / "results/forecast/map.html")
    assert "For 14 days" in forecast.inner_text("header")
    assert forecast.locator(".spot").all_inner_texts() == forecast.locator("#riskiest td:first-child").all_inner_texts()


def test_every_link_leads_to_a_file(notebook):
    pages = list(notebook.home.rglob("*.html"))
    links = [(page, link) for page in pages for link in re.findall(r'<a href="(\./[^"]+)"', page.read_text("utf-8"))]
    assert {page for page, _ in links} == set(pages) and len(pages) == 4
    assert all((page.parent / link).is_file() for page, link in links)


def leaks(home, events):
    """The files that hold an event's coordinate or time in any text, or anything that is packed or binary."""
    table, found = events.to_frame(), set()
    coordinates = np.abs(table[["longitude", "latitude"]].to_numpy()).ravel()
    clocks = [f"{time:%H:%M:%S}" for times in (table["time"], table["time"].dt.tz_convert("UTC")) for time in times]
    for path in (path for path in home.rglob("*") if path.is_file() and path.suffix != ".png"):
        text = path.read_bytes().decode("utf-8", "replace")
        for picture in re.findall(r"data:image/png;base64,([^\"]+)", text):
            assert base64.b64decode(picture).startswith(b"\x89PNG")
            text = text.replace(picture, "")
        numbers = np.array(re.findall(r"\d+\.\d{5,}", text), dtype=float)
        near = np.abs(numbers[:, None] - coordinates).min(initial=1) < 2e-6
        if near or "\ufffd" in text or "data-packed" in text or any(clock in text for clock in clocks):
            found.add(path.name)
    return found


def test_a_public_folder_holds_no_event_no_model_and_no_small_count(notebook, visit):
    events, home = notebook.analysis.findings.events, notebook.home / "to-publish"
    private = {"report.html", "report-predecessors.csv", "map.html", "weights.safetensors", "forecast.json"}
    assert leaks(notebook.home / "results", events) >= private
    assert not leaks(home, events)
    counts, cells = pd.read_csv(home / "places.csv"), pd.read_csv(home / "forecast/cells.csv")
    assert counts["events"].min() >= FEWEST and events.count - counts["events"].sum() >= FEWEST
    assert cells.iloc[:, :4].equals(counts.iloc[:, :4])
    page = visit(home / "report.html")
    pictures = page.locator("figure:has(img)").evaluate_all("figures => figures.map(figure => figure.id)")
    assert pictures == ["places", "curves"] and "single events" not in page.inner_text("body")


def test_public_and_private_results_never_share_a_folder(notebook):
    for name, public, said in (("results", True, "would be published"), ("to-publish", False, "is for publishing")):
        with pytest.raises(kstpp.KstppError, match=said):
            notebook.analysis.save(notebook.home / name, public)


def test_one_home_and_a_lone_small_count_stay_hidden():
    rng = np.random.default_rng(0)
    places = np.concatenate([rng.random((30, 2)), rng.random((9, 2)) + np.array([1, 0]), [[0.5, 1.5]] * 2])
    events = kstpp.read_events(np.column_stack([np.arange(len(places)), places]), region=(0, 2, 0, 2))
    grid = CellGrid.over(Domain.of(events), 1)
    assert shown_counts(grid, places)[1].tolist() == [True, False, False, False]
    assert shown_counts(grid, np.concatenate([places, [[0.5, 1.5]] * 20]))[1].tolist() == [True, False, True, False]


def test_an_interrupted_save_leaves_the_earlier_results_whole(notebook, monkeypatch):
    def interrupt(page):
        raise KeyboardInterrupt

    before = {path: path.stat().st_ino for path in notebook.home.rglob("*")}
    monkeypatch.setattr(folder, "to_html", interrupt)
    with pytest.raises(KeyboardInterrupt):
        notebook.analysis.save(notebook.home / "results")
    assert {path: path.stat().st_ino for path in notebook.home.rglob("*")} == before


def test_a_report_with_covariates_can_be_read_at_both_widths(visit, tmp_path):
    with chdir(tmp_path):
        runpy.run_path(str(NOTEBOOK.with_name("county.py")))
        given = {"covariate": "districts.geojson:deprivation", "exposure": "districts.geojson:population/area"}
        small = {"influence": False, "drift": False, "background_grid": (8, 8)}
        analysis = kstpp.analyse("cases.csv", region="districts.geojson", **given, **small)
        analysis.save("results")
    ratio = analysis.summary().table.loc["rate ratio of deprivation"]
    assert ratio["low"] < 1.4 < ratio["high"]
    assert f"{ratio['estimate']:.2f}" in visit(tmp_path / "results/report.html").inner_text("main")
