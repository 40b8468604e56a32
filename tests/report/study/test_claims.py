from pathlib import Path

import pytest

from kstpp.report.study.claims import claim_table
from kstpp.report.study.runs import Run
from kstpp.report.study.tables import Row

RIVALS = ("poisson", "sthp", "njsde", "nstpp", "deepstpp", "dstpp")


def row(model, overrides=None, **metrics):
    return Row.of([Run("set", model, model, "paper", 0, metrics, {}, Path(), overrides=overrides or {})])


def verdicts(rows, source, sweeps=None):
    table = claim_table([("set", source, rows)], sweeps or {})
    return {} if table is None else {cells[0].text: cells[3].text for cells in table.rows}


@pytest.mark.parametrize(
    ("source", "distance", "word"),
    [
        ("citibike", 0.9, "reproduced"),
        ("citibike", 1.01, "reproduced"),
        ("citibike", 1.1, "not reproduced"),
        ("citibike-small", 1.1, "not testable here; fails on the small set"),
    ],
)
def test_a_ranking_is_against_the_best_rival(source, distance, word):
    rows = [row("kstpp", distance=distance), *(row(name, distance=1.0 + rank) for rank, name in enumerate(RIVALS))]
    assert verdicts(rows, source) == {"KSTPP predicts locations best.": word}
    assert not verdicts(rows[:-1], source)


@pytest.mark.parametrize(("fine", "word"), [(0.4, "reproduced"), (0.5, "not reproduced")])
def test_ablations(fine, word):
    rows = [row("kstpp", {"quadrature": [size] * 3}, distance=error) for size, error in ((16, fine), (4, 0.5))]
    rows += [row("kstpp", {"kernel": name}, distance=error, time_rmse=1) for name, error in (("se", 0.4), ("m", fine))]
    assert list(verdicts(rows, "covid19").values()) == [word, word]


@pytest.mark.parametrize(
    ("shares", "inhibition", "word"),
    [((0.9, 0.95, 0.99, 1), 0.01, "reproduced"), ((0.8, 0.7, 0.7, 1), 0, "not reproduced")],
)
def test_the_patterns_of_earthquakes(shares, inhibition, word):
    metrics = dict(zip(("sparsity_0", "sparsity_0_26", "sparsity_0_52", "sparsity_10_35"), shares, strict=True))
    assert list(verdicts([row("kstpp", inhibition_0=inhibition, **metrics)], "earthquake").values()) == [word, word]


@pytest.mark.parametrize(("seconds", "word"), [(2, "reproduced"), (9, "not reproduced")])
def test_the_driver_of_cost(seconds, word):
    sweeps = {
        factor: [{"preset": "paper", factor: size, "epoch_seconds": time} for size, time in ((50, last), (5, 1))]
        for factor, last in (("length", 5), ("grid", seconds))
    }
    assert list(verdicts([], "own file", sweeps).values()) == [word]
