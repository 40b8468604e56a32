"""The loop: weighting, stopping, resuming and failing."""

import subprocess
import sys
import time

import numpy as np
import pytest
import torch

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.store import save_events
from kstpp.models.baselines.poisson import Poisson
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.registry import model_settings
from kstpp.simulation.processes import simulate
from kstpp.training.callbacks import Callback
from kstpp.training.checkpoints import Checkpoint, fingerprint
from kstpp.training.fitting import train_model
from kstpp.training.loop import Trainer

TINY_PAPER = {"influence_grid": (4, 4, 4), "quadrature": (2, 3, 3), "max_lag": 1.0, "time_head": "off", "window": 32}


@pytest.fixture(scope="module")
def events():
    whole = simulate("syn1", 8, seed=0)
    return whole.with_sequences(sequence.window(0.0, 6.0) for sequence in whole)


class Shrunk(Poisson):
    """Estimates the mean count of a sequence under unit Gaussian noise and a unit Gaussian prior."""

    def __init__(self, events, **settings):
        super().__init__(ModelSettings(learning_rate=1.0, **settings), Domain.of(events))
        self.mean = torch.nn.Parameter(torch.zeros(()))
        self.poisoned = False

    def loss(self, batch, rng):
        return sum((sequence.count - self.mean) ** 2 for sequence in batch) / 2 * (np.nan if self.poisoned else 1)

    def penalty(self):
        return self.mean**2 / 2


class Watch(Callback):
    def __init__(self, act=lambda model, epoch: None):
        self.act = act

    def on_start(self, model, fingerprint, done):
        self.model, self.restored = model, len(done)

    def on_epoch(self, epoch):
        self.act(self.model, epoch["epoch"])


def interrupt_at(number):
    def act(model, epoch):
        if epoch == number:
            raise KeyboardInterrupt

    return Watch(act)


def assert_same_weights(one, other):
    torch.testing.assert_close(one.state_dict(), other.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("batch_size", [1, 3, 8])
def test_the_prior_counts_once_whatever_the_batch_size(events, batch_size):
    model = Shrunk(events, batch_size=batch_size, epochs=400, schedule="cosine")
    Trainer(model, events, None, 0).run()
    assert model.mean.item() == pytest.approx(events.count / (len(events) + 1), rel=0.01)


def test_early_stopping_keeps_the_best_epoch(events):
    val = events.with_sequences([events[0].select(slice(10))])
    model = Shrunk(events, patience=3)
    Trainer(model, events, val, 0).run()
    assert model.mean.item() == pytest.approx(10, abs=0.6)
    assert len(model.record["epochs"]) == model.record["best_epoch"] + 3
    assert model.record["converged"]


def test_a_budget_marks_the_fit_as_not_converged(events):
    model = Shrunk(events, max_minutes=1e-9)
    Trainer(model, events, None, 0).run()
    assert (model.record["stopped"], model.record["converged"], len(model.record["epochs"])) == ("budget", False, 1)


@pytest.mark.parametrize(
    ("preset", "overrides", "cut"),
    [
        ("default", {}, 2),
        ("default", {"epochs": 8, "solver": "stochastic"}, 6),
        ("paper", TINY_PAPER | {"epochs": 8, "patience": 8}, 6),
    ],
)
def test_an_interrupted_fit_ends_with_the_same_weights(events, tmp_path, preset, overrides, cut):
    arguments = "kstpp", model_settings("kstpp", preset, overrides), events, None, 0
    with pytest.raises(KeyboardInterrupt):
        train_model(*arguments, tmp_path, [interrupt_at(cut)])
    resumed = train_model(*arguments, tmp_path, [watch := Watch()])
    assert watch.restored == cut
    assert_same_weights(resumed, train_model(*arguments))


def test_a_killed_process_resumes_to_the_same_weights(events, tmp_path):
    save_events(events, tmp_path / "events.parquet")
    script = "import kstpp; kstpp.fit(kstpp.read_events('events.parquet'), epochs=6, checkpoints='.').save('model')"
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as child:
        while child.poll() is None and not (tmp_path / "checkpoint.pt").exists():
            time.sleep(0.01)
        child.kill()
    assert not (tmp_path / "model").exists()
    arguments = "kstpp", model_settings("kstpp", "default", {"epochs": 6}), events, None, 0
    resumed = train_model(*arguments, tmp_path, [watch := Watch()])
    assert 0 < watch.restored < 6
    assert_same_weights(resumed, train_model(*arguments))


@pytest.mark.parametrize("change", ["nothing", "setting", "data", "seed", "damage"])
def test_only_the_same_fit_resumes(events, tmp_path, change):
    Trainer(Shrunk(events, epochs=2), events, None, 0).run(tmp_path)
    if change == "damage":
        (tmp_path / "checkpoint.pt").write_bytes((tmp_path / "checkpoint.pt").read_bytes()[:200])
    data = events.with_sequences(events.sequences[1:]) if change == "data" else events
    model = Shrunk(data, epochs=2, batch_size=5 if change == "setting" else 32)
    Trainer(model, data, None, int(change == "seed")).run(tmp_path, [watch := Watch()])
    assert watch.restored == (2 if change == "nothing" else 0)


def test_a_loss_that_is_not_finite_stops_and_keeps_the_last_good_checkpoint(events, tmp_path):
    model = Shrunk(events)
    poison = Watch(lambda model, epoch: setattr(model, "poisoned", epoch == 2))
    with pytest.raises(kstpp.KstppError, match=r"epoch 3: the loss is nan.*checkpoint of epoch 2 is kept"):
        Trainer(model, events, None, 0).run(tmp_path, [poison])
    state = Checkpoint(tmp_path, fingerprint(model, events, None, 0)).read()
    assert state["weights"]["mean"].item() == pytest.approx(2, abs=0.01)


def test_a_misspelt_setting_or_model_is_named_with_the_right_one(events):
    with pytest.raises(kstpp.KstppError, match=r"'epocs'\. Did you mean 'epochs'"):
        kstpp.fit(events, epocs=3)
    with pytest.raises(kstpp.KstppError, match="Did you mean 'poisson'"):
        kstpp.fit(events, model="poison")
    with pytest.raises(kstpp.KstppError, match="device: 'quantum' cannot be used"):
        kstpp.fit(events, device="quantum")
