from types import SimpleNamespace

from kstpp.analysis.pace import Pace


def test_only_the_remaining_epochs_are_foretold(capsys):
    with Pace() as pace:
        pace.on_start(SimpleNamespace(settings=SimpleNamespace(epochs=6)), "", [])
        pace.on_epoch({"seconds": 36.0})
        pace.step("Checking the fit")
    lines = [line.split(" s  ")[1] for line in capsys.readouterr().err.splitlines()]
    assert lines[2:] == ["Fitting, epoch 1 of at most 6; the others would take about 3 min", "Checking the fit"]
