"""The choice of a device. There is no GPU here, so the CPU under another name and `meta` stand in for one."""

import json
import logging
from types import SimpleNamespace

import pytest
import torch

import kstpp
from kstpp.cli import main
from kstpp.models import devices
from kstpp.simulation.processes import simulate

QUICK = {"progress": False, "epochs": 1}
SMALL = {"drift": False, "trend": False, "harmonics": 0, "radial_grid": (6, 6), "samples": 2}
STEPS, PASSES = SMALL | {"solver": "stochastic"}, SMALL | {"solver": "newton"}


@pytest.fixture(scope="module")
def events():
    return simulate("syn1", 1, 0)


def race(monkeypatch, there, here):
    """A second device, which takes `there` seconds for a trial where the CPU takes `here`."""
    ticks = iter([0.0, there, 0.0, here])
    monkeypatch.setattr(devices, "_accelerator", lambda: torch.device("cpu", 0))
    monkeypatch.setattr(devices, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))


@pytest.mark.parametrize(("there", "winner"), [(1.0, "cpu:0"), (3.0, "cpu")])
def test_auto_takes_the_faster_device_and_says_why(events, monkeypatch, caplog, tmp_path, there, winner):
    kstpp.fit(events, model="sthp", **QUICK).save(tmp_path / "model")
    race(monkeypatch, there, 2.0)
    with caplog.at_level(logging.INFO, "kstpp"):
        kstpp.load(tmp_path / "model")
    assert f"Running on {winner}: a trial took {there:g} s on cpu:0 and 2 s on the CPU" in caplog.text


@pytest.mark.parametrize("settings", [STEPS, PASSES, {"model": "sthp"}, {"model": "rmtpp"}])
def test_a_trial_leaves_the_fit_as_it_was(events, monkeypatch, settings):
    plain = kstpp.fit(events, device="cpu", **QUICK | settings)
    race(monkeypatch, 3.0, 2.0)
    tried = kstpp.fit(events, **QUICK | settings)
    assert (tried.record["device"], plain.record["device_reason"]) == ("cpu", "it was asked for")
    assert tried.record["device_reason"].startswith("a trial took 3 s")
    torch.testing.assert_close(tried.state_dict(), plain.state_dict(), rtol=0, atol=0)


def test_auto_falls_back_where_a_step_fails(events, monkeypatch, caplog):
    monkeypatch.setattr(devices, "_accelerator", lambda: torch.device("meta"))
    with caplog.at_level(logging.INFO, "kstpp"):
        model = kstpp.fit(events, model="sthp", **QUICK)
    assert model.device.type == "cpu" and "Running on cpu: a trial step on meta failed" in caplog.text


@pytest.mark.parametrize(("name", "cause"), [("mps", "no float64"), ("gpu", "no such device"), ("meta", "meta")])
def test_an_unusable_device_is_refused(events, name, cause):
    with pytest.raises(kstpp.KstppError, match=f"device: '{name}' cannot be used here .*{cause}.*Use 'auto'"):
        kstpp.fit(events, device=name)


def test_the_option_reaches_the_fit_and_ends_with_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        return stopped.value.code or 0

    assert run("simulate syn1 --sequences 2 --out events.csv") == 0
    for option, asked in (("--device cpu", True), ("", False)):
        assert run(f"fit events.csv --out model --model poisson {option}") == 0
        record = json.loads((tmp_path / "model/model.json").read_text())["record"]
        assert record["device"] == "cpu" and (record["device_reason"] == "it was asked for") == asked
    for command in ("update", "score", "predict", "report", "forecast", "backtest --from 1 --duration 1"):
        capsys.readouterr()
        assert run(f"{command} model events.csv --device mps") == 1
        assert "no float64" in capsys.readouterr().err
