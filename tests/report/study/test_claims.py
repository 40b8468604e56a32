"""Verdicts on made-up evidence."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kstpp.evaluation.paired import Errors
from kstpp.report.study.claims import claim_table
from kstpp.report.study.runs import Run
from kstpp.report.study.tables import Row, training_table
from kstpp.report.study.verdicts import against_printed, verdict

RIVALS = ("poisson", "sthp", "njsde", "nstpp", "deepstpp", "dstpp")
HOLDS, TIE, FAILS, APART = "holds", "tie", "does not hold", "not comparable"
WAVE = np.resize([1.0, -1.0], 40)


def row(model, overrides=None, preset="paper", record=None, noise=0.0, **metrics):
    """A metric is a number, or one for each seed. All rows share the sequences' luck, and add `noise` of their own."""
    columns = np.broadcast_arrays(*map(np.atleast_1d, metrics.values()))
    seeds = [dict(zip(metrics, values, strict=True)) for values in np.transpose(columns).tolist()]
    runs = [Run("set", model, model, preset, 0, each, record or {}, Path(), None, overrides or {}) for each in seeds]
    luck = np.linspace(-0.3, 0.3, 40) + noise * WAVE
    return Row.of(runs, [{key: Errors(each[key] + luck, np.ones(40, int)) for key in each} for each in seeds])


def findings(rows, source, sweeps=None):
    table = claim_table([("set", source, rows)], sweeps or {})
    return [] if table is None else [[cell.text for cell in cells] for cells in table.rows]


def verdicts(*arguments):
    return [texts[4] for texts in findings(*arguments)]


def rivals(key="distance", names=RIVALS):
    return [row(name, **{key: 1.0 + rank}) for rank, name in enumerate(names)]


@pytest.mark.parametrize(
    ("distance", "noise", "word"),
    [
        (0.99, 0.01, HOLDS),
        (1.01, 0.01, FAILS),
        (0.9, 0.5, TIE),
        (1.1, 0.5, TIE),
        (1.0, 0.0, TIE),
        ([0.7, 0.9, 1.1], 0.0, TIE),
        ([0.89, 0.9, 0.91], 0.0, HOLDS),
    ],
)
def test_a_ranking_follows_the_paired_interval_and_not_the_size_of_the_gap(distance, noise, word):
    rows = [row("kstpp", distance=distance, noise=noise), *rivals()]
    assert verdicts(rows, "citibike") == [word]
    assert not verdicts(rows[:-1], "citibike")
    ((*_, shown, evidence),) = findings(rows, "citibike-small")
    assert shown == APART
    assert evidence.endswith(f"on this small set: {word}")


@pytest.mark.parametrize(("error", "word"), [(1.5, HOLDS), (2.0, TIE), (2.5, FAILS)])
def test_second_place(error, word):
    others = rivals("time_rmse", (*RIVALS, "rmtpp", "nhp", "thp"))
    assert verdicts([row("kstpp", time_rmse=error, noise=0.1), *others], "citibike") == [word]


def test_the_default_preset_cannot_answer_for_the_papers():
    rows = [row("kstpp", preset="default", distance=0.5), row("kstpp", distance=1.5), *rivals()]
    assert [(texts[2], texts[4]) for texts in findings(rows, "citibike")] == [("paper", FAILS), ("default", HOLDS)]


def test_scores_without_their_errors_get_no_verdict():
    assert verdicts([Row.of(row("kstpp", distance=0.1).runs), *rivals()], "citibike") == [APART]


@pytest.mark.parametrize(
    ("coarse", "noise", "words"),
    [(1.2, 0.1, [HOLDS, FAILS]), (1.0, 0.5, [TIE, TIE]), (0.99, 0.01, [FAILS, HOLDS])],
)
def test_ablations(coarse, noise, words):
    fine, other = {"distance": 1.0, "time_rmse": 1.0}, {"distance": coarse, "time_rmse": 1.0, "noise": noise}
    rows = [row("kstpp", {"quadrature": [16] * 3}, **fine), row("kstpp", {"quadrature": [4] * 3}, **other)]
    rows += [row("kstpp", {"kernel": "se"}, **fine), row("kstpp", {"kernel": "matern52"}, **other)]
    assert verdicts(rows, "covid19") == words


@pytest.mark.parametrize(("first", "word"), [(0.9, HOLDS), (0.4, FAILS), (0.98, FAILS), ([0.9, 0.4], TIE)])
def test_influence_fades(first, word):
    shares = {"sparsity_0": first, "sparsity_0_26": 0.95, "sparsity_0_52": 0.99, "sparsity_10_35": 1}
    assert verdicts([row("kstpp", **shares)], "earthquake") == [word]


@pytest.mark.parametrize(
    ("share", "p_value", "word"),
    [(0.1, 0.01, HOLDS), (0.1, 0.3, FAILS), (0.0, 0.01, FAILS), ([0.0, 0.1], 0.01, TIE), (0.1, None, APART)],
)
def test_a_dip_in_the_kernel_is_no_inhibition_without_the_test(share, p_value, word):
    tested = {} if p_value is None else {"inhibition_p_value": p_value}
    assert verdicts([row("kstpp", inhibition_0=share, **tested)], "earthquake") == [word]


@pytest.mark.parametrize(("late", "word"), [(0.9, HOLDS), (-0.2, FAILS), ([0.9, -0.2], TIE)])
def test_both_signs(late, word):
    early = {"kernel_correlation_0": 0.9, "kernel_correlation_0_26": 0.9}
    rows = [row("kstpp", kernel_correlation_1_77=late, **early), row("sthp", kernel_correlation_1_77=-0.9, **early)]
    assert verdicts(rows, "syn1") == [word]


@pytest.mark.parametrize(
    ("seconds", "device", "word"), [(1, "cuda:0", HOLDS), (9, "cuda:0", TIE), (20, "cuda:0", FAILS), (1, "cpu", APART)]
)
def test_epochs_are_compared_on_a_gpu_only(seconds, device, word):
    times = {"kstpp": seconds, "dstpp": 10, "nstpp": 10, "deepstpp": 1}
    rows = [row(name, record={"device": device, "epochs": [{"seconds": time}]}, x=0) for name, time in times.items()]
    assert verdicts(rows, "covid19") == [word]


@pytest.mark.parametrize(("seconds", "word"), [(2, HOLDS), (4.5, TIE), (9, FAILS)])
def test_the_driver_of_cost(seconds, word):
    sweeps = {
        factor: [{"preset": "paper", factor: size, "epoch_seconds": time} for size, time in ((50, last), (5, 1))]
        for factor, last in (("length", 5), ("grid", seconds))
    }
    assert verdicts([], "own file", sweeps) == [word]


@pytest.mark.parametrize(
    ("seeds", "printed", "better", "word"),
    [
        ([1.05], "1.00 ± 0.10", -1, TIE),
        ([0.5], "1.00 ± 0.10", -1, HOLDS),
        ([0.5], "1.00 ± 0.10", 1, FAILS),
        ([0.3724], "0.372 ± 0.000", -1, TIE),
        ([0.375], "0.372 ± 0.000", -1, FAILS),
        ([0.36, 0.375, 0.39], "0.372 ± 0.000", -1, TIE),
    ],
)
def test_a_published_figure(seeds, printed, better, word):
    assert verdict(against_printed(seeds, printed), better) == word


def test_a_setting_that_a_search_chose_differently_is_shown_for_each_seed():
    alike = row("kstpp", record={"epochs": [{"seconds": 1.0}], "seconds": 2.0}, distance=[1.0, 1.0])
    chosen = [{"epochs": 5, "sharpness": value} for value in (None, 0.5)]
    runs = [replace(run, overrides=each) for run, each in zip(alike.runs, chosen, strict=True)]
    (cells,) = training_table([replace(alike, runs=runs)], "set").rows
    assert cells[-1].text == "paper preset, epochs=5, sharpness=None / 0.5 by seed"
