"""What KSTPP costs in time and memory, as sequences and grids grow."""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch

from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.evaluation.scores import prediction_misses
from kstpp.models.devices import place
from kstpp.models.registry import load, model_class, model_settings
from kstpp.training.loop import Trainer
from kstpp.training.trial import training_trial

Factor = Literal["length", "quadrature", "grid"]
TRAINING_SEQUENCES, TEST_SEQUENCES = 100, 10
_REGION = Region(0, 1, 0, 1)


@dataclass(frozen=True)
class Trial:
    """One point of a sweep. The defaults are the sizes that the paper holds fixed."""

    preset: str = "paper"
    length: int = 100
    quadrature: int = 8
    grid: int = 8

    def overrides(self) -> dict[str, Any]:
        if self.preset != "paper":
            return {"time_head": "off"}
        grids = {"influence_grid": (self.grid,) * 3, "background_grid": (self.grid,) * 2}
        # An event comes every unit of time, so this lag is the whole history.
        return grids | {"quadrature": (self.quadrature,) * 3, "max_lag": self.length, "time_head": "off"}

    def events(self, sequences: int) -> Events:
        """Uniform events, `length` in each sequence."""
        rng = np.random.default_rng(sequences)
        times = np.sort(rng.uniform(0, self.length, (sequences, self.length)))
        points = [np.column_stack([each, _REGION.sample(self.length, rng)]) for each in times]
        return Events(tuple(EventSequence(each, 0.0, float(self.length)) for each in points), _REGION)


def trials(factor: Factor, values: list[int]) -> list[Trial]:
    """The default preset has no quadrature and chooses its own grids, so it joins the sweep of lengths only."""
    presets = ("paper", "default") if factor == "length" else ("paper",)
    return [Trial(preset, **{str(factor): value}) for preset in presets for value in values]


def measure_trial(trial: Trial) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        events, model = trial.events(TRAINING_SEQUENCES), f"{folder}/model"
        training = in_own_process(epoch_seconds, events, trial.preset, 2, trial.overrides(), model)
        prediction = in_own_process(_prediction_seconds, trial, model)
    keys = "epoch_seconds", "training_memory", "prediction_seconds", "prediction_memory"
    return dict(zip(keys, (*training, *prediction), strict=True))


def in_own_process(job: Callable[..., float], *arguments: Any) -> tuple[float, float]:
    """The seconds that `job` returns, and its peak memory in GB: the GPU's if it used one, else the process's."""
    # A spawned process would start with its parent's peak.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_with_peak, job, *arguments).result()


def epoch_seconds(
    train: Events, preset: str, epochs: int, overrides: dict[str, Any] | None = None, folder: str | None = None
) -> float:
    """The last of `epochs` epochs of KSTPP in the real loop; the earlier ones warm it up. `folder` takes the model."""
    settings = model_settings("kstpp", preset, overrides or {})
    model = model_class("kstpp").for_events(train, settings)
    place(model, settings.device, partial(training_trial, train))
    trainer = Trainer(model, train, None, seed=0)
    seconds = [trainer.run_epoch()["seconds"] for _ in range(epochs)]
    if folder:
        model.save(folder)
    return seconds[-1]


def _with_peak(job: Callable[..., float], *arguments: Any) -> tuple[float, float]:
    import resource

    seconds = job(*arguments)
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, (torch.cuda.max_memory_allocated() if torch.cuda.is_initialized() else resident) / 1e9


def _prediction_seconds(trial: Trial, folder: str) -> float:
    model = load(folder, "auto")
    prediction_misses(model, trial.events(1).sequences, 0)
    sequences = trial.events(TEST_SEQUENCES).sequences
    began = time.perf_counter()
    prediction_misses(model, sequences, 0)
    return time.perf_counter() - began
