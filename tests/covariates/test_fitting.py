"""One fit through the commands, on a town whose rate is density x 1.5^poverty x 2^rain."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.optimize import brentq

import kstpp
from kstpp.cli import main
from kstpp.errors import KstppError
from kstpp.inference.covariates import covariate_effects
from kstpp.report.explanation.covariates import covariate_findings, covariate_sections

RNG = np.random.default_rng(0)
DENSITY, POVERTY, RAIN = RNG.lognormal(0, 0.8, (6, 6)), RNG.normal(size=(6, 6)), RNG.random(330) < 0.3
RATES = 0.08 * DENSITY * 1.5**POVERTY
QUICK = {"influence": "false", "drift": "false"}


def run(*arguments):
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code or 0
    return 0


@pytest.fixture(scope="module")
def folder(write_polygons, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("fit"), np.random.default_rng(1)
    counts = rng.poisson(RATES * 2.0 ** RAIN[:, None, None])
    points = np.argwhere(counts).repeat(counts[counts > 0], axis=0)
    table = pd.DataFrame(points + rng.random(points.shape), columns=["t", "x", "y"])
    table[table["t"] < 300].to_csv(folder / "cases.csv", index=False)
    table.to_csv(folder / "more.csv", index=False)
    cells = [shapely.box(x, y, x + 1, y + 1) for x, y in np.ndindex(6, 6)]
    path = write_polygons(folder / "map.geojson", cells, density=DENSITY.ravel(), **{"<poverty>": POVERTY.ravel()})
    weather = pd.DataFrame({"t": np.arange(330), "rain": RAIN})
    weather[:300].to_csv(folder / "weather.csv", index=False)
    weather[300:].to_csv(folder / "later.csv", index=False)
    options = ["--covariate", f"{path}:<poverty>", "--covariate", f"{folder}/weather.csv:rain"]
    options += ["--exposure", f"{path}:density", "--region", path, "--test-from", "none"]
    options += [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]
    assert not run("fit", folder / "cases.csv", "--out", folder / "model", *options)
    for name in ("map.geojson", "weather.csv"):
        (folder / name).unlink()
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    model = kstpp.load(folder / "model")
    return model, model.domain.align(kstpp.read_events(folder / "cases.csv", region=(0, 6, 0, 6)))


def test_rate_ratios_and_relative_risk_are_recovered(fitted):
    model, events = fitted
    effects = covariate_effects(model, events)
    found = json.loads(json.dumps(effects.to_json(), allow_nan=False))
    points = events.scored_points().astype(int)
    observed = POVERTY[points[:, 1], points[:, 2]].mean()
    # The estimates of a Poisson regression on the same events.
    slope = brentq(lambda slope: np.average(POVERTY, weights=DENSITY * np.exp(slope * POVERTY)) - observed, -2, 2)
    odds = RAIN[points[:, 0]].mean() / (1 - RAIN[points[:, 0]].mean()) / (RAIN[:300].mean() / (1 - RAIN[:300].mean()))
    for name, plain in (("<poverty>", np.exp(slope)), ("rain", odds)):
        ratio = found["covariates"][name]
        assert ratio["estimate"] == pytest.approx(plain, rel=0.03)
        assert 0.8 * plain < ratio["low"] < 0.96 * plain < 1.04 * plain < ratio["high"] < 1.25 * plain
    wet = RAIN[events[0].times.astype(int)].sum()
    assert effects.ratios[1].log.deviation == pytest.approx((1 / wet + 1 / (events.count - wet)) ** 0.5, rel=0.25)
    risks, truth = effects.risk.risks, 1.5**POVERTY / np.average(1.5**POVERTY, weights=DENSITY)
    values, low, high = (each[13::27, 13::27] for each in (risks.values, *risks.ends))
    crude = np.histogram2d(*points[:, 1:].T, [np.arange(7)] * 2)[0] / len(points) * DENSITY.sum() / DENSITY
    assert np.abs(values / truth - 1).mean() < 0.6 * np.abs(crude / truth - 1).mean()
    assert ((low < truth) & (truth < high)).mean() > 0.9
    assert "more of <poverty>" in dict(covariate_findings(effects))["Covariates"]
    table, picture = covariate_sections(effects, model.domain)[0].blocks
    assert [len(row) for row in table.rows] == [len(table.columns)] * 2 and picture.png.startswith(b"\x89PNG")


def test_repeated_addresses_do_not_hide_a_covariate_of_places(folder):
    table = pd.read_csv(folder / "cases.csv")
    rng = np.random.default_rng(2)
    homes, cells = rng.uniform(0.15, 0.85, (6, 6, 4, 2)), table[["x", "y"]].to_numpy().astype(int)
    table[["x", "y"]] = cells + homes[*cells.T, rng.integers(4, size=len(table))]
    outlines = [shapely.box(x, y, x + 1, y + 1).wkt for x, y in np.ndindex(6, 6)]
    districts = pd.DataFrame({"outline": outlines, "poverty": POVERTY.ravel(), "density": DENSITY.ravel()})
    events = kstpp.read_events(table, region=(0, 6, 0, 6))
    given = {"covariate": (districts, "poverty"), "exposure": (districts, "density")}
    model = kstpp.fit(events, progress=False, influence=False, drift=False, epochs=3, **given)
    (sequence,) = events = model.domain.align(events)
    # However far the places were jittered, it is the recorded address that has a district.
    moved = np.column_stack([sequence.times, rng.permutation(sequence.locations)])
    effects = covariate_effects(model, replace(events, sequences=(replace(sequence, points=moved),)))
    assert effects.refitted and effects.ratios[0].over(1.0).estimate == pytest.approx(1.5, rel=0.1)


def test_events_at_one_address_count_as_one_for_a_fine_covariate():
    rng, addresses, side = np.random.default_rng(0), 100, 25
    places = rng.uniform(0, side, (addresses, 2)).repeat(10, axis=0)
    table = pd.DataFrame({"t": rng.uniform(0, 300, len(places)), "x": places[:, 0], "y": places[:, 1]})
    outlines = [shapely.box(x, y, x + 1, y + 1).wkt for x, y in np.ndindex(side, side)]
    noise = pd.DataFrame({"outline": outlines, "noise": rng.normal(size=side**2)})
    events = kstpp.read_events(table, region=(0, side, 0, side))
    model = kstpp.fit(events, progress=False, influence=False, drift=False, epochs=2, covariate=(noise, "noise"))
    (ratio,) = covariate_effects(model, model.domain.align(events)).ratios
    assert ratio.log.deviation == pytest.approx(addresses**-0.5, rel=0.3)
    values = noise["noise"].to_numpy()
    at_addresses = values[places.astype(int) @ [side, 1]].mean()
    assert ratio.log.value == pytest.approx((at_addresses - values.mean()) / values.var(), abs=0.04)


def test_a_forecast_asks_for_later_values_and_follows_them(folder, fitted, capsys):
    command = ["forecast", folder / "model", folder / "cases.csv", "--duration", 20, "--out", folder / "forecast"]
    assert run(*command) == 1
    assert "'rain' is known until 300, but is needed until 3" in capsys.readouterr().err
    model, events = fitted
    for rain in (0, 1):
        later = pd.DataFrame({"t": np.arange(300, 321), "rain": rain}), "rain"
        result = kstpp.forecast(model, events, 300.0, 20.0, simulations=200, covariate=later)
        assert result.summary()["expected"] == pytest.approx(20 * RATES.sum() * 2**rain, rel=0.12)
    shares = np.histogram2d(*result.simulations.points[:, 1:].T, [np.arange(7)] * 2, density=True)[0]
    assert np.abs(shares - RATES / RATES.sum()).sum() < 0.12
    with pytest.raises(KstppError, match=r"no covariate 'rian'\. Did you mean 'rain'"):
        model.with_covariates((later[0], "rian"))
    with pytest.raises(KstppError, match="'rain' is missing from 300 to 305"):
        model.with_covariates((later[0][5:], "rain"))


def test_an_update_takes_and_keeps_later_values(folder, fitted):
    command = ["update", folder / "model", folder / "more.csv", "--out", folder / "updated"]
    assert run(*command) == 1
    assert not run(*command, "--covariate", f"{folder}/later.csv:rain")
    before, after = fitted[0].log_ratios()["rain"], (updated := kstpp.load(folder / "updated")).log_ratios()["rain"]
    assert updated.domain.covariates.fields[1].values[:, 0].tolist() == RAIN.tolist()
    assert after.deviation < before.deviation and after.value == pytest.approx(np.log(2), abs=2 * after.deviation)


def test_a_model_without_its_covariates_is_refused(folder, tmp_path):
    shutil.copytree(folder / "model", tmp_path / "model", ignore=shutil.ignore_patterns("*.npz"))
    with pytest.raises(KstppError, match=r"covariates\.npz is missing"):
        kstpp.load(tmp_path / "model")
