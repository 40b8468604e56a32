"""One wheel, one tiny workspace made from it, and one Prefect server, shared by the tests that start processes."""

import os
import signal
import socket
import subprocess
import sys
import time
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

PROJECT = Path(__file__).parents[2]
PARAMS = """
cluster: {workers: 0, threads: 1}
studies:
  quick:
    seeds: [0]
    costs: {}
    datasets:
      synthetic: {tiny: {process: syn2, train: 1, val: 1, test: 2}}
      test_sequences: {tiny: 1}
      predictions: false
      benchmarks: []
      files:
        mine: {file: my events.csv, read: {time: when}, val_from: "2021-03-01", test_from: "2021-03-20"}
    models:
      poisson: {model: poisson}
      net: {model: "mylab.gru:GRU", settings: {epochs: 2, patience: 1000}, datasets: [mine]}
  wide:
    seeds: [0]
    datasets:
      files:
        mine: {file: my events.csv, read: {time: when}, val_from: "2021-03-01", test_from: "2021-03-20"}
    models:
      net: {model: "mylab.gru:GRU", settings: {epochs: 80, patience: 1000}, seeds: [0, 1]}
      broken: {model: poisson, settings: {device: abacus}}
monitors:
  leap: {file: my events.csv, read: {timezone: Europe/Rome}, schedule: "0 6 29 2 *"}
"""
GRU = """
from torch import nn

from kstpp.models.baselines.neural.history import TIME_FEATURES, NeuralSettings
from kstpp.models.baselines.neural.temporal import NeuralRateModel


class GRU(NeuralRateModel):
    name = "lab-gru"
    settings_class = NeuralSettings

    def __init__(self, settings, domain):
        super().__init__(settings, domain)
        self.recurrence = nn.GRU(TIME_FEATURES, settings.hidden, batch_first=True)
        self.head = nn.Linear(settings.hidden, 1)

    def encode(self, tokens):
        return self.head(self.recurrence(tokens.time_features())[0])

    def log_rates(self, states, lags):
        return states.expand_as(lags)
"""


@dataclass
class Workspace:
    folder: Path
    environment: dict

    def start(self, *command, **options):
        options = {"cwd": self.folder, "env": self.environment, "stdout": subprocess.PIPE} | options
        return subprocess.Popen(command, stderr=subprocess.STDOUT, text=True, **options)

    def run(self, *command, **options):
        process = self.start(*command, **options)
        output = process.communicate(timeout=900)[0]
        assert process.returncode == 0, output
        return output

    def edit_params(self, old, new):
        path = self.folder / "params.yaml"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def wait_for(self, condition, process):
        deadline = time.monotonic() + 600
        while not (found := condition()):
            assert process.poll() is None, process.stdout and process.stdout.read()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return found


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The folder into which the built wheel is unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, PROJECT]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


@pytest.fixture(scope="session")
def workspace(installed, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    foreign = ("PREFECT_", "MLFLOW_", "DVC_", "GIT_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(foreign)} | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "PYTHONPATH": str(installed),
        "DO_NOT_TRACK": "true",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_HOME": str(home / "prefect"),
        "DVC_SITE_CACHE_DIR": str(home / "dvc"),
        "KSTPP_DATA_MIRROR": str(home),
        "OMP_NUM_THREADS": "1",
        "COLUMNS": "1000",
    }
    space = Workspace(home / "my study", environment)
    space.run("kstpp", "init", space.folder, cwd=home)
    (space.folder / "params.yaml").write_text(PARAMS)
    (space.folder / "mylab").mkdir()
    (space.folder / "mylab/__init__.py").write_text("# A package of the user's.\n")
    (space.folder / "mylab/gru.py").write_text(GRU)
    rng = np.random.default_rng(0)
    when = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.sort(rng.uniform(0, 100, 200)), unit="D")
    table = pd.DataFrame({"when": when, "longitude": rng.uniform(10, 11, 200), "latitude": rng.uniform(45, 46, 200)})
    table.to_csv(space.folder / "my events.csv", index=False)
    space.run("git", "config", "user.name", "test")
    space.run("git", "config", "user.email", "test@example.invalid")
    space.run("git", "add", ".")
    space.run("git", "commit", "--no-gpg-sign", "-m", "Start")
    return space


@pytest.fixture(scope="session")
def serving(workspace):
    """The process of `make serve`. While it runs, the workspace's commands use its server."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    log = workspace.folder.parent / "serve.log"
    with log.open("w") as file:
        # A shell's background job ignores Ctrl-C, and so would its children.
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        command = "python", "-m", "kstpp.flows", "serve", "--port", str(port)
        process = workspace.start(*command, stdout=file, preexec_fn=heed)
    try:
        workspace.wait_for(lambda: "PREFECT_API_URL" in log.read_text(), process)
        workspace.environment["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
        yield psutil.Process(process.pid)
    finally:
        family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
        process.send_signal(signal.SIGINT)
        process.wait(60)
        survivors = psutil.wait_procs(family, timeout=30)[1]
        for survivor in survivors:
            survivor.kill()
    assert not survivors


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """An empty project in which flows and tasks run as plain functions, without Prefect's engine."""
    import prefect

    import flows.report

    monkeypatch.chdir(tmp_path)
    for name in ("MLFLOW_TRACKING_URI", "DVC_ROOT", "KSTPP_DATA_MIRROR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / "site"))
    monkeypatch.setattr(flows.report, "show_results", lambda study: None)
    for kind in (prefect.Flow, prefect.Task):
        monkeypatch.setattr(kind, "__call__", lambda self, *arguments, **options: self.fn(*arguments, **options))
