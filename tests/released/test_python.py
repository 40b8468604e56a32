"""Every import, call and setting that the release's docs show, written as they write it."""

import inspect
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.models.registry import MODELS, model_class, model_settings

SCORES = "log_likelihood temporal_log_likelihood spatial_log_likelihood integration_error likelihood time_rmse distance"
SCORES += " distance_median events sequences"
SHARED = "epochs patience tolerance max_minutes learning_rate schedule batch_size clip holdout device"
NEURAL, TRANSFORMER = "hidden window context", "layers heads dropout"
SETTINGS = {
    "kstpp": "lag_scale offset_scale max_lag wide_lag core_radius influence_grid radial_grid background_grid rhythm "
    "data_weight samples window time_head grids kernel sharpness marks quadrature hyperparameter_rate",
    "poisson": "",
    "sthp": "",
    "etas": "background",
    "rmtpp": NEURAL,
    "nhp": NEURAL,
    "thp": f"{NEURAL} {TRANSFORMER}",
    "njsde": f"{NEURAL} ode_steps components",
    "nstpp": f"{NEURAL} ode_steps neighbours heads flow_steps samples",
    "deepstpp": f"{NEURAL} {TRANSFORMER} neighbours points kl_weight",
    "dstpp": f"{NEURAL} {TRANSFORMER} denoiser_width sampling_steps samples",
}
VALUES = {
    "grids": ["warped", "even"],
    "kernel": ["matern52", "matern32", "se", ["se", "matern32", "matern52"]],
    "rhythm": [[], ["daily", "weekly", "yearly"], [24.0]],
    "time_head": ["relu", "gelu", "off"],
    "schedule": ["constant", "cosine", "plateau"],
    "marks": [False],
    "max_lag": [None, 4],
    "influence_grid": [[16, 16, 16]],
    "holdout": [0],
    "device": ["auto", "cpu"],
}
GRU = """
from torch import Tensor, nn

from kstpp.data.domain import Domain
from kstpp.models.neural.history import TIME_FEATURES, NeuralSettings, Tokens
from kstpp.models.neural.temporal import NeuralRateModel


class GRU(NeuralRateModel):
    name = "gru"
    settings_class = NeuralSettings

    def __init__(self, settings: NeuralSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.recurrence = nn.GRU(TIME_FEATURES, settings.hidden, batch_first=True)
        self.head = nn.Linear(settings.hidden, 1)

    def encode(self, tokens: Tokens) -> Tensor:
        return self.head(self.recurrence(tokens.time_features())[0])

    def log_rates(self, states: Tensor, lags: Tensor) -> Tensor:
        return states.expand_as(lags)
"""


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("read_events", {"horizon": None, "region": None}),
        ("fit", {"val": None, "model": "kstpp", "preset": "default", "seed": 0}),
        ("score", {"events": inspect.Parameter.empty, "seed": 0, "predictions": True}),
        ("load", {"device": "auto"}),
    ],
)
def test_parameters_keep_their_names_order_and_defaults(name, parameters):
    found = [(each.name, each.default) for each in inspect.signature(getattr(kstpp, name)).parameters.values()]
    assert found[1 : 1 + len(parameters)] == list(parameters.items())


@pytest.mark.parametrize("name", SETTINGS)
def test_each_model_keeps_its_presets_and_settings(name):
    for preset in ("default", "paper"):
        values = model_settings(name, preset, {}).model_dump()
        shown = {key: values[key] for key in f"{SHARED} {SETTINGS[name]}".split()}
        assert model_settings(name, preset, shown).model_dump() == values


def test_settings_keep_their_values():
    for key, values in VALUES.items():
        parsed = [getattr(model_settings("kstpp", "default", {key: value}), key) for value in values]
        assert len(set(map(str, parsed))) == len(values)
    for value in ("uniform", "smoothed"):
        assert model_settings("etas", "default", {"background": value}).background == value


def test_read_fit_save_and_score(released):
    columns = {"time": "time", "x": "longitude", "y": "latitude", "sequence": "none", "mark": "mag"}
    notation = {"timezone": "UTC", "coordinates": "degrees", "decimal": ".", "seed": 0}
    events = kstpp.read_events(pd.read_csv("events.csv"), 45, (-117.1, -115.9, 32.9, 34.1), **columns, **notation)
    assert isinstance(events, kstpp.Events)
    assert events[0].points.shape == (120, 3)
    assert events.count == len(events[0].marks) == len(events[0].rows) == 120
    assert events[0].end - events[0].start == pytest.approx(45)
    assert all(hasattr(events, name) for name in ("region", "frame", "notices", "resolution"))
    assert isinstance(events[0].name, str)

    model = kstpp.fit(events, events, "sthp", "default", 0, checkpoints="resume", progress=False, epochs=2)
    model.save("mine")
    assert model.settings.epochs == 2
    assert model.record.keys() >= {"epochs", "seconds", "stopped"}
    scores = kstpp.score(kstpp.load("mine", device="cpu"), events, seed=0, predictions=False)
    assert scores.keys() >= set(SCORES.split())
    assert scores["log_likelihood"] == pytest.approx(kstpp.score(model, events)["log_likelihood"])

    assert issubclass(kstpp.KstppError, ValueError)
    with pytest.raises(kstpp.KstppError):
        kstpp.read_events("absent.csv")


def test_a_prediction_in_dates_and_degrees(released):
    model = kstpp.load("model")
    history = model.domain.align(kstpp.read_events("events.csv", mark="mag"))[0]
    (row,) = model.domain.frame.table(model.predict_next(history)[None]).to_dict("records")
    assert (row["time"].month, round(row["longitude"] + 0.5), round(row["latitude"] - 0.5)) == (6, -116, 33)
    rows = np.column_stack([history.points, history.marks])
    assert model.intensity(rows, history.points[-2:]) == pytest.approx(model.intensity(history, history.points[-2:]))


def test_a_forecast_and_a_picture(released):
    from kstpp.report.kernel_figures import draw_kernel

    from kstpp.simulation.cells import CellGrid
    from kstpp.simulation.forecast import forecast

    model, events = kstpp.load("model"), kstpp.read_events("events.csv", mark="magnitude")
    result = forecast(model, events, duration="12h")
    cells = result.cells(CellGrid.over(model.domain, 0.1))
    assert cells["expected"].sum() == pytest.approx(result.counts()["expected"].iloc[-1])
    assert inspect.signature(draw_kernel).bind(model, events, "kernel.png")
    draw_kernel(model, events, "kernel.png", lags=[0.01, 1])
    assert Path("kernel.png").read_bytes().startswith(b"\x89PNG")


def test_the_truth_of_a_synthetic_process():
    from kstpp.evaluation.recovery import recovery_scores
    from kstpp.simulation.processes import simulate, true_process

    events, truth = simulate("syn1", sequences=1, seed=0), true_process("syn1")
    assert truth.influence([[0.26, 0.0, 0.0]]) == pytest.approx([1.0513], rel=1e-3)  # exp(-0.52) / (2 pi 0.09)
    assert truth.intensity(events[0], [[0.0, 0.0, 0.0]]) == pytest.approx([2])
    assert truth.rate(events[0], [0.0]) == pytest.approx([8], rel=1e-3)
    short = events.with_sequences([events[0].window(0.0, 2.0)])
    assert kstpp.score(truth, short)["events"] == short.count
    assert recovery_scores(truth, true_process("syn1"), short)["full_error"] < 0.01


def test_benchmarks_come_from_the_mirror(tmp_path, monkeypatch):
    from kstpp.data.benchmarks import fetch_benchmark

    monkeypatch.setenv("KSTPP_DATA_MIRROR", str(tmp_path / "mirror"))
    for name in ("earthquake", "covid19", "citibike", "covid-small", "citibike-small", "sanjac"):
        with pytest.raises(kstpp.KstppError, match=r"Cannot fetch .*mirror"):
            fetch_benchmark(name, tmp_path)


def test_the_recipe_for_a_new_model(command, released, monkeypatch, request):
    Path("gru.py").write_text(GRU)  # As kstpp/models/gru.py.
    monkeypatch.setattr(kstpp.models, "__path__", [*kstpp.models.__path__, str(released)])
    monkeypatch.setitem(MODELS, "gru", "gru:GRU")
    request.addfinalizer(lambda: sys.modules.pop("kstpp.models.gru", None))
    command("fit events.csv --out mine --model gru --set epochs=2")
    model = kstpp.load("mine")
    assert type(model) is model_class("gru")
    assert -3 < kstpp.score(model, kstpp.read_events("events.csv"))["temporal_log_likelihood"] < 3


def test_a_new_model_has_no_more_to_write_than_the_recipe_lists():
    from kstpp.models.intensity import IntensityModel
    from kstpp.models.kernel import KernelModel
    from kstpp.models.neural.spatial import NeuralIntensityModel
    from kstpp.models.neural.temporal import NeuralRateModel
    from kstpp.models.rate import RateModel

    from kstpp.models.contract import Model

    listed = {
        Model: "loss terms predict",
        RateModel: "loss rates",
        IntensityModel: "loss intensities",
        KernelModel: "loss background_map kernel draw_background draw_offspring",
        NeuralRateModel: "encode log_rates",
        NeuralIntensityModel: "encode log_rates advance log_densities nodes",
    }
    for base, names in listed.items():
        assert base.__abstractmethods__ <= set(names.split())
        assert all(hasattr(base, name) for name in [*names.split(), "for_events", "tensor"])
    assert hasattr(IntensityModel, "slices")
    assert issubclass(model_class("kstpp"), KernelModel)
