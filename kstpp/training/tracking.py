"""MLflow behind the loop's callback. Only the pipeline imports this; it needs the `pipeline` extra."""

import json
import logging
import os
import re
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from importlib.metadata import requires, version
from pathlib import Path
from types import TracebackType
from typing import Any, Self
from urllib.parse import urlsplit

from filelock import FileLock
from packaging.requirements import Requirement
from packaging.version import Version

from kstpp.models.contract.model import Model
from kstpp.training.callbacks import Callback, Epoch
from kstpp.training.checkpoints import CHECKPOINT

# MLflow reads these when it is imported, and takes only "true" for true.
os.environ.setdefault("DO_NOT_TRACK", "true")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, LoggedModelOutput, Metric, Param, Run
from mlflow.exceptions import MlflowException

logging.getLogger("mlflow.store").setLevel(logging.WARNING)

_IDENTITY, _FITTED, _PARENT = "kstpp.identity", "kstpp.fitted", "mlflow.parentRunId"
_FLUSH_SECONDS, _CHECKPOINT_SECONDS = 5.0, 30.0
_LOCAL_UI = "http://127.0.0.1:5000"


class TrackedRun:
    """One MLflow run, found again by `identity`, so that a resumed fit and its scores add to it.

    `store` is a tracking URI, or a folder for `mlflow.db` and `mlruns`. `params` must name the `dataset`.
    With `afresh`, a run whose fit has ended is not taken up again. Use the run as a context manager.
    """

    def __init__(
        self,
        store: str | Path,
        experiment: str,
        name: str,
        identity: str,
        params: Mapping[str, Any],
        tags: Mapping[str, str],
        afresh: bool = False,
    ) -> None:
        self.client, self._place, self._name = _client(store), (store, experiment), name
        number = self._experiment = _experiment(store, experiment)
        found = self.client.search_runs([number], f"tags.`{_IDENTITY}` = '{identity}'", max_results=1)
        run = next((run for run in found if not (afresh and _FITTED in run.data.tags)), None)
        run = run or self.client.create_run(number, tags={**tags, _IDENTITY: identity}, run_name=name)
        self.id: str = run.info.run_id
        self._params = set(run.data.params)
        self.log_params(params)

    def __enter__(self) -> Self:
        self.client.update_run(self.id, status="RUNNING")
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        status = "FINISHED" if error is None else "FAILED" if isinstance(error, Exception) else "KILLED"
        self.client.set_terminated(self.id, status)

    def trial(self, number: int, params: Mapping[str, Any]) -> "TrackedRun":
        """A run nested in this one."""
        name = f"{self._name}/trial-{number}"
        return TrackedRun(*self._place, name, f"{self.id}/{number}", params, {_PARENT: self.id})

    def callbacks(self, checkpoints: Path, prefix: str = "") -> list[Callback]:
        """They log the curves, and the checkpoint in the folder `checkpoints`, while a fit runs."""
        return [_Curves(self, prefix), _Checkpoints(self, checkpoints)]

    def log_params(self, values: Mapping[str, Any]) -> None:
        """A parameter cannot change, so those that the run has are left as they are."""
        new = [Param(key, str(value)) for key, value in values.items() if key not in self._params]
        self.client.log_batch(self.id, params=new)
        self._params.update(values)

    def log_metrics(self, rows: Iterable[tuple[int, Mapping[str, Any]]], model: str | None = None) -> None:
        """Log the numbers in each row, at the row's step; also for the logged model whose id is `model`."""
        now = int(time.time() * 1000)
        numbers = [(_metric_name(key), value, step) for step, row in rows for key, value in row.items()]
        metrics = [
            Metric(key, float(value), now, step, model)
            for key, value, step in numbers
            if isinstance(value, int | float)
        ]
        self.client.log_batch(self.id, metrics=metrics)

    def log_changes(self, rows: Iterable[tuple[int, Mapping[str, Any]]]) -> None:
        """As `log_metrics`, but for the numbers that are already the latest of their step."""

        @cache
        def latest(key: str) -> dict[int, float]:
            history = sorted(self.client.get_metric_history(self.id, key), key=lambda metric: metric.timestamp)
            return {metric.step: metric.value for metric in history}

        self.log_metrics(
            [(step, {key: value for key, value in row.items() if latest(key).get(step) != value}) for step, row in rows]
        )

    def register(self, name: str, model: Model, folder: Path, identity: str, tags: Mapping[str, str]) -> None:
        """Make the model saved in `folder` the `current` version of the registry's `name`, unless it is that."""
        if not (known := self.client.search_registered_models(f"name = '{name}'")):
            self.client.create_registered_model(name)
        elif (
            "current" in known[0].aliases
            and self.client.get_model_version_by_alias(name, "current").tags.get(_IDENTITY) == identity
        ):
            return
        logged = self.client.get_logged_model(self._log_model(model, folder, ()))
        made = self.client.create_model_version(name, logged.artifact_location, self.id, {**tags, _IDENTITY: identity})
        self.client.set_registered_model_alias(name, "current", made.version)

    def log_epochs(self, epochs: Iterable[Epoch], prefix: str = "") -> None:
        """Those that the run lacks."""
        logged = {metric.step for metric in self.client.get_metric_history(self.id, f"{prefix}train_loss")}
        self.log_metrics(
            (int(epoch["epoch"]), {prefix + key: value for key, value in epoch.items() if key != "epoch"})
            for epoch in epochs
            if epoch["epoch"] not in logged
        )

    def log_validation(self, scores: Mapping[str, Any], model: str | None = None) -> None:
        self.log_metrics([(0, {f"val_{key}": value for key, value in scores.items()})], model)

    def log_fit(self, model: Model, folder: Path, columns: Sequence[str] = ()) -> None:
        """Log how the fit went, and the model saved in `folder`. `columns` are those of the user's own table."""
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
        logged = self._log_model(model, folder, columns)
        self.log_validation(record.get("validation", {}), logged)
        self.client.set_tag(self.id, _FITTED, "true")

    def _log_model(self, model: Model, folder: Path, columns: Sequence[str]) -> str:
        from mlflow.pyfunc import save_model

        from kstpp.training.pyfunc import example, signature

        params = {"model": model.name, "seed": str(model.record["seed"])}
        logged = self.client.create_logged_model(self._experiment, "model", self.id, {"run": self._name}, params)
        with tempfile.TemporaryDirectory() as scratch:
            # The library travels with the model, so that MLflow can rebuild an environment from public packages alone.
            save_model(
                f"{scratch}/model",
                loader_module="kstpp.training.pyfunc",
                data_path=str(folder),
                code_paths=[str(Path(__file__).parents[1])],
                pip_requirements=_pinned_requirements(),
                signature=signature(model, columns),
                input_example=example(model),
            )
            self.client.log_model_artifacts(logged.model_id, f"{scratch}/model")
        self.client.finalize_logged_model(logged.model_id, "READY")
        self.client.log_outputs(self.id, [LoggedModelOutput(logged.model_id, 0)])
        return logged.model_id

    def log_test(self, metrics: Mapping[str, Any], figures: Iterable[Path]) -> None:
        self.log_metrics([(0, {f"test_{key}": value for key, value in metrics.items()})])
        self.client.set_tag(self.id, "likelihood", metrics["likelihood"])
        for path in figures:
            self.client.log_artifact(self.id, str(path), "figures")


def mark_superseded(store: str | Path, experiment: str, identities: Iterable[str]) -> None:
    """Tag each run as `superseded`, unless it is the latest of one of `identities`, or a trial of that."""
    client, wanted, current = _client(store), set(identities), set()
    runs = list(_runs(client, _experiment(store, experiment)))
    for run in runs:
        if (identity := run.data.tags.get(_IDENTITY)) in wanted:
            wanted.remove(identity)
            current.add(run.info.run_id)
    for run in (run for run in runs if _IDENTITY in run.data.tags):
        value = str(run.data.tags.get(_PARENT, run.info.run_id) not in current).lower()
        if run.data.tags.get("superseded") != value:
            client.set_tag(run.info.run_id, "superseded", value)


def experiment_link(store: str | Path, experiment: str) -> str:
    """In the tracking server's pages, or in those of a local `mlflow ui`."""
    address = urlsplit(str(store) if str(store).startswith(("http://", "https://")) else _LOCAL_UI)
    public = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()
    return f"{public.rstrip('/')}/#/experiments/{_experiment(store, experiment)}"


def _runs(client: MlflowClient, experiment: str) -> Iterator[Run]:
    """The latest first."""
    yield from (page := client.search_runs([experiment]))
    while page.token:
        yield from (page := client.search_runs([experiment], page_token=page.token))


class _Checkpoints(Callback):
    """Logs the first checkpoint, then one now and then, and the last however the fit ends."""

    def __init__(self, run: TrackedRun, folder: Path) -> None:
        self.run, self.path, self._due, self._behind = run, folder / CHECKPOINT, 0.0, False

    def on_epoch(self, epoch: Epoch) -> None:
        self._behind = True
        if time.monotonic() > self._due:
            self.on_end()

    def on_end(self) -> None:
        if self._behind:
            self.run.client.log_artifact(self.run.id, str(self.path))
            self._due, self._behind = time.monotonic() + _CHECKPOINT_SECONDS, False


class _Curves(Callback):
    """Logs each epoch once, in batches. Epochs that a kill kept from the log come back with the checkpoint."""

    def __init__(self, run: TrackedRun, prefix: str) -> None:
        self.run, self.prefix = run, prefix

    def on_start(self, model: Model, fingerprint: str, done: list[Epoch]) -> None:
        self._waiting = done
        self._flush()

    def on_epoch(self, epoch: Epoch) -> None:
        self._waiting.append(epoch)
        if time.monotonic() > self._due:
            self._flush()

    def on_end(self) -> None:
        self._flush()

    def _flush(self) -> None:
        self.run.log_epochs(self._waiting, self.prefix)
        self._waiting, self._due = [], time.monotonic() + _FLUSH_SECONDS


def _metric_name(key: str) -> str:
    """A name may hold a user's label. Each sign that MLflow refuses, or reads as a path, becomes its code point."""
    return re.sub(r"[^\w. -]", lambda sign: f"_{ord(sign[0]):x}_", key)[:250]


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
    return client


def _experiment(store: str | Path, name: str) -> str:
    client, artifacts = _client(store), (store / "mlruns" / name).as_uri() if isinstance(store, Path) else None
    found = client.get_experiment_by_name(name)
    if found is not None and found.lifecycle_stage == "deleted":
        client.restore_experiment(found.experiment_id)
    place = "" if found is None else found.artifact_location
    if found and artifacts and place != artifacts and place.startswith("file:") and place.endswith(f"/mlruns/{name}"):
        # MLflow stores absolute paths and cannot change them, so a copied project would write into the original.
        client.rename_experiment(found.experiment_id, f"{name} (before move {found.experiment_id})")
        found = None
    if found is None:
        try:
            # The tag tells the UI that these are training runs, not traces of a language model.
            return client.create_experiment(name, artifacts, {"mlflow.experimentKind": "custom_model_development"})
        except MlflowException:
            # Another worker may have been quicker.
            if (found := client.get_experiment_by_name(name)) is None:
                raise
    return found.experiment_id
