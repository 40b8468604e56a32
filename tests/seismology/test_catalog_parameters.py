import json

import numpy as np
import pandas as pd
import pytest
import torch

import kstpp
from kstpp.cli import main
from kstpp.data.magnitudes import is_magnitude_name
from kstpp.inference.parameters import _Sample, seismic_parameters
from kstpp.models.contract.rate import RateModel
from kstpp.reading.stages import ReadOptions, read_like, understand
from kstpp.simulation.worlds import draw_world


@pytest.fixture(scope="module")
def etas():
    events = kstpp.read_events(draw_world("aftershocks60", 1200, 2).table, mark="mag")
    return kstpp.fit(events, model="etas", background="smoothed", progress=False), events


def test_which_names_are_magnitudes():
    assert all(map(is_magnitude_name, ["Ms", "mww", "MJMA", "mag", "Magnitude (Mw)", "mb_Lg", "ML", "mag_ml", "M"]))
    assert not any(map(is_magnitude_name, ["ml_dose", "m_count", "magType", "mag_error", "mass", "md_visits"]))


def test_a_model_remembers_its_magnitude_and_completeness(sequence_table):
    table = sequence_table.rename(columns={"mww": "size"})
    first = understand(table, ReadOptions(magnitude="size", mc="3"))
    domain = kstpp.fit(first.events, model="etas", epochs=0, progress=False).domain
    again = read_like(table, domain, first.options, ReadOptions())
    assert (again.mark, again.count) == ("magnitude", (table["size"] >= 3).sum())
    assert kstpp.read_events(table.assign(floor=3.0), magnitude="size", mc="floor").count == again.count


def test_the_summary_of_a_kernel_gives_back_the_parameters_of_etas(etas):
    model, events = etas
    own = seismic_parameters(model, [], events, True, 0).values
    summary = _Sample(model, events, own["mc"].estimate, np.random.default_rng(0)).summary(model)[0]
    for name in ("p", "alpha", "q", "gamma", "branching_ratio"):
        assert summary[name] == pytest.approx(own[name].estimate, rel=0.1), name
        assert own[name].low < own[name].estimate < own[name].high
    assert own["b"].low < 1 < own["b"].high and own["mc"].estimate == 1 and own["gamma"].low < 1 < own["gamma"].high
    assert set(seismic_parameters(model, [], events, False, 0).values) == {"mc", "b"}


@torch.no_grad()
def test_etas_with_missed_events_is_one_process(etas, tmp_path):
    events = etas[1]
    kstpp.fit(events, model="etas", detection=(3, 0.05, 2, 1.2, 1e-3), epochs=2, progress=False).save(tmp_path / "m")
    model, rng = kstpp.load(tmp_path / "m"), np.random.default_rng(0)
    part, shares = events[0], model.missed_in(events[0]).recorded(events[0].times, np.arange(events.count))
    terms = model.terms(part)
    assert shares.min() < 0.5
    assert model.compensators(part)[0].sum() == pytest.approx(
        RateModel.compensators(model, part, 0, 4)[0].sum(), rel=3e-3
    )
    loss = sum(float(model.loss(batch, rng)) for batch in model.batches(events, rng)) - np.log(shares).sum()
    assert -loss == pytest.approx(terms.temporal.sum() + terms.spatial.sum() + terms.tail, abs=2)


def test_analyse_gives_parameters_and_the_users_own_columns(tmp_path):
    table = draw_world("aftershocks60", 300, 2).table
    table.assign(name=[f"q{row}" for row in table.index])[::-1].to_csv(tmp_path / "quakes.csv", index=False)
    with pytest.raises(SystemExit):
        options = ["--magnitude", "mag", "--set", "epochs=2", "--duration", "1h"]
        main(["analyse", str(tmp_path / "quakes.csv"), *options, "--out", str(tmp_path)])
    found, kept = json.loads((tmp_path / "findings.json").read_text()), pd.read_csv(tmp_path / "declustered.csv")
    assert {"mc", "b", "p", "c", "alpha", "branching_ratio"} <= set(found["parameters"]) and "etas" in found["gain"]
    assert kept.name.tolist() == [f"q{row}" for row in table.index] and kept.mag.tolist() == table.mag.tolist()
    assert 1 - kept.is_background.mean() == pytest.approx(found["triggered_share"]["estimate"], abs=0.06)
