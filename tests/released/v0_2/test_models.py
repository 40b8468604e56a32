"""The release's models give the answers that they gave.

Values within the training period are held tightly. What is simulated, fitted anew, or depends on how the background's
level is followed after that period is held loosely. Later releases may add keys.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from pytest import approx

import kstpp
from kstpp.inference.reach import measure_reach
from kstpp.models.kstpp.legacy.spec import as_spec
from kstpp.models.kstpp.settings import KSTPPSettings
from tests.released.v0_2 import program
from tests.released.v0_2.program import keys, opened

SIMULATIONS, A_WINDOW = 50, 10


def noise(low, high, simulations):
    """Four standard errors of a mean count, from the ends of its 90% interval."""
    return 4 * (high - low + 1) / 3.3 / math.sqrt(simulations)


@pytest.mark.parametrize("kind", program.EVENTS)
def test_intensity_background_and_influence(kind, recorded):
    then, now = recorded("answers")[kind]["values"], program.values(*opened(kind))
    for key, values in then.items():
        assert now[key] == approx(values, rel=1e-3, abs=1e-5 * max(values)), key


@pytest.mark.parametrize("kind", program.EVENTS)
def test_scores(kind, recorded):
    then, now = recorded("answers")[kind]["scores"], program.scores(*opened(kind))
    assert now.keys() >= then.keys()
    # The parts of the likelihood share the noise of its sampled integral, and so its tolerance.
    slack = max(5e-3, 2e-3 * abs(then["log_likelihood"]))
    for key in then.keys() - {"integration_error"}:
        assert now[key] == (approx(then[key], abs=slack) if isinstance(then[key], float) else then[key]), key


@pytest.mark.parametrize("kind", program.EVENTS)
def test_rate_and_predictions(kind, recorded):
    then, now = recorded("answers")[kind]["predictions"], program.predictions(*opened(kind))
    assert now.pop("place") == approx(then.pop("place"), abs=0.05 * then["distance"])
    assert now.pop("time_rmse") == approx(then.pop("time_rmse"), rel=0.15)
    assert now == approx(then, rel=0.05)


@pytest.mark.parametrize("kind", program.EVENTS)
def test_a_model_opens_whole_and_is_saved_whole(kind, recorded, tmp_path):
    stored, (model, events) = recorded(f"models/{kind}/model"), opened(kind)
    assert model.settings.model_dump(mode="json").items() >= stored["settings"].items()
    assert model.record.keys() >= stored["record"].keys()
    model.save(tmp_path / "again")
    again = kstpp.load(tmp_path / "again", device="cpu")
    assert again.settings == model.settings
    assert program.values(again, events) == program.values(model, events)


@pytest.mark.parametrize("kind", program.FORECAST)
def test_forecast(kind, recorded):
    then, now = recorded("answers")[kind]["forecast"], program.forecast(*opened(kind), SIMULATIONS)
    assert keys(now) >= keys(then)
    assert all(now[key] == then[key] for key in ("start", "end", "observed"))
    slack = noise(then["q05"], then["q95"], SIMULATIONS)
    assert now["expected"] == approx(then["expected"], abs=slack)
    for name in {"cells", "types"} & then["tables"].keys():
        new, old = now["tables"][name], then["tables"][name]
        assert new["observed"] == old["observed"]
        assert new["expected"] == approx(old["expected"], abs=0.7 * slack)
    if "chance_above" in then:
        assert now["chance_above"] == approx(then["chance_above"], abs=1.6 / math.sqrt(SIMULATIONS))
        assert now["b_value"] == approx(then["b_value"], rel=0.05)


@pytest.mark.parametrize("kind", program.MAIN_KINDS)
def test_backtest(kind, recorded):
    then, now = recorded("answers")[kind]["backtest"], program.backtest(*opened(kind), A_WINDOW)
    assert keys(now) >= keys(then)
    assert all(now[key] == then[key] for key in ("start", "end", "windows", "events", "cell"))
    new, old = now["table"], then["table"]
    assert all(new[key] == old[key] for key in ("model", "observed", "seen"))
    slack = noise(np.mean(old["q05"]), np.mean(old["q95"]), A_WINDOW * len(old["expected"]))
    assert np.mean(new["expected"]) == approx(np.mean(old["expected"]), abs=slack + 0.2 * np.mean(old["expected"]))


@pytest.mark.parametrize("kind", program.UPDATED)
def test_update(kind, recorded):
    then, now = recorded("answers")[kind]["update"], program.update(*opened(kind))
    assert keys(now["record"]) >= keys(then["record"])
    assert all(now["record"][key] == then["record"][key] for key in ("events", "trained_until"))
    assert now["before"] != now["after"]
    assert [now["before"], now["after"]] == approx([then["before"], then["after"]], abs=0.25)


@pytest.mark.parametrize("kind", program.EXPLAINED)
def test_explain(kind, recorded, few_draws):
    then, now = recorded("answers")[kind]["explain"], program.explain(*opened(kind))
    assert keys(now) >= keys(then)
    assert all(now[key] == then[key] for key in ("events", "units", "gain_on", "has_intervals", "unanswerable"))
    assert now["attributes"]["found"] == then["attributes"]["found"]
    assert now["attributes"]["p_value"] < 0.01
    low, share, high = now["attributes"]["share"]
    assert low < share < high
    # The release moved the share half way to the marginal mode. It is now the fit's own, and the interval spans both.
    assert low < then["triggered_share"]["estimate"] < high
    assert share == approx(then["triggered_share"]["estimate"], abs=0.08 if kind == "stochastic" else 0.05)
    assert now["gain"]["poisson"]["estimate"] == approx(then["gain"]["poisson"]["estimate"], abs=0.2)
    if kind == "aftershock":
        # The release wrongly gave this distance in units of each parent's range. The pairs themselves give it in km.
        then["excitation"]["median_distance"]["estimate"] = measure_reach(*opened(kind)).excitation.distance(0.5)
    sizes = [(sign, key) for sign in ("excitation", "inhibition") for key in ("median_lag", "median_distance")]
    for first, second in [*sizes, ("inhibition", "prevented")]:
        if old := then[first][second]:
            assert now[first][second]["estimate"] == approx(old["estimate"], rel=0.2), (first, second)


@pytest.mark.parametrize("kind", ["addresses", "stochastic"])
def test_an_interrupted_fit_goes_on_from_its_checkpoint(kind, released, monkeypatch):
    folder, (model, events) = Path("checkpoints", kind), opened(kind)
    stored = torch.load(folder / "checkpoint.pt", weights_only=True)
    # The fingerprint covers the code, so that a later release would start afresh and never read the state.
    monkeypatch.setattr("kstpp.training.loop.fingerprint", lambda *_: stored["fingerprint"])
    settings = as_spec(KSTPPSettings(**json.loads((folder / "settings.json").read_text())))
    resumed = kstpp.fit(program.trained_on(model, events), checkpoints=folder, progress=False, **settings)
    first, second, third = resumed.record["epochs"]
    assert [first, second] == stored["state"]["progress"]["epochs"]
    assert third["train_loss"] == approx(second["train_loss"], abs=0.3)


@pytest.mark.parametrize(
    ("name", "options"),
    [("quakes", {"mark": "mag"}), ("typed", {"type": "kind", "mark": ["age", "ward:category"]})],
)
def test_stored_events_are_those_that_their_table_gives_today(name, options, recorded):
    table = {"typed": "town"}.get(name, name)
    (stored,), (read,) = (
        kstpp.read_events(f"{name}.parquet"),
        kstpp.read_events(f"{table}.csv", None, (10, 10.2, 0, 0.2), **options),
    )
    assert stored.points == approx(read.points, rel=0, abs=1e-6)
    assert (stored.start, stored.end) == approx((read.start, read.end), rel=0, abs=1e-6)
    np.testing.assert_equal(
        [stored.marks, stored.types, dict(stored.traits)], [read.marks, read.types, dict(read.traits)]
    )
