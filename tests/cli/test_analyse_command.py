import json
from pathlib import Path

import pytest
import torch

from kstpp.evaluation.held_out import Rivals

QUICK = "--set", "epochs=2", "--set", "samples=8", "--set", "drift=false", "--set", "background_grid=6,6"


@pytest.fixture
def two_threads():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


def test_it_gives_what_the_single_commands_give(kstpp_command, catalog_table, two_threads, monkeypatch):
    fits, rivals_of = [], Rivals.of
    monkeypatch.setattr(Rivals, "of", lambda *given: fits.append(1) or rivals_of(*given))
    done = kstpp_command("analyse", "events.csv", "--out", "all", "--duration", "2d", "--seed", 3, *QUICK)
    assert "Excitation: Found" in done.out and "expected events" in done.out and " s  Forecasting" in done.err
    assert len(fits) <= torch.cuda.is_available(), "the rivals that were fitted beside the model must serve"
    assert done.out.startswith("Verdict: Doubtful.") and "before it converged" in done.out
    assert "Checks" in Path("all/report.html").read_text("utf-8")
    assert len(Path("all/report-predecessors.csv").read_text().splitlines()) == 201

    torch.set_num_threads(1)
    alone = json.loads(kstpp_command("report", "all/model", "events.csv", "--json", "--seed", 3).out)
    together = json.loads(Path("all/findings.json").read_text())
    assert alone["triggered_share"] == pytest.approx(together["triggered_share"])
    assert (alone["trust"], alone["notices"]) == (together["trust"], together["notices"])
    assert set(together["notices"]) == {line[6:] for line in done.err.splitlines() if line.startswith("Note: ")}
    for rival, gain in alone["gain"].items():
        assert gain == pytest.approx(together["gain"][rival], abs=1e-4)
    kstpp_command("forecast", "all/model", "events.csv", "--duration", "2d", "--seed", 3)
    assert Path("forecast/counts.csv").read_text() == Path("all/forecast/counts.csv").read_text()


def test_a_forecast_that_fails_leaves_the_report_and_no_stale_forecast(kstpp_command, catalog_table):
    Path("all/forecast").mkdir(parents=True)
    Path("all/forecast/forecast.json").write_text("{}")
    done = kstpp_command("analyse", "events.csv", "--out", "all", "--model", "poisson", "--duration", "1e7")
    assert "No forecast" in done.out and "shorter --duration" in done.out
    assert Path("all/report.html").exists() and not list(Path("all/forecast").iterdir())


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("events.csv", "--out", "events.csv"), "is a file"),
        (("report-predecessors.csv", "--out", "."), "is the input"),
        (("events.csv", "--out", "all", "--duration", "soon"), "no length of time"),
    ],
)
def test_bad_options_fail_before_the_fit(kstpp_command, catalog_table, arguments, said):
    catalog_table.to_csv("report-predecessors.csv", index=False)
    assert said in kstpp_command("analyse", *arguments, status=1).err
    assert not list(Path().glob("**/model"))
