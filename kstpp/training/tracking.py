"""MLflow behind the loop's callback. Only the pipeline imports this; it needs the `pipeline` extra."""

import json
import logging
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import cache
from importlib.metadata import requires, version
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from filelock import FileLock
from packaging.requirements import Requirement
from packaging.version import Version

from kstpp.models.contract.model import Model
from kstpp.training.callbacks import Callback, Epoch

# MLflow reads these when it is imported, and takes only "true" for true.
os.environ.setdefault("DO_NOT_TRACK", "true")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, Metric, Param
from mlflow.exceptions import MlflowException

logging.getLogger("mlflow.store").setLevel(logging.WARNING)

_IDENTITY = "kstpp.identity"
_FLUSH_SECONDS = 5.0


class TrackedRun:
    """One MLflow run, found again by `identity`, so that a resumed or repeated fit adds to it and makes no other.

    `store` is a tracking URI, or a folder for `mlflow.db` and `mlruns`. `params` must name the `dataset`.
    Use the run as a context manager.
    """

    def __init__(
        self,
        store: str | Path,
        experiment: str,
        name: str,
        identity: str,
        params: Mapping[str, Any],
        tags: Mapping[str, str],
    ) -> None:
        self.client = _client(store)
        number = _experiment(self.client, experiment, store / "mlruns" if isinstance(store, Path) else None)
        found = self.client.search_runs([number], f"tags.`{_IDENTITY}` = '{identity}'", max_results=1)
        run = found[0] if found else self.client.create_run(number, tags={**tags, _IDENTITY: identity}, run_name=name)
        self.id: str = run.info.run_id
        self._params = set(run.data.params)
        self.log_params(params)

    def __enter__(self) -> Self:
        self.client.update_run(self.id, status="RUNNING")
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        status = "FINISHED" if error is None else "FAILED" if isinstance(error, Exception) else "KILLED"
        self.client.set_terminated(self.id, status)

    def curves(self, prefix: str = "") -> Callback:
        return _Curves(self, prefix)

    def log_params(self, values: Mapping[str, Any]) -> None:
        """A parameter cannot change, so those that the run has are left as they are."""
        new = [Param(key, str(value)) for key, value in values.items() if key not in self._params]
        self.client.log_batch(self.id, params=new)
        self._params.update(values)

    def log_metrics(self, rows: Iterable[tuple[int, Mapping[str, Any]]]) -> None:
        """Log the numbers in each row, at the row's step."""
        now = int(time.time() * 1000)
        numbers = [(key, value, step) for step, row in rows for key, value in row.items()]
        metrics = [
            Metric(key, float(value), now, step) for key, value, step in numbers if isinstance(value, int | float)
        ]
        self.client.log_batch(self.id, metrics=metrics)

    def log_fit(self, model: Model, folder: Path, checkpoints: Path) -> None:
        """Log how the fit went, its last checkpoint, and the model saved in `folder` for `mlflow.pyfunc`."""
        from mlflow.pyfunc import save_model

        record, asked = model.record, self.client.get_run(self.id).data.params
        fitted = model.settings.model_dump(mode="json", exclude={"reasons"})
        self.log_params({f"fitted.{key}": value for key, value in fitted.items() if str(value) != asked.get(key)})
        self.log_metrics([(0, {"fit_seconds": record["seconds"], "best_epoch": record["best_epoch"]})])
        source = json.dumps({"uri": asked["dataset"]})
        self.client.log_inputs(
            self.id, [DatasetInput(Dataset(asked["dataset"], record["data_hash"][:8], "local", source))]
        )
        for key in record.keys() & {"stopped", "device", "device_reason"}:
            self.client.set_tag(self.id, key, record[key])
        for path in checkpoints.glob("[!.]*.pt"):
            self.client.log_artifact(self.id, str(path))
        with tempfile.TemporaryDirectory() as scratch:
            # The library travels with the model, so that MLflow can rebuild an environment from public packages alone.
            save_model(
                f"{scratch}/model",
                loader_module="kstpp.training.pyfunc",
                data_path=str(folder),
                code_paths=[str(Path(__file__).parents[1])],
                pip_requirements=_pinned_requirements(),
            )
            self.client.log_artifacts(self.id, f"{scratch}/model", "model")

    def log_test(self, metrics: Mapping[str, Any], figures: Iterable[Path]) -> None:
        self.log_metrics([(0, {f"test_{key}": value for key, value in metrics.items()})])
        self.client.set_tag(self.id, "likelihood", metrics["likelihood"])
        for path in figures:
            self.client.log_artifact(self.id, str(path), "figures")


class _Curves(Callback):
    """Logs each epoch once, in batches. Epochs that a kill kept from the log come back with the checkpoint."""

    def __init__(self, run: TrackedRun, prefix: str) -> None:
        self.run, self.prefix = run, prefix

    def on_start(self, model: Model, fingerprint: str, done: list[Epoch]) -> None:
        history = self.run.client.get_metric_history(self.run.id, f"{self.prefix}train_loss")
        self._logged = {metric.step for metric in history}
        self._waiting = done
        self._flush()

    def on_epoch(self, epoch: Epoch) -> None:
        self._waiting.append(epoch)
        if time.monotonic() > self._due:
            self._flush()

    def on_end(self) -> None:
        self._flush()

    def _flush(self) -> None:
        self.run.log_metrics(
            (int(epoch["epoch"]), {self.prefix + key: value for key, value in epoch.items() if key != "epoch"})
            for epoch in self._waiting
            if epoch["epoch"] not in self._logged
        )
        self._waiting, self._due = [], time.monotonic() + _FLUSH_SECONDS


def _pinned_requirements() -> list[str]:
    """The library's dependencies at the versions of this fit, less a label such as `+cpu`, which no index resolves."""
    declared = map(Requirement, requires("kstpp") or ())
    names = [each.name for each in declared if each.marker is None or each.marker.evaluate({"extra": ""})]
    return [f"{name}=={Version(version(name)).public}" for name in names]


@cache
def _client(store: str | Path) -> MlflowClient:
    # Two processes that create one database at once crash one of them.
    if isinstance(store, str):
        database = store.removeprefix("sqlite:///")
        if database == store:
            return MlflowClient(store)
        with FileLock(f"{database}.lock"):
            return MlflowClient(store)
    path, unfinished = store / "mlflow.db", store / "mlflow.db.creating"
    with FileLock(store / "mlflow.db.lock"):
        # A process that was killed while it made the tables leaves half a schema, and no runs.
        if unfinished.exists() or not path.exists():
            unfinished.touch()
            path.unlink(missing_ok=True)
        client = MlflowClient(f"sqlite:///{path}")
        unfinished.unlink(missing_ok=True)
        _follow_move(path, store / "mlruns")
    return client


def _follow_move(database: Path, artifacts: Path) -> None:
    """MLflow stores absolute paths, so a project that was copied would write into the original."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for number, name, old in connection.execute(
            "SELECT experiment_id, name, artifact_location FROM experiments"
        ).fetchall():
            new = (artifacts / name).as_uri()
            if old != new and old.startswith("file:") and old.endswith(f"/mlruns/{name}"):
                for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                    change = f"UPDATE {table} SET {column} = replace({column}, ?, ?) WHERE experiment_id = ?"
                    connection.execute(change, (old, new, number))


def _experiment(client: MlflowClient, name: str, artifacts: Path | None) -> str:
    if (found := client.get_experiment_by_name(name)) is None:
        try:
            # The tag tells the UI that these are training runs, not traces of a language model.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            return client.create_experiment(name, None if artifacts is None else (artifacts / name).as_uri(), tags)
        except MlflowException:
            # Another worker may have been quicker.
            if (found := client.get_experiment_by_name(name)) is None:
                raise
    if found.lifecycle_stage == "deleted":
        client.restore_experiment(found.experiment_id)
    return found.experiment_id
