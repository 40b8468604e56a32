import json

import numpy as np
import pandas as pd
import pytest

from kstpp.cli import main

MARK = "<i>$\\size$</i>"


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    """Mainshocks in a triangle, each with more aftershocks the larger it is, within about an hour and a kilometre."""
    folder, rng = tmp_path_factory.mktemp("catalog"), np.random.default_rng(0)
    corners = np.array([[20.0, 40.0], [21.0, 40.0], [20.0, 41.0]])
    places = rng.dirichlet([2, 2, 2], 250) @ corners
    shocks = np.column_stack([rng.uniform(0, 300, 250), places, 2 + rng.exponential(0.5, 250)])
    after = np.repeat(shocks, rng.poisson(0.5 * np.exp(1.3 * (shocks[:, 3] - 2))), axis=0)
    after[:, 0] += rng.exponential(1 / 24, len(after))
    after[:, 1:3] += rng.normal(0, 0.006, (len(after), 2))
    after[:, 3] = 1 + rng.random(len(after))
    table = pd.DataFrame(np.concatenate([shocks, after]), columns=["time", "longitude", "latitude", MARK])
    table["time"] = (pd.Timestamp("2021-01-01") + pd.to_timedelta(table["time"], "D")).dt.round("ms")
    events, region = folder / "a&b.csv", folder / "region.geojson"
    table.to_csv(events, index=False)
    region.write_text(json.dumps({"type": "Polygon", "coordinates": [[*corners.tolist(), corners[0].tolist()]]}))
    assert run("fit", events, "--out", folder / "model", "--model", "etas", "--mark", MARK, "--region", region) == 0
    return folder / "model", events, table


def test_report_needs_no_option(catalog, tmp_path, monkeypatch, capsys):
    model, events, source = catalog
    monkeypatch.chdir(tmp_path)
    assert run("report", model, events) == 0
    said, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    assert "held-out events, the model predicts better than the background with no influence" in said
    assert " minutes of an event" in said
    assert "This model has no posterior" in said
    assert "Inhibition: None found" in said
    assert "<h1>a&amp;b.csv</h1>" in page
    assert "Influence by &lt;i&gt;" in page
    assert "<i>" not in page
    assert "flattering" not in page
    table = pd.read_csv(tmp_path / "report-predecessors.csv").dropna(subset="exciting_row")
    for prefix in ("", "exciting_"):
        rows = source.iloc[table[f"{prefix}row"].astype(int) - 2]
        np.testing.assert_allclose(table[f"{prefix}longitude"], rows["longitude"], atol=1e-6)
        assert (
            pd.to_datetime(table[f"{prefix}time"], format="ISO8601").dt.tz_localize(None).values == rows["time"]
        ).all()
    aftershock = table["row"] - 2 >= 250
    assert table["background_share"][aftershock].mean() < 0.1 < 0.9 < table["background_share"][~aftershock].mean()


def test_json_is_all_that_is_printed_and_writes_nothing(catalog, tmp_path, monkeypatch, capsys):
    model, events, source = catalog
    monkeypatch.chdir(tmp_path)
    assert run("report", model, events, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert not list(tmp_path.iterdir())
    assert (found["excitation"]["found"], found["inhibition"]["found"], found["has_intervals"]) == (True, False, False)
    share = pytest.approx(1 - 250 / len(source), abs=0.03)
    assert found["triggered_share"] == {"estimate": share, "low": None, "high": None}
    assert found["excitation"]["median_lag"]["estimate"] == pytest.approx(np.log(2) / 24, rel=0.25)
    assert min(found["gain"][rival]["low"] for rival in ("no_influence", "poisson")) > 1


@pytest.mark.parametrize(("option", "message"), [("--table", "is the input"), ("--out", "does not end in .html")])
def test_the_input_is_never_overwritten(catalog, capsys, option, message):
    model, events, _ = catalog
    before = events.read_bytes()
    assert run("report", model, events, option, events) == 1
    assert message in capsys.readouterr().err
    assert events.read_bytes() == before
